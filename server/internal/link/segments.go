package link

import (
	"context"
	"errors"
	"math"
	"slices"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/slots"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
)

// readHead reads a link's last segment into body, unless that is nil, and returns
// its summary. With no segment it returns the zero value.
func (n *Node) readHead(ctx context.Context, id string, body *storagepb.Segment) (versioned[*storagepb.Head], error) {
	head := versioned[*storagepb.Head]{message: new(storagepb.Head)}
	r, err := n.Journal.Segments.Last(ctx, id)
	if err != nil {
		return head, ignore(err, journal.ErrNotFound)
	}
	if head.sequence = r.Sequence; body == nil {
		err = r.Decode(head.message, nil)
	} else {
		err = r.Decode(head.message, body)
	}
	if err == nil {
		n.view.setHead(id, head.message, head.sequence)
	}
	return head, err
}

// A window is some consecutive slots, read back from the journal.
type window struct {
	first uint64
	bits  []float64 // NaN where unknown
	// stored marks the slots that a segment covers, whether it knows them or not.
	// Any other was trimmed or damaged.
	stored     []bool
	missing    int                // the slots not stored
	settings   *qboundv1.Settings // of the earliest stored slot
	settingsAt uint64
	resolution wire.Resolution
}

func (w *window) end() uint64 { return w.first + uint64(len(w.bits)) }

// overlaps calls f for each stretch of s that has slots from first up to end,
// with the range of them in the stretch and the first one's index.
func overlaps(s *storagepb.Segment, first, end uint64, f func(st *storagepb.Stretch, from, to, slot uint64)) {
	at := s.GetFirstSlot()
	for _, st := range s.GetStretches() {
		if lo, hi := max(at, first), min(at+st.GetSlots(), end); lo < hi {
			f(st, lo-at, hi-at, lo)
		}
		at += st.GetSlots()
	}
}

func endOf(s *storagepb.Segment) uint64 {
	end := s.GetFirstSlot()
	for _, st := range s.GetStretches() {
		end += st.GetSlots()
	}
	return end
}

func (w *window) fill(s *storagepb.Segment) {
	overlaps(s, w.first, w.end(), func(st *storagepb.Stretch, from, to, slot uint64) {
		if slot < w.settingsAt {
			w.settings, w.settingsAt = s.GetSettings(), slot
		}
		w.resolution.Add(st)
		i := slot - w.first
		slots.Expand(st, from, to, w.bits[i:i+to-from])
		for j, stored := range w.stored[i : i+to-from] {
			if !stored {
				w.stored[i+uint64(j)] = true
				w.missing--
			}
		}
	})
}

// A scanner reads a link's segments forward, from a sequence to a last one that
// is known to be there.
type scanner struct {
	log        *journal.Log
	id         string
	from, last uint64
	recent     *recent                       // may be nil
	latest     versioned[*storagepb.Segment] // saves reading one again
}

// seek moves to the first segment that may have a slot, which the link has had.
func (s *scanner) seek(ctx context.Context, slot uint64) error {
	r, err := s.log.Search(ctx, s.id, func(r *journal.Record) (bool, error) {
		var head storagepb.Head
		err := r.Decode(&head, nil)
		return head.GetNextSlot() > slot, err
	})
	if err == nil {
		s.from = r.Sequence
	}
	return err
}

// each passes the segments to f, until it returns false.
func (s *scanner) each(ctx context.Context, f func(versioned[*storagepb.Segment]) bool) error {
	for at := max(s.from, 1); at <= s.last; at = s.latest.sequence + 1 {
		if s.latest.sequence != at && s.recent != nil {
			s.latest = s.recent.segmentFrom(at)
		} else if s.latest.sequence != at {
			s.latest.message = nil
		}
		if s.latest.message == nil {
			r, err := s.log.From(ctx, s.id, at)
			if errors.Is(err, journal.ErrNotFound) {
				return fail(journal.ErrUnavailable, "the store's answer is out of date")
			} else if err != nil {
				return err
			}
			s.latest = versioned[*storagepb.Segment]{new(storagepb.Segment), r.Sequence}
			if err := r.Decode(nil, s.latest.message); err != nil {
				return err
			}
		}
		if !f(s.latest) {
			break
		}
	}
	return nil
}

// read returns so many slots from first, and moves on to the first segment that
// later slots may need. It stops early after a segment that satisfies enough.
func (s *scanner) read(ctx context.Context, first, count uint64, enough func(*storagepb.Segment) bool) (*window, error) {
	w := &window{
		first: first, bits: slices.Repeat([]float64{math.NaN()}, int(count)),
		stored: make([]bool, count), missing: int(count), settingsAt: math.MaxUint64,
	}
	next, needed := s.from, false
	err := s.each(ctx, func(segment versioned[*storagepb.Segment]) bool {
		w.fill(segment.message)
		if !needed {
			next, needed = min(segment.sequence, s.last), endOf(segment.message) > w.end()
		}
		return w.missing > 0 && (enough == nil || !enough(segment.message))
	})
	s.from = next
	return w, err
}
