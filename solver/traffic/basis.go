package traffic

// This file says how far the size that the slots give can be trusted, and finds a
// better one where it cannot be.

import (
	"context"
	"math"
	"slices"

	"github.com/qbound/qbound/internal/defaults"
)

// A Basis says how far a recommended size can be trusted.
type Basis int

// The bases. With none, no size would do.
const (
	// FromSlots is a size at which the slots are fine, or are said to be even.
	FromSlots Basis = iota + 1
	// Proven is enough for every arrangement inside the slots, or was counted to be.
	Proven
	// Estimated may be too small.
	Estimated
	// Floor is a size that the need is at least.
	Floor
)

// maxBurstiness is the most times its busiest slot's rate that a link is searched to need.
const maxBurstiness = 1e9

// A portSurvey is what a trace shows of the port where it was taken.
type portSurvey struct {
	// port is that port. Its capacity is zero if it was not given.
	port Settings
	// offered has each period's traffic, with the drops added, and no counts.
	offered []Period
	// whole is all of those periods as one, with their counts.
	whole  Period
	doubts Doubts
	// sent is as in survey. If enough is set, the port is proven to have met the
	// objective in every period; if tooSmall is, its device counted that it did not.
	sent, enough, tooSmall bool
}

// surveyPort goes over the trace on its own port.
func (z *sizer) surveyPort() {
	t := &z.today
	t.port = z.settings
	if z.Find == Buffer && t.port.Buffer == 0 {
		t.port.BufferUnknown = true
	}
	l, all := newPipeline(t.port, State{}), z.joined()
	peak := slices.Max(all.Load().Arrivals.Values)
	t.enough = t.port.Capacity > 0
	for _, p := range z.periods {
		l.remember(peak) // the whole trace is known, so any period may vouch for the rest
		v := l.survey(p)
		_, broken := v.byDevice(l.Solver.Objective)
		t.enough, t.tooSmall = t.enough && v.proves(l.Solver.Objective), t.tooSmall || broken && t.port.Capacity > 0
		t.sent, t.doubts = t.sent || v.sent, t.doubts.or(v.doubts)
		v.period.Counts = Counts{}
		t.offered = append(t.offered, v.period)
	}
	if t.port.Capacity == 0 && !t.sent && !t.port.OfferedLoad && z.looksCarriedBySome(all, peak) {
		t.sent, t.doubts.Carried, t.doubts.LooksCarried = true, true, true
	}
	z.Device = t.port.device(all, l.lateLevels())
	t.whole = all
	if z.Device.Counted > 0 && !t.port.OfferedLoad {
		t.whole = z.Device.offered(all)
	}
}

// looksCarriedBySome reports whether samples look like what a port of any speed sent,
// with the buffer that is asked about. At the ingress rate, that port is one that
// feeds the link, and they are what the link is offered.
func (z *sizer) looksCarriedBySome(p Period, peak float64) bool {
	s := z.settings
	service := s.port().looksLikeSomeSource(p.Load().Arrivals.Values, peak, func(service float64) float64 {
		return z.at(service / s.Slot.Seconds()).Buffer
	})
	return service > 0 && (s.Ingress == 0 || service < 0.9*s.ingressInSlot())
}

// or returns the doubts of two periods together.
func (d Doubts) or(e Doubts) Doubts {
	return Doubts{
		CoarseReadings:   d.CoarseReadings || e.CoarseReadings,
		Beat:             d.Beat || e.Beat,
		NarrowCounter:    d.NarrowCounter || e.NarrowCounter,
		SteepRise:        d.SteepRise || e.SteepRise,
		CoarseSlots:      d.CoarseSlots || e.CoarseSlots,
		HiddenWait:       d.HiddenWait || e.HiddenWait,
		CapacityExceeded: d.CapacityExceeded || e.CapacityExceeded,
		Carried:          d.Carried || e.Carried,
		LooksCarried:     d.LooksCarried || e.LooksCarried,
		PartialDrops:     d.PartialDrops || e.PartialDrops,
		PacketSize:       d.PacketSize || e.PacketSize,
		IngressExceeded:  d.IngressExceeded || e.IngressExceeded,
	}
}

// standInBuffer returns a size for an unknown buffer: the longest queue that it was
// seen to hold, or else a usual one.
func (z *sizer) standInBuffer() float64 {
	if z.Device.PeakQueue > 0 {
		return z.Device.PeakQueue
	}
	return z.today.port.sends(defaults.DrainTime)
}

// present returns the size that the resource has on the trace's own port, or zero.
func (z *sizer) present() float64 {
	if z.Find == Buffer {
		return z.today.port.Buffer
	}
	return z.today.port.Capacity
}

