package queue

import (
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/qbound/qbound/solver/histogram"
)

// within returns c's problem, with a limit on work of so many operations.
func (c testCase) within(t *testing.T, operations float64, slots int, o Options) *problem {
	t.Helper()
	p, err := c.queue().newProblem(t.Context(), Load{Arrivals: c.arrivals()}, slots, o)
	if err != nil {
		t.Fatal(err)
	}
	p.maxOperations = operations
	return p
}

// fewOperations draws a limit that allows from one step of a small case to a few hundred.
func fewOperations(rng *rand.Rand) float64 { return math.Exp2(8 + 11*rng.Float64()) }

func TestPeriodsCutShortHoldTheExactValues(t *testing.T) {
	cut := 0
	eachCase(t, 300, func(t *testing.T, rng *rand.Rand, c testCase) {
		o, _ := randomOptions(rng)
		slots, level := 2+rng.IntN(300), rng.IntN(c.buffer+1)
		p, err := c.within(t, fewOperations(rng), slots, o).newPeriod(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		chain, start := c.dense(), DistributionOf(onValues(level, 1))
		end, average := chain.Run(chain.At(level), slots)
		gmin, _ := chain.Run(chain.At(0), slots)
		gmax, _ := chain.Run(chain.At(c.buffer), slots)

		// The walk as it was stopped, and the answer, which may be from another grid.
		stopped, err := p.refined(t.Context(), start)
		if err != nil {
			t.Fatal(err)
		}
		answer, err := p.Run(t.Context(), start)
		if err != nil {
			t.Fatal(err)
		}
		for _, r := range []*Result{stopped, answer} {
			holdsMeasures(t, "end", r.End, end, false)
			holdsMeasures(t, "average", r.Average, average, false)
			holdsDistribution(t, "gmin", r.Min, gmin.After, false)
			holdsDistribution(t, "gmax", r.Max, gmax.After, false)
			holdsDistribution(t, "next", r.Next, end.After, false)
			inOrder(t, r.Min, r.End.After, r.Max)
			if stopped.cutShort && !r.Grid.Limited {
				t.Error("the result does not say that a limit stopped it")
			}
			if gap := tailGap(gmin.After, gmax.After); r.Coupled && gap > 1.001*couplingGap {
				t.Errorf("coupled with a gap of %v", gap)
			}
		}
		if again, _ := p.Run(t.Context(), start); !reflect.DeepEqual(again, answer) {
			t.Error("a second run gave another answer")
		}
		if stopped.cutShort {
			cut++
		}
	})
	if cut < 100 {
		t.Errorf("only %d cases were cut short", cut)
	}
}

func TestSteadyStatesCutShortHoldTheExactValues(t *testing.T) {
	cut := 0
	eachCase(t, 200, func(t *testing.T, rng *rand.Rand, c testCase) {
		if slices.Min(c.samples) >= c.service {
			return // the reference needs a way down
		}
		o, _ := randomOptions(rng)
		o.Method = Coupling
		r, err := c.within(t, fewOperations(rng), forever, o).refinedSteady(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		holdsMeasures(t, "steady", r.Average, c.dense().Slot(c.dense().Steady()), false)
		if r.cutShort && r.Grid.Limited && !r.Coupled {
			cut++
		}
	})
	if cut < 50 {
		t.Errorf("only %d cases were cut short", cut)
	}
}

// Each of these would take hours of stepping.
func TestSlowSettingsEndSoon(t *testing.T) {
	h := histogram.Histogram{Values: []float64{0, 1999.7}}
	for name, test := range map[string]struct {
		queue   Queue
		options Options
		width   float64 // of the mean queue's bracket, over its upper end
	}{
		"a fine unit": {Queue{Service: 1000, Buffer: 1e5}, Options{Unit: 0.25, Method: Coupling}, 0.2},
		"RED":         {Queue{Service: 1000, Buffer: 3000, RED: &RED{}}, Options{}, 1},
	} {
		p, err := test.queue.newProblem(t.Context(), Load{Arrivals: h}, MaxSlots, test.options)
		if err != nil {
			t.Fatal(err)
		}
		p.maxOperations = maxOperations / 2048
		period, err := p.newPeriod(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		r, err := period.Run(t.Context(), Empty())
		if err != nil {
			t.Fatal(err)
		}
		if b := r.Average.MeanQueue; !r.Grid.Limited || b.Upper-b.Lower > test.width*b.Upper {
			t.Errorf("%s: the mean queue is %v on %+v", name, b, r.Grid)
		}
	}
}

func TestUnlimitedMeanHoldsTheExactValue(t *testing.T) {
	checked := 0
	eachCase(t, 200, func(t *testing.T, _ *rand.Rand, c testCase) {
		a, err := c.queue().summarize("arrivals", c.arrivals())
		if err != nil {
			t.Fatal(err)
		}
		theta := a.decayRate(float64(c.service), 1)
		if theta < cutoffExponent/500.0 || math.IsInf(theta, 1) {
			return
		}
		c.buffer = int(cutoffExponent/theta) + 1
		holds(t, "mean", a.unlimitedMean(float64(c.service)).widen(1e-9), c.dense().Steady().Mean(), false)
		checked++
	})
	if checked < 20 {
		t.Errorf("only %d cases were stable", checked)
	}
}

func TestRareHugeBurstsOnAnUnlimitedBuffer(t *testing.T) {
	h := histogram.Histogram{Values: []float64{1, 1e6}, Weights: []float64{0.999999, 0.000001}}
	s := steady(t, Queue{Service: 2.5, Buffer: math.Inf(1)}, h, Options{})
	// A burst takes 2/3 of a million slots to drain, and the queue is busy 2/3 of the
	// time. By Pollaczek and Khinchine, such a queue holds one burst on average.
	if b := s.MeanQueue; b.Lower < 0.9999e6 || b.Upper > 1.0001e6 || !s.Grid.Limited {
		t.Errorf("the mean queue is %v on %+v", b, s.Grid)
	}
}
