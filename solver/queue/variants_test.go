package queue

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/dense"
)

func amounts(samples []int) histogram.Histogram { return testCase{samples: samples}.arrivals() }

// services draws n services about c's, which are not all zero.
func (c testCase) services(rng *rand.Rand, n int) []int {
	s := []int{c.service + 1}
	for len(s) < n {
		s = append(s, rng.IntN(2*min(c.service, 50)+1))
	}
	return s
}

func TestVariableServiceHoldsTheExactValues(t *testing.T) {
	eachCase(t, 100, func(t *testing.T, rng *rand.Rand, c testCase) {
		o, tight := randomOptions(rng)
		paired, chain := rng.IntN(2) == 0, dense.New(c.buffer)
		services := c.services(rng, 1+rng.IntN(5))
		if paired {
			services = c.services(rng, len(c.samples))
		}
		for i, a := range c.samples {
			for j, s := range services {
				if !paired {
					chain.Add(1/float64(len(c.samples)*len(services)), s, a)
				} else if i == j {
					chain.Add(1/float64(len(c.samples)), s, a)
				}
			}
		}
		load, slots := Load{Arrivals: c.arrivals(), Service: amounts(services), Paired: paired}, 1+rng.IntN(200)
		end, average := chain.Run(chain.At(0), slots)
		runs := []func() (*Result, error){func() (*Result, error) {
			p, err := c.queue().Period(t.Context(), load, slots, o)
			if err != nil {
				return nil, err
			}
			return p.Run(t.Context(), Empty())
		}}
		if p, err := c.queue().CorrelatedPeriod(t.Context(), load, slots, 1, o); err == nil {
			runs = append(runs, func() (*Result, error) { return p.Run(t.Context(), Empty()) })
		} else if paired {
			t.Fatal(err)
		}
		for _, run := range runs {
			r, err := run()
			if err != nil {
				t.Fatal(err)
			}
			holdsMeasures(t, "end", r.End, end, tight && c.service < 1000)
			holdsMeasures(t, "average", r.Average, average, tight && c.service < 1000)
		}
	})
}

func TestManyServicesAreBracketed(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	var arrivals, services []int
	for range 2500 {
		arrivals, services = append(arrivals, rng.IntN(4000)), append(services, 500+rng.IntN(4000))
	}
	lost := 0.0 // with no buffer, a slot loses what it cannot send
	for _, a := range arrivals {
		for _, s := range services {
			lost += float64(max(0, a-s)) / 2500 / 2500
		}
	}
	s, err := Queue{}.Steady(t.Context(), Load{Arrivals: amounts(arrivals), Service: amounts(services)}, Options{})
	if err != nil || !(s.Loss.Lower < lost && lost < s.Loss.Upper && s.Loss.Upper < 1.02*s.Loss.Lower) {
		t.Errorf("got %v, %v; want about %v", s.Loss, err, lost)
	}
}

// denseRED follows each unit of each batch.
func (c testCase) denseRED(admit func(level int) float64) *dense.Chain {
	chain, top := dense.New(c.buffer), c.buffer+c.service
	for _, a := range c.samples {
		share := 1 / float64(len(c.samples))
		chain.Arrived += share * float64(a)
		for x := range c.buffer + 1 {
			p := make([]float64, top+1)
			p[x] = share
			for range a {
				chain.Lost[x] += p[top]
				for y := top - 1; y >= 0; y-- {
					chain.Lost[x] += p[y] * (1 - admit(y))
					p[y+1], p[y] = p[y+1]+p[y]*admit(y), p[y]*(1-admit(y))
				}
			}
			for y, py := range p {
				chain.Next[x][max(0, y-c.service)] += py
				chain.Departed[x] += py * float64(min(y, c.service))
			}
		}
	}
	return chain
}

func TestREDHoldsTheExactValues(t *testing.T) {
	eachCase(t, 60, func(t *testing.T, rng *rand.Rand, c testCase) {
		if c.service > 1000 {
			return
		}
		for i, a := range c.samples {
			c.samples[i] = min(a, 400)
		}
		from, least := rng.Float64(), rng.Float64()
		q := c.queue()
		q.RED = &RED{Curve: []REDPoint{{from, 1}, {1, least}}}
		chain := c.denseRED(func(level int) float64 {
			return min(1, 1-(1-least)*(float64(level)/float64(c.buffer+c.service)-from)/(1-from))
		})
		slots, o := 1+rng.IntN(60), Options{Bins: rng.IntN(2) * 3}
		r := runPeriod(t, q, c.arrivals(), slots, o, Empty())
		end, average := chain.Run(chain.At(0), slots)
		tight := o.Bins == 0 && slices.Max(c.samples) <= longestBatch*(c.buffer+c.service)
		holdsMeasures(t, "end", r.End, end, tight)
		holdsMeasures(t, "average", r.Average, average, tight)
		inOrder(t, r.Min, r.End.After, r.Max)
	})
}

