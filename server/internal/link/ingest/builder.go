package ingest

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
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/slots"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/traffic"
)

const (
	// maxGapPeriods is the most in a gap between readings. A longer one is a clock's
	// doing, and is shortened, or a few would use up the periods that a link can have.
	maxGapPeriods = traffic.MaxPeriods / 8
	// maxWriters is how many writers a link remembers.
	maxWriters = 8
)

// A builder makes a link's next segment, and its head, of batches. It holds the
// rules of ingest, and touches no journal.
type builder struct {
	def     *store.Definition
	head    *storagepb.Head
	segment *storagepb.Segment // it has no counters until readings are added, or finish is called
	stored  encodedCounters    // of the segment before
}

// encodedCounters is a segment with only its counters, encoded, and is empty if it has none.
// Between batches they are kept so, in a quarter of the memory, and as one object for the
// collector rather than dozens.
type encodedCounters []byte

func encodeCounters(s *storagepb.Segment) encodedCounters {
	encoded, _ := proto.Marshal(&storagepb.Segment{Counters: s.GetCounters()}) // it fails only on text, and they have none
	return encoded
}

func (c encodedCounters) decode() *storagepb.Counters {
	var s storagepb.Segment
	_ = proto.Unmarshal(c, &s) // it has been a message before
	return s.GetCounters()
}

// newBuilder starts the segment after the one with this head and these counters. It changes neither.
func newBuilder(def *store.Definition, head *storagepb.Head, counters encodedCounters) *builder {
	head = proto.CloneOf(head)
	head.Counts = cmp.Or(head.GetCounts(), &qboundv1.SampleCounts{})
	head.StartTime = cmp.Or(head.GetStartTime(), def.GetLink().GetStartTime())
	segment := &storagepb.Segment{FirstSlot: head.GetNextSlot(), Settings: def.Settings()}
	return &builder{def, head, segment, counters}
}

// copyCounters returns the link's latest counters, which are the caller's own, or nil if it has none.
func (b *builder) copyCounters() *storagepb.Counters {
	if c := b.segment.GetCounters(); c != nil {
		return proto.CloneOf(c)
	}
	return b.stored.decode()
}

// finish returns the segment. If no batch has changed the counters, it carries them on.
func (b *builder) finish() *storagepb.Segment {
	if b.segment.GetCounters() == nil {
		b.segment.Counters = b.stored.decode()
	}
	return b.segment
}

// repeats reports whether s begins among the slots that the link already has.
func (b *builder) repeats(s *qboundv1.Samples) bool {
	return len(s.GetBits()) > 0 && s.GetFirstSlot() < b.head.GetNextSlot()
}

// lacksPartOf reports whether s ends past the slots that the link has.
func (b *builder) lacksPartOf(s *qboundv1.Samples) bool {
	return s.GetFirstSlot()+uint64(len(s.GetBits())) > b.head.GetNextSlot()
}

// A mismatch is a slot that was sent again with another value.
type mismatch struct {
	slot         uint64
	list         string  // such as bits
	stored, sent float64 // NaN if unknown
}

// late reports whether the slot was skipped, and so has no value to differ from.
func (m *mismatch) late() bool { return m.list == "bits" && math.IsNaN(m.stored) }

func (m *mismatch) Unwrap() error { return store.ErrExists }

func (m *mismatch) Error() string {
	if m.late() {
		return fmt.Sprintf("slot %d comes too late: later slots are stored, so it is settled as unknown", m.slot)
	}
	amount := func(v float64) string {
		if math.IsNaN(v) {
			return "unknown"
		}
		return fmt.Sprint(v)
	}
	return fmt.Sprintf("slot %d is stored with %s %s, not %s; is this other data, or a second writer?", m.slot, amount(m.stored), m.list, amount(m.sent))
}

