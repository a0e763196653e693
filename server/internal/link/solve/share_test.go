package solve

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/link/background"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/store/storetest"
	"github.com/qbound/qbound/server/internal/share"
)

// slowPeriod is the slots of a period that takes many seconds to solve, and is
// within the solver's limit on work.
const slowPeriod = 20_000

// defineSlow stores a link with such periods, and so many slots of samples.
func defineSlow(t *testing.T, s *store.Store, name string, slots int) *store.Definition {
	t.Helper()
	def := storetest.Define(t, s, name, fmt.Sprintf(`settings {period {seconds: %d} buffer_bits: 150000
		objective {max_loss_ratio: 0.01} solver {unit: 1 method: METHOD_COUPLING}}`, slowPeriod))
	storetest.Append(t, s, def, slices.Repeat([]float64{2, 4}, slots/2)...)
	return def
}

// eventually waits for done, for less time than a test's slow links would take.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func TestSlowLinksHoldUpNoOtherAndStopWhenDeleted(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	s, tasks := storetest.Open(t), background.NewGroup(storetest.Log)
	defer tasks.Stop()
	solver := newSolver(s)
	solver.StartWorkers(tasks)
	runtime.GOMAXPROCS(4) // as serve does, for the store

	var slow []*store.Definition
	for i := range workersPerCore + 4 {
		slow = append(slow, defineSlow(t, s, fmt.Sprint("slow", i), slowPeriod))
	}
	taken := func(def *store.Definition) bool { return solver.backlogs.Of(def.ID()).taken.Load() }
	solver.SubmitBacklog()
	for _, def := range slow {
		eventually(t, "a worker to take "+def.Name(), func() bool { return taken(def) })
	}
	quick := storetest.Define(t, s, "quick", "")
	storetest.Append(t, s, quick, 1, 2, 3, 4)
	solver.SubmitBacklog()
	eventually(t, "the quick link's report", func() bool { return s.View.State(quick.ID()).ReportedPeriods() == 1 })

	for _, def := range slow {
		storetest.Delete(t, join(t, s, def), def.Name()) // on another node
	}
	eventually(t, "the solves to stop", func() bool { return !slices.ContainsFunc(slow, taken) })
	for _, def := range slow {
		if got := storetest.Periods(t, s, def); got != "[]" {
			t.Errorf("%s was solved to the end: %s", def.Name(), got)
		}
	}
}

func TestASlowProvisionalHoldsUpNoWatcherAndStopsWhenDeleted(t *testing.T) {
	s := storetest.Open(t)
	def, solver := defineSlow(t, s, "slow", slowPeriod-2), newSolver(s)
	solver.provisionalWait = time.Millisecond
	for range 2 {
		if r, err := solver.Provisional(t.Context(), def.ID()); r != nil || err != nil {
			t.Fatalf("got %v, %v; want nothing yet", r, err)
		}
	}
	storetest.Delete(t, s, "slow")
	p := solver.provisionals.Of(def.ID())
	eventually(t, "the solve to stop", func() bool { return p.begin(1) })
	if p.result != nil {
		t.Error("it was solved to the end")
	}
}

func TestALateProvisionalIsKeptForTheNextCall(t *testing.T) {
	s := storetest.Open(t)
	def, solver := storetest.Define(t, s, "a", ""), newSolver(s)
	solver.provisionalWait = 0
	storetest.Append(t, s, def, 1, 2)
	eventually(t, "the report", func() bool {
		r, err := solver.Provisional(t.Context(), def.ID())
		storetest.Must(t, err)
		return r.GetReport().GetArrivedBits() == 3
	})
}

func TestSizingStopsWhenItsLinkIsDeletedOrAtALimit(t *testing.T) {
	s := storetest.Open(t)
	defineSlow(t, s, "slow", slowPeriod)
	size := func(limits share.Limits) error {
		solver := New(s, share.NewPool(1, limits), nil, storetest.Log)
		_, err := solver.Size(t.Context(), &qboundv1.SizeLinkRequest{Name: "slow", Find: qboundv1.Resource_RESOURCE_CAPACITY})
		return err
	}
	for _, limits := range []share.Limits{{Time: time.Millisecond}, {Memory: 1 << 20}} {
		if err := size(limits); !errors.Is(err, share.ErrLimit) {
			t.Errorf("%+v: got %v", limits, err)
		}
	}
	ended := make(chan error, 1)
	go func() { ended <- size(share.Limits{}) }()
	time.Sleep(200 * time.Millisecond) // so that it has probably begun
	storetest.Delete(t, s, "slow")
	if err := <-ended; !errors.Is(err, store.ErrNotFound) {
		t.Errorf("got %v", err)
	}
}
