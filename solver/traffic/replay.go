package traffic

import (
	"math"
	"slices"

	"github.com/qbound/qbound/solver/queue"
)

// maxBursts is the number of bursts that a replay keeps.
const maxBursts = 5

// shareTolerance makes up for the rounding of a share: in float64, 1 − 0.9 is just under 0.1.
const shareTolerance = 0x1p-52

// Observed is what happened: the queue run on a period's known slots, in their
// own order. Its figures are over the state after each slot.
type Observed struct {
	// Slots counts the known slots. Of those, FullSlots ended full, and
	// LateSlots with a longer wait than Objective.MaxDelay.
	Slots, FullSlots, LateSlots int
	// Arrived, Departed and Lost are totals, as is Service, which could have left.
	Arrived, Departed, Lost, Service float64
	// Peak is the largest sample.
	Peak float64
	// EndQueue is the queue after the last slot.
	MeanQueue, MaxQueue, EndQueue float64
	// Bursts are the worst few, worst first: by loss, and then by peak queue.
	Bursts []Burst

	// The slots that ended above the limit on the traffic's wait, and above that limit
	// less its margin.
	lateForTraffic, lateWithMargin lateCount
	startQueue, service            float64 // the latter of a slot, if it is constant
	levels                         *levelSet
	// lateIfEven is the time spent above the limit on the traffic's wait, in slots. It is
	// zero unless traffic is said to be even inside them.
	lateIfEven float64
}

// A lateCount is the number of slots that ended above a level.
type lateCount struct {
	level float64
	slots int
}

// A Burst is a stretch of one period in which every known slot left a backlog or
// lost traffic.
type Burst struct {
	FirstSlot       uint64
	Slots           int
	PeakQueue, Lost float64
}

// LossRatio returns Lost over Arrived, or zero if nothing arrived.
func (o Observed) LossRatio() float64 {
	if o.Arrived == 0 {
		return 0
	}
	return o.Lost / o.Arrived
}

// Quantile returns the least level that the queue ended within in a share p of the slots.
func (o Observed) Quantile(p float64) float64 {
	if o.levels == nil {
		return 0
	}
	return o.levels.least(1, 0, (1-p+shareTolerance)*float64(o.Slots))
}

// TrafficQuantile returns the least level that a share p of the delivered traffic waited
// behind at most, as [queue.Delivered] defines that. It needs a constant service.
func (o Observed) TrafficQuantile(p float64) float64 {
	if o.levels == nil || o.Arrived == 0 {
		return 0
	}
	return o.levels.least(o.service, o.EndQueue, (1-p+shareTolerance)*o.delivered())
}

// MeanTrafficQueue returns the mean level that the delivered traffic waited behind. It
// needs a constant service.
func (o Observed) MeanTrafficQueue() float64 {
	if o.Arrived == 0 || o.delivered() == 0 {
		return 0
	}
	return (o.Service*o.MeanQueue + o.EndQueue*o.EndQueue/2) / o.delivered()
}

// delivered returns the traffic that has left, or will.
func (o Observed) delivered() float64 { return o.Departed + o.EndQueue }

// trafficAbove returns the share of that which waited behind more than level, given the
// slots spent above it.
func (o Observed) trafficAbove(level, slots float64) float64 {
	if slots == 0 || o.Arrived == 0 {
		return 0
	}
	return min(1, (o.service*slots+max(0, o.EndQueue-level))/o.delivered())
}

func (o Observed) lateTime() float64 { return float64(o.LateSlots) / float64(max(o.Slots, 1)) }

// lateTraffic returns the share that waited too long, for the objective that the replay
// was run with, or for that with its margin.
func (o Observed) lateTraffic(objective queue.Objective) float64 {
	late := o.lateForTraffic
	if objective.MaxTrafficQueue < late.level {
		late = o.lateWithMargin
	}
	return o.trafficAbove(late.level, float64(late.slots))
}

// lateEvenTraffic returns the share of even traffic that waited too long. A backlog that
// builds in one slot and drains in the next lasts for up to two, though only one ends with it.
func (o Observed) lateEvenTraffic() float64 {
	return o.trafficAbove(o.lateForTraffic.level, o.lateIfEven)
}

