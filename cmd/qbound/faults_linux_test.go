package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

var (
	faultCount    = flag.Int("faults", 2*len(faults), "faults in TestFaults, and in each run of TestCheckersNeedTheirGuards")
	faultClusters = flag.Int("faults.clusters", 2, "clusters that share the faults of TestFaults, and run at once")
	faultKind     = flag.String("faults.only", "", "run only the kinds of fault whose names have this text")
	faultSeed     = flag.Uint64("faults.seed", 1, "chooses the faults, the losses of power and the samples")
	faultGuards   = flag.Bool("faults.guards", false, "run the tests that take a guard away, which take minutes")
)

// A history is what one link went through.
type history struct {
	feed                   // all of its slots are acknowledged in the end, unless the writer failed
	written  atomic.Uint64 // how many it has so far
	own      *witness      // of this link alone
	writeErr error

	status   *client.LinkStatus
	stored   int                      // the reports in JetStream itself
	read     []*client.PeriodReport   // afterwards, from the start
	watched  [][]*client.PeriodReport // meanwhile, by each watcher
	watchErr error
	offline  []*client.PeriodReport
}

func (h *history) periods() int { return len(h.bits) / crashPeriodSlots }

// A checker is one guarantee, with the code that guards it.
type checker struct {
	check func(*workload) error
	guard guard
}

func eachLink(check func(*history) error) func(*workload) error {
	return func(w *workload) (all error) {
		for _, h := range w.links {
			if err := check(h); err != nil {
				all = errors.Join(all, fmt.Errorf("link %s: %w", h.name, err))
			}
		}
		return all
	}
}

// firstFew joins the first of some errors.
func firstFew(all []error) error {
	const few = 10
	if len(all) > few {
		return fmt.Errorf("%w\nand %d more", errors.Join(all[:few]...), len(all)-few)
	}
	return errors.Join(all...)
}

var checkers = map[string]checker{
	"no acknowledged sample is lost or counted twice": {eachLink(func(h *history) error {
		if h.writeErr != nil {
			return h.writeErr
		}
		if h.status.GetNextSlot() != uint64(len(h.bits)) || proto.Size(h.status.GetCounts()) > 0 {
			return fmt.Errorf("%d slots are stored of %d, with the counts {%v}", h.status.GetNextSlot(), len(h.bits), h.status.GetCounts())
		}
		for i, r := range h.read[:min(len(h.read), h.periods())] {
			if r.GetArrivedBits() != h.offline[i].GetArrivedBits() {
				return fmt.Errorf("period %d has %v bits of %v", i, r.GetArrivedBits(), h.offline[i].GetArrivedBits())
			}
		}
		return nil
	}), guard{"link/ingest/builder.go", "s := in.samples\n\tif !b.lacksPartOf(s) {",
		"s := proto.CloneOf(in.samples)\n\ts.FirstSlot = b.head.GetNextSlot()\n\tif !b.lacksPartOf(s) {"}},

	"each period has one report": {eachLink(func(h *history) error {
		if h.stored != h.periods() {
			return fmt.Errorf("%d reports are stored for %d periods", h.stored, h.periods())
		}
		return nil
	}), guard{"link/solve/solve.go", "last.Sequence == 0 || period >", "true || period >"}},

	"a watcher sees no gap, repeat or disorder": {eachLink(func(h *history) error {
		for w, reports := range h.watched {
			for i, r := range reports {
				if int(r.GetPeriod()) != i {
					return fmt.Errorf("report %d of watcher %d is of period %d", i, w, r.GetPeriod())
				}
			}
			if len(reports) < h.periods() {
				return errors.Join(fmt.Errorf("watcher %d saw %d of %d periods", w, len(reports), h.periods()), h.watchErr)
			}
		}
		return nil
	}), guard{"link/watch/watcher.go", "return period, nil", "return max(period, link.ReportedPeriods()), nil"}},

	"reports equal those of an offline run": {eachLink(func(h *history) error {
		for _, r := range slices.Concat(append(h.watched, h.read)...) {
			if i := int(r.GetPeriod()); i >= len(h.offline) || !proto.Equal(r, h.offline[i]) {
				return fmt.Errorf("period %d differs", i)
			}
		}
		if len(h.read) < h.periods() {
			return fmt.Errorf("%d of %d periods can be read", len(h.read), h.periods())
		}
		return nil
	}), guard{"link/solve/cursor.go", "Observed: m.GetObservedBits()", "Observed: 0"}},

	"no node denies what another has acknowledged": {func(w *workload) error {
		if w.answers == 0 {
			return errors.New("no probe was answered")
		}
		return firstFew(w.denials)
	}, guard{"link/store/definition.go", "s.Journal.Definitions.Confirm(ctx, key)", "error(nil)"}},

	"no node names a slot as lost, or logs an error": {func(w *workload) error {
		alarms := slices.Clone(w.named)
		for _, d := range w.nodes {
			if err := d.alarm(); err != nil {
				alarms = append(alarms, err)
			}
		}
		return firstFew(alarms)
	}, guard{"link/store/segmentlist.go", " || l.entries[i].after >= sequence", ""}},
}