// settle gives the answer its basis. So far, Recommended is the size for even slots.
func (z *sizer) settle(ctx context.Context) (err error) {
	t, slotted := &z.today, z.Recommended
	z.Doubts, z.Resolution = t.doubts, t.whole.Resolution
	z.Doubts.CoarseSlots = !t.port.EvenSlots && !math.IsInf(slotted, 1) && z.at(slotted).CoarseSlots()
	z.Doubts.HiddenWait = !math.IsInf(slotted, 1) && newPipeline(z.at(slotted), State{}).coarseForWait()
	if z.Find == Buffer && !z.Device.assumedSize { // the answer is in bits, whatever today's buffer is in
		z.Doubts.PacketSize = false
	}
	unknownBuffer := z.Find == Capacity && t.port.BufferUnknown

	z.Floor, z.Proven = z.Observed, math.Inf(1)
	if unknownBuffer || z.Doubts.PacketSize { // the replay's size rests on a guess
		z.Floor = z.floorWithAnyBuffer()
	}
	if t.tooSmall {
		z.Floor = max(z.Floor, z.present())
	}
	asOffered := survey{doubts: z.Doubts, sent: t.sent}
	agrees := slotted >= z.Floor && !(t.tooSmall && slotted <= z.present())
	if asOffered.trustsSlots() && agrees && !unknownBuffer {
		if !math.IsInf(slotted, 1) {
			z.Basis = FromSlots
		}
		return nil
	}

	if z.Proven, err = z.leastProven(ctx, slotted); err != nil {
		return err
	}
	z.Floor = min(z.Floor, z.Proven)
	z.Doubts.LossOpen, z.Doubts.DelayOpen = z.settings.Objective.MaxLoss > 0, z.settings.Objective.limitsDelay()
	estimate, err := z.leastEstimated(ctx)
	switch {
	case err != nil:
		return err
	case estimate < z.Proven:
		z.Recommended, z.Basis = estimate, Estimated
	// With no limit on their rate, bursts can be proven harmless only by a size that
	// takes whole slots at once. That is no size to buy.
	case !math.IsInf(z.Proven, 1) && (z.Source != 0 || t.enough || z.ingress() > 0 || z.Proven <= 1.01*slotted):
		z.Recommended, z.Basis = z.Proven, Proven
	case math.IsInf(slotted, 1):
		return nil
	default:
		z.Recommended, z.Basis = z.Floor, Floor
	}
	if z.Basis != Estimated {
		z.Source, z.Doubts.ProfileMismatch, z.AssumedIngress = 0, false, 0
	}
	z.Settings = z.at(z.Recommended)
	return nil
}

// floorWithAnyBuffer returns a size that is needed however large the packets or the
// buffer are. Below the mean rate that must get through, a buffer only delays the loss.
func (z *sizer) floorWithAnyBuffer() float64 {
	if z.Find == Buffer {
		return 0
	}
	kept := 1 - z.settings.Objective.MaxLoss
	if z.Device.assumedSize {
		kept *= 1 - z.Device.LossRatio // only what was sent is certain
	}
	return min(z.Observed, kept*z.Mean/z.settings.Slot.Seconds())
}

// ingress returns the ingress rate, or zero if it is unknown or contradicted.
func (z *sizer) ingress() float64 {
	if z.today.doubts.IngressExceeded {
		return 0
	}
	return z.settings.Ingress
}

// leastProven returns the least size that is proven to be enough, or infinity.
func (z *sizer) leastProven(ctx context.Context, slotted float64) (float64, error) {
	t, proven := &z.today, math.Inf(1)
	if t.enough && z.present() > 0 {
		proven = z.present()
	}
	if t.enough && z.Find == Buffer && z.Device.Peaks == len(t.whole.Load().Arrivals.Values) {
		proven = min(proven, z.Device.PeakQueue) // it used no more
	}
	if rate := z.ingress(); z.Find == Capacity && rate > 0 && (!t.tooSmall || rate > z.present()) {
		proven = min(proven, rate) // nothing queues
	}
	if t.sent || t.port.BufferUnknown && z.Find == Capacity {
		return proven, nil
	}
	floor := max(slotted, z.Floor)
	byRange, err := z.least(max(floor, z.guess()), floor, maxBurstiness, nil, testOf(func(s Settings) (trial, error) {
		s.OfferedLoad, s.EvenSlots = true, t.port.EvenSlots
		l := newPipeline(s, State{})
		return trial{passes: !slices.ContainsFunc(t.offered, func(p Period) bool { return !l.survey(p).proves(l.Solver.Objective) })}, ctx.Err()
	}))
	if t.tooSmall && byRange <= z.present() { // the device knows better
		return proven, err
	}
	return min(proven, byRange), err
}

// leastEstimated returns the least size from the floor up that is estimated to be
// enough, or infinity. It sets the source of the estimate, if there is one.
func (z *sizer) leastEstimated(ctx context.Context) (float64, error) {
	port, canFit := z.today.port, !z.Doubts.CapacityExceeded
	if port.BufferUnknown {
		// A capacity depends little on the stand-in, but a buffer would be a multiple of it.
		port.Buffer, canFit = z.standInBuffer(), canFit && (z.Find == Capacity || z.Device.PeakQueue > 0)
	}
	port.Ingress = z.ingress()
	t, err := port.estimateTraffic(ctx, z.today.whole, z.Device, canFit)
	if t == nil || err != nil {
		return math.Inf(1), err
	}
	z.Source, z.Doubts.ProfileMismatch = t.source, t.mismatch
	if z.Find == Capacity {
		z.AssumedIngress = t.AssumedIngress()
	}
	floor := z.Floor
	if z.today.tooSmall {
		floor = max(floor, 1.01*z.present())
	}
	return z.least(max(floor, z.guess()), floor, maxBurstiness, nil, testOf(func(s Settings) (trial, error) {
		from := 0
		for _, p := range z.periods {
			if !t.meets(from, from+len(p.Bits), s, 1) {
				return trial{}, ctx.Err()
			}
			from += len(p.Bits)
		}
		return trial{passes: true}, ctx.Err()
	}))
}
