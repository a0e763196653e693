package retention

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/store/storetest"
	"github.com/qbound/qbound/server/internal/storagepb"
)

func TestWhatIsRetained(t *testing.T) {
	roomy := Policy{MaxAge: time.Hour, MaxBytes: 1 << 30}
	// A negative age has everything expired, with no wait.
	tooOld, tooLarge := Policy{MaxAge: -time.Hour, MaxBytes: 1 << 30}, Policy{MaxAge: time.Hour}
	for _, test := range []struct {
		name           string
		policy         Policy
		follower       bool
		segments       [][]float64
		solved         uint32 // periods
		from           int    // the segment that the checkpoint points at
		slots, periods string
	}{
		{"within the limits", roomy, false, [][]float64{{0, 1, 2, 3}, {4}}, 1, 1, "[0 1 2 3 4]", "[0]"},
		{"not the leader", tooOld, true, [][]float64{{0, 1, 2, 3}, {4}}, 1, 1, "[0 1 2 3 4]", "[0]"},
		{"an open period", tooOld, false, [][]float64{{0, 1}, {2, 3, 4, 5}, {6}}, 1, 1, "[NaN NaN NaN NaN 4 5 6]", "[]"},
		{"past the size", tooLarge, false, [][]float64{{0, 1}, {2, 3, 4, 5}, {6}}, 1, 1, "[NaN NaN NaN NaN 4 5 6]", "[]"},
		{"only the head", tooOld, false, [][]float64{{0, 1, 2, 3}}, 1, 0, "[NaN NaN NaN NaN]", "[]"},
		{"a backlog", tooOld, false, [][]float64{{0, 1, 2}, {3, 4}, {5, 6, 7}}, 1, 1, "[NaN NaN NaN 3 4 5 6 7]", "[]"},
		{"no checkpoint", tooOld, false, [][]float64{{0}, {1}}, 0, 0, "[0 1]", "[]"},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := storetest.Open(t)
			def := storetest.Define(t, s, "a", "")
			var sequences []uint64
			for _, bits := range test.segments {
				sequences = append(sequences, storetest.Append(t, s, def, bits...))
			}
			if test.solved > 0 {
				storetest.Report(t, s, def, 0)
				storetest.Checkpoint(t, s, def, test.solved, sequences[test.from], 2)
			}
			for range 2 { // the second pass copies the copies
				storetest.Must(t, New(s, test.policy, storetest.Log).Run(t.Context(), !test.follower))
			}
			slots, periods := storetest.Slots(t, s, def), storetest.Periods(t, s, def)
			if slots != test.slots || periods != test.periods {
				t.Errorf("got the slots %s and periods %s, want %s and %s", slots, periods, test.slots, test.periods)
			}

			// The workers must find the same queue, and every slot that has no report.
			checkpoint, err := s.ReadCheckpoint(t.Context(), def.ID())
			storetest.Must(t, err)
			head, err := s.ReadHead(t.Context(), def.ID(), nil)
			storetest.Must(t, err)
			open := uint64(test.solved) * storetest.PeriodSlots
			w, err := store.New(s.Journal).Scan(def.ID(), checkpoint.Position.GetSequence(), head.Sequence).Read(t.Context(), open, head.Message.GetNextSlot()-open)
			storetest.Must(t, err)
			if w.Missing > 0 || checkpoint.Position.GetNextPeriod() != test.solved || checkpoint.State.GetObservedBits() != 2*float64(test.solved) {
				t.Errorf("the checkpoint is %v, and leads to the slots %v", checkpoint, w.Bits)
			}
		})
	}
}

func TestCopiesKeepTheDevicesCounts(t *testing.T) {
	s := storetest.Open(t)
	def := storetest.Define(t, s, "a", "")
	segment := storetest.Parse(t, &storagepb.Segment{}, "stretches {slots: 6 bits: 8 dropped_bits: [0, 1, 2, 3, 4, 5] peak_queue_bits: 9}")
	head, err := s.AppendSegment(t.Context(), def.ID(), 0, &storagepb.Head{NextSlot: 6}, segment)
	storetest.Must(t, err)
	storetest.Checkpoint(t, s, def, 1, head.Sequence, 0)
	storetest.Must(t, New(s, Policy{}, storetest.Log).Run(t.Context(), true))
	const want = "[NaN NaN NaN NaN 8 8] dropped_bits [NaN NaN NaN NaN 4 5] peak_queue_bits [NaN NaN NaN NaN 9 9]"
	if got := storetest.Slots(t, s, def); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCopiesKeepTheCounters(t *testing.T) {
	s := storetest.Open(t)
	def := storetest.Define(t, s, "a", "")
	segment := storetest.Parse(t, &storagepb.Segment{}, "stretches {slots: 1 bits: 8} counters {started: true start: 5}")
	old, err := s.AppendSegment(t.Context(), def.ID(), 0, &storagepb.Head{NextSlot: 1, Writers: []uint64{7}}, segment)
	storetest.Must(t, err)
	storetest.Must(t, New(s, Policy{}, storetest.Log).Run(t.Context(), true))
	copied := new(storagepb.Segment)
	head, err := s.ReadHead(t.Context(), def.ID(), copied)
	storetest.Must(t, err)
	if head.Sequence == old.Sequence || !proto.Equal(head.Message, old.Message) || !proto.Equal(copied, segment) {
		t.Errorf("the last record is %v {%v}, want a copy of %v {%v}", head, copied, old, segment)
	}
}

func TestSmallSegmentsShareACopy(t *testing.T) {
	s := storetest.Open(t)
	def := storetest.Define(t, s, "a", "settings {period {seconds: 100}}")
	var last uint64
	for i := range 6 {
		if i == 4 {
			def = storetest.Define(t, s, "a", fmt.Sprintf("id: %q settings {period {seconds: 100} buffer_bits: 9}", def.ID()))
		}
		last = storetest.Append(t, s, def, float64(i))
	}
	storetest.Must(t, New(s, Policy{}, storetest.Log).Run(t.Context(), true))
	var got []string
	err := store.New(s.Journal).Scan(def.ID(), 0, s.View.State(def.ID()).Head.Sequence).Each(t.Context(), func(c store.Segment) bool {
		got = append(got, fmt.Sprint(c.Sequence-last, c.Message.GetFirstSlot(), store.EndOf(c.Message), c.Message.GetSettings().GetBufferBits()))
		return true
	})
	storetest.Must(t, err)
	if want := []string{"1 0 4 5", "2 4 6 9"}; !slices.Equal(got, want) || storetest.Slots(t, s, def) != "[0 1 2 3 4 5]" {
		t.Errorf("the copies' sequences, slots and buffers are %q, want %q; the samples are %s", got, want, storetest.Slots(t, s, def))
	}
}
