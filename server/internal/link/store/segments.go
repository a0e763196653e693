package store

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/store/packed"
	"github.com/qbound/qbound/server/internal/slots"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A Segment is a record of samples.
type Segment = Versioned[*storagepb.Segment]

// A Head is a segment's summary: the state of ingest after it.
type Head = Versioned[*storagepb.Head]

// ReadHead returns the summary of a link's last segment, which is empty if there
// is none. It reads the segment itself into body, unless that is nil.
func (s *Store) ReadHead(ctx context.Context, id string, body *storagepb.Segment) (Head, error) {
	head := Head{Message: new(storagepb.Head)}
	seen := s.View.State(id).Head.Sequence
	r, err := s.Journal.Segments.Last(ctx, id)
	if journal.IgnoreNotFound(err) != nil {
		return head, err
	}
	if r != nil {
		head.Sequence = r.Sequence
	}
	// A link's last segment is never trimmed, so only its deletion could explain this.
	if head.Sequence < seen && s.View.State(id).Def != nil {
		s.doubted.LoadOrStore(id, 0)
		return head, errOutOfDate
	}
	if r == nil {
		return head, nil
	}
	if body == nil { // as a proto.Message, it would not equal nil
		err = r.Decode(head.Message, nil)
	} else {
		err = decodeSegment(r, head.Message, body)
	}
	if err == nil {
		s.View.setHead(id, head)
	}
	return head, err
}

// decodeSegment is r.Decode for a reader of samples, which are stored packed. head may be nil.
func decodeSegment(r *journal.Record, head proto.Message, segment *storagepb.Segment) error {
	if err := r.Decode(head, segment); err != nil {
		return err
	}
	if err := packed.Unpack(segment); err != nil {
		return fmt.Errorf("record %d of %s is damaged: %w", r.Sequence, r.Key, err)
	}
	return nil
}

// OldestSlots returns where a link's retained slots begin, given its head. first is the first
// slot of its oldest segment, and retention has removed none from untrimmed on. Between the two
// it may have, if that segment is from a copy of an open period that was cut short. With no
// segment, both are the head's next slot.
func (s *Store) OldestSlots(ctx context.Context, id string, head Head) (first, untrimmed uint64, _ error) {
	r, err := s.Journal.Segments.From(ctx, id, 0)
	if err != nil {
		return head.Message.GetNextSlot(), head.Message.GetNextSlot(), journal.IgnoreNotFound(err)
	}
	var then storagepb.Head
	var segment storagepb.Segment
	err = r.Decode(&then, &segment)
	return segment.GetFirstSlot(), then.GetNextSlot(), err
}

// AppendSegment stores a link's next segment, and returns its head. Neither
// message may change afterwards.
func (s *Store) AppendSegment(ctx context.Context, id string, after uint64, head *storagepb.Head, segment *storagepb.Segment) (Head, error) {
	body, err := proto.Marshal(packed.Segment(segment))
	if err != nil {
		return Head{}, err
	}
	sequence, err := s.Journal.Segments.AppendEncoded(ctx, id, after, head, body)
	if err != nil {
		return Head{}, err
	}
	s.cache.addSegment(id, sequence, after, body)
	s.View.setHead(id, Head{head, sequence})
	return Head{head, sequence}, nil
}

// EndOf returns the index of the slot after a segment's last.
func EndOf(s *storagepb.Segment) uint64 {
	end := s.GetFirstSlot()
	for _, st := range s.GetStretches() {
		end += st.GetSlots()
	}
	return end
}

// Clip returns s's stretches, cut down to the slots from first up to end. They
// share their samples with s.
func Clip(s *storagepb.Segment, first, end uint64) (clipped []*storagepb.Stretch) {
	eachOverlap(s, first, end, func(st *storagepb.Stretch, from, to, _ uint64) {
		clipped = append(clipped, slots.Cut(st, from, to))
	})
	return clipped
}

// eachOverlap calls f for each stretch of s that has some of the slots from first
// up to end. Those are the stretch's slots in [from, to), counted from its own
// start, and the first of them is the link's slot with the index slot.
func eachOverlap(s *storagepb.Segment, first, end uint64, f func(st *storagepb.Stretch, from, to, slot uint64)) {
	at := s.GetFirstSlot()
	for _, st := range s.GetStretches() {
		if lo, hi := max(at, first), min(at+st.GetSlots(), end); lo < hi {
			f(st, lo-at, hi-at, lo)
		}
		at += st.GetSlots()
	}
}
