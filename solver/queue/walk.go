package queue

import (
	"context"

	"gonum.org/v1/gonum/floats"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/scratch"
	"github.com/qbound/qbound/solver/internal/simd"
)

// A walk that cannot afford all its steps first checks its pace after 1/firstCheckShare
// of those that it can, or maxFirstCheck. Each later check comes at twice as many. Both
// are tuned.
const (
	firstCheckShare = 64
	maxFirstCheck   = 1 << 10
)

// A stepFunc sets dst to a chain's tail one step after tail, and returns a
// bound on the error of each entry. It is monotone, and never widens the largest
// gap between two tails. It does not allocate.
type stepFunc func(dst, tail []float64) float64

// A walk steps one chain from three starts at once: empty, the given one, and
// full.
type walk struct {
	grid          *grid
	side          histogram.Side
	min, cur, max []float64
	curOnly       bool      // leaves min empty and max full
	previous      []float64 // cur, one step back
	sum           []float64 // of cur before each step
	spare         []float64
	steps         int // skipped ones included
	skipped       int
	inexact       float64   // the error of any entry of min, cur or max
	gap           float64   // the largest entry of max − min
	coupledAt     int       // the first step that left a gap within couplingGap
	met           []float64 // the outer one of min and max, just then
	cutShort      bool      // the limit on work stopped it
}

func (g *grid) newWalk(side histogram.Side, start []float64) *walk {
	return g.newWalkIn(nil, side, start)
}

// newWalkIn returns a walk that lasts as long as space does. Its bounds last longer.
func (g *grid) newWalkIn(space *scratch.Space[float64], side histogram.Side, start []float64) *walk {
	w := &walk{grid: g, side: side, gap: 1}
	for _, v := range []*[]float64{&w.min, &w.cur, &w.max, &w.previous, &w.sum, &w.spare} {
		*v = space.Zeros(len(g.levels))[:g.cells[side]]
	}
	copy(w.cur, start)
	for x := range w.max {
		w.max[x] = 1
	}
	return w
}

func (w *walk) step(next stepFunc) {
	simd.AddScaled(w.sum, 1, w.cur)
	w.previous, w.cur = w.cur, w.previous
	inexact := next(w.cur, w.previous)
	if !w.curOnly {
		for _, v := range [...]*[]float64{&w.min, &w.max} {
			inexact = max(inexact, next(w.spare, *v))
			*v, w.spare = w.spare, *v
		}
	}
	w.inexact += inexact
	w.steps++
	w.gap = simd.MaxDiff(w.max, w.min)
	if w.coupledAt == 0 && w.gap <= couplingGap && !w.cutShort { // skip closes the gap, and proves nothing
		w.coupledAt, w.met = w.steps, w.grid.newTail(w.side)
		copy(w.met, w.outer())
	}
}

// outer returns min for the lower chain, and max for the upper one.
func (w *walk) outer() []float64 {
	if w.side == lower {
		return w.min
	}
	return w.max
}

// until steps until it has taken steps in all, or the gap is within stop.
func (w *walk) until(ctx context.Context, next stepFunc, steps int, stop float64, progress func(Progress)) error {
	const cellsPerReport = 1 << 16 // the work between two calls of progress
	every := 1 + cellsPerReport/(len(w.cur)+1)
	for w.steps < steps && w.gap > stop {
		// Even on a small grid one step may be long, as under RED.
		if err := ctx.Err(); err != nil {
			return err
		}
		if progress != nil && w.side == upper && w.steps%every == 0 {
			progress(Progress{Done: w.steps, Steps: steps, Cells: len(w.cur)})
		}
		w.step(next)
	}
	return nil
}