// compare refuses s unless it repeats a window's slots, as far as those are retained.
func compare(w *store.Window, s *qboundv1.Samples) error {
	err := compareList(w, "bits", w.Bits, s.GetBits())
	counts := slots.CountsOf(s)
	stored, sent := slots.CountLists(&w.Counts), slots.CountLists(&counts)
	for i, name := range slots.CountFields {
		err = cmp.Or(err, compareList(w, name, *stored[i], *sent[i]))
	}
	return err
}

// compareList compares one of a window's lists. All of an empty list is unknown.
func compareList(w *store.Window, name string, stored, sent []float64) error {
	if len(stored)+len(sent) == 0 {
		return nil
	}
	at := func(list []float64, i int) float64 {
		if len(list) == 0 {
			return math.NaN()
		}
		return list[i]
	}
	for i, retained := range w.Stored {
		if was, is := at(stored, i), at(sent, i); retained && cmp.Compare(was, is) != 0 { // NaN equals NaN here
			return &mismatch{w.First + uint64(i), name, was, is}
		}
	}
	return nil
}

// add adds a batch, or counts its refusal. It calls readBack for the slots that are
// sent again, and fails only if that does.
func (b *builder) add(in batch, readBack func(first, count uint64) (*store.Window, error)) (Answer, error) {
	s, next := in.samples, b.head.GetNextSlot()
	hasReadings, takesReadings := len(s.GetReadings()) > 0, len(b.stored) > 0 || b.segment.GetCounters() != nil
	var refusal error
	switch {
	case in.invalid != nil:
		refusal = in.invalid
	case hasReadings && !takesReadings && next > 0:
		refusal = wire.Invalid("samples.readings", "this link has taken volumes; create another for readings")
	case hasReadings || takesReadings:
		refusal = b.addReadings(in)
	default:
		refusal = b.checkVolumes(s)
		if refusal == nil && b.repeats(s) {
			stored, err := readBack(s.GetFirstSlot(), min(uint64(len(s.GetBits())), next-s.GetFirstSlot()))
			if err != nil {
				return Answer{}, err
			}
			refusal = compare(stored, s)
		}
		if refusal == nil {
			refusal = b.addVolumes(in)
		}
	}
	if refusal != nil {
		b.countRefusal(refusal)
	}
	return Answer{NextSlot: b.head.GetNextSlot(), Counts: b.head.GetCounts(), Refusal: refusal}, nil
}

func (b *builder) countRefusal(refusal error) {
	switch m, differs := errors.AsType[*mismatch](refusal); {
	case differs && m.late():
		b.head.Counts.Late++
	case differs:
		b.head.Counts.Conflicts++
	case errors.Is(refusal, store.ErrClash):
		b.head.Counts.WriterClashes++
	default:
		b.head.Counts.Refused++
	}
}

func (b *builder) checkVolumes(s *qboundv1.Samples) error {
	first, next := s.GetFirstSlot(), b.head.GetNextSlot()
	if first > next && first-next > b.def.LongGap() && !b.hasCome(first) {
		return wire.Invalid("samples.first_slot", "%d skips %d periods, and the limit is %d while its time has not come; check the source's clock",
			first, (first-next)/b.def.PeriodSlots, b.def.LongGap()/b.def.PeriodSlots)
	}
	if (first+uint64(len(s.GetBits())))/b.def.PeriodSlots >= traffic.MaxPeriods {
		return wire.Invalid("samples.first_slot", "the link has reached the limit of %s; create another", wording.Count(traffic.MaxPeriods, "period"))
	}
	volumes, err := slots.Volumes(s, first)
	if err != nil {
		return err
	}
	return wire.InSettings(volumes.Validate())
}

// hasCome reports whether a slot past the link's last may have begun by now. A long gap
// needs that, since one wrong index would make every true slot late.
func (b *builder) hasCome(slot uint64) bool {
	since := b.head.GetStartTime()
	if since == nil {
		since, slot = cmp.Or(b.head.GetWritten(), b.def.GetCreated()), slot-b.head.GetNextSlot()
	}
	return float64(slot)*b.def.Slot.Seconds() <= float64(time.Now().Add(defaults.MaxLead).Unix()-since.GetSeconds())
}

