package solve

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/link/background"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/store/storetest"
	"github.com/qbound/qbound/server/internal/share"
	"github.com/qbound/qbound/solver/traffic"
)

func newSolver(s *store.Store) *Solver {
	solver := New(s, share.NewPool(1, share.Limits{}), nil, storetest.Log)
	solver.provisionalWait = time.Minute
	return solver
}

// catchUp runs a link's jobs until it has no backlog. The first goes by what the node
// had in memory, however old that is.
func catchUp(t *testing.T, s *Solver, def *store.Definition) {
	t.Helper()
	for range 10 {
		if !s.solveLink(t.Context(), def.ID(), func() {}) {
			t.Fatal("the job failed")
		}
		if !s.store.View.State(def.ID()).HasBacklog() {
			return
		}
	}
	t.Fatal("the backlog does not end")
}

// join returns a node that has heard of nothing but a link's definition.
func join(t *testing.T, s *store.Store, def *store.Definition) *store.Store {
	node := store.New(s.Journal)
	_, err := node.Find(t.Context(), def.Name())
	storetest.Must(t, err)
	return node
}

func TestEachPeriodHasOneReportFromTheQueueBefore(t *testing.T) {
	shared := storetest.Open(t)
	// The link serves 3 bits a slot. So the first period leaves a queue of 4, the second
	// keeps it, and the third drains it to 3, 2, 1 and 0.
	const want = "0: 2.5, 1: 4, 2: 1.5, "
	for name, between := range map[string]func(*store.Store, *store.Definition) *store.Store{
		"on one node":     func(s *store.Store, _ *store.Definition) *store.Store { return s },
		"after a restart": func(s *store.Store, def *store.Definition) *store.Store { return join(t, s, def) },
		"with the checkpoint lost": func(s *store.Store, def *store.Definition) *store.Store {
			storetest.Must(t, s.Journal.Checkpoints.Purge(t.Context(), def.ID(), 0))
			return join(t, s, def)
		},
		"behind another node": func(s *store.Store, def *store.Definition) *store.Store {
			catchUp(t, newSolver(join(t, s, def)), def)
			return s
		},
	} {
		s := store.New(shared.Journal)
		def := storetest.Define(t, s, name, "")
		storetest.Append(t, s, def, 4, 4, 4, 4, 3)
		catchUp(t, newSolver(s), def)
		storetest.Append(t, s, def, 3, 3, 3, 2, 2)
		s = between(s, def)
		storetest.Append(t, s, def, 2, 2, 9)
		catchUp(t, newSolver(s), def)
		got := ""
		for _, r := range storetest.Reports(t, s, def) {
			got += fmt.Sprintf("%d: %v, ", r.GetPeriod(), r.GetObserved().GetMeanQueueBits())
		}
		if got != want {
			t.Errorf("%s: the periods' mean queues are %q, want %q", name, got, want)
		}
	}
}

func TestTheStateAtACheckpoint(t *testing.T) {
	s := storetest.Open(t)
	def := storetest.Define(t, s, "a", "")
	read := func() *cursor {
		c, err := readCursor(t.Context(), s, def)
		storetest.Must(t, err)
		return c
	}
	check := func(what string, least, most, peak float64) {
		if got := read().state; got.LeastQueue != least || got.MostQueue != most || got.RecentPeak != peak {
			t.Errorf("%s: got %+v, want a queue from %v to %v, and a peak of %v", what, got, least, most, peak)
		}
	}
	check("a new link", 0, 0, 0)
	storetest.Checkpoint(t, s, def, 0, 0, 2)
	check("a checkpoint without them", 0, math.Inf(1), 0)
	for _, state := range []traffic.State{{LeastQueue: 1, MostQueue: 2, RecentPeak: 3}, {MostQueue: math.Inf(1)}, {}} {
		c := read()
		c.state = state
		storetest.Must(t, c.commit(t.Context(), s))
		check("once stored", state.LeastQueue, state.MostQueue, state.RecentPeak)
	}
}

func TestLostSlotsAreUnknownAndNoted(t *testing.T) {
	s := storetest.Open(t)
	def := storetest.Define(t, s, "a", "")
	lost := storetest.Append(t, s, def, 1, 1, 1)
	storetest.Append(t, s, def, 1, 1, 1, 1, 1)
	storetest.Must(t, s.Journal.Segments.Purge(t.Context(), def.ID(), lost))
	catchUp(t, newSolver(join(t, s, def)), def)
	got := ""
	for _, r := range storetest.Reports(t, s, def) {
		noted := slices.ContainsFunc(r.GetNotes(), func(n *qboundv1.Note) bool { return n.GetKind() == qboundv1.NoteKind_NOTE_KIND_DAMAGED })
		got += fmt.Sprintf("%d %v, ", r.GetMissingSlots(), noted)
	}
	if want := "3 true, 0 false, "; got != want {
		t.Errorf("the periods' missing slots and notes are %q, want %q", got, want)
	}
}