// shareAbove returns the share of a straight line between two levels that is above a third.
func shareAbove(from, to, level float64) float64 {
	low, high := lower(from, to), higher(from, to)
	switch {
	case high <= level:
		return 0
	case low >= level:
		return 1
	}
	return (high - level) / (high - low)
}

// figures returns what such an objective limits, as upper bounds.
func (o Observed) figures(objective queue.Objective) Possible {
	return Possible{LossRatio: queue.Bracket{Upper: o.LossRatio()}, Late: o.lateTime(), LateTraffic: o.lateTraffic(objective)}
}

// meets reports whether the replay met such an objective.
func (o Observed) meets(objective queue.Objective) bool { return o.figures(objective).meets(objective) }

// replay runs the queue on the next period. Its quantiles need an empty set of levels
// to fill, which may otherwise be nil.
func (l *pipeline) replay(p Period, levels *levelSet) Observed {
	q, level, late := l.queue, min(l.level, l.queue.Buffer), l.lateLevels()
	o := Observed{startQueue: level, service: q.Service, levels: levels}
	o.lateForTraffic.level, o.lateWithMargin.level = late.traffic, late.traffic
	if strict := l.withMargin(l.Solver.Objective); strict.TrafficQuantile > 0 {
		o.lateWithMargin.level = strict.MaxTrafficQueue
	}
	mayBeLateIfEven := l.EvenSlots && late.traffic < q.Buffer
	var burst Burst
	for i, bits := range p.Bits {
		if math.IsNaN(bits) {
			continue
		}
		o.Slots++
		o.Arrived += bits
		if bits > o.Peak {
			o.Peak = bits
		}
		if p.Service != nil {
			q.Service = p.Service[i]
		}
		o.Service += q.Service
		refused := 0.0
		if l.red != nil {
			refused = l.red.refused(level, bits)
			bits -= refused
		}
		next := level + (bits - q.Service)
		if mayBeLateIfEven {
			o.lateIfEven += shareAbove(level, next, late.traffic)
		}
		if next <= 0 && refused == 0 {
			o.Departed += level + bits
			level = 0
			if burst.Slots > 0 {
				o.add(burst)
				burst = Burst{}
			}
			continue
		}
		o.Departed += min(q.Service, level+bits)
		slot := p.FirstSlot + uint64(i)
		if burst.Slots == 0 {
			burst.FirstSlot = slot
		}
		burst.Slots = int(slot-burst.FirstSlot) + 1
		burst.Lost += refused
		level = max(next, 0)
		if level >= q.Buffer {
			o.FullSlots++
			burst.Lost += level - q.Buffer
			level = q.Buffer
		}
		if level > burst.PeakQueue {
			burst.PeakQueue = level
		}
		if level > late.time {
			o.LateSlots++
		}
		if level > o.lateWithMargin.level {
			o.lateWithMargin.slots++
			if level > late.traffic {
				o.lateForTraffic.slots++
			}
		}
		if levels != nil && level > 0 {
			levels.add(level)
		}
		o.MeanQueue += level
	}
	if burst.Slots > 0 {
		o.add(burst)
	}
	if q.Buffer == 0 {
		o.FullSlots = o.Slots
	}
	o.MeanQueue /= float64(max(o.Slots, 1))
	o.EndQueue = level
	return o
}

// add counts a burst that has ended, and keeps it if it is among the worst.
func (o *Observed) add(b Burst) {
	o.Lost, o.MaxQueue = o.Lost+b.Lost, max(o.MaxQueue, b.PeakQueue)
	at := len(o.Bursts)
	for at > 0 && b.worseThan(o.Bursts[at-1]) {
		at--
	}
	if at < maxBursts {
		o.Bursts = slices.Insert(o.Bursts[:min(len(o.Bursts), maxBursts-1)], at, b)
	}
}

func (b Burst) worseThan(c Burst) bool {
	return b.Lost > c.Lost || b.Lost == c.Lost && b.PeakQueue > c.PeakQueue
}
