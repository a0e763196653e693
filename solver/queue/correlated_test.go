package queue

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/dense"
)

func runCorrelated(t *testing.T, c testCase, slots, length int, o Options, start Distribution) *Result {
	t.Helper()
	p, err := c.queue().CorrelatedPeriod(t.Context(), Load{Arrivals: c.arrivals()}, slots, length, o)
	if err != nil {
		t.Fatal(err)
	}
	r, err := p.Run(t.Context(), start)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// denseRuns returns the chain that draws length samples from one of the starts, and
// follows them slot by slot.
func (c testCase) denseRuns(starts []int, length int) *dense.Chain {
	chain, twice := dense.New(c.buffer), slices.Repeat(c.samples, 2)
	for _, first := range starts {
		chain.Add(1/float64(len(starts)), c.service, twice[first:][:length]...)
	}
	return chain
}

// everySlot returns the queue after a random one of so many slots, which are drawn in runs
// by the steps, and begin from p. It follows every run from every level.
func (c testCase) everySlot(p dense.PMF, steps []*dense.Chain, starts []int, length, slots int) dense.PMF {
	after, twice := make(dense.PMF, len(p)), slices.Repeat(c.samples, 2)
	for i, step := range steps {
		for from, chance := range p {
			visits := make([]int, len(p))
			for _, first := range starts {
				level := from
				for _, a := range twice[first:][:min(length, slots-i*length)] {
					level = min(max(level+a-c.service, 0), c.buffer)
					visits[level]++
				}
			}
			for level, n := range visits {
				after[level] += chance * float64(n) / float64(len(starts)*slots)
			}
		}
		p = step.Step(p)
	}
	return after
}

func TestCorrelatedPeriodsHoldTheExactValues(t *testing.T) {
	eachCase(t, 120, func(t *testing.T, rng *rand.Rand, c testCase) {
		o, tight := randomOptions(rng)
		start, exact := Empty(), c.dense().At(0)
		for period := range 3 {
			// With more than 256 samples, only some of them start a run.
			slots, length := 1+rng.IntN(150), 1+rng.IntN(len(c.samples))
			if period == 2 {
				c.samples = slices.Repeat(append(randomCase(rng).samples, c.samples...), 300)[:300+rng.IntN(99)]
				slots, length = len(c.samples), 0
			}
			r := runCorrelated(t, c, slots, length, o, start)

			length = min(length, slots)
			if length == 0 {
				length = (slots + 15) / 16
			}
			starts := runStarts(len(c.samples), length)
			steps := slices.Repeat([]*dense.Chain{c.denseRuns(starts, length)}, slots/length)
			if slots%length > 0 {
				steps = append(steps, c.denseRuns(starts, slots%length))
			}
			end, average := dense.Run(exact, steps...)
			end.Departed /= float64(cmp.Or(slots%length, length))
			average.Departed *= float64(len(steps)) / float64(slots)
			average.After = c.everySlot(exact, steps, starts, length, slots)
			gmin, _ := dense.Run(c.dense().At(0), steps...)
			gmax, _ := dense.Run(c.dense().At(c.buffer), steps...)
			holdsMeasures(t, "end", r.End, end, tight)
			holdsMeasures(t, "average", r.Average, average, tight)
			holdsDelivered(t, c, c.queue().Delivered(r, slots), end, average, slots, tight)
			if r.Coupled {
				done := (r.CouplingSlot + length - 1) / length
				least, _ := dense.Run(c.dense().At(0), steps[:done]...)
				most, _ := dense.Run(c.dense().At(c.buffer), steps[:done]...)
				for x := range c.buffer {
					if gap := most.After.Above(float64(x)) - least.After.Above(float64(x)); gap > 1.001*couplingGap {
						t.Errorf("coupled at slot %d, with a gap of %v above %d", r.CouplingSlot, gap, x)
					}
				}
			}
			holdsDistribution(t, "gmin", r.Min, gmin.After, tight)
			holdsDistribution(t, "gmax", r.Max, gmax.After, tight)
			inOrder(t, r.Min, r.End.After, r.Max)
			if r.RunSlots != length {
				t.Errorf("runs of %d slots, want %d", r.RunSlots, length)
			}
			if t.Failed() {
				t.Logf("%d slots in runs of %d, %+v", slots, length, o)
				return
			}
			start, exact = r.Next, end.After
		}
	})
}

// periodic returns n samples, of which every tenth is a burst.
func periodic(n, shift int) Load {
	samples := make([]float64, n)
	for i := shift; i < n; i += 10 {
		samples[i] = 96
	}
	return Load{Arrivals: histogram.Histogram{Values: samples}}
}

func TestRunsDoNotAliasWithPeriodicTraffic(t *testing.T) {
	const mean = (76 + 56 + 36 + 16) / 10.0
	q := Queue{Service: 20, Buffer: 400}
	for _, c := range []struct{ slots, length int }{{64000, 0}, {10240, 0}, {6400, 160}, {6400, 100}} {
		for shift := range 10 {
			p, err := q.CorrelatedPeriod(t.Context(), periodic(c.slots, shift), c.slots, c.length, Options{})
			if err != nil {
				t.Fatal(err)
			}
			r, err := p.Run(t.Context(), Empty())
			if err != nil {
				t.Fatal(err)
			}
			// The end is one instant of each run, so it is only a sample of the phases.
			average, end, top := r.Average.MeanQueue, r.End.MeanQueue, r.Average.After.Quantile(0.99)
			if average.Lower < 0.98*mean || average.Upper > 1.02*mean || end.Lower < 0.7*mean || end.Upper > 1.3*mean || top != (Bracket{76, 76}) {
				t.Errorf("%+v, shifted by %d: a mean of %v, %v at the end, and a quantile of %v", c, shift, average, end, top)
			}
		}
	}
}

func TestRunsCoverEverySampleAlikeAtABoundedCost(t *testing.T) {
	for _, c := range []struct{ n, length int }{{1, 1}, {300, 19}, {64000, 4000}, {100_003, 7}, {1 << 20, 4}, {1 << 20, 1 << 20}} {
		starts := runStarts(c.n, c.length)
		if work := len(starts) * c.length; work > max(maxRunSlots, 2*overlap*c.n) || len(starts) > 2*MaxRuns {
			t.Errorf("%+v: %d runs have %d slots", c, len(starts), work)
		}
		change := make([]int, 2*c.n+1)
		for _, first := range starts {
			change[first]++
			change[first+c.length]--
		}
		for i := range 2 * c.n {
			change[i+1] += change[i]
		}
		want := float64(len(starts)*c.length) / float64(c.n)
		for i := range c.n {
			if got := change[i] + change[c.n+i]; got == 0 || math.Abs(float64(got)-want) > 2 {
				t.Fatalf("%+v: %d runs cover sample %d, want about %v", c, got, i, want)
			}
		}
	}
}

func TestACoarseGridDoesNotMakeRunsCouple(t *testing.T) {
	// The queue only wanders by a unit a slot, but a cell of 50 drags it to one end.
	c := testCase{samples: []int{9, 11, 10, 11, 9}, service: 10, buffer: 1000}
	if r := runCorrelated(t, c, 2000, 1, Options{Unit: 50}, Empty()); r.Coupled || r.CouplingSlot != 0 {
		t.Errorf("coupled at slot %d", r.CouplingSlot)
	}
	c.service = 30
	if r := runCorrelated(t, c, 2000, 5, Options{Unit: 7}, Empty()); !r.Coupled {
		t.Error("a queue that drains did not couple")
	}
}

func TestRunsKeepWithinTheLimitOnWork(t *testing.T) {
	c := testCase{samples: []int{3, 19, 10, 0, 17, 8, 12, 11}, service: 10, buffer: 300}
	const slots, length = 4000, 2
	starts := runStarts(len(c.samples), length)
	steps := slices.Repeat([]*dense.Chain{c.denseRuns(starts, length)}, slots/length)
	exact := c.everySlot(c.dense().At(0), steps, starts, length, slots)
	for _, unit := range []float64{0, 1, 0x1p-10} {
		p, err := c.queue().CorrelatedPeriod(t.Context(), Load{Arrivals: c.arrivals()}, slots, length, Options{Unit: unit})
		if err != nil {
			t.Fatal(err)
		}
		p.maxOperations = 1e6
		r, err := p.Run(t.Context(), Empty())
		if err != nil {
			t.Fatal(err)
		}
		holdsDistribution(t, "queue", r.Average.After, exact, false)
		if !r.Grid.Limited || r.Coupled || r.work >= slots/length/2 || r.Grid.Cells > 1<<16 {
			t.Errorf("a unit of %v: %d steps on %+v, and coupled is %v", unit, r.work, r.Grid, r.Coupled)
		}
	}
}

func TestRunsOfOneSlotAreIndependent(t *testing.T) {
	eachCase(t, 40, func(t *testing.T, rng *rand.Rand, c testCase) {
		slots, o := 1+rng.IntN(200), Options{Unit: float64(1 + rng.IntN(3))}
		if c.buffer%int(o.Unit) != 0 {
			o.Unit = 1
		}
		got := runCorrelated(t, c, slots, 1, o, Empty())
		want := runPeriod(t, c.queue(), c.arrivals(), slots, o, Empty())
		for _, m := range [][2]Measures{{got.End, want.End}, {got.Average, want.Average}} {
			for i, b := range [][2]Bracket{
				{m[0].Full, m[1].Full}, {m[0].MeanQueue, m[1].MeanQueue},
				{m[0].LossRatio, m[1].LossRatio}, {m[0].Throughput, m[1].Throughput},
			} {
				if math.Abs(b[0].Lower-b[1].Lower)+math.Abs(b[0].Upper-b[1].Upper) > 1e-6*max(1, b[1].Upper) {
					t.Errorf("figure %d: got %v, want %v", i, b[0], b[1])
				}
			}
		}
		if want.CouplingSlot > 0 && got.CouplingSlot != want.CouplingSlot {
			t.Errorf("coupled at %d, want %d", got.CouplingSlot, want.CouplingSlot)
		}
	})
}

func TestRefiningDecidesAnObjective(t *testing.T) {
	q, h := Queue{Service: 1000, Buffer: 8000}, smooth(4000, 0.9)
	loose := runPeriod(t, q, h, 4000, Options{}, Empty()).Average
	o := Options{Objective: Objective{MaxLoss: loose.LossRatio.Lower*0.2 + loose.LossRatio.Upper*0.8}}
	if v := o.Objective.Judge(loose); v != Undecided {
		t.Fatalf("got %v without refining, want Undecided", v)
	}
	if v := o.Objective.Judge(runPeriod(t, q, h, 4000, o, Empty()).Average); v != Met {
		t.Errorf("got %v, want Met", v)
	}
}
