package queue

import (
	"math"
	"sort"
)

// Delivered brackets the backlog that a period's traffic waits behind. It gives each
// delivered unit the same weight, where Measures.After gives it to each slot, idle or not.
//
// First come first served, what is admitted while the queue is above a level x equals
// what is sent meanwhile, plus what is left above x at the end. A slot that ends above
// x sends a whole service S. So with the queue read at the ends of T slots,
//
//	share above x = (S·Σ P(Q_t > x) + E[max(0, Q_T − x)]) / (E[departures] + E[Q_T])
//
// Lost traffic has no wait. A backlog that the period inherits counts as arriving at
// its start, unless nothing else does: a period with no arrivals has no waits.
type Delivered struct {
	service, slots float64
	average        Measures
	left           stopLoss // of Q_T
	total          Bracket  // the denominator, over T
}

// Delivered returns the waits of the traffic in r, a period of so many slots. The
// service must be constant.
func (q Queue) Delivered(r *Result, slots int) Delivered {
	d := Delivered{service: q.Service, slots: float64(slots), average: r.Average, left: newStopLoss(r.End.After)}
	d.total = r.Average.Throughput.Plus(r.End.MeanQueue.Over(d.slots)).widen(2 * roundoff)
	return d
}

// weigh brackets S·perSlot + atEnd/T.
func (d Delivered) weigh(perSlot, atEnd Bracket) Bracket {
	if d.average.idle {
		return Bracket{}
	}
	return perSlot.Times(Bracket{d.service, d.service}).Plus(atEnd.Over(d.slots)).widen(2 * roundoff)
}

// Above brackets the share of the traffic that waits behind more than level ≥ 0. It is
// zero if nothing is delivered.
func (d Delivered) Above(level float64) Bracket {
	left := Bracket{d.left.at(level, lower), d.left.at(level, upper)}.widen(d.left.inexact())
	return d.weigh(d.average.After.Above(level), left).ShareOf(d.total)
}

// Mean brackets the mean level that the traffic waits behind. But for the last backlog,
// that is Little's law.
func (d Delivered) Mean() Bracket {
	sum := d.weigh(d.average.MeanQueue, d.left.integral())
	if sum.Upper == 0 || d.total.Upper == 0 {
		return Bracket{}
	}
	return Bracket{sum.Lower / d.total.Upper, min(sum.Upper/d.total.Lower, d.most())}.widen(2 * roundoff)
}

// Quantile brackets the least level that a share p of the traffic waits behind at most.
func (d Delivered) Quantile(p float64) Bracket {
	var b Bracket
	steps := d.average.After.Values
	for _, side := range sides {
		within := func(bits uint64) bool { return *new(d.Above(math.Float64frombits(bits))).side(side) <= 1-p }
		// Above mostly falls at its steps, but also between them. So this finds a step, and
		// then bisects among the floats before it. Those are ordered as their bits are.
		step := sort.Search(len(steps)-1, func(i int) bool { return within(math.Float64bits(steps[i])) })
		from, to := uint64(0), math.Float64bits(min(steps[step], d.most()))
		if step == len(steps)-1 {
			to = math.Float64bits(d.most())
		}
		if to > 0 && !within(to-1) {
			from = to
		}
		for from < to {
			mid := from + (to-from)/2
			if within(mid) {
				to = mid
			} else {
				from = mid + 1
			}
		}
		*b.side(side) = math.Float64frombits(to)
	}
	return b
}

// most returns the longest queue that there can be.
func (d Delivered) most() float64 { return d.left.Values[len(d.left.Values)-1] }

// lateTraffic brackets the share of m's departures that leave in a slot which ends above
// level. That is Delivered.Above for a period so long that its last backlog is nothing.
func (m Measures) lateTraffic(level float64) Bracket {
	above := m.After.Above(level)
	switch {
	case m.idle:
		return Bracket{}
	case m.service == 0 && above.Upper > 0:
		return Bracket{0, 1}
	}
	return above.Times(Bracket{m.service, m.service}).ShareOf(m.Throughput)
}
