package network

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/dense"
	"github.com/qbound/qbound/solver/queue"
)

// solve returns the decomposition and the replay, without a model of the whole network.
func solve(t testing.TB, n Network) (*Result, map[string]*Flow) {
	t.Helper()
	r, _, err := n.decomposeAndReplay(t.Context(), new(ledger))
	if err != nil {
		t.Fatal(err)
	}
	flows := map[string]*Flow{}
	for _, f := range r.Flows {
		flows[f.Name] = f
	}
	return r, flows
}

// histogramOf returns the histogram with the probability p[v] at each v.
func histogramOf(p dense.PMF) histogram.Histogram {
	h := histogram.Histogram{Weights: p}
	for v := range p {
		h.Values = append(h.Values, float64(v))
	}
	return h
}

func holds(t *testing.T, what string, b queue.Bracket, exact float64, tight bool) {
	t.Helper()
	if !(0 <= b.Lower && b.Lower <= exact*(1+1e-11) && b.Upper >= exact*(1-1e-11)) || tight && b.Upper-b.Lower > 1e-6*max(1, exact) {
		t.Errorf("%s: got %v, want %v", what, b, exact)
	}
}

func holdsPMF(t *testing.T, what string, d queue.Distribution, exact dense.PMF, tight bool) {
	t.Helper()
	for v := range exact {
		holds(t, fmt.Sprint(what, " above ", v), d.Above(float64(v)+1e-9), exact.Above(float64(v)), tight)
	}
}

func TestKnownSplitsAndInterference(t *testing.T) {
	source := Source{Name: "in", Arrivals: histogramOf(dense.PMF{0: .1, 3: .2, 4: .4, 7: .1, 10: .2})}
	halves := []Branch{{"a", 0.5}, {"b", 0.5}}
	_, flows := solve(t, Network{Sources: []Source{source}, Splitters: []Splitter{{"s", "in", true, halves}}})
	holdsPMF(t, "by batch", flows["a"].Departures, dense.PMF{0: .55, 3: .1, 4: .2, 7: .05, 10: .1}, true)
	_, flows = solve(t, Network{Sources: []Source{source}, Splitters: []Splitter{{"s", "in", false, halves}}})
	up := flows["a"].Departures
	up.Lower = slices.Clone(up.Upper)
	for i := range up.Lower {
		up.Lower[i] *= 1 - 1e-12
	}
	holdsPMF(t, "by ratio, rounded up", up, dense.PMF{0: .1, 2: .6, 4: .1, 5: .2}, true)

	_, flows = solve(t, Network{
		Sources: []Source{{Name: "x", Arrivals: histogramOf(dense.PMF{0, .2, .2, .2, .2, .2})}, {Name: "y", Arrivals: histogramOf(dense.PMF{3: 1})}},
		Links:   []Link{{Name: "l", Service: 8, Classes: []Class{{"a", "x", 4, 1}, {"b", "y", 4, 1}}}},
	})
	holdsPMF(t, "interference", *flows["a"].Interference, dense.PMF{2: .2, 4: .2, 6: .2, 7: .2, 8: .2}, true)
}

func randomPMF(rng *rand.Rand, most int) dense.PMF {
	p := make(dense.PMF, most+1)
	for v := range p {
		p[v] = rng.Float64()
	}
	total := p.Above(-1)
	for v := range p {
		p[v] /= total
	}
	return p
}

// combine returns the distribution of f(X, Y), for independent X and Y.
func combine(x, y dense.PMF, f func(a, b int) int) dense.PMF {
	p := make(dense.PMF, 2*(len(x)+len(y)))
	for a, pa := range x {
		for b, pb := range y {
			p[f(a, b)] += pa * pb
		}
	}
	return p
}

// denseQueue returns a queue's steady state, departures and loss ratio.
func denseQueue(in dense.PMF, service, buffer int) (steady, out dense.PMF, loss float64) {
	chain := dense.New(buffer)
	for a, p := range in {
		chain.Add(p, service, a)
	}
	steady = chain.Steady()
	return steady, combine(steady, in, func(q, a int) int { return min(service, q+a) }), chain.Slot(steady).LossRatio()
}

