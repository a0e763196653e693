package queue

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/qbound/qbound/solver/internal/dense"
)

// holdsDelivered checks d against the exact waits in a period of c. It lists where each unit
// of traffic waits: a slot's departures behind the queue that it ends with, and the last
// backlog evenly behind itself.
func holdsDelivered(t *testing.T, c testCase, d Delivered, end, average dense.Slot, slots int, tight bool) {
	t.Helper()
	behind, spread := make(dense.PMF, c.buffer+1), make(dense.PMF, c.buffer+1) // at x, and from x to x + 1
	total, sum := float64(slots)*average.Departed, 0.0
	for x := 1; x <= c.buffer; x++ {
		behind[x] = float64(slots) * average.After[x] * float64(c.service)
		spread[x-1] = end.After.Above(float64(x - 1))
		total += spread[x-1]
		sum += behind[x]*float64(x) + spread[x-1]*(float64(x)-0.5)
	}
	if total == 0 {
		total = 1
	}
	above := func(v float64) float64 {
		cell, part := math.Modf(v)
		return (behind.Above(v) + spread.Above(v) + spread[int(cell)]*(1-part)) / total
	}
	tight = tight && total > 1e-3*float64(slots) // a ratio of tiny figures magnifies their allowances
	for v := 0.25; v < float64(c.buffer); v++ {
		holds(t, fmt.Sprint("traffic above ", v), d.Above(v), above(v), tight)
	}
	holds(t, "traffic's mean", d.Mean(), sum/total, tight)
	for _, p := range []float64{0.4321, 0.99123} {
		b := d.Quantile(p)
		const nudge = 1e-9
		if b.Lower > b.Upper || b.Lower > nudge && above(b.Lower-nudge) < 1-p || above(b.Upper+nudge) > 1-p || tight && b.Upper-b.Lower > 1e-3 {
			t.Errorf("traffic's quantile %v: %v misses it", p, b)
		}
	}
}

func TestIndependentTrafficWaitsHoldTheExactValues(t *testing.T) {
	eachCase(t, 150, func(t *testing.T, rng *rand.Rand, c testCase) {
		o, tight := randomOptions(rng)
		start, exact := Empty(), c.dense().At(0)
		for range 2 {
			slots := 1 + rng.IntN(300)
			r := runPeriod(t, c.queue(), c.arrivals(), slots, o, start)
			end, average := c.dense().Run(exact, slots)
			holdsDelivered(t, c, c.queue().Delivered(r, slots), end, average, slots, tight)
			start, exact = r.Next, end.After
		}
	})
}

func TestAnUnknownPeriodDecidesNothingOfTraffic(t *testing.T) {
	q, o := Queue{Service: 3, Buffer: 10}, Objective{MaxTrafficQueue: 5, TrafficQuantile: 0.99}
	r := q.Unknown()
	if got := [...]Verdict{o.Judge(r.Average), o.JudgePeriod(q, r, 100)}; got != [...]Verdict{Undecided, Undecided} {
		t.Errorf("got %v", got)
	}
	if b := q.Delivered(r, 100).Quantile(0.99); b != (Bracket{0, 10}) {
		t.Errorf("got a quantile of %v", b)
	}
}
