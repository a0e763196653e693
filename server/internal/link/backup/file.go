package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
)

// A backup file is fileMagic and then entries, each after its length and its
// CRC-32, both in four bytes, big end first.
const (
	magicPrefix = "qbound backup "
	fileMagic   = magicPrefix + "2\n"
	// firstMagic begins a file of format 1, which differs only in that no samples are packed.
	firstMagic = magicPrefix + "1\n"
	maxEntry   = 1<<20 - 1<<10 // what fits a record
)

func writeEntry(w io.Writer, e *storagepb.Entry) error {
	data, err := proto.MarshalOptions{}.MarshalAppend(make([]byte, 8), e)
	if err != nil {
		return err
	}
	binary.BigEndian.PutUint32(data, uint32(len(data)-8))
	binary.BigEndian.PutUint32(data[4:], crc32.ChecksumIEEE(data[8:]))
	_, err = w.Write(data)
	return err
}

// badFile blames the field of the request that carries the file.
func badFile(format string, args ...any) error { return wire.Invalid("chunk", format, args...) }

// openFile checks how a file begins, and returns a reader of its entries.
func openFile(r io.Reader) (*bufio.Reader, error) {
	b, magic := bufio.NewReader(r), make([]byte, len(fileMagic))
	if _, err := io.ReadFull(b, magic); err != nil && !isEnd(err) {
		return nil, err
	}
	if string(magic) == fileMagic || string(magic) == firstMagic {
		return b, nil
	}
	if version, isBackup := strings.CutPrefix(string(magic), magicPrefix); isBackup && version[0] > '2' && version[0] <= '9' {
		return nil, badFile("the backup has format %q, and this version reads only formats 1 and 2; upgrade qbound", strings.TrimSpace(version))
	}
	return nil, badFile("this is not a backup; it begins %q", magic)
}

func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

func readEntry(r io.Reader) (*storagepb.Entry, error) {
	var header [8]byte
	if err := readFull(r, header[:]); err != nil {
		return nil, err
	}
	size, checksum := binary.BigEndian.Uint32(header[:]), binary.BigEndian.Uint32(header[4:])
	if size > maxEntry {
		return nil, badFile("the backup is damaged: an entry has %s, and the limit is %s", wording.Count(size, "byte"), wording.Number(maxEntry))
	}
	data := make([]byte, size)
	if err := readFull(r, data); err != nil {
		return nil, err
	}
	e := new(storagepb.Entry)
	if crc32.ChecksumIEEE(data) != checksum || proto.Unmarshal(data, e) != nil {
		return nil, badFile("the backup is damaged: an entry fails its checksum")
	}
	return e, nil
}

func readFull(r io.Reader, p []byte) error {
	_, err := io.ReadFull(r, p)
	if isEnd(err) {
		return badFile("the backup is cut short")
	}
	return err
}
