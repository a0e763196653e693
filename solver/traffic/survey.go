package traffic

import (
	"math"

	"github.com/qbound/qbound/solver/queue"
)

// Doubts are the ways in which some figures may not be what they seem.
type Doubts struct {
	// CoarseReadings is true if a counter was read less often than once a slot.
	CoarseReadings bool
	// Beat is true if readings are coarse because a cache was refreshed out of step with them.
	Beat bool
	// NarrowCounter is true if a counter could have gone right round unseen.
	NarrowCounter bool
	// SteepRise is true if a rise that was left out may have been a real burst.
	SteepRise bool
	// CoarseSlots is true if a slot outlasts the time that the buffer takes to
	// drain, and traffic is not said to be even inside it.
	CoarseSlots bool
	// Carried is true if the samples are what the link sent, and the device's counts
	// do not give all that it dropped. LooksCarried adds that nobody said so.
	Carried, LooksCarried bool
	// CapacityExceeded is true if the samples are what a port sent, but a faster one.
	CapacityExceeded bool
	// PartialDrops is true if the device counted drops, but may have left some out.
	PartialDrops bool
	// PacketSize is true if a buffer or drops came in packets of unknown size.
	PacketSize bool
	// IngressExceeded is true if the samples or the peak queue contradict the ingress
	// rate, which was then ignored.
	IngressExceeded bool
	// ProfileMismatch is true if an estimate is from a profile that the samples do
	// not look like.
	ProfileMismatch bool
	// HiddenWait is true if bursts inside the slots could break a limit on the traffic's
	// wait: a slot lasts over half of it, or the slots meet it with less than one to spare.
	// With Settings.EvenSlots, it is true if the limit is met only at the ends of the slots.
	HiddenWait bool
	// LossOpen and DelayOpen are true if the objective has that part, and neither
	// the device nor what is possible proves it.
	LossOpen, DelayOpen bool
}

// A survey is all that a period's samples and counts show, with no model.
type survey struct {
	// period has what the link was offered, as far as that is known.
	period   Period
	observed Observed
	device   Device
	doubts   Doubts
	// possible is over every arrangement, and proof over those that the settings allow.
	possible, proof Possible
	// sent is set if the samples were, or look to be, taken after the queue.
	sent bool
}

// trustsSlots reports whether the replay and the models may be taken at their word.
func (v *survey) trustsSlots() bool {
	d := v.doubts
	return !v.sent && !d.CoarseSlots && !d.HiddenWait && !d.CoarseReadings && !d.NarrowCounter && !d.SteepRise && !d.PacketSize && !d.PartialDrops
}

// survey looks at the next period, and moves on all of the state but the models'.
func (l *pipeline) survey(p Period) *survey { return l.surveyInto(p, nil) }

