package queue

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/dense"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

var summary = Options{Summary: &Summary{Quantiles: []float64{0.5, 0.99, 0.999}}}

// diffuseCase draws a queue whose samples are many and spread out, so that its bands are
// narrow and a small fault shows. Some are idle half the time.
func diffuseCase(rng *rand.Rand) testCase {
	c := testCase{service: 10 + rng.IntN(40), buffer: 30 + rng.IntN(150)}
	load, shape := 0.3+rng.Float64(), rng.IntN(4)
	for range 50 << rng.IntN(7) {
		e := rng.ExpFloat64()
		draw := [...]float64{e, e * e / 2, math.Exp(0.3 * rng.NormFloat64()), 2 * e * float64(rng.IntN(2))}[shape]
		c.samples = append(c.samples, int(math.Round(draw*load*float64(c.service))))
	}
	c.name = fmt.Sprintf("S=%d B=%d load %.2f shape %d, %d samples", c.service, c.buffer, load, shape, len(c.samples))
	return c
}

// eachSketchCase is eachCase, with most of the random ones diffuse. It leaves out the corners
// that are never sketched.
func eachSketchCase(t *testing.T, random int, f func(t *testing.T, rng *rand.Rand, c testCase, p *problem)) {
	eachCase(t, random, func(t *testing.T, rng *rand.Rand, c testCase) {
		if c.name[0] == 'S' && rng.IntN(4) > 0 {
			c = diffuseCase(rng)
		}
		p, err := c.queue().newProblem(t.Context(), Load{Arrivals: c.arrivals()}, 20<<rng.IntN(6), summary)
		if err != nil {
			t.Fatal(err)
		}
		if c.buffer > 0 && p.sketchable(&refiner{}) {
			f(t, rng, c, p)
		}
		if t.Failed() {
			t.Log(c.name, p.slots, "slots")
		}
	})
}

// proven reports whether err is nil, and fails unless it is that or a missing proof.
func proven(t *testing.T, err error) bool {
	t.Helper()
	if err != nil && !errors.Is(err, toeplitz.ErrUnproven) {
		t.Fatal(err)
	}
	return err == nil
}

// randomCells draws a mesh's cells, from far fewer than the queue has levels to far more.
func randomCells(rng *rand.Rand) int { return int(math.Exp2(1 + 9*rng.Float64())) }

