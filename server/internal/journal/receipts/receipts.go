// Package receipts keeps a second account of what a store has acknowledged: for each
// subject, a receipt for its last record. A file of records that has lost its end looks
// like one that never had more, and only this can tell them apart.
//
// A receipt is written after its record is on disk, and is not synced. So it outlasts
// a killed process, and after a loss of power it may be missing, but it never claims too
// much. For the same reason, a removal is synced here before it is made in the store.
package receipts

import (
	"errors"
	"io/fs"
	"iter"
	"maps"
	"os"
	"strings"
	"sync"

	"github.com/qbound/qbound/server/internal/journal/durable"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A Receipt is for a subject's last record. It never changes.
type Receipt = storagepb.Receipt

// minRewriteBytes keeps a small file from being rewritten often.
const minRewriteBytes = 1 << 20

// A Book is the receipts of a store. Only Load's caller may use it until Open, and
// changes are then written to its file.
type Book struct {
	path string

	mu        sync.Mutex
	receipts  map[string]*Receipt // by subject
	file      *os.File            // nil unless it is open
	size      int64               // of the file's whole entries, with its header
	liveSize  int64               // of the entries in receipts
	unwritten []byte              // the entries made before Open
	sealed    bool
}

// ErrDamaged means that the file has lost entries that were synced, so that the rest
// cannot be trusted.
var ErrDamaged = errors.New("the file of receipts is damaged")

// Load reads a book, and changes no file. If the file is missing or damaged, the error
// is fs.ErrNotExist or ErrDamaged, and the book is an empty one that will replace it.
func Load(path string) (*Book, error) {
	b := &Book{path: path, receipts: map[string]*Receipt{}}
	data, err := os.ReadFile(path)
	if err != nil {
		return b, err
	}
	h, ok := decodeHeader(data)
	if !ok {
		return b, ErrDamaged
	}
	b.size, b.sealed = headerBytes, h.sealed
	for {
		r, length := decodeEntry(data[b.size:])
		if r == nil {
			break
		}
		b.set(r)
		b.size += int64(length)
	}
	if b.size < h.synced {
		b.Clear()
		return b, ErrDamaged
	}
	return b, nil
}

// Sealed reports whether the last server to open the file sealed the store, as in format 1.
func (b *Book) Sealed() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.sealed
}

// Clear drops every receipt of a book that is not open.
func (b *Book) Clear() {
	clear(b.receipts)
	b.size, b.liveSize, b.unwritten, b.sealed = 0, 0, nil, false
}

// All returns the receipts of a book that is not open, in no order.
func (b *Book) All() iter.Seq[*Receipt] { return maps.Values(b.receipts) }

// ByStream returns the receipts by the part of their subjects that names a stream, which is all
// up to the third dot, as in "qbound.segments.0.".
func (b *Book) ByStream() map[string][]*Receipt {
	b.mu.Lock()
	defer b.mu.Unlock()
	groups := map[string][]*Receipt{}
	for subject, r := range b.receipts {
		end := 0
		for range 3 {
			end += strings.IndexByte(subject[end:], '.') + 1
		}
		groups[subject[:end]] = append(groups[subject[:end]], r)
	}
	return groups
}

// Get returns a subject's receipt, or nil.
func (b *Book) Get(subject string) *Receipt {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.receipts[subject]
}

// set puts r in place of its subject's receipt, in memory.
func (b *Book) set(r *Receipt) {
	if old := b.receipts[r.GetSubject()]; old != nil {
		b.liveSize -= entrySize(old)
		delete(b.receipts, r.GetSubject())
	}
	if r.GetSequence() > 0 {
		b.liveSize += entrySize(r)
		b.receipts[r.GetSubject()] = r
	}
}

// Stage is Add for a book that is not open.
func (b *Book) Stage(r *Receipt) {
	b.set(r)
	b.unwritten = appendEntry(b.unwritten, r)
}

// Open brings the file up to date, and has later changes written to it.
func (b *Book) Open() (err error) {
	b.sealed = false
	if b.size == 0 {
		return b.rewrite()
	}
	if b.file, err = os.OpenFile(b.path, os.O_WRONLY, 0); err != nil {
		return err
	}
	err = errors.Join(b.file.Truncate(b.size), b.write(b.unwritten), b.sync())
	b.unwritten = nil
	return err
}

// Add writes a receipt, unless its subject has one for a later record.
func (b *Book) Add(r *Receipt) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if r.GetSequence() <= b.receipts[r.GetSubject()].GetSequence() {
		return nil
	}
	if err := b.put(r); err != nil {
		return err
	}
	if b.size > 2*b.liveSize+minRewriteBytes {
		return b.rewrite()
	}
	return nil
}

// Remove notes on disk that records are about to be removed. Each receipt has no sequence, to
// drop its subject's, or else has the first sequence to keep.
func (b *Book) Remove(receipts ...*Receipt) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range receipts {
		if err := b.put(r); err != nil {
			return err
		}
	}
	return b.sync()
}

func (b *Book) put(r *Receipt) error {
	if b.file == nil {
		return fs.ErrClosed
	}
	err := b.write(appendEntry(nil, r))
	if err == nil {
		b.set(r)
	}
	return err
}

func (b *Book) write(entries []byte) error {
	_, err := b.file.WriteAt(entries, b.size)
	if err == nil {
		b.size += int64(len(entries))
	}
	return err
}

// sync puts the entries on disk, and only then the header that says that they are.
func (b *Book) sync() error {
	if err := b.file.Sync(); err != nil {
		return err
	}
	if _, err := b.file.WriteAt(header{synced: b.size, sealed: b.sealed}.encode(), 0); err != nil {
		return err
	}
	return b.file.Sync()
}

// rewrite replaces the file by one with only the receipts that count.
func (b *Book) rewrite() (err error) {
	data := make([]byte, headerBytes, headerBytes+b.liveSize)
	for _, r := range b.receipts {
		data = appendEntry(data, r)
	}
	copy(data, header{synced: int64(len(data)), sealed: b.sealed}.encode())
	if b.file != nil { // Windows cannot replace an open file
		err, b.file = b.file.Close(), nil
	}
	if err := errors.Join(err, durable.WriteFile(b.path, data)); err != nil {
		return err
	}
	b.size, b.unwritten = int64(len(data)), nil
	b.file, err = os.OpenFile(b.path, os.O_WRONLY, 0)
	return err
}

// Close syncs and closes the file, if it is open. Later changes fail.
func (b *Book) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.file == nil {
		return nil
	}
	err := errors.Join(b.sync(), b.file.Close())
	b.file = nil
	return err
}
