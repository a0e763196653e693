package queue

// This file takes the correlated model's queue over every slot of its runs.
//
// The first k slots of a run are a run too, so they leave the queue at
//
//	min(hi, max(lo, Q + drift))
//
// where Q is the queue as the run began. Usually lo and hi soon meet, and the run has
// forgotten Q. From there on it follows the replay of the samples, as every other such
// run does, so one pass over the replay counts those slots for all the runs. Only the
// slots before that are taken one by one.

import (
	"context"
	"math"
)

// The slots have a grid of their own, which spans only the levels that they can reach. It
// has at most as many cells as the period's, within these limits. Both are tuned: the
// work grows with the square.
const minSlotCells, maxSlotCells = 1 << 11, 1 << 13

// A stage is the slots of a run from one to before another, counted from its start. The
// period goes through them so many times, in runs that begin on average with the queue start.
type stage struct {
	from, to, times int
	start           Distribution
}

// forgetQueue leaves m saying nothing of the queue.
func (m *Measures) forgetQueue(q Queue) {
	m.Before, m.After = unknown(q.Buffer), unknown(q.Buffer)
	m.MeanQueue, m.Full = Bracket{0, q.Buffer}, Bracket{0, 1}
}

// measureSlots sets m's figures of the queue to their mean over all the period's slots.
// The stages' starts are on g.
func (p *CorrelatedPeriod) measureSlots(ctx context.Context, g *grid, stages []stage, m *Measures) error {
	// Runs are followed as if none began above top. The chance that one does, which is
	// mostly an allowance for rounding, is added to the upper bounds.
	var top, rare, rareMean float64
	for _, s := range stages {
		top = max(top, s.start.Quantile(1-couplingGap).Upper)
	}
	for _, s := range stages {
		above := s.start.Above(top).Upper
		rare, rareMean = max(rare, above), max(rareMean, above*(g.Buffer-top))
	}

	replay, peak := p.replay()
	// No queue is further above the one that began empty than it was at the start.
	sums, done := newSlotSums(p.slotGrid(g, min(top+peak, g.Buffer)), g.Buffer)
	defer done()
	joined := make([]float64, len(replay)+1) // the change, at each slot, in the weight that follows the replay
	for _, s := range stages {
		sums.begin(g, s, top)
		for _, first := range p.starts {
			if err := ctx.Err(); err != nil {
				return err
			}
			forgot := max(s.from, p.follow(sums, s, first, max(top, replay[first])))
			joined[first+1+forgot] += float64(s.times)
			joined[first+1+s.to] -= float64(s.times)
		}
		sums.flush()
	}
	weight := 0.0
	for t, level := range replay {
		weight += joined[t]
		sums.addKnown(level, weight)
	}

	total := float64(p.slots) * float64(len(p.starts))
	inexact := (float64(sums.terms) + float64(len(replay)+2*len(sums.grid.levels)+16)) * roundoff
	m.After = sums.distribution(total, inexact, rare)
	m.Before = m.After.within(1 / float64(p.slots)) // the same states, but for the first and the last
	m.Full = sums.full.Over(total).Plus(Bracket{0, rare}).widen(inexact).Meet(Bracket{0, 1})
	m.MeanQueue = sums.queue.Over(total).Plus(Bracket{0, rareMean}).widen(inexact).Meet(m.After.Mean())
	if g.Buffer == 0 {
		m.Full = Bracket{1, 1}
	}
	return nil
}

// replay returns the queue before each sample, from empty and wrapping round to the end
// of the last run, and the longest of those.
func (p *CorrelatedPeriod) replay() (levels []float64, peak float64) {
	samples, level := p.arrivals[upper].Values, 0.0
	levels = make([]float64, 1, len(samples)+p.length+1)
	for _, part := range [...][]float64{samples, samples[:p.length]} {
		for _, a := range part {
			level = clamp(level+(a-p.queue.Service), p.queue.Buffer)
			levels = append(levels, level)
			if level > peak {
				peak = level
			}
		}
	}
	return levels, peak
}

// follow takes the run that begins at the sample first, with a queue of at most top. It adds
// the slots of the stage that still depend on that queue, and returns the first that does not.
func (p *CorrelatedPeriod) follow(sums *slotSums, s stage, first int, top float64) int {
	samples, r := p.arrivals[upper].Values, run{hi: top}
	for k, at := 0, first; k < s.to; k, at = k+1, at+1 {
		if at == len(samples) {
			at = 0
		}
		u := samples[at] - p.queue.Service
		r.lo, r.hi, r.drift = clamp(r.lo+u, p.queue.Buffer), clamp(r.hi+u, p.queue.Buffer), r.drift+u
		if r.lo == r.hi {
			return k
		}
		if k >= s.from {
			sums.add(r.lo, r.hi, r.drift)
		}
	}
	return s.to
}

// clamp returns min(most, max(0, v)). Whether a queue empties is too random to branch on,
// so a negative v is cleared by its own sign bit.
func clamp(v, most float64) float64 {
	bits := int64(math.Float64bits(v))
	v = math.Float64frombits(uint64(bits &^ (bits >> 63)))
	if v > most {
		return most
	}
	return v
}

// slotGrid returns a grid for the levels up to reach. Its unit is g's times a power of
// two, so that what fits g fits it too, unless that takes too many cells. It is no finer
// than a unit that was asked for.
func (p *CorrelatedPeriod) slotGrid(g *grid, reach float64) *grid {
	unit := g.unit
	if reach > 0 {
		cells := float64(min(max(g.cells[upper], minSlotCells), maxSlotCells))
		unit = max(unit*math.Exp2(math.Ceil(math.Log2(reach/cells/unit))), p.options.Unit)
		reach = min(math.Ceil(reach/unit)*unit, g.Buffer)
	}
	return newGrid(Queue{Service: g.Service, Buffer: reach}, unit)
}

// within brackets any distribution whose tail is within by of d's.
func (d Distribution) within(by float64) Distribution {
	w := Distribution{d.Values, make([]float64, len(d.Values)), make([]float64, len(d.Values))}
	for x := range len(d.Values) - 1 {
		w.Lower[x], w.Upper[x] = max(0, d.Lower[x]-by-2*roundoff), min(1, d.Upper[x]+by+2*roundoff)
	}
	return w
}
