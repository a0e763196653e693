package traffic

// This file bounds what a queue can have done, given only each slot's volume.
//
// Let a slot bring A bits at no more than the rate P, to a fluid queue that sends
// S bits a slot at the rate C, and holds B. Sent in one burst, they add
//
//	e = A·(1 − C/P)
//
// to the queue, and no part of the slot can add more. The queue's loss is the
// largest sum, over disjoint intervals, of what each brings less what is sent in it
// and less B. So the worst arrangement puts every burst at a slot's start or end,
// and is found by one pass that keeps two totals: the best with no interval open
// at the end of the slot, and the best with one open.

import (
	"math"

	"github.com/qbound/qbound/solver/queue"
)

// Possible is what a period's samples allow, over every arrangement of the traffic
// inside its slots and every queue that the last period can have left.
type Possible struct {
	// LossRatio is exact for a fluid queue: some arrangement reaches each end.
	LossRatio queue.Bracket
	// Late is at least the share of the time with a longer wait than Objective.MaxDelay.
	Late float64
	// LateTraffic is at least the share of the delivered traffic with a longer wait than
	// Objective.MaxTrafficDelay.
	LateTraffic float64
	// MaxQueue is at least the longest queue.
	MaxQueue float64
}

// meets reports whether every arrangement meets the objective.
func (p Possible) meets(o queue.Objective) bool {
	return o.JudgeFigures(p.LossRatio, queue.Bracket{Upper: p.Late}) == queue.Met &&
		o.JudgeTraffic(queue.Bracket{Upper: p.LateTraffic}) == queue.Met
}

// strain returns the largest of the upper bounds that the objective limits, over its limit.
func (p Possible) strain(o queue.Objective) (strain float64) {
	if o.MaxLoss > 0 {
		strain = p.LossRatio.Upper / o.MaxLoss
	}
	if o.Quantile > 0 {
		strain = max(strain, p.Late/(1-o.Quantile))
	}
	if o.TrafficQuantile > 0 {
		strain = max(strain, p.LateTraffic/(1-o.TrafficQuantile))
	}
	return strain
}

// A fluid is a queue of which only bounds are known.
type fluid struct {
	// service is what it sends in a slot, unless the period says.
	service float64
	// ingress is the most that can arrive in a slot: infinite if that is unknown,
	// and zero if traffic is even inside each.
	ingress float64
	// buffer holds its size, and level its queue.
	buffer, level queue.Bracket
	late          lateLevels
}

// run returns what is possible in p, and moves f.level to the end of it.
func (f *fluid) run(p Period) Possible {
	var (
		small, large   = f.buffer.Lower, f.buffer.Upper
		least, most    = min(f.level.Lower, large), min(f.level.Upper, large)
		even, lost     = least, 0.0 // the queue and loss if each slot is even, which loses least
		closed, open   = 0.0, min(most, small) - small
		service        = f.service
		arrived, slots float64
		all            Possible
	)
	for i, bits := range p.Bits {
		if math.IsNaN(bits) { // which may leave any queue
			least, even = 0, 0
			if f.ingress > service || p.Service != nil {
				most, open = large, closed
			}
			continue
		}
		if p.Service != nil {
			service = p.Service[i]
		}
		arrived += bits
		slots++
		net := bits - service
		burst := higher(net, 0)
		if f.ingress > service {
			burst = higher(burst, bits*(1-service/f.ingress))
		}

		alone := closed + burst - small // an interval that holds only this burst
		closed, open = higher(closed, higher(alone, open+burst)), higher(alone, open+higher(net, burst-small))

		peak := lower(most+burst, large)
		all.MaxQueue = higher(all.MaxQueue, peak)
		if peak > f.late.time { // the link is busy all that time, with what is above the level
			all.Late += lower(1, (most+bits-f.late.time)/service)
		}
		// Only what comes once the queue has passed the level is late. This counts any of
		// that which is lost too, and to leave that out of both sums would lower the share.
		if peak > f.late.traffic {
			all.LateTraffic += lower(bits, most+bits-f.late.traffic)
		}
		most = lower(higher(burst, most+net), large)
		least = higher(lower(least+burst, large)+net-burst, 0)

		even = higher(even+net, 0)
		if even > large {
			lost += even - large
			even = large
		}
	}
	f.level = queue.Bracket{Lower: least, Upper: most}
	if slots > 0 {
		all.Late /= slots
	}
	if arrived > 0 {
		all.LateTraffic /= arrived
		all.LossRatio = queue.Bracket{Lower: min(lost/arrived, 1), Upper: min(max(closed, lost)/arrived, 1)}
	}
	return all
}

// widened corrects what run found in p, from the given start, for volumes that may
// belong in part to the slots beside them. No slot can then have brought more than
// itself and those two, and more traffic never makes a queue shorter or lose less.
func (f *fluid) widened(found Possible, p Period, start queue.Bracket) Possible {
	known := func(i int) float64 {
		if i < 0 || i >= len(p.Bits) || math.IsNaN(p.Bits[i]) {
			return 0
		}
		return p.Bits[i]
	}
	wide := Period{Bits: make([]float64, len(p.Bits)), Service: p.Service}
	var arrived, padded float64
	for i, bits := range p.Bits {
		wide.Bits[i] = bits + known(i-1) + known(i+1)
		if !math.IsNaN(bits) {
			wide.Bits[i] = max(bits, min(wide.Bits[i], f.ingress))
			arrived, padded = arrived+bits, padded+wide.Bits[i]
		}
	}
	g := *f
	g.level = start
	worst := g.run(wide)
	f.level.Upper = g.level.Upper
	if arrived > 0 {
		worst.LateTraffic = min(1, worst.LateTraffic*padded/arrived)
		worst.LossRatio = queue.Bracket{Lower: found.LossRatio.Lower, Upper: min(1, worst.LossRatio.Upper*padded/arrived)}
	}
	return worst
}

// higher and lower are max and min for numbers that are not NaN, and are several
// times as fast.
func higher(a, b float64) float64 {
	if a > b {
		return a
	}
	return b
}

func lower(a, b float64) float64 {
	if a < b {
		return a
	}
	return b
}