func TestWorkersFindABacklogThatHasNoJob(t *testing.T) {
	s, tasks := storetest.Open(t), background.NewGroup(storetest.Log)
	defer tasks.Stop()
	def := storetest.Define(t, s, "a", "")
	storetest.Append(t, s, def, 1, 2, 3, 4)
	changes, solver := s.View.Subscribe("a"), newSolver(s)
	defer changes.Close()
	solver.StartWorkers(tasks)
	solver.SubmitBacklog()
	select {
	case <-changes.Changed():
	case <-time.After(time.Minute):
	}
	if got := storetest.Periods(t, s, def); got != "[0]" {
		t.Errorf("the reported periods are %s, want [0]", got)
	}
}

func TestProvisional(t *testing.T) {
	s := storetest.Open(t)
	def, solver := storetest.Define(t, s, "a", ""), newSolver(s)
	for _, step := range []struct {
		name    string
		do      func()
		arrived float64 // zero if there is no report
	}{
		{"no samples", func() {}, 0},
		{"one slot", func() { storetest.Append(t, s, def, 1) }, 1},
		{"two slots", func() { storetest.Append(t, s, def, 2) }, 3},
		{"asked before", func() {}, 3},
		{"three slots", func() { storetest.Append(t, s, def, 4) }, 7},
		{"behind a closed period", func() { storetest.Append(t, s, def, 8, 16) }, 0},
		{"once that is solved", func() { catchUp(t, solver, def) }, 16},
	} {
		step.do()
		r, err := solver.Provisional(t.Context(), def.ID())
		storetest.Must(t, err)
		if got := r.GetReport().GetArrivedBits(); got != step.arrived {
			t.Errorf("%s: the report has %v bits, want %v", step.name, got, step.arrived)
		}
	}
	if got := storetest.Periods(t, s, def); got != "[0]" {
		t.Errorf("the stored periods are %s, want [0]", got)
	}
}

func TestSizeUsesTheLatestClosedPeriods(t *testing.T) {
	s := storetest.Open(t)
	const objective = "settings {objective {max_loss_ratio: 0.01}}"
	storetest.Define(t, s, "empty", objective)
	storetest.Append(t, s, storetest.Define(t, s, "a", objective), 9, 9, 9, 9, 9, 9, 9, 9, 1, 1, 1, 1, 99)
	storetest.Append(t, s, storetest.Define(t, s, "latest", objective), 1, 1, 1, 1)
	size := func(text string) (*qboundv1.SizeLinkResponse, error) {
		return newSolver(s).Size(t.Context(), storetest.Parse(t, &qboundv1.SizeLinkRequest{Find: qboundv1.Resource_RESOURCE_CAPACITY}, text))
	}
	latest, err := size("name: 'latest'")
	storetest.Must(t, err)
	for _, test := range []struct {
		request  string
		first    uint32
		asLatest bool
		bad      string
	}{
		{request: "name: 'a'"},
		{request: "name: 'a' periods: 2", first: 1},
		{request: "name: 'a' periods: 1", first: 2, asLatest: true},
		{request: "name: 'a' periods: 2000000", bad: "periods"},
		{request: "name: 'empty'", bad: "name"},
	} {
		got, err := size(test.request)
		if storetest.BadField(t, err) != test.bad || got.GetFirstPeriod() != test.first || proto.Equal(got.GetSize(), latest.GetSize()) != test.asLatest {
			t.Errorf("got {%v}, %v; want %+v", got, err, test)
		}
	}
}

func TestSlotTime(t *testing.T) {
	start := &timestamppb.Timestamp{Seconds: 100, Nanos: 9e8}
	for _, test := range []struct {
		start *timestamppb.Timestamp
		slot  time.Duration
		index uint64
		want  *timestamppb.Timestamp
	}{
		{start, 100 * time.Millisecond, 3, &timestamppb.Timestamp{Seconds: 101, Nanos: 2e8}},
		{start, time.Second, 1e10, &timestamppb.Timestamp{Seconds: 1e10 + 100, Nanos: 9e8}}, // past a time.Duration
		{start, time.Second, 1e12, nil},
		{start, 2 * time.Second, 1 << 63, nil}, // the seconds would wrap round to the start
		{nil, time.Second, 1, nil},
	} {
		if got := slotTime(test.start, test.slot, test.index); !proto.Equal(got, test.want) {
			t.Errorf("got {%v}, want %+v", got, test)
		}
	}
}
