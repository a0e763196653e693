package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const utf8Mark = "\xef\xbb\xbf"

// markedEncodings are told by a byte-order mark. UTF-32 comes first, because
// its little-endian mark starts with UTF-16's.
var markedEncodings = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.UseBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
}

// otherFormats are files that people have at hand, and that are not text.
var otherFormats = []struct {
	magics     []string
	name, mend string
}{
	{
		[]string{"\x1f\x8b", "\x28\xb5\x2f\xfd", "\xfd7zX", "BZh9"},
		"compressed", "decompress it first",
	},
	{
		[]string{"\xd4\xc3\xb2\xa1", "\xa1\xb2\xc3\xd4", "\x4d\x3c\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x0a\x0d\x0d\x0a"},
		"a packet capture", "list its packets with tshark -r FILE -T fields -e frame.time_epoch -e frame.len, and pass --values packets",
	},
	{
		[]string{"PK\x03\x04", "\xd0\xcf\x11\xe0"},
		"a workbook or an archive", "save the table as CSV",
	},
}

// decode returns r's text with no byte-order mark, as UTF-8. A legacy code page
// passes through unchanged: its digits and delimiters are ASCII.
func decode(r io.Reader) (io.Reader, error) {
	head, rest, err := readHead(r)
	if err != nil {
		return nil, err
	}
	whole := io.MultiReader(strings.NewReader(strings.TrimPrefix(head, utf8Mark)), rest)
	for _, e := range markedEncodings {
		if strings.HasPrefix(head, e.mark) {
			return e.encoding.NewDecoder().Reader(whole), nil
		}
	}
	for _, f := range otherFormats {
		for _, magic := range f.magics {
			if strings.HasPrefix(head, magic) {
				return nil, fmt.Errorf("it is %s, and only text is read; %s", f.name, f.mend)
			}
		}
	}
	// Without a mark, UTF-16 shows in the zero half of an ASCII character.
	switch strings.IndexByte(head, 0) {
	case 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().Reader(whole), nil
	case 1:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder().Reader(whole), nil
	}
	return whole, nil
}

// readHead reads the four bytes that tell a format. It settles for fewer if they
// hold a line, so that a pipe's first short sample does not wait for the second.
func readHead(r io.Reader) (head string, rest io.Reader, err error) {
	var buf [4]byte
	n := 0
	for n < len(buf) && (n == 0 || !isDigit(buf[0]) || !bytes.ContainsAny(buf[:n], "\r\n")) {
		m, err := readSome(r, buf[n:])
		n += m
		if errors.Is(err, io.EOF) {
			// A terminal would wait again if it were read after its end.
			return string(buf[:n]), strings.NewReader(""), nil
		}
		if err != nil {
			return "", nil, err
		}
	}
	return string(buf[:n]), r, nil
}

// readSome is r.Read, but never returns nothing and no error.
func readSome(r io.Reader, p []byte) (int, error) {
	for range 100 {
		if n, err := r.Read(p); n > 0 || err != nil {
			return n, err
		}
	}
	return 0, io.ErrNoProgress
}
