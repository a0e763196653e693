package queue

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/qbound/qbound/solver/internal/dense"
)

// convexCase draws a period and its start: a level, or where other traffic has left the queue.
func convexCase(t *testing.T, rng *rand.Rand, c testCase, o Options) (testCase, *problem, dense.PMF) {
	t.Helper()
	if c.name[0] == 'S' && rng.IntN(4) > 0 {
		c = diffuseCase(rng)
		c.buffer *= 1 + rng.IntN(3)
	}
	p, err := c.queue().newProblem(t.Context(), Load{Arrivals: c.arrivals()}, 1+rng.IntN(2<<rng.IntN(8)), o)
	if err != nil {
		t.Fatal(err)
	}
	start := c.dense().At(rng.IntN(c.buffer+1) * rng.IntN(2))
	if other := diffuseCase(rng); rng.IntN(3) == 0 {
		other.buffer = c.buffer
		end, _ := other.dense().Run(start, 10)
		start = end.After
	}
	return c, p, start
}

func TestConvexMovesBracketEveryStopLoss(t *testing.T) {
	eachCase(t, 300, func(t *testing.T, rng *rand.Rand, c testCase) {
		c, p, _ := convexCase(t, rng, c, summary)
		if c.buffer == 0 {
			return
		}
		m, buffer := p.newConvexMoves(randomCells(rng)), float64(c.buffer)
		for x := -buffer - 1; x <= buffer; x += 0.5 {
			var exact float64
			for _, a := range c.samples {
				exact += max(0, min(max(float64(a-c.service), -buffer), buffer)-x) / float64(len(c.samples))
			}
			var b Bracket
			for _, side := range sides {
				for i, p := range m.kernels[side].Taps {
					*b.side(side) += p * max(0, float64(m.kernels[side].First+i)*m.unit-x)
				}
			}
			if b.Lower > exact+1e-11 || b.Upper < exact-1e-11 {
				t.Fatalf("on %d cells, %v misses %v above %v", m.cells[upper], b, exact, x)
			}
		}
	})
}

func TestConvexChainsHoldTheExactValues(t *testing.T) {
	narrow := 0
	eachCase(t, 400, func(t *testing.T, rng *rand.Rand, c testCase) {
		o := summary
		if rng.IntN(4) == 0 {
			o = Options{VerdictOnly: true, Objective: Objective{MaxLoss: math.Pow(10, -4*rng.Float64())}}
		}
		c, p, start := convexCase(t, rng, c, o)
		if c.buffer == 0 {
			return
		}
		cells := randomCells(rng)
		if rng.IntN(5) == 0 {
			cells = c.buffer // every move is on a line
		}
		r, err := p.convex(t.Context(), p.newConvexMoves(cells), distributionOfPMF(start))
		if err != nil {
			t.Fatal(err)
		}
		holdsPeriod(t, r, c.dense(), start, p.slots)
		if loss := r.Average.LossRatio; loss.Upper > 1e-6 && loss.Upper < 1.01*loss.Lower {
			narrow++
		}
		if t.Failed() {
			t.Log(c.name, p.slots, "slots on", cells)
		}
	})
	if narrow < 50 {
		t.Errorf("only %d brackets on the loss were narrow", narrow)
	}
}

func holdsPeriod(t *testing.T, r *Result, chain *dense.Chain, start dense.PMF, slots int) {
	t.Helper()
	end, mean := chain.Run(start, slots)
	holdsMeasures(t, "end", r.End, end, false)
	holdsMeasures(t, "average", r.Average, mean, false)
	holdsDistribution(t, "next", r.Next, end.After, false)
	gmin, _ := chain.Run(chain.At(0), slots)
	gmax, _ := chain.Run(chain.At(len(start)-1), slots)
	holdsDistribution(t, "gmin", r.Min, gmin.After, false)
	holdsDistribution(t, "gmax", r.Max, gmax.After, false)
	inOrder(t, r.Min, r.End.After, r.Max)
}

// At a load near one, with a buffer of hundreds of deviations, rounding leaves the loss unknown.
func TestAPeriodThatDoesNotCoupleNeedsFewCells(t *testing.T) {
	const slots = 600
	rng := rand.New(rand.NewPCG(2, 3))
	c := testCase{service: 20, buffer: 499}
	for range 500 {
		a := int(math.Round(math.Min(math.Max(20+8*rng.NormFloat64(), 0), 40)))
		c.samples = append(c.samples, a, 40-a)
	}
	solve := func(o Options, start dense.PMF) *Result {
		o.MaxCells = 256
		p, err := c.queue().Period(t.Context(), Load{Arrivals: c.arrivals()}, slots, o)
		if err != nil {
			t.Fatal(err)
		}
		r, err := p.Run(t.Context(), distributionOfPMF(start))
		if err != nil {
			t.Fatal(err)
		}
		holdsPeriod(t, r, c.dense(), start, slots)
		return r
	}
	for _, level := range []int{0, 300} {
		start := c.dense().At(level)
		rounded, convex := solve(Options{}, start).Average, solve(summary, start).Average
		if loss := convex.LossRatio; loss.Upper > 1.2*loss.Lower || rounded.LossRatio.Upper < 10*rounded.LossRatio.Lower {
			t.Errorf("from %d the loss is %v, and %v by rounding", level, loss, rounded.LossRatio)
		}
		if mean := convex.MeanQueue; mean.Upper > 1.03*mean.Lower {
			t.Errorf("from %d the mean queue is %v", level, mean)
		}
		verdict := Options{VerdictOnly: true, Objective: Objective{MaxLoss: 1.1 * convex.LossRatio.Upper}}
		if got := verdict.Objective.Judge(solve(verdict, start).Average); got != Met {
			t.Errorf("from %d the verdict is %v", level, got)
		}
	}
}

func TestResultsMeet(t *testing.T) {
	eachCase(t, 100, func(t *testing.T, rng *rand.Rand, c testCase) {
		o := summary
		o.MaxCells = 3 + rng.IntN(60)
		c, p, start := convexCase(t, rng, c, o)
		if c.buffer == 0 {
			return
		}
		convex, err := p.convex(t.Context(), p.newConvexMoves(randomCells(rng)), distributionOfPMF(start))
		if err != nil {
			t.Fatal(err)
		}
		rounded, err := (&Period{problem: p, refiner: p.newRefiner(Empty())}).rounded(t.Context(), distributionOfPMF(start))
		if err != nil {
			t.Fatal(err)
		}
		holdsPeriod(t, rounded.meet(convex), c.dense(), start, p.slots)
	})
}