func TestBandHoldsTheSteadyTailEverywhere(t *testing.T) {
	var bands, narrow int
	eachSketchCase(t, 500, func(t *testing.T, rng *rand.Rand, c testCase, p *problem) {
		cells, theta := randomCells(rng), p.newProfile().envelope().theta
		if rng.IntN(5) == 0 {
			cells = c.buffer * (1 + rng.IntN(2)) // every move is on a line
		}
		m := p.newMesh(p.queue.Buffer, cells, 2<<rng.IntN(4), min(theta, float64(cells)/p.queue.Buffer))
		b, err := m.steadyTail(t.Context())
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

func TestSketchesHoldTheExactValues(t *testing.T) {
	var sketches, layered, cutOff int
	eachSketchCase(t, 450, func(t *testing.T, rng *rand.Rand, c testCase, p *problem) {
		s, err := p.newSketch(t.Context(), maxBandCells)
		for layers := 1 + rng.IntN(3); layers > 0 && err == nil; layers-- {
			reach := p.queue.Buffer
			if s.envelope.theta > 0 && rng.IntN(2) == 0 {
				reach *= 0.05 + 0.95*rng.Float64()
			}
			s, err = s.with(t.Context(), reach, float64(randomCells(rng)))
		}
		if !proven(t, err) {
			return
		}
		// The start is a level, or where other traffic has left the queue.
		chain, level := c.dense(), rng.IntN(c.buffer+1)*rng.IntN(2)
		start := chain.At(level)
		if other := diffuseCase(rng); rng.IntN(2) == 0 {
			other.buffer = c.buffer
			end, _ := other.dense().Run(start, 50)
			start = end.After
		}
		average, err := s.average(t.Context(), distributionOfPMF(start), float64(randomCells(rng)))
		if !proven(t, err) {
			return
		}
		end, mean := chain.Run(start, p.slots)
		holdsMeasures(t, "end", s.end, end, false)
		holdsMeasures(t, "average", average, mean, false)
		holdsDistribution(t, "next", s.next(), end.After, false)
		gmin, _ := chain.Run(chain.At(0), p.slots-1)
		gmax, _ := chain.Run(chain.At(c.buffer), p.slots-1)
		if gap := tailGap(gmin.After, gmax.After); gap > s.gap+1e-14 {
			t.Errorf("the gap is %v, and was bounded by %v", gap, s.gap)
		}
		if sketches++; len(s.layers) > 1 {
			layered++
		}
		if s.layers[len(s.layers)-1].reach < p.queue.Buffer {
			cutOff++
		}
	})
	if sketches < 100 || layered < 20 || cutOff < 10 {
		t.Errorf("the cases miss a path: of %d sketches, %d had layers and %d ended short of the buffer", sketches, layered, cutOff)
	}
}

func distributionOfPMF(p dense.PMF) Distribution {
	return DistributionOf(histogram.Histogram{Values: evenLevels(0, float64(len(p)-1), len(p)-1), Weights: p})
}

// The balance is far narrower than the tail that it is given, so it is tested alone, with a
// tail that is the exact one made wider by a random amount.
func TestBalancedMeanHoldsTheExactMean(t *testing.T) {
	narrower := 0
	eachSketchCase(t, 300, func(t *testing.T, rng *rand.Rand, c testCase, p *problem) {
		chain := c.dense()
		exact, reach := chain.Steady(), p.queue.Buffer*min(1, 0.2+rng.Float64())
		below, above := 0.1*rng.Float64()*float64(rng.IntN(2)), 0.1*rng.Float64()*float64(rng.IntN(2))
		at := func(x float64) Bracket {
			return Bracket{exact.Above(x) * (1 - below), exact.Above(x-1e-9) * (1 + above)}.widen(1e-12)
		}
		rest, loss := distributionOfPMF(exact).integralFrom(reach).Upper, exact.Expect(chain.Lost)
		mean := p.balancedMean(p.newMesh(reach, randomCells(rng), 2, 0), at, rest, Bracket{loss, loss}.widen(1e-12))
		holds(t, "mean", mean, exact.Mean(), false)
		if mean.Upper-mean.Lower < (below+above)*exact.Mean() {
			narrower++
		}
	})
	if narrower < 10 {
		t.Errorf("only %d were narrower than the tail's integral", narrower)
	}
}

// A buffer of thousands of slots is past the dense solver. There the rounded chains on a fine
// grid are the other solver, and the two brackets must meet.
func TestSketchMeetsTheGoalsOnFewCells(t *testing.T) {
	for _, buffer := range []float64{8000, 60_000, 3e6} {
		q, start := Queue{Service: 1000, Buffer: buffer}, Empty()
		for _, load := range []float64{0.4, 0.9, 0.8, 0.5} {
			h := smooth(20_000, load)
			r, fine := runPeriod(t, q, h, 100_000, summary, start), runPeriod(t, q, h, 100_000, Options{}, start)
			if r.Grid.Limited || !r.Coupled || r.Grid.Cells > maxBandCells {
				t.Errorf("buffer %v, load %v: the grid is %+v, and rounding takes %+v", buffer, load, r.Grid, fine.Grid)
			}
			for _, pair := range [][2]Measures{{r.End, fine.End}, {r.Average, fine.Average}} {
				m, other := pair[0], pair[1]
				for _, figure := range []struct {
					name             string
					got, other       Bracket
					goal, negligible float64
				}{
					{"mean queue", m.MeanQueue, other.MeanQueue, 0.01, 0},
					{"loss ratio", m.LossRatio, other.LossRatio, 0.1, 1e-12},
					{"throughput", m.Throughput, other.Throughput, 0.01, 0},
					{"99%", m.After.Quantile(0.99), other.After.Quantile(0.99), 0.03, 0},
					{"99.9%", m.After.Quantile(0.999), other.After.Quantile(0.999), 0.03, 0},
				} {
					got := figure.got
					if got.Lower > figure.other.Upper || got.Upper < figure.other.Lower || got.Upper > max(got.Lower*(1+figure.goal), figure.negligible) {
						t.Errorf("buffer %v, load %v: %s is %v, and by rounding %v", buffer, load, figure.name, got, figure.other)
					}
				}
			}
			start = r.Next
		}
	}
}
