// Package filestore reads and mends the files of a JetStream server that is not
// running.
//
// JetStream cuts a block file short at its first damaged record, and says nothing.
// The whole records after that one can be saved only by taking the damage out before
// it starts. It offers no way to, so this package knows the layout of its files. The
// tests read files that JetStream wrote, and so fail if a new version changes that.
package filestore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/qbound/qbound/server/internal/journal/durable"
)

// subjectPrefix begins every subject in a store.
const subjectPrefix = "qbound."

// A Stream is the folder of one stream. It need not exist.
type Stream struct{ Name, Dir string }

// StreamIn returns the stream with a name, of the server that stores in dir.
func StreamIn(dir, name string) Stream {
	return Stream{name, filepath.Join(accountIn(dir), "streams", name)}
}

// RemoveIndex has JetStream read the stream's files when it next starts. It would trust its
// index over them.
func (s Stream) RemoveIndex() error {
	return ignoreAbsent(durable.Remove(filepath.Join(s.Dir, "msgs", "index.db")))
}

// A Fault is some bytes of a block file that are no whole record.
type Fault struct {
	Path string
	// Offset and Bytes say where. Bytes is zero if the record there can be put right.
	Offset, Bytes int
	// AtStart is true if the stream has no whole message before it, and AtEnd if it is
	// at the end of the stream's last file, where a write that was cut short would be.
	AtStart, AtEnd bool

	block int
}

// Scan passes each whole record to visit, in the order that they were written. Some
// may have been removed since. It changes nothing.
func (s Stream) Scan(visit func(Message)) (faults []Fault, err error) {
	blocks, err := s.blocks()
	if err != nil {
		return nil, err
	}
	var data []byte
	seen := false
	for i, block := range blocks {
		if data, err = readInto(data, s.path(block)); err != nil {
			return nil, err
		}
		seenBefore := seen
		for _, d := range scanBlock(data, s.hash(block), func(m Message) {
			seen = seen || len(m.Subject) > 0
			visit(m)
		}) {
			faults = append(faults, Fault{
				Path: s.path(block), Offset: d.start, Bytes: d.end - d.start, block: block,
				AtStart: !seenBefore && d.start == 0, AtEnd: i == len(blocks)-1 && d.end == len(data),
			})
		}
	}
	return faults, nil
}

// ScanFrom passes visit the whole records from a sequence on, and some before it. JetStream may be
// running, and what it removes meanwhile may be left out.
func (s Stream) ScanFrom(ctx context.Context, sequence uint64, visit func(Message)) error {
	blocks, err := s.blocks()
	if err != nil {
		return err
	}
	first := len(blocks) - 1
	for first > 0 && !s.beginsBy(blocks[first], sequence) {
		first--
	}
	var data []byte
	for _, block := range blocks[max(first, 0):] {
		data, err = readInto(data, s.path(block))
		if err := cmp.Or(ignoreAbsent(err), ctx.Err()); err != nil {
			return err
		}
		scanBlock(data, s.hash(block), visit)
	}
	return nil
}

// beginsBy reports whether a block is seen to begin with a message no later than a sequence.
func (s Stream) beginsBy(block int, sequence uint64) bool {
	f, err := os.Open(s.path(block))
	if err != nil {
		return false
	}
	defer f.Close() //nolint:errcheck // It was only read.
	var prefix [prefixBytes]byte
	_, err = io.ReadFull(f, prefix[:])
	return err == nil && le.Uint32(prefix[:])&headerBit != 0 && le.Uint64(prefix[4:]) <= sequence
}

// Mend takes the faults that Scan found out of their files, and saves the bytes of each
// in the folder aside. Every whole record stays. It can be cut short, and run again.
func (s Stream) Mend(faults []Fault, aside string) error {
	if err := s.RemoveIndex(); err != nil {
		return err
	}
	for _, f := range slices.CompactFunc(slices.Clone(faults), func(a, b Fault) bool { return a.block == b.block }) {
		if err := s.mendBlock(f.block, aside); err != nil {
			return err
		}
	}
	return nil
}

func (s Stream) mendBlock(block int, aside string) error {
	data, err := os.ReadFile(s.path(block))
	if err != nil {
		return err
	}
	var whole []byte
	from := 0
	damaged := scanBlock(data, s.hash(block), func(Message) {})
	for _, d := range damaged {
		whole, from = append(whole, data[from:d.start]...), d.end
		if d.start == d.end {
			continue
		}
		// The name has a hash of the bytes, so that later damage at this place gets another.
		h := newHash(s.Name)
		h.Write(data[d.start:d.end])
		name := fmt.Sprintf("%s-%d.blk-%d-%08x", s.Name, block, d.start, uint32(h.Sum64()))
		if err := durable.WriteFile(filepath.Join(aside, name), data[d.start:d.end]); err != nil {
			return err
		}
	}
	if len(damaged) == 1 && from == len(data) {
		return durable.Truncate(s.path(block), int64(len(whole))) // which needs no room on the disk
	}
	return durable.WriteFile(s.path(block), append(whole, data[from:]...))
}

// SkipTo makes the stream go on after a sequence that is past all of its records, so
// that it does not give the sequences of lost ones to others.
func (s Stream) SkipTo(sequence uint64) error {
	blocks, err := s.blocks()
	if err != nil {
		return err
	}
	next := slices.Max(append(blocks, 0)) + 1
	return durable.WriteFile(s.path(next), tombstone(sequence, s.hash(next)))
}

// blocks returns the numbers of the stream's block files, in order.
func (s Stream) blocks() (numbers []int, err error) {
	entries, err := os.ReadDir(filepath.Join(s.Dir, "msgs"))
	for _, entry := range entries {
		name, isBlock := strings.CutSuffix(entry.Name(), ".blk")
		if n, err := strconv.Atoi(name); isBlock && err == nil {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers, ignoreAbsent(err)
}

func (s Stream) path(block int) string {
	return filepath.Join(s.Dir, "msgs", strconv.Itoa(block)+".blk")
}

func (s Stream) hash(block int) hash.Hash64 { return newHash(s.Name + "-" + strconv.Itoa(block)) }

// readInto reads a whole file, into buf if it fits.
func readInto(buf []byte, path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // It was only read.
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	buf = slices.Grow(buf[:0], int(info.Size()))[:info.Size()]
	_, err = io.ReadFull(f, buf)
	return buf, err
}

func ignoreAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