func TestKnownVariants(t *testing.T) {
	r, red := onValues(1, 0.1, 0.05, 0.1, 0.1, 0.15, 0.15, 0.1, 0.1, 0.05, 0.1), &RED{}
	varied := Load{Arrivals: onValues(0, 0.2, 0.5, 0.3), Service: onValues(1, 0.5, 0.5)}
	for _, c := range []struct {
		load             Load
		queue            Queue
		full, mean, loss float64 // zero if not known
	}{
		{Load{Arrivals: r}, Queue{2, 4, red}, 0.631754437, 3.53734918, 0.636380844},
		{Load{Arrivals: r}, Queue{2, 30, red}, 0.00150535544, 25.0664059, 0},
		{Load{Arrivals: r}, Queue{6, 30, red}, 0, 4.44680533, 0.00568084562},
		{varied, Queue{Buffer: 3}, 0.0223880597, 0.2164179104 + 2*0.0671641791 + 3*0.0223880597, 0.0030529172},
		{Load{Arrivals: hbsp}, Queue{Service: 3, Buffer: math.Inf(1)}, 0, 4.5127299999, 0},
	} {
		s, err := c.queue.Steady(t.Context(), c.load, Options{})
		if err != nil {
			t.Fatal(err)
		}
		for want, got := range map[float64]Bracket{c.full: s.Full, c.mean: s.MeanQueue, c.loss: s.LossRatio} {
			if want != 0 {
				agrees(t, fmt.Sprint(c.queue), got, want, 8)
			}
		}
		switch c.queue.Buffer {
		case 3:
			agrees(t, "P(Q > 0)", s.After.Above(0), 1-0.6940298507, 9)
			agrees(t, "P(Q > 1)", s.After.Above(1), 0.0671641791+0.0223880597, 8)
		case math.Inf(1):
			agrees(t, "P(Q ≥ 10)", s.After.Above(9), 0.1412303734, 9)
		}
	}
}

func TestUnlimitedBuffer(t *testing.T) {
	eachCase(t, 60, func(t *testing.T, rng *rand.Rand, c testCase) {
		o, tight := randomOptions(rng)
		o.Method, o.Reach = Direct, float64(rng.IntN(50))
		mean := c.arrivals().Mean()
		if load := mean / float64(c.service); load > 0.75 && load < 1 || slices.Max(c.samples) > 1000 {
			return // too long a tail for the reference
		}
		s := steady(t, Queue{Service: float64(c.service), Buffer: math.Inf(1)}, c.arrivals(), o)
		if s.Unstable != (mean >= float64(c.service)) {
			t.Fatalf("unstable is %v with a mean of %v", s.Unstable, mean)
		}
		if s.Unstable {
			return
		}
		c.buffer = 45 * (1 + slices.Max(c.samples))
		if c.buffer > 1500 {
			return
		}
		exact := c.dense().Steady()
		holds(t, "mean queue", s.MeanQueue, exact.Mean(), tight)
		for level := 0.0; level <= o.Reach; level++ {
			holds(t, "overflow", s.After.Above(level), exact.Above(level), tight)
		}
	})
}

