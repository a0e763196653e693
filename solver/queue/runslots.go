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

	"github.com/qbound/qbound/solver/internal/scratch"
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

	space := scratch.Floats.Get()
	defer space.Release()
	samples := space.Zeros(len(p.arrivals[upper].Values) + p.length)
	copy(samples[copy(samples, p.arrivals[upper].Values):], samples) // runs wrap round
	replay, joined := space.Zeros(len(samples)+1), space.Zeros(len(samples)+2)
	peak := p.queue.replay(replay, samples)
	// No queue is further above the one that began empty than it was at the start.
	sums := newSlotSums(space, p.slotGrid(g, min(top+peak, g.Buffer)), g.Buffer, samples)
	defer sums.release()
	// joined has the change, at each slot, in the weight that follows the replay.
	for _, s := range stages {
		sums.begin(g, s, top)
		for _, first := range p.starts {
			if err := ctx.Err(); err != nil {
				return err
			}
			forgot := max(s.from, sums.follow(samples[first:first+s.to], s.from, max(top, replay[first])))
			joined[first+1+forgot] += float64(s.times)
			joined[first+1+s.to] -= float64(s.times)
		}
		sums.flush()
	}
	sums.addKnown(replay, joined)

	total := float64(p.slots) * float64(len(p.starts))
	inexact := (float64(sums.terms) + float64(len(replay)+2*len(sums.grid.levels)+16)) * roundoff
	m.After = sums.distribution(total, inexact, rare)
	m.Before = m.After.widened(1 / float64(p.slots) * (1 + 2*roundoff)) // the same states, but for the first and the last
	m.Full = sums.full.Over(total).Plus(Bracket{0, rare}).widen(inexact).Meet(Bracket{0, 1})
	m.MeanQueue = sums.queue.Over(total).Plus(Bracket{0, rareMean}).widen(inexact).Meet(m.After.Mean())
	if g.Buffer == 0 {
		m.Full = Bracket{1, 1}
	}
	return nil
}

// replay sets levels to the queue before each sample and after the last, from empty, and
// returns the longest of those.
func (q Queue) replay(levels, samples []float64) (peak float64) {
	level := 0.0
	for i, a := range samples {
		level = clamp(level+(a-q.Service), q.Buffer)
		levels[i+1], peak = level, larger(peak, level)
	}
	return peak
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
