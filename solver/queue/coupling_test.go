package queue

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/dense"
)

// exactGaps returns the gap between gmin and gmax after each of so many steps, from none.
func exactGaps(chain *dense.Chain, steps int) []float64 {
	lo, hi := chain.At(0), chain.At(len(chain.Next)-1)
	gaps := []float64{tailGap(lo, hi)}
	for range steps {
		lo, hi = chain.Step(lo), chain.Step(hi)
		gaps = append(gaps, tailGap(lo, hi))
	}
	return gaps
}

// roundingOptions draws options under which the chains are not the model.
func roundingOptions(rng *rand.Rand) Options {
	o := Options{Method: Method(rng.IntN(2))}
	switch rng.IntN(4) {
	case 0:
		o.Unit = 0.3 + rng.Float64()
	case 1:
		o.Unit = 2 + 30*rng.Float64()
	case 2:
		o.MaxCells = 1 + rng.IntN(30)
	default:
		o.Bins = 1 + rng.IntN(4)
	}
	return o
}

func TestCoupledIsTrueOfTheModelItself(t *testing.T) {
	var proven, refused int
	eachCase(t, 600, func(t *testing.T, rng *rand.Rand, c testCase) {
		o, slots := roundingOptions(rng), 1+rng.IntN(300)
		load := Load{Arrivals: c.arrivals()}
		if rng.IntN(4) == 0 {
			load = Load{Bounded: Thin(2+rng.IntN(20), DistributionOf(c.arrivals()))[0]}
		}
		p, err := c.queue().Period(t.Context(), load, slots, o)
		if err != nil {
			t.Fatal(err)
		}
		r, err := p.Run(t.Context(), Empty())
		if err != nil {
			t.Fatal(err)
		}
		gaps := exactGaps(c.dense(), slots)
		switch {
		case r.Coupled && gaps[slots] > 1.001*couplingGap, r.CouplingSlot > 0 && gaps[r.CouplingSlot] > 1.001*couplingGap:
			t.Errorf("%+v: coupled at slot %d of %d, with the gaps %v and %v", o, r.CouplingSlot, slots, gaps[r.CouplingSlot], gaps[slots])
		case r.Coupled:
			proven++
		case r.settled && gaps[slots] > couplingGap:
			refused++
		}
	})
	if proven < 200 || refused < 20 {
		t.Errorf("%d cases were proven, and in %d only the chains had coupled", proven, refused)
	}
}

func TestTheGapOfATransientIsABound(t *testing.T) {
	eachCase(t, 200, func(t *testing.T, rng *rand.Rand, c testCase) {
		const slots = 120
		gaps, o := exactGaps(c.dense(), slots), roundingOptions(rng)
		for s, err := range c.queue().Transient(t.Context(), Load{Arrivals: c.arrivals()}, histogram.Histogram{}, slots, 7, o) {
			if err != nil {
				t.Fatal(err)
			}
			if s.Gap < gaps[s.Slot]-1e-12 || s.Coupled != (s.Gap <= couplingGap) {
				t.Fatalf("%+v: at slot %d the gap is %v, and got %v, %v", o, s.Slot, gaps[s.Slot], s.Gap, s.Coupled)
			}
		}
	})
}

func TestBoundsOnSurvivalHold(t *testing.T) {
	useful := 0
	eachCase(t, 200, func(t *testing.T, rng *rand.Rand, c testCase) {
		const slots = 200
		d, err := c.within(t, maxOperations, slots, Options{}).discretize(t.Context(), 0.1+rng.Float64(), false)
		if err != nil {
			t.Fatal(err)
		}
		up := d.chains[upper]
		neverEmpty := neverEmptyGap(len(up.b), up.stepper(up.matrix()))
		for i, gap := range exactGaps(c.dense(), slots)[1:] {
			if bound := neverEmpty(); bound < gap-1e-13 {
				t.Fatalf("after %d slots the gap is %v, and the queue was never empty with %v", i+1, gap, bound)
			}
			if i%20 == 0 && d.survivalAfter(i+1) < gap-1e-13 {
				t.Fatalf("after %d slots the gap is %v, and the bound is %v", i+1, gap, d.survivalAfter(i+1))
			}
		}
		if d.survivalAfter(slots) < 1e-3 {
			useful++
		}
	})
	if useful < 50 {
		t.Errorf("the bound said something in only %d cases", useful)
	}
}

// On an automatic grid that fits nothing, the proof should seldom fall short.
func TestAutomaticGridsStillProveCoupling(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 7))
	var settled, proven int
	for range 40 {
		load := [...]float64{0.5, 0.9, 0.98, 1, 1.02, 1.3}[rng.IntN(6)]
		h := histogram.Histogram{Values: make([]float64, 500)}
		for i := range h.Values {
			h.Values[i] = load * rng.ExpFloat64()
		}
		q, slots := Queue{Service: 1, Buffer: math.Exp2(4 * rng.Float64())}, int(math.Exp2(6+6*rng.Float64()))
		r := runPeriod(t, q, h, slots, Options{}, Empty())
		if r.settled {
			settled++
		}
		if r.Coupled {
			proven++
		}
	}
	t.Logf("both chains coupled in %d cases, and the model was proven to in %d", settled, proven)
	if settled < 20 || proven < settled*95/100 {
		t.Fail()
	}
}