// A unit-by-unit simulation. It is noisy, so it is allowed 0.04 of a probability.
func TestResponseTimesHoldASimulation(t *testing.T) {
	eachCase(t, 20, func(t *testing.T, rng *rand.Rand, c testCase) {
		if c.service == 0 || c.service > 1000 || slices.Min(c.samples) >= c.service || slices.Max(c.samples) == 0 {
			return
		}
		for i, a := range c.samples {
			c.samples[i] = min(a, 200)
		}
		if math.Abs(c.arrivals().Mean()/float64(c.service)-1.07) < 0.2 { // too slow to mix
			return
		}
		load, services := Load{Arrivals: c.arrivals()}, []int{c.service}
		if rng.IntN(2) == 0 {
			services = []int{max(1, c.service/2), c.service, 2 * c.service}
			load.Service = amounts(services)
		}
		s, err := c.queue().Steady(t.Context(), load, Options{})
		if err != nil {
			t.Fatal(err)
		}
		r, err := c.queue().ResponseTime(t.Context(), load, s.Measures)
		if err != nil {
			t.Fatal(err)
		}

		type unit struct {
			slot        int
			first, last bool
		}
		var waiting []unit
		first, last := make(dense.PMF, c.buffer+3), make(dense.PMF, c.buffer+3)
		for slot := range 60_000 {
			service := services[rng.IntN(len(services))]
			admitted := min(c.samples[rng.IntN(len(c.samples))], c.buffer+service-len(waiting))
			for i := range admitted {
				waiting = append(waiting, unit{slot, i == 0, i == admitted-1})
			}
			for ; service > 0 && len(waiting) > 0; service, waiting = service-1, waiting[1:] {
				if u := waiting[0]; u.first {
					first[slot-u.slot+1]++
				}
				if u := waiting[0]; u.last {
					last[slot-u.slot+1]++
				}
			}
		}
		batches := first.Above(0)
		for slots := range first {
			b, lo, up := r.Above(float64(slots)), first.Above(float64(slots))/batches, last.Above(float64(slots))/batches
			// The lower bound is the first unit's own distribution.
			if math.Abs(b.Lower-lo) > 0.04 || b.Upper < up-0.04 || b.Upper == 0 && up > 0 {
				t.Errorf("above %d slots: %v, and the simulation has %v to %v", slots, b, lo, up)
			}
		}
		if r.Mean.Lower > 1.1*first.Mean()/batches || r.Mean.Upper < 0.9*last.Mean()/batches {
			t.Errorf("the mean is %v, and the simulation has %v to %v", r.Mean, first.Mean()/batches, last.Mean()/batches)
		}
	})
}

func TestUpperResponseTimeIsTheLargestBatchesLastUnit(t *testing.T) {
	// From a queue of 2, a batch of 7 is cut to 3 + 5, which takes three slots. A
	// service that is at times 6 gets it done in two, unless both are 3.
	load, q := Load{Arrivals: onValues(7, 1)}, Queue{Service: 3, Buffer: 5}
	m := Measures{Before: DistributionOf(onValues(2, 1))}
	for service, want := range map[float64]float64{3: 1, 6: 0.25} {
		load.Service = histogram.Histogram{Values: []float64{3, service}}
		r, err := q.ResponseTime(t.Context(), load, m)
		if err != nil || math.Abs(r.Above(2).Upper-want) > 1e-9 || r.Above(3).Upper != 0 || r.Above(1).Lower != 0 {
			t.Errorf("service %v: got %+v, %v", service, r, err)
		}
	}
}

func TestMoreTrafficGivesMoreOfEverything(t *testing.T) {
	eachCase(t, 40, func(t *testing.T, rng *rand.Rand, c testCase) {
		if slices.Max(c.samples) > 1000 || c.service == 0 {
			return
		}
		q, more := c.queue(), slices.Clone(c.samples)
		for i := range more {
			more[i] += rng.IntN(3)
		}
		var service histogram.Histogram
		switch rng.IntN(3) {
		case 0:
			q.RED = &RED{}
		case 1:
			service = amounts(c.services(rng, 3))
		}
		outputs := func(samples []int) []Distribution {
			load := Load{Arrivals: amounts(samples), Service: service}
			s, err := q.Steady(t.Context(), load, Options{})
			if err != nil {
				t.Fatal(err)
			}
			r, err := q.ResponseTime(t.Context(), load, s.Measures)
			if err != nil {
				t.Fatal(err)
			}
			departures, losses, err := q.Flows(t.Context(), load, s.Before, 4096)
			if err != nil { // RED
				return []Distribution{s.After, r.Distribution}
			}
			return []Distribution{s.After, r.Distribution, departures, losses}
		}
		larger := outputs(more)
		for i, d := range outputs(c.samples) {
			for j, v := range d.Values {
				if d.Lower[j] > larger[i].Above(v).Lower+1e-7 {
					t.Fatalf("output %d falls at %v: %v to %v", i, v, d.Lower[j], larger[i].Above(v))
				}
			}
		}
	})
}
