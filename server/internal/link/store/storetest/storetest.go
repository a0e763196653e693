// Package storetest sets up real stores for the tests of the jobs that use them.
package storetest

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/slots"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/solver/queue"
)

// PeriodSlots is the length of a period of a [Link].
const PeriodSlots = 4

// Log discards what it is given.
var Log = slog.New(slog.DiscardHandler)

// Must ends the test if there is an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Open returns an empty store, on an embedded journal that lasts as long as the test.
func Open(t *testing.T) *store.Store {
	t.Helper()
	j, err := journal.Open(t.Context(), journal.Config{Dir: t.TempDir(), Log: Log, KeepOfSegment: store.KeepOfSegment})
	Must(t, err)
	t.Cleanup(func() { Must(t, j.Close()) })
	s := store.New(j)
	Must(t, s.Follow(t.Context(), Log))
	return s
}

// Parse returns m, with the fields that text sets.
func Parse[M proto.Message](t *testing.T, m M, text string) M {
	t.Helper()
	fields := m.ProtoReflect().New().Interface()
	Must(t, prototext.Unmarshal([]byte(text), fields))
	proto.Merge(m, fields)
	return m
}

// Link returns a link that serves 3 bits in each slot of a second, with a buffer of
// 5 bits, unless text sets other fields.
func Link(t *testing.T, name, text string) *qboundv1.Link {
	t.Helper()
	return Parse(t, &qboundv1.Link{Name: name, Settings: &qboundv1.Settings{
		Slot: durationpb.New(time.Second), Period: durationpb.New(PeriodSlots * time.Second), CapacityBitsPerSecond: 3, BufferBits: 5,
	}}, text)
}

// Define stores a [Link], with a new id unless text sets one.
func Define(t *testing.T, s *store.Store, name, text string) *store.Definition {
	t.Helper()
	link := Link(t, name, text)
	link.Id = cmp.Or(link.GetId(), rand.Text())
	return redefine(t, s, name, &storagepb.Definition{Link: link, Created: timestamppb.Now()})
}

// Delete stores a tombstone, and leaves the link's other records.
func Delete(t *testing.T, s *store.Store, name string) {
	t.Helper()
	redefine(t, s, name, &storagepb.Definition{})
}

func redefine(t *testing.T, s *store.Store, name string, m *storagepb.Definition) *store.Definition {
	t.Helper()
	old, err := s.ReadDefinition(t.Context(), name)
	Must(t, err)
	def, err := s.WriteDefinition(t.Context(), old, m)
	Must(t, err)
	return def
}

// Append stores a link's next slots as one segment, and returns its sequence.
func Append(t *testing.T, s *store.Store, def *store.Definition, bits ...float64) uint64 {
	t.Helper()
	last, err := s.ReadHead(t.Context(), def.ID(), nil)
	Must(t, err)
	segment := &storagepb.Segment{
		FirstSlot: last.Message.GetNextSlot(), Settings: def.Settings(),
		Stretches: []*storagepb.Stretch{{Slots: uint64(len(bits)), Bits: bits}},
	}
	head, err := s.AppendSegment(t.Context(), def.ID(), last.Sequence, &storagepb.Head{NextSlot: store.EndOf(segment), Written: timestamppb.Now()}, segment)
	Must(t, err)
	return head.Sequence
}

// Report stores a result for each period, that has nothing but its number.
func Report(t *testing.T, s *store.Store, def *store.Definition, periods ...uint32) {
	t.Helper()
	last, err := s.LastResult(t.Context(), def.ID())
	Must(t, err)
	for _, period := range periods {
		last, err = s.AppendResult(t.Context(), def.ID(), last.Sequence, &storagepb.Result{Report: &qboundv1.PeriodReport{Period: period}})
		Must(t, err)
	}
}

// Checkpoint stores a checkpoint at a period, whose segments begin at a sequence. Its
// queue holds so many bits.
func Checkpoint(t *testing.T, s *store.Store, def *store.Definition, period uint32, sequence uint64, bits float64) {
	t.Helper()
	last, err := s.ReadCheckpoint(t.Context(), def.ID())
	Must(t, err)
	position := &storagepb.Position{NextPeriod: period, Sequence: sequence}
	Must(t, s.WriteCheckpoint(t.Context(), def.ID(), last.Sequence, position, &storagepb.Checkpoint{ObservedBits: bits}))
}

// Slots prints the slots that the journal has for a link, as in "[1 2 NaN]". One that
// is unknown or no longer retained is NaN. Any of the device's counts follow, as in
// "[1 2] dropped_bits [0 3]".
func Slots(t *testing.T, s *store.Store, def *store.Definition) string {
	t.Helper()
	uncached := store.New(s.Journal)
	head, err := uncached.ReadHead(t.Context(), def.ID(), nil)
	Must(t, err)
	w, err := uncached.Scan(def.ID(), 0, head.Sequence).Read(t.Context(), 0, head.Message.GetNextSlot())
	Must(t, err)
	text := fmt.Sprint(w.Bits)
	for i, list := range slots.CountLists(&w.Counts) {
		if len(*list) > 0 {
			text += fmt.Sprintf(" %s %v", slots.CountFields[i], *list)
		}
	}
	return text
}

// Periods prints the periods of the results that the journal has for a link, as in "[0 1]".
func Periods(t *testing.T, s *store.Store, def *store.Definition) string {
	t.Helper()
	var periods []uint32
	for _, r := range Reports(t, s, def) {
		periods = append(periods, r.GetPeriod())
	}
	return fmt.Sprint(periods)
}

// Reports returns the reports that the journal has for a link.
func Reports(t *testing.T, s *store.Store, def *store.Definition) (reports []*qboundv1.PeriodReport) {
	t.Helper()
	var from uint64
	for {
		r, err := s.ResultFrom(t.Context(), def.ID(), from)
		Must(t, err)
		if r.Message == nil {
			return reports
		}
		reports, from = append(reports, r.Message.GetReport()), r.Sequence+1
	}
}

// BadField returns the field that an input error blames, or "" if there is no error.
// Any other error ends the test.
func BadField(t *testing.T, err error) string {
	t.Helper()
	if bad, ok := errors.AsType[*queue.InputError](err); ok {
		return bad.Field
	}
	Must(t, err)
	return ""
}