// surveyInto is survey with a set for the replay's levels.
func (l *pipeline) surveyInto(p Period, levels *levelSet) *survey {
	v := &survey{period: p, device: l.device(p, l.lateLevels())}
	counted := v.device.Counted > 0
	if counted && !l.OfferedLoad {
		v.period = v.device.offered(p)
	}
	start := l.level
	v.observed = l.replay(v.period, levels)
	l.level = v.observed.EndQueue
	if l.BufferUnknown {
		v.observed = Observed{Slots: v.observed.Slots, Arrived: v.observed.Arrived, Service: v.observed.Service, Peak: v.observed.Peak}
	}
	if l.slotsOnly {
		return v
	}

	l.remember(v.observed.Peak)
	looks := !l.CarriedLoad && !l.OfferedLoad && !counted && l.looksCarried(p, v.observed.Peak)
	v.sent = looks || !l.OfferedLoad && (l.CarriedLoad || counted)
	v.doubts = Doubts{
		CoarseReadings:   p.Resolution.coarserThan(l.Slot),
		Beat:             p.Resolution.Evened && !p.Resolution.Cached,
		NarrowCounter:    p.Resolution.MayWrap,
		SteepRise:        p.Resolution.MayBurst,
		CoarseSlots:      !l.EvenSlots && !l.BufferUnknown && l.withMeanService(v.observed).CoarseSlots(),
		HiddenWait:       !l.BufferUnknown && l.coarseForWait(),
		Carried:          v.sent && (!counted || v.device.partial),
		LooksCarried:     looks,
		CapacityExceeded: v.sent && l.Capacity > 0 && l.port().cannotHaveSent(p.Bits),
		PartialDrops:     v.device.partial,
		PacketSize:       v.device.assumedSize || l.BufferInPackets && l.PacketBits == 0,
		IngressExceeded:  l.exceedsIngress(v.observed.Peak),
	}

	f := fluid{service: l.queue.Service, ingress: math.Inf(1), buffer: l.buffers(), level: l.levels, late: l.lateLevels()}
	if l.Ingress > 0 && !v.doubts.IngressExceeded {
		limited := f
		limited.ingress = l.ingressInSlot()
		if v.device.Peaks > 0 && l.refutes(v.device, limited, v.period) {
			v.doubts.IngressExceeded = true
		} else {
			f = limited
		}
	}
	fromVolumes := f.run(v.period)
	if p.Resolution.Shared && f.ingress > f.service {
		fromVolumes = f.widened(fromVolumes, v.period, l.levels)
	}
	v.possible = l.allowFor(v, p, f, fromVolumes, false)
	if l.mayHideDrops(v, p) {
		v.sent, v.doubts.Carried, v.doubts.LooksCarried = true, true, true
		v.possible = l.allowFor(v, p, f, fromVolumes, false)
	}
	l.levels, v.proof = f.level, v.possible
	if l.EvenSlots {
		even := f
		even.ingress, even.level = 0, queue.Bracket{Lower: start, Upper: start}
		v.proof = l.allowFor(v, p, f, even.run(v.period), true)
	}
	return v
}

// refutes reports whether the device's peak queue is longer than f could have had in p,
// although its buffer had room for that.
func (l *pipeline) refutes(d Device, f fluid, p Period) bool {
	longest := f.run(p).MaxQueue
	return longest < f.buffer.Upper && d.PeakQueue > longest+2*l.port().packet
}

// mayHideDrops reports whether coarse readings are about to prove an objective only
// because a port cut them. Nobody has said where they were taken, most counters are of
// what a port sent, and bursts that a port has cut to its buffer seem just to fit it.
func (l *pipeline) mayHideDrops(v *survey, p Period) bool {
	unstated := !v.sent && !l.OfferedLoad && l.Ingress == 0 && p.Resolution.Longest > 0
	return unstated && v.doubts.CoarseSlots && l.Objective.MaxLoss > 0 && v.possible.meets(lossOf(l.Solver.Objective)) &&
		l.port().mayHaveQueued(p.Bits, l.buffers().Lower, false)
}

