package traffic

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/burst"
	"github.com/qbound/qbound/solver/queue"
)

// estimateCells is the finest grid that an estimate is worth.
const estimateCells = 1 << 11

// A Source is what the traffic inside slots is estimated from.
type Source int

// The sources.
const (
	FromDevice  Source = iota + 1 // a fit to its drops and peak queues
	FromProfile                   // Settings.Profile
)

// An Estimate is the queue under fine traffic that agrees with a period's samples and
// with other evidence. It is kept inside what is proven, but is no bound.
type Estimate struct {
	Source Source
	// Slot is that of the fine traffic.
	Slot                 time.Duration
	LossRatio, MeanQueue float64
	// Min, Current and Max are gmin, gcur and gmax. They are empty without
	// Settings.EstimateDistributions.
	Min, Current, Max queue.Distribution
	// Headroom is zero without Settings.Headroom.
	Headroom float64

	levels *levelSet // the queue after each fine slot
	slots  int
	busy   float64 // what those slots send, over what they could
}

// Quantile returns the least level that the queue stays within for a share p of the time.
func (e *Estimate) Quantile(p float64) float64 {
	return e.levels.least(1, 0, (1-p+shareTolerance)*float64(e.slots))
}

// TrafficQuantile returns the least level that a share p of the delivered traffic waits
// behind at most. A slot that ends with a backlog sends all that it can.
func (e *Estimate) TrafficQuantile(p float64) float64 { return e.Quantile(1 - (1-p)*e.busy) }

// fineTraffic is an estimate of what came inside some slots.
type fineTraffic struct {
	*burst.Traffic
	source   Source
	mismatch bool // with the profile
}

// estimateTraffic returns nil if there is nothing to estimate from. The period has what
// was offered to today's port, which is described by s, and d is its device's counts.
//
// A fit comes before a profile, since it is of the very same traffic.
func (s Settings) estimateTraffic(ctx context.Context, p Period, d Device, canFit bool) (*fineTraffic, error) {
	if s.VariableService || s.RED != nil {
		return nil, nil
	}
	polls := burst.Polls{Slot: s.Slot, Offered: p.Bits, Dropped: d.dropped}
	if d.Peaks > 0 {
		polls.PeakQueue = p.Counts.PeakQueue
	}
	if canFit && s.Capacity > 0 && d.Counted+d.Peaks > 0 {
		t, err := burst.Fit(ctx, polls, burst.Port{Capacity: s.Capacity, Buffer: s.Buffer, Ingress: s.Ingress})
		if t != nil || err != nil {
			return &fineTraffic{Traffic: t, source: FromDevice}, err
		}
	}
	if s.Profile == nil {
		return nil, nil
	}
	t, err := s.Profile.shape.Fill(ctx, polls, s.Ingress)
	if t == nil {
		return nil, err
	}
	return &fineTraffic{Traffic: t, source: FromProfile, mismatch: !s.Profile.shape.Resembles(polls)}, nil
}

// meets reports whether the slots in [from, to) would meet the objective of a link, if
// their traffic were multiplied by factor. That is as if the link were divided by it.
func (t *fineTraffic) meets(from, to int, s Settings, factor float64) bool {
	o, capacity, buffer := s.objective(), s.Capacity/factor, s.Buffer/factor
	var estimated Possible
	if o.MaxLoss > 0 {
		estimated.LossRatio.Upper = t.LossRatio(from, to, capacity, buffer)
	}
	if o.Quantile > 0 {
		estimated.Late = t.ShareAbove(from, to, capacity, buffer, o.MaxQueue/factor)
	}
	if o.TrafficQuantile > 0 {
		estimated.LateTraffic = t.TrafficAbove(from, to, capacity, buffer, o.MaxTrafficQueue/factor)
	}
	return estimated.meets(o)
}

