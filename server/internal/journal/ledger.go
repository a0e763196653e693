package journal

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/qbound/qbound/server/internal/journal/filestore"
	"github.com/qbound/qbound/server/internal/journal/receipts"
)

// A ledger keeps the receipts of an embedded store in step with its streams while it runs,
// and holds each read against them. JetStream answers for a record that has been damaged
// since it started as if there were none. The methods that an external store calls too do
// nothing on nil.
type ledger struct {
	book       *receipts.Book
	keepOfBody func([]byte) []byte
	streams    map[string]*ledgerStream // by prefix
}

type ledgerStream struct {
	// mu is held to write, by a removal, and to read by everything else. So no receipt
	// is written for a record that has been removed meanwhile.
	mu    sync.RWMutex
	kind  Kind
	floor uint64            // the sequences before it are gone
	lost  map[uint64]string // what was missing at the start already
	// filed is each key's last record in the files at the start, unless the stream keeps all.
	filed map[string]filed
	// latest is each key's last whole record at the start, until the first Follow takes them.
	latest map[string]*Record

	files   filestore.Stream
	doubted atomic.Bool // whether JetStream has denied a record
}

func newLedger(in *Inspection) *ledger {
	l := &ledger{book: in.book, keepOfBody: in.keepOfBody, streams: map[string]*ledgerStream{}}
	for _, s := range in.streams {
		l.streams[s.prefix] = &ledgerStream{kind: s.kind, floor: s.floor, lost: s.lost, filed: s.filed, latest: s.latest, files: s.Stream}
	}
	return l
}

// opened is told a stream's first sequence, once JetStream has opened it. The files may
// have held trimmed records that the receipts did not know to be trimmed.
func (l *ledger) opened(prefix string, first uint64) error {
	s := l.streams[prefix]
	if first <= s.floor || !s.kind.keepsAll() {
		return nil
	}
	s.floor = first
	if len(s.lost) > 0 { // then the stream may begin there because of them
		return nil
	}
	return l.book.Add(&receipts.Receipt{Subject: prefix, Sequence: first})
}

// settle sees to the keys that the files and JetStream disagree on, once it has opened a log
// that keeps only last records.
//
// A record that another replaces may stay in its file, and only JetStream's index says that
// it is gone. If the later one is purged, the old one looks like its key's last. So JetStream
// brings it back whenever it has no index, and an inspection takes it for live if there are no
// receipts. Either would revive a deleted link.
func (l *Log) settle(ctx context.Context) error {
	has, err := l.Keys(ctx)
	if err != nil {
		return err
	}
	for _, p := range l.parts {
		s := l.journal.ledger.streams[p.prefix]
		for key, last := range s.filed {
			switch {
			case has[key] != last.removed: // they agree
			case last.removed || !last.receipted:
				if err := l.Purge(ctx, key, last.sequence); err != nil {
					return err
				}
			default:
				// The index hides a record that was never removed. This fails the journal, to
				// be opened again without that.
				_, _ = l.Last(ctx, key)
			}
		}
		s.filed = nil
	}
	return nil
}

// covers reports whether the stream with a name is one of the logs'.
func (l *ledger) covers(stream string) bool {
	for _, s := range l.streams {
		if s.files.Name == stream {
			return true
		}
	}
	return false
}

// hold keeps removals off a stream until release is called. The caller of wrote or
// checkPassed must hold the stream from before its request.
func (l *ledger) hold(prefix string) (release func()) {
	if l == nil {
		return func() {}
	}
	l.streams[prefix].mu.RLock()
	return l.streams[prefix].mu.RUnlock
}

// wrote writes the receipt of a record that is on disk.
func (l *ledger) wrote(prefix string, r *Record) error {
	return l.book.Add(newReceipt(l.streams[prefix].kind, prefix+r.Key, r.Sequence, r.header.Get(summaryHeader), r.body, l.keepOfBody))
}

// lastRecords returns the keys that have a record in a stream, given its receipts, each with its
// last. That is nil, and must be read from JetStream, unless the inspection came upon it.
func (l *ledger) lastRecords(prefix string, receipted []*receipts.Receipt) map[string]*Record {
	s := l.streams[prefix]
	s.mu.Lock()
	defer s.mu.Unlock()
	records := make(map[string]*Record, len(s.latest))
	for _, receipt := range receipted {
		subject := receipt.GetSubject()
		if keyOf(subject) == "" || receipt.GetSequence() < s.floor {
			continue
		}
		r := s.latest[keyOf(subject)]
		if r.sequence() != receipt.GetSequence() {
			r = nil
		}
		records[keyOf(subject)] = r
	}
	s.latest = nil
	return records
}

// acknowledged returns the sequence of key's last record, or zero.
func (l *ledger) acknowledged(prefix, key string) uint64 {
	if l == nil {
		return 0
	}
	return l.book.Get(prefix + key).GetSequence()
}

// checkPassed fails if a read of key's records from a sequence on has passed over the one
// with the sequence passed, which is known to have been written.
func (l *ledger) checkPassed(prefix, key string, from, passed uint64) error {
	if l == nil {
		return nil
	}
	s := l.streams[prefix]
	if passed < max(from, s.floor) || s.lost[passed] != "" || passed < l.book.Get(floorSubject(prefix, key)).GetSequence() {
		return nil
	}
	s.doubted.Store(true)
	return fmt.Errorf("record %d of %s%s can no longer be read", passed, prefix, key)
}

// floorSubject returns the subject of the receipt that has the first sequence that has not been
// trimmed: from a key's records, or with no key from a whole stream.
func floorSubject(prefix, key string) string {
	if key == "" {
		return prefix
	}
	return prefix + key + "."
}

// A removal is a key's records up to and including a sequence, or all of them if that is
// zero. With no key, it is every key's.
type removal struct {
	key     string
	through uint64
}

// remove calls purge, once it is on disk that some records are meant to go.
func (l *ledger) remove(prefix string, what removal, purge func() error) error {
	if l == nil {
		return purge()
	}
	s := l.streams[prefix]
	s.mu.Lock()
	defer s.mu.Unlock()
	var err error
	subject, floor := prefix+what.key, floorSubject(prefix, what.key)
	switch receipted := l.book.Get(subject).GetSequence(); {
	case what.key != "" && (what.through == 0 || what.through >= receipted):
		if receipted == 0 {
			break
		}
		notes := []*receipts.Receipt{{Subject: subject}}
		if !s.kind.keepsAll() { // see Log.settle
			notes = append(notes, &receipts.Receipt{Subject: floor, Sequence: receipted + 1})
		}
		err = l.book.Remove(notes...)
	case s.kind.keepsAll() && what.through >= l.book.Get(floor).GetSequence():
		err = l.book.Remove(&receipts.Receipt{Subject: floor, Sequence: what.through + 1})
	}
	if what.key == "" {
		s.floor = max(s.floor, what.through+1)
	}
	if err != nil {
		return fmt.Errorf("%w: %s", ErrUnavailable, err.Error())
	}
	return purge()
}

// close closes the book, once JetStream has stopped. A stream that has denied a record loses its
// index, or it would go on denying one that its files have whole.
func (l *ledger) close() error {
	if l == nil {
		return nil
	}
	err := l.book.Close()
	for _, s := range l.streams {
		if s.doubted.Load() {
			err = errors.Join(err, s.files.RemoveIndex())
		}
	}
	return err
}