// allowFor corrects what a fluid queue could do with a period's volumes, where those
// are not the volumes that reached it. The samples are as they were given.
func (l *pipeline) allowFor(v *survey, samples Period, f fluid, p Possible, even bool) Possible {
	anything := Possible{LossRatio: queue.Bracket{Lower: p.LossRatio.Lower, Upper: 1}, Late: 1, LateTraffic: 1, MaxQueue: f.buffer.Upper}
	switch {
	case l.RED != nil: // which drops before the buffer is full
		p = anything
		p.LossRatio.Lower = 0
	case v.doubts.CapacityExceeded, v.doubts.SteepRise:
		p = anything
	case f.ingress <= f.service && !l.VariableService: // nothing can queue, whatever was measured
	case v.doubts.CoarseReadings, v.doubts.NarrowCounter, v.sent && l.VariableService:
		p = anything
	case v.sent:
		port, volumes := l.port(), p.LossRatio.Upper
		p = anything
		p.Late = min(1, v.observed.Arrived/(port.busy*v.observed.Service)) // a queue keeps the port busy
		if !port.mayHaveQueued(samples.Bits, f.late.time, even) {
			p.Late = 0
		}
		if l.Objective.MaxTrafficDelay > 0 && !port.mayHaveQueued(samples.Bits, f.late.traffic, even) {
			p.LateTraffic = 0
		}
		if !v.doubts.Carried {
			p.LossRatio.Upper = volumes
		} else if !port.mayHaveQueued(samples.Bits, f.buffer.Lower, even) {
			p.LossRatio.Upper = p.LossRatio.Lower
		}
	}
	idle := v.observed.Arrived == 0 && v.sent
	if f.buffer.Upper <= f.late.time || idle {
		p.Late = 0
	}
	if f.buffer.Upper <= f.late.traffic || idle {
		p.LateTraffic = 0
	}
	d := v.device
	if d.PeakQueue > p.MaxQueue+2*l.port().packet || d.PeakQueue > f.late.time && p.Late == 0 || d.PeakQueue > f.late.traffic && p.LateTraffic == 0 {
		// The device knows better.
		p.Late, p.LateTraffic, p.MaxQueue = max(p.Late, d.late), max(p.LateTraffic, d.lateTraffic), max(p.MaxQueue, d.PeakQueue)
	}
	if d.Counted > 0 { // a device may drop for other reasons than a full queue
		p.LossRatio = queue.Bracket{Lower: min(p.LossRatio.Lower, d.seen.Lower), Upper: max(p.LossRatio.Upper, d.seen.Upper)}
	}
	return p
}

// remember moves the recent peak on by a period whose largest sample is given.
func (l *pipeline) remember(peak float64) {
	rate := (peak - min(jumboPacket, peak/2)) / l.Slot.Seconds() // less what whole frames explain
	l.recentPeak = min(max(peakFade*l.recentPeak, rate), maxOverrun*l.Capacity)
}

// looksCarried reports whether p, whose largest sample is peak, looks like what the
// link sent.
func (l *pipeline) looksCarried(p Period, peak float64) bool {
	port := l.port()
	if l.VariableService || l.recentPeak >= overrun*l.Capacity {
		return false
	}
	level := l.Buffer
	if l.BufferUnknown {
		level = (plainPlateau + 1.5) * port.service
	}
	late := l.lateLevels()
	return port.looksLikeSource(p.Load().Arrivals.Values, peak, min(level, late.time, late.traffic))
}

// buffers returns the least and the most that the buffer may hold.
func (s Settings) buffers() queue.Bracket {
	switch {
	case s.BufferUnknown:
		return queue.Bracket{Upper: math.Inf(1)}
	case s.BufferInPackets && s.PacketBits == 0:
		packets := s.Buffer / s.packetBits()
		return queue.Bracket{Lower: packets * smallestPacket, Upper: packets * jumboPacket}
	}
	// A queue that drops whole packets may do so with almost one's room left.
	return queue.Bracket{Lower: max(0, s.Buffer-s.PacketBits), Upper: s.Buffer}
}

// ingressInSlot returns the most bits that can arrive in a slot.
func (s Settings) ingressInSlot() float64 {
	s.Capacity = s.Ingress
	return s.sends(s.Slot)
}

// exceedsIngress reports whether a slot of so many bits contradicts the ingress rate,
// by more than clocks and whole frames explain.
func (s Settings) exceedsIngress(bits float64) bool {
	most := overShare * s.ingressInSlot()
	if bits >= fullPacket/2 {
		most += s.port().packet
	}
	return s.Ingress > 0 && bits > most
}

// CoarseSlots reports whether a slot lasts longer than the buffer takes to
// drain. Bursts that could fill it are then invisible.
func (s Settings) CoarseSlots() bool { return s.Buffer < s.sends(s.Slot) }

// LooksCarried reports whether the largest of some samples is close to the capacity
// and, but for timing errors, does not pass it.
//
// Deprecated: One sample cannot tell what a link sent from what it was offered. Use
// [Doubts.LooksCarried], which comes from them all.
func (s Settings) LooksCarried(peak float64) bool {
	share := peak / s.sends(s.Slot)
	return share >= busyShare && share <= 1.01
}