// finish takes a new walk through so many steps that are all alike, or forever. It skips
// the rest once the gap is within stop, or it has taken as many as it can afford.
//
// If it cannot afford them all, it also gives up once the rest would be of little use.
// The area between min and max shrinks by the empty queue's extra idle time and the full
// one's extra loss, and both only fall. So its latest pace bounds what more steps can do.
func (w *walk) finish(ctx context.Context, next stepFunc, steps, affordable int, stop float64, progress func(Progress)) error {
	last := min(steps, affordable, MaxSlots)
	part := last
	if last < steps {
		part = min(max(last/firstCheckShare, 1), maxFirstCheck)
	}
	report := progress
	if progress != nil {
		report = func(p Progress) { progress(Progress{Done: p.Done, Steps: last, Cells: p.Cells}) }
	}
	for area := float64(len(w.cur)); ; part = min(2*part, last) {
		from, before := w.steps, area
		if err := w.until(ctx, next, part, stop, report); err != nil {
			return err
		}
		if w.steps == last || w.gap <= stop {
			break
		}
		area = floats.Distance(w.max, w.min, 1)
		if pace := (before - area) / float64(w.steps-from); pace*float64(last-w.steps) < area/2 {
			break
		}
	}
	w.cutShort = w.steps < steps && w.coupledAt == 0
	w.skip(steps)
	return nil
}

// skip moves on to so many steps without taking them. It needs all steps so far,
// and all those skipped, to be alike: then min only rises and max only falls, so
// between them they hold every later state, whatever its start.
func (w *walk) skip(steps int) {
	if w.steps >= steps {
		return
	}
	limit := w.outer()
	for _, v := range [...][]float64{w.min, w.cur, w.max, w.previous} {
		copy(v, limit)
	}
	simd.AddScaled(w.sum, float64(steps-w.steps), limit)
	w.steps, w.skipped = steps, steps-w.steps
}

// bound returns a copy of tail, moved outward by the walk's error and by extra.
func (w *walk) bound(tail []float64, extra float64) []float64 {
	b, out := w.grid.newTail(w.side), outward(w.side)
	more, shift := 1+out*4*roundoff, out*(w.inexact+extra)
	for x, p := range tail {
		b[x] = p*more + shift
	}
	return makeMonotone(b, w.side)
}

// mean bounds the mean of cur before each step.
func (w *walk) mean() []float64 {
	simd.Scale(w.spare, 1/float64(w.steps), w.sum)
	return w.bound(w.spare, float64(w.steps-w.skipped+4)*roundoff*simd.MaxAbs(w.spare))
}

// outcome returns the bounds for a period that ends here.
func (w *walk) outcome() outcome {
	o := outcome{
		min: w.bound(w.min, 0), cur: w.bound(w.cur, 0), max: w.bound(w.max, 0),
		previous: w.bound(w.previous, 0), mean: w.mean(), coupled: w.coupledAt > 0, coupledAt: w.coupledAt,
		met: w.met, work: w.steps - w.skipped, cutShort: w.cutShort,
	}
	if w.curOnly && w.side == lower {
		o.max = o.cur
	} else if w.curOnly {
		o.min = o.cur
	}
	o.order(w.side)
	return o
}

// An outcome is one chain's bounds over a period, all on that chain's side.
type outcome struct {
	min, cur, max []float64 // after the last step
	previous      []float64 // cur before the last step
	mean          []float64 // of cur before each step
	coupled       bool
	coupledAt     int
	met           []float64 // if coupled, the outer one of min and max by then
	cutShort      bool      // the limit on work stopped it
	work          int       // the steps taken, or about as many as would have cost the same
}

// order restores min ≤ cur ≤ max where rounding has upset it. The exact tails
// are in that order, so a bound on one is a bound on its neighbour.
func (o *outcome) order(side histogram.Side) {
	for x := range o.cur {
		if side == lower {
			o.cur[x] = larger(o.cur[x], o.min[x])
			o.max[x] = larger(o.max[x], o.cur[x])
		} else {
			o.cur[x] = smaller(o.cur[x], o.max[x])
			o.min[x] = smaller(o.min[x], o.cur[x])
		}
	}
}
