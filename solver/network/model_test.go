package network

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/qbound/qbound/internal/memory"
	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
)

// shapes are small networks of two and three queues, whose sources are x and y.
var shapes = []struct {
	name string
	// monotone is true if more traffic anywhere means no less anywhere.
	monotone bool
	build    func(q func(name, input string) Queue) Network
}{
	{"two in a row", true, func(q func(string, string) Queue) Network {
		return Network{Queues: []Queue{q("a", "x"), q("b", "a")}}
	}},
	{"three in a row", true, func(q func(string, string) Queue) Network {
		return Network{Queues: []Queue{q("a", "x"), q("b", "a"), q("c", "b")}}
	}},
	{"a tree", true, func(q func(string, string) Queue) Network {
		return Network{Queues: []Queue{q("a", "x"), q("b", "y"), q("c", "m")}, Merges: []Merge{{"m", []string{"a", "b"}, 0}}}
	}},
	{"two shared in a row", true, func(q func(string, string) Queue) Network {
		return Network{Queues: []Queue{q("a", "m"), q("b", "a")}, Merges: []Merge{{"m", []string{"x", "y"}, 5}}}
	}},
	{"a split", true, func(q func(string, string) Queue) Network {
		return Network{Queues: []Queue{q("a", "x"), q("b", "e")}, Splitters: halves("a")}
	}},
	{"a split that meets again", true, func(q func(string, string) Queue) Network {
		return Network{Queues: []Queue{q("a", "e"), q("b", "m")}, Splitters: halves("x"), Merges: []Merge{{"m", []string{"a", "w"}, 0}}}
	}},
	{"a shared split", true, func(q func(string, string) Queue) Network {
		return Network{Queues: []Queue{q("a", "m"), q("b", "e")}, Splitters: halves("a"), Merges: []Merge{{"m", []string{"x", "y"}, 0}}}
	}},
	{"a queue after a low priority", false, func(q func(string, string) Queue) Network {
		return Network{Queues: []Queue{q("c", "b")}, Links: []Link{{"l", 4, true, []Class{{"a", "x", 3, 0}, {"b", "y", 2, 0}}}}}
	}},
	{"a queue after a weighted class", false, func(q func(string, string) Queue) Network {
		return Network{Queues: []Queue{q("c", "b")}, Links: []Link{{"l", 4, false, []Class{{"a", "x", 2, 1}, {"b", "y", 3, 1}}}}}
	}},
	{"a shared class", true, func(func(string, string) Queue) Network {
		return Network{
			Splitters: halves("x"), Merges: []Merge{{"m", []string{"e", "y"}, 0}},
			Links: []Link{{"l", 4, false, []Class{{"a", "w", 1, 1}, {"b", "m", 2, 1}}}},
		}
	}},
}

func halves(input string) []Splitter {
	return []Splitter{{"s", input, false, []Branch{{"e", 0.5}, {"w", 0.5}}}}
}

// randomNetwork returns a shape whose queues are ever slower, with the sources that it uses.
func randomNetwork(rng *rand.Rand, shape int, source func(name string) Source) Network {
	service := 4.0
	n := shapes[shape].build(func(name, input string) Queue {
		service = max(1, service-float64(rng.IntN(3))/2)
		return Queue{Name: name, Input: input, Service: math.Floor(service), Buffer: float64(rng.IntN(5))}
	})
	n.Sources = []Source{source("x"), source("y")}
	if _, _, err := (Network{n.Sources[:1], n.Queues, n.Splitters, n.Merges, n.Links, 0}).arrange(); err == nil {
		n.Sources = n.Sources[:1]
	}
	return n
}

// burstyTrace returns whole amounts that stay high or low for a few slots.
func burstyTrace(rng *rand.Rand, name string, slots int) Source {
	values, most := make([]float64, slots), 2
	for i := range values {
		if rng.IntN(4) == 0 {
			most = []int{1, 3, 8}[rng.IntN(3)]
		}
		values[i] = float64(rng.IntN(most))
	}
	values[0] = 6
	return Source{name, histogram.Histogram{Values: values}, true}
}

