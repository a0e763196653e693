package traffic

// This file is about the two limits on delay: for a share of the time, and for a share
// of the delivered traffic.

import (
	"math"

	"github.com/qbound/qbound/solver/queue"
)

// lateTrafficFactor is how many times the share of the time, and the share that the
// objective allows, must be passed by the share of late traffic for a caution. It is a
// choice: on a link that is busy half the time, twice is what the two shares always differ by.
const lateTrafficFactor = 2

// A DelayCaution says how an objective on delay flatters a link. Its zero value says nothing.
type DelayCaution struct {
	// LateTraffic, unless zero, is the share of the replay's delivered traffic that waits
	// longer than Objective.MaxDelay. That is far more than LateTime, the share of its slots.
	LateTraffic, LateTime float64
	// Dropped, unless zero, is the loss ratio of a link that meets its limits on delay. Lost
	// traffic has no wait, and more of it is lost than the objective lets be late.
	Dropped float64
}

// delayCaution returns the caution on a period, whose verdict is given.
func delayCaution(o queue.Objective, replay Observed, d Device, verdict queue.Verdict) (c DelayCaution) {
	allowed := 1 - max(o.Quantile, o.TrafficQuantile)
	if allowed == 1 {
		return c
	}
	// A limit on the traffic's wait that is no longer already judges that traffic.
	if covered := o.TrafficQuantile > 0 && o.MaxTrafficQueue <= o.MaxQueue; o.Quantile > 0 && !covered {
		time, traffic := replay.lateTime(), replay.trafficAbove(o.MaxQueue, float64(replay.LateSlots))
		if traffic > lateTrafficFactor*max(time, allowed) {
			c.LateTraffic, c.LateTime = traffic, time
		}
	}
	loss := replay.LossRatio()
	if d.Counted > 0 {
		loss = d.LossRatio
	}
	if verdict == queue.Met && loss > allowed {
		c.Dropped = loss
	}
	return c
}

// worse returns the caution on two periods together.
func (c DelayCaution) worse(d DelayCaution) DelayCaution {
	if d.LateTraffic > c.LateTraffic {
		c.LateTraffic, c.LateTime = d.LateTraffic, d.LateTime
	}
	c.Dropped = max(c.Dropped, d.Dropped)
	return c
}

// lateLevels are the queues above which a wait breaks the limit for the time, and that for
// the traffic. Without such a limit, one is infinite.
type lateLevels struct{ time, traffic float64 }

func (l *pipeline) lateLevels() lateLevels {
	o, late := l.Solver.Objective, lateLevels{math.Inf(1), math.Inf(1)}
	if o.Quantile > 0 {
		late.time = o.MaxQueue
	}
	if o.TrafficQuantile > 0 {
		late.traffic = o.MaxTrafficQueue
	}
	return late
}

// mayHideWait reports whether bursts inside the slots could matter to a limit on the
// traffic's wait. They cannot if even a full buffer drains in time.
func (l *pipeline) mayHideWait() bool {
	return !l.EvenSlots && l.buffers().Upper > l.lateLevels().traffic
}

// coarseForWait reports whether a slot is too long for its volume to say much about such a limit.
func (l *pipeline) coarseForWait() bool {
	return l.mayHideWait() && l.longForWait()
}

// longForWait reports whether a slot lasts over half the limit on the traffic's wait. Bursts at
// the end of one slot and the start of the next can wait two slots longer than even traffic.
func (s Settings) longForWait() bool { return s.Slot > s.Objective.MaxTrafficDelay/2 }

// withMargin returns o as the replay and a model must meet it, for slots to show that it is met.
//
// They take traffic as even inside a slot. A slot's traffic that comes all at once waits up
// to a slot longer, and such bursts are the very traffic that waits longest. So a slot comes
// off the limit on the traffic's wait. Slots that are coarse for it need proof instead.
func (l *pipeline) withMargin(o queue.Objective) queue.Objective {
	if o.TrafficQuantile > 0 && l.mayHideWait() && !l.coarseForWait() {
		o.MaxTrafficQueue -= l.queue.Service
	}
	return o
}

// trafficRoom returns the factor by which the share of late traffic could grow, with o
// still met by the replay. It is below one if o's limit on that is broken.
//
// That share can rise with the capacity, and fall as traffic grows, because what is dropped
// is not late. But it cannot change faster than they do. The slots that end late are never
// more at a higher capacity, nor is less delivered, so the share grows at most as a slot's
// service does. With less traffic no more slots end late, and what is delivered falls at most
// in proportion. So the objective holds within this factor of the load, towards less.
func (o Observed) trafficRoom(objective queue.Objective) float64 {
	return (1 - objective.TrafficQuantile) / max(o.lateTraffic(objective), o.lateEvenTraffic())
}
