package queue

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/qbound/qbound/solver/histogram"
)

// eachFewMoves runs f on queues with a few weighted moves, which but for zero fit no grid.
// With so few, each term of a bound is at times all of it.
func eachFewMoves(t *testing.T, cases int, f func(rng *rand.Rand, p *problem)) {
	for i := range cases {
		rng := rand.New(rand.NewPCG(3, uint64(i)))
		q, span := Queue{Service: 100, Buffer: 1 + 9*rng.Float64()}, math.Exp2(4-5*rng.Float64())
		h := histogram.Histogram{Values: []float64{100 - span*rng.Float64(), 100 + span*rng.Float64()}}
		for range rng.IntN(4) {
			h.Values = append(h.Values, 100+span*(2*rng.Float64()-1)*float64(min(rng.IntN(5), 1)))
		}
		for range h.Values {
			h.Weights = append(h.Weights, math.Exp(-8*rng.Float64()*rng.Float64()))
		}
		p, err := q.newProblem(t.Context(), Load{Arrivals: h}, 2, summary)
		if err != nil {
			t.Fatal(err)
		}
		if f(rng, p); t.Failed() {
			t.Fatalf("case %d: %+v, %+v", i, q, h)
		}
	}
}

// overMoves returns E[f(U)].
func overMoves(p *problem, f func(move float64) float64) float64 {
	a, sum := p.arrivals[upper], 0.0
	for i, v := range a.Values {
		sum += a.weight(i) * f(v-p.queue.Service)
	}
	return sum / a.total
}

// through returns the broken line through the knots, at so many cells past the first.
func through(knots []float64, x float64) float64 {
	x = min(max(x, 0), float64(len(knots)-1))
	k := int(x)
	return knots[k] + (x-float64(k))*(knots[min(k+1, len(knots)-1)]-knots[k])
}

// stepped returns E[V(x − U)] at x cells, for a V that is below under zero.
func stepped(p *problem, m *mesh, v []float64, below, x float64) float64 {
	return overMoves(p, func(move float64) float64 {
		switch y := x - move/m.unit; {
		case y < 0:
			return below
		case y < float64(m.cells):
			return through(v, y-0.5)
		}
		return 0
	})
}

// eachPoint calls f at points all through m, in cells, with the piece of each.
func eachPoint(m *mesh, f func(x float64, piece int)) {
	const perCell = 32
	for i := range perCell * m.cells {
		x := (float64(i) + 0.5) / perCell
		f(x, int(x+0.5))
	}
}

func TestMeshBoundsWhatAnyLineMisses(t *testing.T) {
	eachFewMoves(t, 2000, func(rng *rand.Rand, p *problem) {
		m := p.newMesh(p.queue.Buffer, 1+rng.IntN(12), 2<<rng.IntN(4), 0)
		defer m.release()
		// The line has few slopes, and may have no jump at either end.
		v := make([]float64, m.cells)
		v[m.cells-1] = rng.NormFloat64() * float64(rng.IntN(2))
		for k := m.cells - 2; k >= 0; k-- {
			v[k] = v[k+1] + rng.NormFloat64()*float64(rng.IntN(3)/2)
		}
		below := v[0] + rng.NormFloat64()*float64(rng.IntN(2))

		// In the discrete equation, each jump is a ramp to one more knot.
		ramped, discrete := slices.Concat([]float64{below}, v, []float64{0}), make([]float64, m.cells)
		for k := range discrete {
			discrete[k] = overMoves(p, func(move float64) float64 { return through(ramped, float64(k+1)-move/m.unit) })
		}
		missed := m.missed(v, below)
		eachPoint(m, func(x float64, piece int) {
			if off := math.Abs(stepped(p, m, v, below, x) - through(discrete, x-0.5)); !(off <= missed[piece]) && !t.Failed() {
				t.Errorf("the line %v misses by %v at %v cells, and that was bounded by %v", v, off, x, missed[piece])
			}
		})
	})
}

func TestMeshCoversAnyNeed(t *testing.T) {
	covers := 0
	eachFewMoves(t, 600, func(rng *rand.Rand, p *problem) {
		m := p.newMesh(p.queue.Buffer, 1+rng.IntN(60), 2<<rng.IntN(4), 0)
		defer m.release()
		need := make([]float64, m.cells+1)
		for j := range need {
			need[j] = 1 + 9*float64(rng.IntN(8)/7)
		}
		w, err := m.cover(t.Context(), need, math.Exp2(4-10*rng.Float64()))
		if !proven(t, err) {
			return
		}
		covers++
		eachPoint(m, func(x float64, piece int) {
			if gives := through(w, x-0.5) - stepped(p, m, w, 0, x); !(gives >= need[piece]) && !t.Failed() {
				t.Errorf("the cover gives %v at %v cells, for a need of %v", gives, x, need[piece])
			}
		})
	})
	if covers < 200 {
		t.Errorf("only %d covers were proven", covers)
	}
}

func TestBandHoldsTheSteadyTailEverywhere(t *testing.T) {
	var bands, narrow int
	eachSketchCase(t, 500, func(t *testing.T, rng *rand.Rand, c testCase, p *problem) {
		cells, theta := randomCells(rng), p.newProfile().envelope().theta
		if rng.IntN(5) == 0 {
			cells = c.buffer * (1 + rng.IntN(2)) // every move is on a line
		}
		m := p.newMesh(p.queue.Buffer, cells, 2<<rng.IntN(4), min(theta, float64(cells)/p.queue.Buffer))
		defer m.release()
		b, err := m.steadyTail(t.Context())
		if rng.IntN(5) == 0 { // the same source, but known only roughly
			s, off := outline{slices.Clone(m.belowZero.knots), make([]float64, cells+1)}, 0.01*rng.NormFloat64()
			floats.AddConst(off, s.knots)
			floats.AddConst(math.Abs(off), s.off)
			b, err = m.solve(t.Context(), s, 1)
		}
		if !proven(t, err) {
			return
		}
		exact := c.dense().Steady()
		for level := range c.buffer {
			for _, past := range []float64{0, rng.Float64(), 1 - 1e-9} {
				x := float64(level) + past
				if at := b.at(x); !(at.Lower <= exact.Above(x) && exact.Above(x) <= at.Upper) {
					t.Fatalf("on %d cells, %v misses %v above %v", cells, at, exact.Above(x), x)
				}
			}
		}
		mean := b.integral()
		if bands++; mean.Upper < 1.05*mean.Lower {
			narrow++
		}
		holds(t, "mean", mean.Meet(Bracket{0, p.queue.Buffer}), exact.Mean(), false)
	})
	if bands < 300 || narrow < 60 {
		t.Errorf("only %d bands were proven, and %d were narrow", bands, narrow)
	}
}