// diamond is a queue, a split by batch into a queue and a bypass, a merge with
// another source, and a last queue.
func diamond(first, second dense.PMF, p []int) Network {
	f := func(i int) float64 { return float64(p[i]) }
	return Network{
		Sources:   []Source{{Name: "x", Arrivals: histogramOf(first)}, {Name: "y", Arrivals: histogramOf(second)}},
		Queues:    []Queue{{Name: "q3", Input: "m", Service: f(4), Buffer: f(5)}, {Name: "q1", Input: "x", Service: f(0), Buffer: f(1)}, {Name: "q2", Input: "a", Service: f(2), Buffer: f(3)}},
		Splitters: []Splitter{{"s", "q1", true, []Branch{{"a", 0.75}, {"b", 0.25}}}},
		Merges:    []Merge{{"m", []string{"q2", "y"}, f(6)}},
	}
}

func randomSizes(rng *rand.Rand) (p []int) {
	for range 7 {
		p = append(p, 3+rng.IntN(12))
	}
	return p
}

func TestBracketsHoldADenseDecomposition(t *testing.T) {
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 1))
		x, y, p := randomPMF(rng, 4+rng.IntN(20)), randomPMF(rng, 1+rng.IntN(8)), randomSizes(rng)
		n := diamond(x, y, p)
		n.Unit = []float64{0, 1, 2, 0.7}[seed%4]
		tight := seed%4 < 2
		r, flows := solve(t, n)

		q1, d1, loss1 := denseQueue(x, p[0], p[1])
		a := combine(d1, dense.PMF{0.25, 0.75}, func(v, taken int) int { return v * taken })
		q2, d2, loss2 := denseQueue(a, p[2], p[3])
		m := combine(d2, y, func(a, b int) int { return min(a+b, p[6]) })
		lossM := combine(d2, y, func(a, b int) int { return max(0, a+b-p[6]) }).Mean() / (d2.Mean() + y.Mean())
		q3, d3, loss3 := denseQueue(m, p[4], p[5])
		for name, want := range map[string]struct {
			queue, out dense.PMF
			loss       float64
		}{"q1": {q1, d1, loss1}, "a": {nil, a, 0}, "q2": {q2, d2, loss2}, "m": {nil, m, lossM}, "q3": {q3, d3, loss3}} {
			f := flows[name]
			holdsPMF(t, name+" departures", f.Departures, want.out, tight)
			holds(t, name+" throughput", f.Throughput, want.out.Mean(), tight)
			holds(t, name+" loss", f.LossRatio, want.loss, tight)
			if want.queue != nil {
				holdsPMF(t, name+" queue", f.Backlog.Queue, want.queue, tight)
			}
			if f.Decomposed != (name != "q1") {
				t.Errorf("%s: decomposed is %v", name, f.Decomposed)
			}
		}

		if len(r.Paths) != 3 || strings.Join(r.Paths[0].Flows, " ") != "x q1 a q2 m q3" || !r.Paths[0].Decomposed || r.Paths[1].Decomposed {
			t.Fatalf("the paths are %+v", r.Paths)
		}
		holds(t, "path loss", r.Paths[1].LossRatio, loss1, tight)
		// Past the merge, an even share of the drops is only one of the possibilities.
		holds(t, "merged path loss", r.Paths[0].LossRatio, -math.Expm1(math.Log1p(-loss1)+math.Log1p(-loss2)+math.Log1p(-lossM)+math.Log1p(-loss3)), false)
		first := dense.PMF{1} // the response time of a batch's first unit
		for i, q := range []dense.PMF{q1, q2, q3} {
			first = combine(first, q, func(sum, ahead int) int { return sum + ahead/p[2*i] + 1 })
		}
		for slots := range 20 {
			got, want := r.Paths[0].Response.Above(float64(slots)), first.Above(float64(slots))
			holds(t, "path response", got, want, false)
			if tight && want-got.Lower > 1e-6 {
				t.Errorf("above %d slots: got %v, want %v", slots, got, want)
			}
		}
		if t.Failed() {
			t.Fatal("seed", seed)
		}
	}
}

