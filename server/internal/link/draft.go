package link

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/slots"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/traffic"
)

const (
	// maxGapPeriods bounds one gap, since each period in it gets a report.
	maxGapPeriods = 100_000
	// maxWriters is how many writers a link remembers.
	maxWriters = 8
)

// A draft is a link's next segment, as batches are added to it. It holds the
// rules of ingest, and touches no journal.
type draft struct {
	def     *definition
	head    *storagepb.Head
	segment *storagepb.Segment
}

func newDraft(s state, w *writer) *draft {
	d := &draft{def: s.def, head: proto.CloneOf(w.head.message)}
	d.head.Counts = cmp.Or(d.head.GetCounts(), &qboundv1.SampleCounts{})
	d.head.StartTime = cmp.Or(d.head.GetStartTime(), s.def.GetLink().GetStartTime())
	d.segment = &storagepb.Segment{FirstSlot: d.head.GetNextSlot(), Settings: s.def.GetLink().GetSettings(), Counters: proto.CloneOf(w.counters)}
	return d
}

func (d *draft) changed(w *writer) bool {
	return !proto.Equal(d.head, w.head.message) || !proto.Equal(d.segment.GetCounters(), w.counters)
}

// repeats reports whether s begins among the slots that the link already has.
func (d *draft) repeats(s *qboundv1.Samples) bool {
	return len(s.GetBits()) > 0 && s.GetFirstSlot() < d.head.GetNextSlot()
}

// A mismatch is a slot that was sent again with another value.
type mismatch struct {
	slot         uint64
	stored, sent float64
}

func (m *mismatch) Unwrap() error { return ErrExists }

func (m *mismatch) Error() string {
	if math.IsNaN(m.stored) {
		return fmt.Sprintf("slot %d comes too late: later slots are stored, so it is settled as unknown", m.slot)
	}
	return fmt.Sprintf("slot %d is stored with %v bits, not %v; is this other data, or a second writer?", m.slot, m.stored, m.sent)
}

// add adds a batch, or counts its refusal. It calls compare for slots that are
// sent again, and passes on its errors.
func (d *draft) add(b batch, compare func(first uint64, bits []float64) (refusal, err error)) (refusal, err error) {
	s, next := b.samples, d.head.GetNextSlot()
	switch readings := len(s.GetReadings()) > 0; {
	case b.invalid != nil:
		refusal = b.invalid
	case readings && next > 0 && d.segment.GetCounters() == nil:
		refusal = wire.Invalid("samples.readings", "this link has taken volumes; create another for readings")
	case readings || d.segment.GetCounters() != nil:
		refusal = d.addReadings(b)
	default:
		if refusal = d.checkVolumes(s); refusal == nil && d.repeats(s) {
			refusal, err = compare(s.GetFirstSlot(), s.GetBits()[:min(uint64(len(s.GetBits())), next-s.GetFirstSlot())])
		}
		if refusal == nil && err == nil {
			refusal = d.addVolumes(b)
		}
	}

	switch m, differs := errors.AsType[*mismatch](refusal); {
	case differs && math.IsNaN(m.stored):
		d.head.Counts.Late++
	case differs:
		d.head.Counts.Conflicts++
	case errors.Is(refusal, ErrClash):
		d.head.Counts.WriterClashes++
	case refusal != nil:
		d.head.Counts.Refused++
	}
	return refusal, err
}

func (d *draft) checkVolumes(s *qboundv1.Samples) error {
	first, next := s.GetFirstSlot(), d.head.GetNextSlot()
	if first > next && (first-next)/d.def.slots > maxGapPeriods {
		return wire.Invalid("samples.first_slot", "%d skips %d periods, and the limit is %d", first, (first-next)/d.def.slots, maxGapPeriods)
	}
	if (first+uint64(len(s.GetBits())))/d.def.slots >= traffic.MaxPeriods {
		return wire.Invalid("samples.first_slot", "the link has reached the limit of %d periods; create another", traffic.MaxPeriods)
	}
	return wire.InSettings(traffic.Batch{FirstSlot: first, Bits: s.GetBits()}.Validate())
}

func (d *draft) addVolumes(b batch) error {
	first, bits, next := b.samples.GetFirstSlot(), b.samples.GetBits(), d.head.GetNextSlot()
	if first+uint64(len(bits)) <= next {
		return nil
	}
	if err := d.claim(b.writer); err != nil {
		return err
	}
	if first > next {
		d.head.Counts.Gaps++
		d.extend(&storagepb.Stretch{Slots: first - next})
	}
	if bits = bits[max(first, next)-first:]; len(bits) > 0 {
		d.extend(&storagepb.Stretch{Slots: uint64(len(bits)), Bits: bits})
	}
	return nil
}

func (d *draft) addReadings(b batch) error {
	if len(b.samples.GetBits()) > 0 || b.samples.GetFirstSlot() > 0 {
		return wire.Invalid("samples.bits", "a link takes readings or volumes, never both")
	}
	link := d.def.GetLink()
	c := slots.Config{
		Slot: d.def.slot, Capacity: link.GetSettings().GetCapacityBitsPerSecond(), Counters: int(link.GetSettings().GetCounters()),
		Now: time.Now(), MaxGap: maxGapPeriods * d.def.slots,
	}
	if link.GetStartTime() != nil {
		c.Start = link.GetStartTime().AsTime()
	}
	if err := slots.Validate(c, b.samples); err != nil {
		return err
	}
	// Whether the readings are new shows only once they are converted.
	counters, counts := cmp.Or(proto.CloneOf(d.segment.GetCounters()), &storagepb.Counters{}), proto.CloneOf(d.head.GetCounts())
	stretches, fresh := slots.Convert(c, counters, counts, b.samples)
	if end := endOf(&storagepb.Segment{FirstSlot: d.head.GetNextSlot(), Stretches: stretches}); end/d.def.slots >= traffic.MaxPeriods {
		return wire.Invalid("samples.readings", "the link has reached the limit of %d periods; create another", traffic.MaxPeriods)
	}
	if fresh {
		if err := d.claim(b.writer); err != nil {
			return err
		}
	}
	d.segment.Counters, d.head.Counts = counters, counts
	for _, st := range stretches {
		d.extend(st)
	}
	if start := slots.StartTime(counters); !start.IsZero() {
		d.head.StartTime = timestamppb.New(start)
	}
	return nil
}

func (d *draft) extend(st *storagepb.Stretch) {
	d.segment.Stretches = append(d.segment.Stretches, st)
	d.head.NextSlot += st.GetSlots()
}

// claim lets a writer add new samples. A newcomer takes the link over, as a
// restarted collector must. An earlier writer that comes back while the link is
// in use shows that there are two.
func (d *draft) claim(writer uint64) error {
	at := slices.Index(d.head.GetWriters(), writer)
	if age := time.Since(d.head.GetWritten().AsTime()); at > 0 && age <= d.def.staleAfter() {
		return fail(ErrClash, "another writer has taken this link over, and wrote %v ago; a link has one writer at a time", age.Round(time.Millisecond))
	}
	others := slices.DeleteFunc(d.head.GetWriters(), func(w uint64) bool { return w == writer })
	d.head.Writers = append([]uint64{writer}, others[:min(len(others), maxWriters-1)]...)
	d.head.Written = timestamppb.Now()
	return nil
}
