package filestore

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"time"

	"github.com/minio/highwayhash"
)

// A block file is records, one after another, with the little end first:
//
//	length     4  of the whole record; the top bit is set if it has a header
//	sequence   8  the top bit marks an erased record, and the next a tombstone
//	time       8  in nanoseconds since 1970
//	           2  the subject's length
//	subject
//	           4  the header's length, if it has one
//	header
//	body
//	checksum   8  HighwayHash of sequence, time, subject, header and body
//
// Every message of a journal has a header. A tombstone has none, and no subject or body. It says
// that the message with its sequence, in this block or an earlier one, was removed.
const (
	prefixBytes   = 22 // up to the subject
	checksumBytes = 8
	emptyBytes    = prefixBytes + checksumBytes

	headerBit    = 1 << 31
	erasedBit    = 1 << 63
	tombstoneBit = 1 << 62
)

var le = binary.LittleEndian

// A Message is a whole record. Its slices last only as long as the call that it is
// passed to.
type Message struct {
	// Subject is empty if the record only says that its sequence is not in use.
	Subject      []byte
	Sequence     uint64
	Time         time.Time
	Header, Body []byte
}

// newHash returns the hash that JetStream uses for the file or stream with this name.
func newHash(name string) hash.Hash64 {
	key := sha256.Sum256([]byte(name))
	h, _ := highwayhash.New64(key[:]) // it fails only on a key of another size
	return h
}

// A span is some bytes of a file, from start up to end.
type span struct{ start, end int }

// scanBlock passes each whole record of a block to visit, and returns the spans
// between them, which are damaged.
//
// The checksum leaves out the header's length, but the header marks its own end. So
// a wrong length is put right in data, and gives an empty span.
func scanBlock(data []byte, h hash.Hash64, visit func(Message)) (damaged []span) {
	for at := 0; at < len(data); {
		m, length := parse(data[at:], h)
		if length == 0 {
			next := nextRecord(data, at+1, h)
			damaged = append(damaged, span{at, next})
			at = next
			continue
		}
		if len(m.Header) > 0 {
			field := at + prefixBytes + len(m.Subject)
			if le.Uint32(data[field:]) != uint32(len(m.Header)) {
				le.PutUint32(data[field:], uint32(len(m.Header)))
				damaged = append(damaged, span{field, field})
			}
		}
		visit(m)
		at += length
	}
	return damaged
}

// nextRecord returns where the first whole record from an offset on begins, or else
// the end of data. It tries every byte, since a damaged length cannot be trusted.
func nextRecord(data []byte, from int, h hash.Hash64) int {
	for at := from; at+emptyBytes <= len(data); at++ {
		// Few places pass this test, so that few need a checksum.
		if le.Uint32(data[at:]) != emptyBytes && !bytes.HasPrefix(data[at+prefixBytes:], []byte(subjectPrefix)) {
			continue
		}
		if _, length := parse(data[at:], h); length > 0 {
			return at
		}
	}
	return len(data)
}

// parse returns the record that data begins with, and its length. That is zero if
// the record is not whole.
func parse(data []byte, h hash.Hash64) (m Message, length int) {
	if len(data) < emptyBytes {
		return Message{}, 0
	}
	hasHeader := le.Uint32(data)&headerBit != 0
	length = int(le.Uint32(data) &^ headerBit)
	subjectEnd := prefixBytes + int(le.Uint16(data[20:]))
	contentStart := subjectEnd
	if hasHeader {
		contentStart += 4
	}
	if length > len(data) || contentStart > length-checksumBytes {
		return Message{}, 0
	}
	subject, content := data[prefixBytes:subjectEnd], data[contentStart:length-checksumBytes]
	h.Reset()
	h.Write(data[4:20])
	h.Write(subject)
	h.Write(content)
	if h.Sum64() != le.Uint64(data[length-checksumBytes:]) {
		return Message{}, 0
	}

	m = Message{
		Subject: subject, Body: content,
		Sequence: le.Uint64(data[4:]) &^ (erasedBit | tombstoneBit), Time: time.Unix(0, int64(le.Uint64(data[12:]))),
	}
	if hasHeader {
		const blankLine = "\r\n\r\n"
		end := bytes.Index(content, []byte(blankLine))
		if end < 0 {
			return Message{}, 0
		}
		m.Header, m.Body = content[:end+len(blankLine)], content[end+len(blankLine):]
	}
	return m, length
}

// tombstone returns the record that says that a sequence is not in use.
func tombstone(sequence uint64, h hash.Hash64) []byte {
	record := make([]byte, prefixBytes, emptyBytes)
	le.PutUint32(record, emptyBytes)
	le.PutUint64(record[4:], sequence|tombstoneBit)
	le.PutUint64(record[12:], uint64(time.Now().UnixNano()))
	h.Reset()
	h.Write(record[4:20])
	return le.AppendUint64(record, h.Sum64())
}
