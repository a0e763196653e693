package queue

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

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

// lumpyCase draws a queue with a few moves, of very different lengths and chances. Half of them
// have a load just under one.
func lumpyCase(rng *rand.Rand) testCase {
	upTo := func(most float64) int { return int(math.Pow(most, rng.Float64())) }
	c, drift := testCase{service: 40, buffer: upTo(100)}, 0
	add := func(move, times int) {
		c.samples, drift = append(c.samples, slices.Repeat([]int{c.service + move}, times)...), drift+move*times
	}
	for range 1 + rng.IntN(3) {
		add(-upTo(40), upTo(30))
	}
	if rise := upTo(20); rng.IntN(2) == 0 {
		add(rise, max((-drift-1)/rise, 1))
	} else {
		add(rise, upTo(30))
	}
	c.name = fmt.Sprintf("S=%d B=%d A=%v", c.service, c.buffer, c.samples)
	return c
}

// eachSketchCase is eachCase, with most of the random ones diffuse or lumpy. It leaves out the
// corners that are never sketched.
func eachSketchCase(t *testing.T, random int, f func(t *testing.T, rng *rand.Rand, c testCase, p *problem)) {
	eachCase(t, random, func(t *testing.T, rng *rand.Rand, c testCase) {
		if c.name[0] == 'S' {
			c = [...]func(*rand.Rand) testCase{randomCase, diffuseCase, lumpyCase, lumpyCase}[rng.IntN(4)](rng)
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

// randomStarts draws two starts, each a level or where other traffic has left the queue, and
// returns them with the narrowest bracket on both. Half the time they are the same.
func randomStarts(rng *rand.Rand, buffer int) ([2]dense.PMF, Distribution) {
	var starts [2]dense.PMF
	for i := range starts {
		other := randomCase(rng)
		other.buffer = buffer
		chain := other.dense()
		starts[i] = chain.At(rng.IntN(buffer+1) * rng.IntN(2))
		for range rng.IntN(2) * rng.IntN(10) {
			starts[i] = chain.Step(starts[i])
		}
	}
	starts[1] = starts[rng.IntN(2)]
	var d Distribution
	for x := range buffer + 1 {
		d.Values = append(d.Values, float64(x))
		one, other := starts[0].Above(float64(x)), starts[1].Above(float64(x))
		d.Lower, d.Upper = append(d.Lower, min(one, other)*(1-1e-13)), append(d.Upper, min(max(one, other)*(1+1e-13), 1))
	}
	return starts, d
}

// The solver keeps the gap, the floor and the tail past a band so small that no fault in their
// terms would show. The bounds hold at any size, so here they are large.
func TestSketchesHoldTheExactValues(t *testing.T) {
	var sketches, layered, cutOff int
	eachSketchCase(t, 900, func(t *testing.T, rng *rand.Rand, c testCase, p *problem) {
		chain, buffer := c.dense(), p.queue.Buffer
		p.slots = 2 + rng.IntN(8<<rng.IntN(6))
		gmin, _ := chain.Run(chain.At(0), p.slots-1)
		gmax, _ := chain.Run(chain.At(c.buffer), p.slots-1)
		s := &sketch{problem: p, maxCells: maxBandCells, profile: p.newProfile(), mean: Bracket{0, buffer}}
		s.envelope, s.gap = s.profile.envelope(), tailGap(gmin.After, gmax.After)+1e-14
		randomReach := func() float64 {
			if s.envelope.theta > 0 && rng.IntN(2) == 0 {
				return buffer / (1 + math.Exp(2*rng.NormFloat64()))
			}
			return buffer
		}
		var err error
		for range 1 + rng.IntN(3) {
			if s, err = s.with(t.Context(), randomReach(), float64(randomCells(rng))); !proven(t, err) {
				return
			}
		}
		steady := chain.Steady()
		holds(t, "steady mean", s.mean, steady.Mean(), false)
		for _, l := range s.layers {
			x := l.reach * rng.Float64()
			holds(t, "layer", l.at(x).Meet(Bracket{0, 1}), steady.Above(x), false)
		}

		starts, start := randomStarts(rng, c.buffer)
		e := s.envelope.over(start)
		if rng.IntN(2) == 0 {
			e = s.envelope
			for x, p := range start.Upper {
				e.floor = max(e.floor, p-e.falling(float64(x+1))+1e-8)
			}
		}
		average, err := s.average(t.Context(), start, e, randomReach(), float64(randomCells(rng)))
		if !proven(t, err) {
			return
		}
		for _, start := range starts {
			end, mean := chain.Run(start, p.slots)
			holdsMeasures(t, "end", s.end, end, false)
			holdsMeasures(t, "average", average, mean, false)
			holdsDistribution(t, "next", s.next(), end.After, false)
			_, rest := chain.Run(start, p.slots-1)
			before := floats.AddScaledTo(make([]float64, len(start)), start, float64(p.slots-1), rest.After)
			floats.Scale(1/float64(p.slots), before)
			holdsDistribution(t, "average before", average.Before, before, false)
		}
		if sketches++; len(s.layers) > 1 {
			layered++
		}
		if s.layers[len(s.layers)-1].reach < buffer {
			cutOff++
		}
	})
	if sketches < 100 || layered < 20 || cutOff < 10 {
		t.Errorf("the cases miss a path: of %d sketches, %d had layers and %d ended short of the buffer", sketches, layered, cutOff)
	}
}

// This goes through all that chooses a sketch, with weights, a service that varies, and a start
// that may pass the buffer. Its amounts are multiples of π, so that no grid fits them.
func TestSketchedPeriodsHoldTheExactValues(t *testing.T) {
	sketches := 0
	rng := rand.New(rand.NewPCG(6, 6))
	for range 120 {
		c := testCase{service: 5 + rng.IntN(10), buffer: 80 + rng.IntN(60)}
		for range 50 {
			c.samples = append(c.samples, int(0.85*rng.ExpFloat64()*float64(c.service)))
		}
		var l Load
		chain, services := dense.New(c.buffer), []int{c.service, c.service + rng.IntN(3)}[:1+rng.IntN(2)]
		for i, a := range c.samples {
			l.Arrivals.Values = append(l.Arrivals.Values, math.Pi*float64(a))
			l.Arrivals.Weights = append(l.Arrivals.Weights, float64(1+i%2*2)/100)
		}
		for _, service := range services {
			l.Service.Values = append(l.Service.Values, math.Pi*float64(service))
			for i, a := range c.samples {
				chain.Add(l.Arrivals.Weights[i]/float64(len(services)), service, a)
			}
		}
		o := Options{Summary: summary.Summary, VerdictOnly: rng.IntN(2) == 0, Objective: Objective{MaxLoss: math.Exp(-10 * rng.Float64())}}
		slots, level := 300+rng.IntN(1000), rng.IntN(2*c.buffer)
		p, err := Queue{Buffer: math.Pi * float64(c.buffer)}.Period(t.Context(), l, slots, o)
		if err != nil {
			t.Fatal(err)
		}
		if p.sketch == nil {
			continue
		}
		sketches++
		r, err := p.Run(t.Context(), DistributionOf(histogram.Histogram{Values: []float64{math.Pi * float64(level)}}))
		if err != nil {
			t.Fatal(err)
		}
		end, average := chain.Run(chain.At(min(level, c.buffer)), slots)
		holds(t, "mean queue", r.Average.MeanQueue.Over(math.Pi), average.After.Mean(), false)
		holds(t, "throughput", r.Average.Throughput.Over(math.Pi), average.Departed, false)
		holds(t, "loss ratio", r.Average.LossRatio, average.LossRatio(), false)
		for x := range c.buffer {
			x := float64(x) + 0.5
			holds(t, "queue", r.Average.After.Above(math.Pi*x), average.After.Above(x), false)
			holds(t, "next", r.Next.Above(math.Pi*x), end.After.Above(x), false)
		}
	}
	if sketches < 20 {
		t.Errorf("only %d periods were sketched", sketches)
	}
}

func TestChangeOutlinesAStartThatIsCutDown(t *testing.T) {
	eachFewMoves(t, 200, func(rng *rand.Rand, p *problem) {
		const slots = 3
		cells, buffer := 1+rng.IntN(12), p.queue.Buffer
		e := envelope{height: 1 + rng.Float64(), theta: rng.Float64() * float64(cells) / buffer}
		m := p.newMesh(buffer, cells, 2<<rng.IntN(4), e.theta)
		defer m.release()
		start := DistributionOf(histogram.Histogram{Values: []float64{buffer * rng.Float64(), buffer}})
		o := m.change(start, Empty(), e, slots)
		eachPoint(m, func(x float64, piece int) {
			want := min(start.Above(x*m.unit).Upper, e.falling(x*m.unit)) / slots
			if got := through(o.knots, x-0.5); !(math.Abs(got-want) <= o.off[piece]+1e-12) && !t.Failed() {
				t.Errorf("at %v cells, %v is not within %v of %v", x, got, o.off[piece], want)
			}
		})
	})
}

func TestGapsHoldAfterEverySlot(t *testing.T) {
	var decays, sketches int
	eachSketchCase(t, 120, func(t *testing.T, rng *rand.Rand, c testCase, p *problem) {
		decay, err := p.exitDecay(t.Context(), randomCells(rng))
		if !proven(t, err) {
			return
		}
		decays++
		chain, profile, exitTimes := c.dense(), p.newProfile(), slices.Repeat([]float64{1}, c.buffer)
		gmin, gmax := chain.At(0), chain.At(c.buffer)
		for p.slots = 2; p.slots < 100; p.slots++ {
			gmin, gmax = chain.Step(gmin), chain.Step(gmax)
			bound, gap := min(decay.At(p.slots-1), profile.gapAfter(p.slots-1)), 0.0
			if bound <= couplingGap {
				s, err := p.newSketch(t.Context(), maxBandCells)
				if proven(t, err) {
					bound = min(bound, s.gap)
					sketches++
				}
			}
			for x := range exitTimes {
				apart := gmax.Above(float64(x)) - gmin.Above(float64(x))
				gap, exitTimes[x] = max(gap, apart), exitTimes[x]+apart
			}
			if gap > bound+1e-14 {
				t.Fatalf("after %d slots the gap is %v, and was bounded by %v", p.slots-1, gap, bound)
			}
			if gap < 1e-14 {
				break
			}
		}
		if longest := slices.Max(exitTimes); longest > 1/decay.Rate {
			t.Errorf("the longest time to leave is at least %v, and was bounded by %v", longest, 1/decay.Rate)
		}
	})
	if decays < 50 || sketches < 50 {
		t.Errorf("only %d decays were proven, and %d sketches coupled", decays, sketches)
	}
}

func distributionOfPMF(p dense.PMF) Distribution {
	return DistributionOf(histogram.Histogram{Values: evenLevels(0, float64(len(p)-1), len(p)-1), Weights: p})
}

// The balance is far narrower than the tail that it is given, so it is tested alone, with a
// tail that is the exact one made wider by a random amount.
func TestBalancedMeanHoldsTheExactMean(t *testing.T) {
	narrower := 0
	eachSketchCase(t, 5000, func(t *testing.T, rng *rand.Rand, c testCase, p *problem) {
		chain := c.dense()
		exact, reach := chain.Steady(), math.Pow(p.queue.Buffer, min(1, 2*rng.Float64()))
		cells := randomCells(rng)
		if rng.IntN(2) == 0 { // the tail is level in a cell, or nearly
			reach = math.Ceil(reach)
			cells = max(int(reach)>>rng.IntN(2), 1)
		}
		below, above := 0.1*rng.Float64()*float64(rng.IntN(2)), 0.1*rng.Float64()*float64(rng.IntN(2))
		at := func(x float64) Bracket {
			// The lower side is read only for the levels under x, and the upper for the rest.
			return Bracket{exact.Above(x-1e-9) * (1 - below), exact.Above(x+1e-9) * (1 + above)}.widen(1e-12)
		}
		rest, loss := distributionOfPMF(exact).integralFrom(reach).Upper, exact.Expect(chain.Lost)
		m := p.newMesh(reach, cells, 2, 0)
		defer m.release()
		mean := p.balancedMean(m, at, rest, Bracket{loss, loss}.widen(1e-12))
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