// TestFaults runs clusters of three NATS servers and three nodes, each in a network namespace
// of its own. Under writers and watchers, it kills them, pauses them and cuts them apart.
// With -artifacts, their logs are kept.
func TestFaults(t *testing.T) {
	skipIfShort(t)
	newNetwork(t) // so as to skip before building
	nats, binary := buildNATS(t), build(t, ".")
	var clusters sync.WaitGroup
	var mu sync.Mutex
	done := map[string]int{}
	for i := range *faultClusters {
		// A cluster mostly waits for elections, so these are not held to one a core.
		clusters.Go(func() {
			t.Run(fmt.Sprint("cluster ", i), func(t *testing.T) {
				w := endure(t, nats, binary, *faultCount*i / *faultClusters, *faultCount*(i+1) / *faultClusters, func(f fault) {
					mu.Lock()
					defer mu.Unlock()
					done[f.name]++
				})
				for guarantee, c := range checkers {
					if err := c.check(w); err != nil {
						t.Errorf("not so that %s: %v", guarantee, err)
					}
				}
			})
		})
	}
	clusters.Wait()
	for _, name := range slices.Sorted(maps.Keys(done)) {
		t.Logf("%4d × %s", done[name], name)
	}
}

func TestCheckersNeedTheirGuards(t *testing.T) {
	for guarantee, c := range checkers {
		t.Run(guarantee, func(t *testing.T) {
			c.guard.remove(t) // it must be there, even if the rest is skipped
			if !*faultGuards {
				t.Skip("needs -faults.guards")
			}
			t.Parallel()
			err := c.check(endure(t, buildNATS(t), buildWithout(t, c.guard), 0, *faultCount, func(fault) {}))
			if err == nil {
				t.Fatal("the checker passes without its guard; try more faults")
			}
			t.Log(err)
		})
	}
}

// endure runs the faults of the turns from first up to end, on a new cluster. It calls done
// after each, and returns what the clients went through.
func endure(t *testing.T, nats, binary string, first, end int, done func(fault)) *workload {
	kinds := slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return !strings.Contains(f.name, *faultKind) })
	if len(kinds) == 0 {
		t.Fatalf("no kind of fault has %q in its name", *faultKind)
	}
	r := newRig(t, newNetwork(t))
	r.addStores(nats, 3)
	for range 3 {
		r.addNode(binary)
	}
	rng := rand.New(rand.NewPCG(*faultSeed, uint64(first)))
	w := r.startWorkload(rng.Uint64())
	in := &injector{rig: r, rng: rng, js: r.connect(), load: w}

	// Each round has every kind once, in an order of its own.
	for turn := first; turn < end && !w.stop.Load(); turn++ {
		if turn == first || turn%len(kinds) == 0 {
			round := rand.New(rand.NewPCG(*faultSeed, uint64(turn/len(kinds))))
			slices.SortFunc(kinds, func(a, b fault) int { return strings.Compare(a.name, b.name) })
			round.Shuffle(len(kinds), func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
		}
		f := kinds[turn%len(kinds)]
		in.awaitRecovery()
		t.Logf("%s fault %d: %s", time.Now().Format(time.TimeOnly), turn, f.name)
		f.inflict(in)
		done(f)
	}
	in.awaitRecovery()
	w.stop.Store(true)
	w.writers.Wait()
	w.probes.Wait()

	slots := 0
	for _, h := range w.links {
		w.complete(t, h, in.js)
		slots += len(h.bits)
	}
	t.Logf("%d slots in %d periods; %d probes were answered", slots, slots/crashPeriodSlots, w.answers)
	return w
}

// awaitRecovery returns once every daemon is ready, and every link takes samples. Or the
// next fault could leave two NATS servers down at once.
func (in *injector) awaitRecovery() {
	for _, d := range slices.Concat(in.stores, in.nodes) {
		d.await(true)
	}
	in.awaitWriters()
}

// complete fills in the rest of a link's history, once its writer has ended.
func (w *workload) complete(t *testing.T, h *history, js jetstream.JetStream) {
	h.offline = analyzed(t, h.bits, crashPeriodSlots)
	if h.writeErr != nil {
		return
	}
	for _, seen := range slices.Concat(w.all, []*witness{h.own, w.watch(0, &client.WatchRequest{Link: h.name})}) {
		reports, err := seen.await(h.name, h.periods())
		h.watched, h.watchErr = append(h.watched, reports), errors.Join(h.watchErr, err)
	}
	h.read, h.watched = h.watched[len(h.watched)-1], h.watched[:len(h.watched)-1]
	for _, c := range w.direct {
		clitest.Must(t, eventually(func() error {
			link, err := c.GetLink(t.Context(), h.name)
			if err == nil {
				w.noteLost(link)
				h.status = link.GetStatus()
				h.stored, err = storedReports(t.Context(), js, link.GetId())
			}
			return err
		}))
	}
}

// storedReports counts a link's reports by the subjects of docs/storage.md.
func storedReports(ctx context.Context, js jetstream.JetStream, id string) (n int, _ error) {
	for p := range faultPartitions {
		s, err := js.Stream(ctx, fmt.Sprint("QBOUND_RESULTS_", p))
		if err != nil {
			return 0, err
		}
		subject := fmt.Sprintf("qbound.results.%d.%s", p, id)
		info, err := s.Info(ctx, jetstream.WithSubjectFilter(subject))
		if err != nil {
			return 0, err
		}
		n += int(info.State.Subjects[subject])
	}
	return n, nil
}