// runsOf returns the correlated model's runs, as the manual defines them.
func runsOf(n Network) (runs []jointEvent) {
	slots := len(n.Sources[0].Arrivals.Values)
	count := min(slots, 256)
	for start := range count {
		run := jointEvent{probability: 1 / float64(count)}
		for t := start * slots / count; t < (start+(count+15)/16)*slots/count; t++ {
			draws := jointSlot{}
			for _, s := range n.Sources {
				draws[s.Name] = s.Arrivals.Values[t%slots]
			}
			run.slots = append(run.slots, draws)
		}
		runs = append(runs, run)
	}
	return runs
}

// slotsOf returns every way that one slot's independent draws can fall.
func slotsOf(n Network) []jointEvent {
	events := []jointEvent{{1, []jointSlot{{}}}}
	draw := func(name string, h histogram.Histogram) {
		var more []jointEvent
		for _, e := range events {
			for i, v := range h.Values {
				draws := maps.Clone(e.slots[0])
				draws[name] = v
				more = append(more, jointEvent{e.probability * h.Weights[i], []jointSlot{draws}})
			}
		}
		events = more
	}
	for _, s := range n.Sources {
		draw(s.Name, s.Arrivals)
	}
	for _, q := range n.Queues {
		if len(q.Services.Values) > 0 {
			draw(q.Name, q.Services)
		}
	}
	for _, s := range n.Splitters {
		if s.WholeBatches {
			draw(s.Name, histogram.Histogram{Values: []float64{0, 1}, Weights: []float64{s.Branches[0].Share, s.Branches[1].Share}})
		}
	}
	return events
}