// estimate sets r's estimate, if there is evidence for one. The rest of r is complete.
func (l *pipeline) estimate(ctx context.Context, r *Report, v *survey) error {
	s, d := l.Settings, v.device
	if s.BufferUnknown {
		s.Buffer = d.PeakQueue // which it holds at least
	}
	if v.doubts.IngressExceeded {
		s.Ingress = 0
	}
	if r.Observed.Arrived == 0 || s.Capacity == 0 || s.BufferUnknown && s.Buffer == 0 {
		return nil
	}
	t, err := s.estimateTraffic(ctx, v.period, d, !v.doubts.CapacityExceeded)
	if t == nil || err != nil {
		return err
	}
	slots := len(v.period.Bits)
	slot, bits := t.Fine(0, slots)
	if len(bits) == 0 {
		return nil
	}

	loss, longest := v.possible.LossRatio, min(s.Buffer, v.possible.MaxQueue)
	if d.Counted > 0 && !v.doubts.CapacityExceeded {
		loss = d.Possible
	}
	if d.Peaks == r.Observed.Slots {
		longest = min(longest, d.PeakQueue)
	}
	q := queue.Queue{Service: s.sends(slot), Buffer: longest}
	e := &Estimate{Source: t.source, Slot: slot}
	e.replay(q, bits)
	e.LossRatio = min(max(t.LossRatio(0, slots, s.Capacity, s.Buffer), loss.Lower), loss.Upper)
	r.Estimate, r.Doubts.ProfileMismatch = e, t.mismatch

	if s.Headroom {
		factor, err := largestFactor(search{hardest: maxHeadroom, try: func(factor float64) (trial, error) {
			return trial{passes: factor == 0 || t.meets(0, slots, s, factor)}, ctx.Err()
		}})
		if err != nil {
			return err
		}
		e.Headroom = r.withinHeadroom(factor)
	}
	if !s.EstimateDistributions {
		return nil
	}
	periodSlots := float64(slots) * float64(s.Slot) / float64(slot)
	return e.solve(ctx, q, bits, int(max(1, min(periodSlots, float64(len(bits))))))
}

// solve sets e's distributions, for a period of so many slots of the fine traffic.
//
// Most queues forget how they began early in a period. All three are then the share of
// the time at each level, which keeps even the rarest burst. Otherwise they come from
// the correlated model, with an unknown start.
func (e *Estimate) solve(ctx context.Context, q queue.Queue, bits []float64, slots int) error {
	empty, full := 0.0, q.Buffer
	for _, arrived := range bits[:slots/2] {
		empty, full = nextLevel(q, empty, arrived), nextLevel(q, full, arrived)
	}
	if empty == full {
		e.Current = e.timeAtEachLevel(q.Buffer)
		e.Min, e.Max = e.Current, e.Current
		return nil
	}
	load := queue.Load{Arrivals: histogram.Histogram{Values: bits}}
	period, err := q.CorrelatedPeriod(ctx, load, slots, 0, queue.Options{MaxCells: estimateCells})
	if err != nil {
		return err
	}
	r, err := period.Run(ctx, q.Unknown().Next)
	if err != nil {
		return err
	}
	e.Min, e.Current, e.Max = r.Min, r.End.After, r.Max
	return nil
}

// timeAtEachLevel returns the distribution of e's levels, on a grid up to the buffer.
func (e *Estimate) timeAtEachLevel(buffer float64) queue.Distribution {
	if buffer == 0 {
		return queue.Empty()
	}
	sorted := slices.Sorted(slices.Values(e.levels.levels))
	atLeast := func(level float64) float64 { // which is above zero
		below, _ := slices.BinarySearch(sorted, level)
		return float64(len(sorted)-below) / float64(e.slots)
	}
	var d queue.Distribution
	for i := range estimateCells + 1 {
		level, next := buffer*float64(i)/estimateCells, buffer*float64(i+1)/estimateCells
		d.Values = append(d.Values, level)
		d.Lower, d.Upper = append(d.Lower, atLeast(next)), append(d.Upper, atLeast(math.Nextafter(level, next)))
	}
	return d
}

// nextLevel returns the queue after one more slot.
func nextLevel(q queue.Queue, level, arrived float64) float64 {
	return lower(higher(level+arrived-q.Service, 0), q.Buffer)
}

// withinHeadroom keeps an estimated factor inside what is known of r's.
func (r *Report) withinHeadroom(factor float64) float64 {
	if r.HeadroomCeiling > 0 {
		factor = min(factor, r.HeadroomCeiling)
	}
	if r.Verdict == queue.Violated {
		factor = min(factor, 1-headroomPrecision)
	}
	return max(factor, r.Headroom)
}

// replay sets e's figures of the queue, from fine slots and an empty start.
func (e *Estimate) replay(q queue.Queue, bits []float64) {
	e.levels, e.slots = newLevelSet(q.Buffer, 0), len(bits)
	var level, sum, sent float64
	for _, arrived := range bits {
		if level+arrived <= q.Service {
			sent, level = sent+level+arrived, 0
			continue
		}
		sent, level = sent+q.Service, nextLevel(q, level, arrived)
		if level > 0 {
			e.levels.add(level)
			sum += level
		}
	}
	e.MeanQueue, e.busy = sum/float64(len(bits)), min(1, sent/q.Service/float64(len(bits)))
}