func TestMoreTrafficGivesMoreAtEveryNode(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 2))
		x, y, p := randomPMF(rng, 12), randomPMF(rng, 4), randomSizes(rng)
		more := combine(x, dense.PMF{0.5, 0.5}, func(a, b int) int { return a + b })
		var flows [2]map[string]*Flow
		for i, first := range []dense.PMF{x, more} {
			n := diamond(first, y, p)
			n.Splitters[0].WholeBatches = seed%2 == 0
			n.Links = []Link{{Name: "l", Service: 9, Classes: []Class{{"c1", "q3", 8, 2}, {"c2", "b", 8, 1}}}}
			_, flows[i] = solve(t, n)
		}
		for name, f := range flows[0] {
			for v := range 30 {
				small, large := f.Departures.Above(float64(v)), flows[1][name].Departures.Above(float64(v))
				if small.Lower > large.Lower+1e-9 || small.Upper > large.Upper+1e-9 {
					t.Fatalf("seed %d: %s falls at %d, from %v to %v", seed, name, v, small, large)
				}
			}
		}
	}
}

func TestClassesHoldTheirJointChain(t *testing.T) {
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 3))
		in := []dense.PMF{randomPMF(rng, 2+rng.IntN(6)), randomPMF(rng, 2+rng.IntN(6))}
		buffers, shares, priority := [2]int{1 + rng.IntN(8), 1 + rng.IntN(8)}, [2]int{1 + rng.IntN(4), 1 + rng.IntN(4)}, seed%2 == 0
		service := shares[0] + shares[1]
		l := Link{Name: "l", Service: float64(service), Priority: priority, Classes: []Class{{"a", "x", float64(buffers[0]), 0}, {"b", "y", float64(buffers[1]), 0}}}
		if priority {
			shares = [2]int{service, 0}
		} else {
			l.Classes[0].Weight, l.Classes[1].Weight = float64(shares[0]), float64(shares[1])
		}
		_, flows := solve(t, Network{Sources: []Source{{Name: "x", Arrivals: histogramOf(in[0])}, {Name: "y", Arrivals: histogramOf(in[1])}}, Links: []Link{l}})

		width := buffers[1] + 1
		chain := dense.New((buffers[0]+1)*width - 1)
		each := func(f func(state int, p float64, sent, left [2]int)) {
			for state := range chain.Next {
				for a0, p0 := range in[0] {
					for a1, p1 := range in[1] {
						w := [2]int{state/width + a0, state%width + a1}
						sent := [2]int{min(w[0], max(shares[0], service-w[1])), min(w[1], max(shares[1], service-w[0]))}
						f(state, p0*p1, sent, [2]int{w[0] - sent[0], w[1] - sent[1]})
					}
				}
			}
		}
		each(func(state int, p float64, _, left [2]int) {
			chain.Next[state][min(left[0], buffers[0])*width+min(left[1], buffers[1])] += p
		})
		steady := chain.Steady()
		for i, name := range []string{"a", "b"} {
			backlog, out, lost := make(dense.PMF, buffers[i]+1), make(dense.PMF, service+1), 0.0
			each(func(state int, p float64, sent, left [2]int) {
				backlog[min(left[i], buffers[i])] += steady[state] * p
				out[sent[i]] += steady[state] * p
				lost += steady[state] * p * float64(max(0, left[i]-buffers[i]))
			})
			f, tight := flows[name], priority && i == 0
			holdsPMF(t, name+" queue", f.Backlog.Queue, backlog, tight)
			holdsPMF(t, name+" departures", f.Departures, out, tight)
			holds(t, name+" mean", f.Backlog.Mean, backlog.Mean(), tight)
			holds(t, name+" full", f.Backlog.Full, backlog[buffers[i]], tight)
			holds(t, name+" loss", f.LossRatio, lost/in[i].Mean(), tight)
		}
		if t.Failed() {
			t.Fatal("seed", seed)
		}
	}
}