func solveWhole(t testing.TB, n Network) *Result {
	t.Helper()
	r, err := n.Solve(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// eachShape runs test on each shape with some seeds. The test reports whether the joint
// chain was small enough to check against, and most must be.
func eachShape(t *testing.T, seeds uint64, test func(t *testing.T, rng *rand.Rand, shape int, seed uint64) bool) {
	t.Helper()
	for shape := range shapes {
		t.Run(shapes[shape].name, func(t *testing.T) {
			checked := uint64(0)
			for seed := range seeds {
				if test(t, rand.New(rand.NewPCG(seed, uint64(shape))), shape, seed) {
					checked++
				}
				if t.Failed() {
					t.Fatal("seed", seed)
				}
			}
			if 2*checked < seeds {
				t.Errorf("only %d of %d chains were small enough", checked, seeds)
			}
		})
	}
}

// favourOf has each flow dropped first for some seeds, and last for others.
func favourOf(seed uint64) int { return int(seed%2)*2 - 1 }

func TestCorrelatedModelHoldsItsJointChain(t *testing.T) {
	eachShape(t, 8, func(t *testing.T, rng *rand.Rand, shape int, seed uint64) bool {
		slots := []int{5, 20, 40, 50}[seed/2]
		n := randomNetwork(rng, shape, func(name string) Source { return burstyTrace(rng, name, slots) })
		j := joint{n, favourOf(seed)}
		sums := j.steady(runsOf(n))
		if sums != nil {
			r := solveWhole(t, n)
			j.check(t, r, r.Correlated, sums, 0.25)
		}
		return sums != nil
	})
}

// With segments of uneven length and almost no work allowed, most boxes are hulls.
func TestCorrelatedModelHoldsOnAnyBudget(t *testing.T) {
	for _, shape := range []int{0, 3, 7} {
		rng := rand.New(rand.NewPCG(2, uint64(shape)))
		n := randomNetwork(rng, shape, func(name string) Source { return burstyTrace(rng, name, 300) })
		for i := range n.Queues {
			n.Queues[i].Buffer = min(n.Queues[i].Buffer, 1)
		}
		j, r := joint{n, 1}, solveWhole(t, n)
		sums := j.steady(runsOf(n))
		if sums == nil {
			t.Fatalf("the chain of %s is too large", shapes[shape].name)
		}
		j.check(t, r, r.Correlated, sums, 0.05)
		_, l, _ := n.arrange()
		starved, err := l.correlatedWithin(t.Context(), 300, func(int) int { return 1 })
		if err != nil {
			t.Fatal(err)
		}
		j.check(t, r, starved, sums, math.Inf(1))
	}
}

func randomSource(rng *rand.Rand, name string) Source {
	p := 0.1 + 0.3*rng.Float64()
	return Source{Name: name, Arrivals: histogram.Histogram{Values: []float64{0, 1, float64(3 + rng.IntN(4))}, Weights: []float64{0.6 - p, 0.4, p}}}
}

func TestIndependentModelHoldsItsJointChain(t *testing.T) {
	eachShape(t, 8, func(t *testing.T, rng *rand.Rand, shape int, seed uint64) bool {
		n := randomNetwork(rng, shape, func(name string) Source { return randomSource(rng, name) })
		if seed >= 6 && len(n.Queues) > 0 {
			n.Queues[0].Service, n.Queues[0].Services = 0, histogram.Histogram{Values: []float64{2, 4}, Weights: []float64{0.25, 0.75}}
		}
		if seed%3 == 0 && len(n.Splitters) > 0 {
			n.Splitters[0].WholeBatches, n.Splitters[0].Branches = true, []Branch{{"e", 0.75}, {"w", 0.25}}
		}
		j, width := joint{n, favourOf(seed)}, 1e-7
		if !shapes[shape].monotone {
			width = math.Inf(1)
		}
		sums := j.steady(slotsOf(n))
		if sums == nil {
			return false
		}
		r := solveWhole(t, n)
		j.check(t, r, r.Independent, sums, width)

		// With less room there is a grid, and then no chain at all.
		_, l, _ := n.arrange()
		for _, transitions := range []int{400, 100, 30, 1} {
			m, err := l.independentWithin(t.Context(), r.Flows, r.Paths, transitions)
			if err != nil {
				t.Fatal(err)
			}
			j.check(t, r, m, sums, math.Inf(1))
		}
		return true
	})
}

func TestDecompositionIsFarTooLowDownstream(t *testing.T) {
	n := Network{
		Sources: []Source{{Name: "x", Arrivals: histogram.Histogram{Values: []float64{0, 1, 5}, Weights: []float64{0.3, 0.5, 0.2}}}},
		Queues:  []Queue{{Name: "a", Input: "x", Service: 3, Buffer: 12}, {Name: "b", Input: "a", Service: 2, Buffer: 9}},
	}
	j, r := joint{n, 1}, solveWhole(t, n)
	exact := j.pathLoss(j.steady(slotsOf(n)), r.Paths[0].Flows)
	if b := r.Independent.Paths[0].LossRatio; b.Lower < exact*(1-1e-6) || b.Upper > exact*(1+1e-6) || r.Paths[0].LossRatio.Upper > exact/10 {
		t.Errorf("the model has %v and the decomposition %v, for %v", b, r.Paths[0].LossRatio, exact)
	}
	// Lone queues alone come within a few times.
	_, l, _ := n.arrange()
	m, err := l.independentWithin(t.Context(), r.Flows, r.Paths, 1)
	if err != nil {
		t.Fatal(err)
	}
	if b := m.Paths[0].LossRatio; b.Lower <= 0 || b.Lower > exact || b.Upper < exact || b.Upper > 4*exact {
		t.Errorf("with no chain, got %v for %v", b, exact)
	}
}

// No chain has room for these buffers. They are as good as unlimited, so the row holds what
// one queue of service 2 would: a walk of +1 and −1 at odds of 1 to 3, whose mean is 1/2.
func TestLoneQueuesBoundTheLevelsOfALargeRow(t *testing.T) {
	r := solveWhole(t, Network{
		Sources: []Source{{Name: "x", Arrivals: histogram.Histogram{Values: []float64{1, 1, 1, 3}}}},
		Queues: []Queue{
			{Name: "a", Input: "x", Service: 2.5, Buffer: 5000}, {Name: "b", Input: "a", Service: 2, Buffer: 5000}, {Name: "c", Input: "b", Service: 2, Buffer: 5000},
		},
	})
	a, b, c := r.Independent.Flows[1].MeanQueue, r.Independent.Flows[2].MeanQueue, r.Independent.Flows[3].MeanQueue
	if a.Lower+b.Lower > 0.5 || a.Upper+b.Upper < 0.5 || b.Upper > 0.501 || c.Upper > 0 {
		t.Errorf("got %v, %v and %v, want 0.5 in the first two and nothing in the last", a, b, c)
	}
}

// A rare burst of 50 finds room for at most 12, while the aggregate loses under 2%.
func TestARareFlowHasItsOwnLoss(t *testing.T) {
	steady, rare := slices.Repeat([]float64{3}, 800), make([]float64, 800)
	rare[400] = 50
	for _, trace := range []bool{false, true} {
		r := solveWhole(t, Network{
			Sources: []Source{{"steady", histogram.Histogram{Values: steady}, trace}, {"rare", histogram.Histogram{Values: rare}, trace}},
			Merges:  []Merge{{Name: "m", Inputs: []string{"steady", "rare"}}},
			Queues:  []Queue{{Name: "q", Input: "m", Service: 4, Buffer: 8}},
		})
		model := r.Independent
		if trace {
			model = r.Correlated
			if got := r.Paths[1].Observed.LossRatio; math.Abs(got-41.0/53) > 1e-12 {
				t.Errorf("the replay loses %v, want its share of 41 in 53", got)
			}
		}
		for _, b := range []queue.Bracket{r.Paths[1].LossRatio, model.Paths[1].LossRatio} {
			if b.Lower < 0.7599 || b.Upper < 0.8199 || b.Upper > 0.83 {
				t.Errorf("got %v, want about 38 to 41 in 50", b)
			}
		}
	}
}

// With no merge, a path's loss does not depend on which of a slot's arrivals are dropped.
// If none are, and the queues drain, nor does its wait.
func TestReplayFollowsEachPath(t *testing.T) {
	for _, shape := range []int{1, 4, 7, 8} {
		for seed := range uint64(10) {
			rng, lossless := rand.New(rand.NewPCG(seed, 5)), shape < 7 && seed%2 == 0
			n := randomNetwork(rng, shape, func(name string) Source {
				s := burstyTrace(rng, name, 60)
				s.Arrivals.Values = append(s.Arrivals.Values, make([]float64, 200)...)
				return s
			})
			for i := 0; lossless && i < len(n.Queues); i++ {
				n.Queues[i].Buffer = 500
			}
			j, state, sums := joint{n, 1}, jointState{}, figures{}
			for slot := range 260 {
				draws := jointSlot{}
				for _, s := range n.Sources {
					draws[s.Name] = s.Arrivals.Values[slot]
				}
				j.slot(state, draws, sums)
			}
			r, _ := solve(t, n)
			for _, p := range r.Paths {
				way := strings.Join(p.Flows, " ")
				loss, wait := j.pathLoss(sums, p.Flows), sums[figure{kind: "waited on", of: way}]/sums[figure{kind: "sent on", of: way}]
				if math.Abs(p.Observed.LossRatio-loss) > 1e-12 || lossless && math.Abs(p.Observed.MeanWait-wait) > 1e-9 {
					t.Errorf("seed %d, %s: got %+v, want %v and %v", seed, way, p.Observed, loss, wait)
				}
			}
		}
	}
}

func TestCorrelatedQueueDoesNotAlias(t *testing.T) {
	for shift := range 10 {
		values := make([]float64, 25_600) // each run begins at the same point of the beat
		for i := shift; i < len(values); i += 10 {
			values[i] = 9
		}
		r := solveWhole(t, Network{
			Sources: []Source{{"x", histogram.Histogram{Values: values}, true}},
			Queues:  []Queue{{Name: "a", Input: "x", Service: 3, Buffer: 20}, {Name: "b", Input: "a", Service: 1, Buffer: 20}},
		})
		holds(t, "the first queue", r.Correlated.Flows[1].MeanQueue, (6+3)/10.0, true)
		holds(t, "the second queue", r.Correlated.Flows[2].MeanQueue, (2+4+6+5+4+3+2+1)/10.0, true)
		holds(t, "the wait of the nine units", r.Correlated.Paths[0].MeanWait, 4, true)
	}
}

// Two flows take turns, so each has the queue to itself: a third of a burst waits no
// slot, a third one, and a third two.
func TestFlowsThatTakeTurnsHaveTheirOwnWaits(t *testing.T) {
	trace := func(name string, beat ...float64) Source {
		return Source{name, histogram.Histogram{Values: slices.Repeat(beat, 256)}, true}
	}
	r := solveWhole(t, Network{
		Sources: []Source{trace("bursts", 9, 0, 0, 0), trace("drips", 0, 0, 0, 2)},
		Merges:  []Merge{{Name: "m", Inputs: []string{"bursts", "drips"}}},
		Queues:  []Queue{{Name: "q", Input: "m", Service: 3, Buffer: 20}},
	})
	for i, want := range []float64{1, 0} {
		holds(t, "the model's wait", r.Correlated.Paths[i].MeanWait, want, want == 0)
		holds(t, "the replay's wait", exactly(r.Paths[i].Observed.MeanWait), want, true)
	}
}

// A batch that waits is kept for each strand, and here all wait to the end.
func TestReplayGivesUpOnPathsPastItsMemory(t *testing.T) {
	n := Network{Merges: []Merge{{Name: "m"}}, Queues: []Queue{{Name: "q", Input: "m", Buffer: 1e9}}}
	const sources = 64
	ones := slices.Repeat([]float64{1}, maxHeldParts/sources+1)
	for i := range sources {
		n.Sources = append(n.Sources, Source{fmt.Sprint(i), histogram.Histogram{Values: ones}, true})
		n.Merges[0].Inputs = append(n.Merges[0].Inputs, fmt.Sprint(i))
	}
	_, l, _ := n.arrange()
	flows, paths, err := l.replay(t.Context(), len(ones))
	if err != nil || paths != nil || flows[sources+1].MaxQueue != float64(sources*len(ones)) {
		t.Errorf("got %d paths, %+v and %v", len(paths), flows[sources+1], err)
	}
}

func TestObstaclesAreNamed(t *testing.T) {
	n := diamond([]float64{0.5, 0.5}, []float64{1}, []int{1, 1, 1, 1, 1, 1, 1})
	n.Sources[0] = Source{"x", histogram.Histogram{Values: []float64{0, 2}}, true}
	n.Queues[0].Services = histogram.Histogram{Values: []float64{1, 2}}
	r := solveWhole(t, n)
	var names []string
	for _, o := range r.Obstacles {
		names = append(names, o.Node)
	}
	if !slices.Equal(names, []string{"y", "q3", "s"}) || r.Correlated != nil || r.Independent == nil {
		t.Errorf("got %+v", r)
	}
}

// An account refuses to hold more than its limit.
type account struct {
	held  atomic.Int64
	limit int64
}

var errNoRoom = errors.New("no room")

func (a *account) Reserve(bytes int64) (func(), error) {
	if a.held.Add(bytes) > a.limit {
		a.held.Add(-bytes)
		return nil, errNoRoom
	}
	return func() { a.held.Add(-bytes) }, nil
}

func TestSolveReservesItsMemory(t *testing.T) {
	for _, trace := range []bool{false, true} {
		n := Network{
			Sources: []Source{{"x", histogram.Histogram{Values: []float64{0, 3}}, trace}},
			Queues:  []Queue{{Name: "q", Input: "x", Service: 2, Buffer: 4}},
		}
		for limit, want := range map[int64]error{100 << 10: errNoRoom, 100 << 20: nil} {
			a := &account{limit: limit}
			if _, err := n.Solve(memory.WithAccount(t.Context(), a)); !errors.Is(err, want) || a.held.Load() != 0 {
				t.Errorf("with room for %d bytes, got %v, and %d stay reserved", limit, err, a.held.Load())
			}
		}
	}
}

// countdown is a context that ends once it has been asked that many times.
type countdown struct {
	context.Context //nolint:containedctx // It is a context.
	left            int
}

func (c *countdown) Err() error {
	c.left--
	if c.left < 0 {
		return context.Canceled
	}
	return nil
}

func TestLongWorkStopsWithItsContext(t *testing.T) {
	const slots = 100_000
	n := threeInARow(slots, 0.9, 20)
	r, l, err := n.decomposeAndReplay(t.Context(), new(ledger))
	if err != nil {
		t.Fatal(err)
	}
	for name, work := range map[string]func(context.Context) error{
		"replay":     func(ctx context.Context) error { _, _, err := l.replay(ctx, slots); return err },
		"correlated": func(ctx context.Context) error { _, err := l.correlated(ctx, slots); return err },
		"chains":     func(ctx context.Context) error { l.jointMeans(ctx, maxTransitions); return ctx.Err() },
	} {
		ctx := &countdown{t.Context(), 20}
		if err := work(ctx); !errors.Is(err, context.Canceled) || ctx.left < -10 {
			t.Errorf("%s: got %v, and it went on for %d more checks", name, err, -ctx.left)
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := l.independent(ended, r.Flows, r.Paths); !errors.Is(err, context.Canceled) {
		t.Errorf("independent: got %v", err)
	}
}

// threeInARow returns a trace of heavy-tailed bursts through three queues, each slower
// than the last. The last has that load, and each buffer holds that many slots' service.
func threeInARow(slots int, load, buffer float64) Network {
	rng, values, sum := rand.New(rand.NewPCG(1, 1)), make([]float64, slots), 0.0
	for i, left, rate := 0, 0.0, 0.0; i < slots; i, left = i+1, left-1 {
		if left <= 0 {
			left, rate = 3*math.Pow(rng.Float64(), -1/1.4), 1e4*rng.ExpFloat64()
		}
		values[i] = math.Round(rate * (0.5 + rng.Float64()))
		sum += values[i]
	}
	n, input := Network{Sources: []Source{{"x", histogram.Histogram{Values: values}, true}}}, "x"
	for i, factor := range []float64{1.2, 1.1, 1} {
		service := math.Round(factor * sum / float64(slots) / load)
		n.Queues = append(n.Queues, Queue{Name: fmt.Sprint("q", i), Input: input, Service: service, Buffer: buffer * service})
		input = n.Queues[i].Name
	}
	return n
}

func TestCorrelatedLossIsCloseToTheReplay(t *testing.T) {
	for _, load := range []float64{0.5, 0.9} {
		for _, buffer := range []float64{2, 50} {
			r := solveWhole(t, threeInARow(50_000, load, buffer))
			if b, replay := r.Correlated.Paths[0].LossRatio, r.Paths[0].Observed.LossRatio; replay == 0 || b.Lower < replay/1.25 || b.Upper > replay*1.25 {
				t.Errorf("load %v, buffer %v: got %v beside %v", load, buffer, b, replay)
			}
		}
	}
}
