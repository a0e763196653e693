package store

import (
	"context"
	"errors"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A Scanner reads a link's segments forward, from the cache where it can. They may lack their
// counters, which ReadHead gives.
type Scanner struct {
	store      *Store
	id         string
	from, last uint64
	latest     Segment // the last one read, which the next window often begins in
}

// Scan returns a scanner of a link's segments whose sequences are from one up to
// and including another. The caller must have seen a segment at last.
func (s *Store) Scan(id string, from, last uint64) *Scanner {
	return &Scanner{store: s, id: id, from: from, last: last}
}

// Sequence returns where the next read begins.
func (s *Scanner) Sequence() uint64 { return s.from }

// Seek moves to the first segment that may have a slot, by searching the journal.
// The slot must be below the link's head.
func (s *Scanner) Seek(ctx context.Context, slot uint64) error {
	r, err := s.store.Journal.Segments.Search(ctx, s.id, func(r *journal.Record) (bool, error) {
		var head storagepb.Head
		err := r.Decode(&head, nil)
		return head.GetNextSlot() > slot, err
	})
	if err == nil {
		s.from = r.Sequence
	}
	return err
}

// SeekCached moves to a cached segment that has a slot, and reports whether there
// is one.
func (s *Scanner) SeekCached(slot uint64) bool {
	sequence, ok := s.store.cache.findSlot(s.id, slot)
	if ok {
		s.from = sequence
	}
	return ok
}

// Each passes the segments to f, until it returns false. It does not move s.
func (s *Scanner) Each(ctx context.Context, f func(Segment) bool) error {
	for at := max(s.from, 1); at <= s.last; at = s.latest.Sequence + 1 {
		segment, err := s.segmentFrom(ctx, at)
		if err != nil {
			return err
		}
		s.latest = segment
		if !f(segment) {
			break
		}
	}
	return nil
}

// segmentFrom returns the first segment from a sequence on, which is at most s.last.
func (s *Scanner) segmentFrom(ctx context.Context, sequence uint64) (Segment, error) {
	if s.latest.Sequence == sequence {
		return s.latest, nil
	}
	if segment, ok := s.store.cache.segmentFrom(s.id, sequence); ok {
		return segment, nil
	}
	r, err := s.store.Journal.Segments.From(ctx, s.id, sequence)
	if errors.Is(err, journal.ErrNotFound) {
		return Segment{}, errOutOfDate
	}
	if err != nil {
		return Segment{}, err
	}
	segment := Segment{new(storagepb.Segment), r.Sequence}
	return segment, decodeSegment(r, nil, segment.Message)
}

// Read returns count slots from first, and moves on to the first segment that
// later slots may need. It looks for a missing slot as far as the last segment,
// since retention copies old slots to the end of the log.
func (s *Scanner) Read(ctx context.Context, first, count uint64) (*Window, error) {
	return s.read(ctx, newWindow(first, count), false)
}

// ReadInOrder is Read, but stops at the first segment that reaches the window's
// end. That is quick even if some slots were trimmed, but may miss a copy.
func (s *Scanner) ReadInOrder(ctx context.Context, first, count uint64) (*Window, error) {
	return s.read(ctx, newWindow(first, count), true)
}

func (s *Scanner) read(ctx context.Context, w *Window, inOrder bool) (*Window, error) {
	resume, passedEnd := s.from, false
	err := s.Each(ctx, func(segment Segment) bool {
		w.fill(segment.Message)
		end := EndOf(segment.Message)
		if !passedEnd {
			resume, passedEnd = min(segment.Sequence, s.last), end > w.end()
		}
		return w.Missing > 0 && (!inOrder || end < w.end())
	})
	s.from = resume
	return w, err
}
