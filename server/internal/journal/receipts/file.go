package receipts

import (
	"encoding/binary"
	"hash/crc32"

	"google.golang.org/protobuf/proto"
)

// The file is a header and then entries. Numbers have the big end first.
//
//	header  magic; 8 bytes, how much of the file was synced; 1 byte, whether the store
//	        was sealed; 4 bytes, the CRC-32 of those
//	entry   4 bytes, its length; 4 bytes, its CRC-32; a Receipt
//
// A loss of power may leave anything after the part that was synced.
const (
	magic       = "qbound receipts 1\n"
	headerBytes = int64(len(magic)) + 8 + 1 + 4
	entryPrefix = 8
)

var be = binary.BigEndian

type header struct {
	synced int64
	sealed bool
}

func (h header) encode() []byte {
	data := append(be.AppendUint64([]byte(magic), uint64(h.synced)), 0)
	if h.sealed {
		data[len(data)-1] = 1
	}
	return be.AppendUint32(data, crc32.ChecksumIEEE(data))
}

func decodeHeader(data []byte) (h header, ok bool) {
	if int64(len(data)) < headerBytes {
		return header{}, false
	}
	h = header{synced: int64(be.Uint64(data[len(magic):])), sealed: data[len(magic)+8] == 1}
	return h, string(h.encode()) == string(data[:headerBytes])
}

func entrySize(r *Receipt) int64 { return entryPrefix + int64(proto.Size(r)) }

func appendEntry(data []byte, r *Receipt) []byte {
	start := len(data)
	// It fails only on text that is not UTF-8, and a subject is ASCII.
	data, _ = proto.MarshalOptions{}.MarshalAppend(append(data, make([]byte, entryPrefix)...), r)
	message := data[start+entryPrefix:]
	be.PutUint32(data[start:], uint32(len(message)))
	be.PutUint32(data[start+4:], crc32.ChecksumIEEE(message))
	return data
}

// decodeEntry returns the entry that data begins with, and its length, or nil if that is
// not whole.
func decodeEntry(data []byte) (r *Receipt, length int) {
	if len(data) < entryPrefix || uint64(be.Uint32(data)) > uint64(len(data)-entryPrefix) {
		return nil, 0
	}
	message := data[entryPrefix:][:be.Uint32(data)]
	r = new(Receipt)
	// Zeros, which a loss of power may leave, would pass for an empty entry.
	if len(message) == 0 || crc32.ChecksumIEEE(message) != be.Uint32(data[4:]) || proto.Unmarshal(message, r) != nil {
		return nil, 0
	}
	return r, entryPrefix + len(message)
}