// addVolumes adds a batch's new slots, or as many of them as fit a segment.
func (b *builder) addVolumes(in batch) error {
	s := in.samples
	if !b.lacksPartOf(s) {
		return nil
	}
	if err := b.claim(in.writerID); err != nil {
		return err
	}
	b.head.Written = timestamppb.Now()
	first, next := s.GetFirstSlot(), b.head.GetNextSlot()
	if first > next {
		b.head.Counts.Gaps++
		b.extend(&storagepb.Stretch{Slots: first - next})
	}
	if n := len(s.GetBits()); n > 0 {
		from, room := max(first, next)-first, uint64(maxBatchSlots/(slots.Values(s)/n))
		b.extend(slots.Cut(slots.StretchOf(s), from, min(uint64(n), from+room)))
	}
	return nil
}

func (b *builder) addReadings(in batch) error {
	if slots.Values(in.samples) > 0 || in.samples.GetFirstSlot() > 0 {
		return wire.Invalid("samples.bits", "a link takes readings or volumes, never both")
	}
	link, settings := b.def.GetLink(), b.def.Settings()
	c := slots.Config{
		Slot: b.def.Slot, Period: b.def.Slot * time.Duration(b.def.PeriodSlots), Counters: int(settings.GetCounters()),
		Capacity: settings.GetCapacityBitsPerSecond(), Ingress: settings.GetIngressBitsPerSecond(),
		Now: time.Now(), MaxStep: b.def.LongGap(), MaxGap: maxGapPeriods * b.def.PeriodSlots,
	}
	if link.GetStartTime() != nil {
		c.Start = link.GetStartTime().AsTime()
	}
	if err := slots.Validate(c, in.samples); err != nil {
		return err
	}
	// Only new readings need a claim on the link, and whether they are new shows only
	// once they are converted. So convert copies, which a refusal throws away.
	counters, counts := cmp.Or(b.copyCounters(), &storagepb.Counters{}), proto.CloneOf(b.head.GetCounts())
	outcome := slots.Convert(c, counters, counts, in.samples)
	if end := store.EndOf(&storagepb.Segment{FirstSlot: b.head.GetNextSlot(), Stretches: outcome.Stretches}); end/b.def.PeriodSlots >= traffic.MaxPeriods {
		return wire.Invalid("samples.readings", "the link has reached the limit of %s; create another", wording.Count(traffic.MaxPeriods, "period"))
	}
	if outcome.Fresh {
		if err := b.claim(in.writerID); err != nil {
			return err
		}
	}
	if outcome.Fed {
		b.head.Written = timestamppb.Now()
	}
	b.segment.Counters, b.head.Counts = counters, counts
	for _, st := range outcome.Stretches {
		b.extend(st)
	}
	if start := slots.StartTime(counters); !start.IsZero() {
		b.head.StartTime = timestamppb.New(start)
	}
	return nil
}

func (b *builder) extend(st *storagepb.Stretch) {
	b.segment.Stretches = append(b.segment.Stretches, st)
	b.head.NextSlot += st.GetSlots()
}

// claim lets a writer add new samples. A newcomer takes the link over, as a
// restarted collector must. An earlier writer that comes back while the link is
// in use shows that there are two.
func (b *builder) claim(writer uint64) error {
	superseded := slices.Index(b.head.GetWriters(), writer) > 0 // the current one is first
	if age := time.Since(b.head.GetWritten().AsTime()); superseded && age <= b.def.StaleAfter() {
		return store.Errorf(store.ErrClash, "another writer has taken this link over, and wrote %v ago; a link has one writer at a time", age.Round(time.Millisecond))
	}
	others := slices.DeleteFunc(b.head.GetWriters(), func(w uint64) bool { return w == writer })
	b.head.Writers = append([]uint64{writer}, others[:min(len(others), maxWriters-1)]...)
	return nil
}