func TestReplay(t *testing.T) {
	trace := func(name string, v ...float64) Source { return Source{name, histogram.Histogram{Values: v}, true} }
	r, flows := solve(t, Network{
		Sources:   []Source{trace("x", 10, 0, 2, 7), trace("y", 1, 6, 0), trace("z", 9, 0, 0)},
		Queues:    []Queue{{Name: "q", Input: "x", Service: 4, Buffer: 4}},
		Splitters: []Splitter{{"s", "q", false, []Branch{{"a", 0.5}, {"b", 0.5}}}},
		Merges:    []Merge{{"m", []string{"a", "y"}, 5}},
		Links:     []Link{{Name: "l", Service: 8, Classes: []Class{{"c", "m", 9, 1}, {"d", "z", 2, 1}}}},
	})
	for name, want := range map[string]Observed{
		"q": {10.0 / 3, 2.0 / 12, 4.0 / 3, 4}, // sends 4, 4, 2
		"m": {3, 3.0 / 12, 0, 0},              // 3, 5, 1
		"c": {3, 0, 0, 0},
		"d": {7.0 / 3, 2.0 / 9, 2.0 / 3, 2}, // gets the 5 that c leaves
	} {
		if got := *flows[name].Observed; got != want || r.Replayed != 3 {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestErrorsNameTheNode(t *testing.T) {
	for _, c := range []struct {
		field, want string
		spoil       func(*Network)
	}{
		{"queues[1]", `"q1": its input "z" is not the name`, func(n *Network) { n.Queues[1].Input = "z" }},
		{"queues[1]", `in a cycle of "q1", "q2", "s"`, func(n *Network) { n.Queues[1].Input, n.Merges[0].Inputs[0] = "q2", "x" }},
		{"queues[2]", `"q2": it feeds itself`, func(n *Network) { n.Queues[2].Input = "q2" }},
		{"splitters[0]", `"s": the shares sum to 0.85`, func(n *Network) { n.Splitters[0].Branches[1].Share = 0.1 }},
		{"queues[2]", `"q2": its input "x" already feeds "q1"`, func(n *Network) { n.Queues[2].Input = "x" }},
		{"queues[2]", `"q2": its input "s" has several ways`, func(n *Network) { n.Queues[2].Input = "s" }},
		{"queues[0]", `"x": the name "x" is used twice`, func(n *Network) { n.Queues[0].Name = "x" }},
		{"queues[0]", `"q3": NaN is out of range`, func(n *Network) { n.Queues[0].Buffer = math.NaN() }},
		{"sources[1]", `"y": values is empty`, func(n *Network) { n.Sources[1].Arrivals = histogram.Histogram{} }},
		{"merges[0]", `"m": it has no inputs`, func(n *Network) { n.Merges[0].Inputs = nil }},
		{"links[0]", `"l": it has 0 classes`, func(n *Network) { n.Links = []Link{{Name: "l"}} }},
		{"unit", `cells, and the limit is 1048576; use a `, func(n *Network) { n.Unit = 1e-9 }},
	} {
		n := diamond(dense.PMF{0.5, 0.5}, dense.PMF{1}, []int{1, 1, 1, 1, 1, 1, 1})
		c.spoil(&n)
		_, err := n.Solve(t.Context())
		if bad, ok := errors.AsType[*queue.InputError](err); !ok || bad.Field+bad.Part != c.field || !strings.Contains(bad.Reason, c.want) {
			t.Errorf("got %v, want %s in %s", err, c.want, c.field)
		}
	}
}

// BenchmarkNetwork reports the time of a network of four queues, a split and a
// merge, over that of its queues solved alone, each from its own samples.
func BenchmarkNetwork(b *testing.B) {
	rng, samples := rand.New(rand.NewPCG(1, 1)), make([]float64, 90_000)
	for i := range samples {
		for range 24 {
			samples[i] += rng.ExpFloat64() * 4_375_000 / 24
		}
		samples[i] = math.Round(samples[i])
	}
	q := func(name, input string, service float64) Queue {
		return Queue{Name: name, Input: input, Service: service, Buffer: 1e7}
	}
	n := Network{
		Unit: 1000, Sources: []Source{{"x", histogram.Histogram{Values: samples}, true}},
		Queues:    []Queue{q("q1", "x", 4.4e6), q("q2", "a", 2.7e6), q("q3", "b", 3.6e6), q("q4", "m", 4.7e6)},
		Splitters: []Splitter{{"s", "q1", true, []Branch{{"a", 0.3}, {"b", 0.7}}}},
		Merges:    []Merge{{Name: "m", Inputs: []string{"q2", "q3"}}},
	}
	var whole, alone time.Duration
	for b.Loop() {
		start := time.Now()
		_, flows := solve(b, n)
		whole += time.Since(start)
		for _, q := range n.Queues {
			load := queue.Load{Arrivals: n.Sources[0].Arrivals}
			if q.Input != "x" {
				load.Arrivals = flows[q.Input].Departures.Histograms()[upper]
			}
			start = time.Now()
			if _, err := (queue.Queue{Service: q.Service, Buffer: q.Buffer}).Steady(b.Context(), load, queue.Options{Unit: 1000}); err != nil {
				b.Fatal(err)
			}
			alone += time.Since(start)
		}
	}
	b.ReportMetric(float64(whole)/float64(alone), "times-alone")
}
