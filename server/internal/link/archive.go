package link

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
)

// A backup file is archiveMagic and then entries, each after its length and its
// CRC-32, both in four bytes, big end first.
const (
	archiveMagic = "qbound backup 1\n"
	maxEntry     = 1<<20 - 1<<10 // what fits a record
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

func spoilt(format string, args ...any) error { return wire.Invalid("chunk", format, args...) }

func openArchive(r io.Reader) (*bufio.Reader, error) {
	b, magic := bufio.NewReader(r), make([]byte, len(archiveMagic))
	if _, err := io.ReadFull(b, magic); err != nil && !isEnd(err) {
		return nil, err
	}
	if string(magic) != archiveMagic {
		return nil, spoilt("this is not a backup of format 1; it begins %q", magic)
	}
	return b, nil
}

func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

func readEntry(r io.Reader) (*storagepb.Entry, error) {
	var header [8]byte
	var data []byte
	_, err := io.ReadFull(r, header[:])
	if size := binary.BigEndian.Uint32(header[:]); err == nil && size > maxEntry {
		return nil, spoilt("the backup is damaged: an entry has %d bytes, and the limit is %d", size, maxEntry)
	} else if err == nil {
		data = make([]byte, size)
		_, err = io.ReadFull(r, data)
	}
	e := new(storagepb.Entry)
	switch {
	case isEnd(err):
		return nil, spoilt("the backup is cut short")
	case err != nil:
		return nil, err
	case crc32.ChecksumIEEE(data) != binary.BigEndian.Uint32(header[4:]) || proto.Unmarshal(data, e) != nil:
		return nil, spoilt("the backup is damaged: an entry fails its checksum")
	}
	return e, nil
}
