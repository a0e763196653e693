package queue

// This file bounds a period that does not couple, on far fewer cells than rounding takes.
//
// Let Λ be all that has been lost so far. What would be lost if the buffer were then cut to x,
//
//	K(x) = E[Λ + max(0, Q − x)],
//
// is the mean of an increasing convex function of the moves. So two chains whose moves bracket
// the real ones in the increasing convex order bracket K, at every x. Such moves can keep the
// mean, so their error falls with the square of the cell, where that of rounding builds up
// slot by slot. K(B) is the loss, K(0) − K(B) the mean queue, and −K′ the tail.

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/simd"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// A view is some of a period's states, of which the mean is taken.
type view int

const (
	beforeLast view = iota // the state before the last slot
	afterLast
	beforeEach
	afterEach
	views
)

// A course is one chain's bounds on K from one start, in cells, and without the loss of moves
// that are longer than the buffer.
type course struct {
	cuts [views][]float64 // K at each line
	// lostLater is K(B) some slots after the period, if those were stepped.
	lostLater float64
}

// noCourse returns the lower bounds that need no chain.
func (c *convexMoves) noCourse() *course {
	var o course
	for v := range o.cuts {
		o.cuts[v] = make([]float64, len(c.levels))
	}
	return &o
}

// lost bounds the period's loss.
func (o *course) lost() float64 { return o.cuts[afterLast][len(o.cuts[afterLast])-1] }

// follow steps one side's chain from a start, through so many slots and then some later ones.
func (c *convexMoves) follow(ctx context.Context, side histogram.Side, start []float64, slots, later int, progress func(Progress)) (*course, error) {
	const stepsPerCheck = 64
	var (
		n, kernel = len(start), c.kernels[side]
		m, b      = toeplitz.NewMatrix(kernel, n), c.overshoot(side)
		// A slot loses Σ G(x)·P(U ≥ n − x). That and K's sums have no negative terms but for errors.
		spill     = slices.Clone(b)
		rise      = 0.0
		summing   = kernel.Error + float64(2*n+2*(slots+later)+16)*roundoff
		cur, next = slices.Clone(start), make([]float64, n)
		sum       = make([]float64, n)
		o         course
		// inexact bounds the error of each entry of cur, and lost is moved outward by what that can add.
		inexact, lost, sumLost float64
	)
	slices.Reverse(spill)
	for _, p := range b {
		rise += p
	}
	cuts := func(tail []float64, lost float64, states int) []float64 {
		k, share := make([]float64, n+1), (1+outward(side)*summing)/float64(states)
		for x := n; x >= 0; x-- {
			k[x] = larger(lost*share, 0)
			if x > 0 {
				lost += larger(tail[x-1]+outward(side)*2*inexact*float64(states), 0)
			}
		}
		return k
	}
	for t := 1; t <= slots+later; t++ {
		if t%stepsPerCheck == 1 {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			if progress != nil && side == upper && t <= slots {
				progress(Progress{Done: t - 1, Steps: slots, Cells: n})
			}
		}
		if t == slots { // the sums lack only the start
			o.cuts[beforeLast] = cuts(cur, lost, 1)
			o.cuts[beforeEach] = cuts(floats.AddTo(next, sum, start), sumLost, slots)
		}
		lost += larger(simd.Dot(spill, cur[n-len(b):])+outward(side)*2*inexact*rise, 0)
		inexact += m.Mul(next, cur) + kernel.Error + 4*roundoff
		simd.AddScaled(next[:len(b)], 1, b)
		cur, next = next, cur
		simd.AddScaled(sum, 1, cur)
		sumLost += lost
		if t == slots {
			o.cuts[afterLast], o.cuts[afterEach] = cuts(cur, lost, 1), cuts(sum, sumLost, slots)
		}
	}
	o.lostLater = lost * (1 + outward(side)*summing)
	return &o, nil
}

// A span is the two courses between which K lies, from one start.
type span [2]*course

// mean brackets the mean queue, in cells.
func (s span) mean(v view) Bracket {
	lo, up := s[lower].cuts[v], s[upper].cuts[v]
	return Bracket{lo[0], up[0]}.Minus(Bracket{lo[len(lo)-1], up[len(up)-1]})
}

// tail bounds one side of the queue's tail, as a chain's on g would.
//
// K falls from one line to another by the tail's integral between them. So the tail at the
// higher line is at most K's mean slope, and at the lower one at least that. Any other line gives
// a bound. The best is a tangent, whose point of contact moves on as the line does.
func (s span) tail(g *grid, v view, side histogram.Side) []float64 {
	lo, up, tail := s[lower].cuts[v], s[upper].cuts[v], g.newTail(side)
	n := len(tail)
	if side == upper {
		tail[0] = 1
		for x, y := 1, 0; x < n; x++ {
			slope := func(y int) float64 { return (up[y] - lo[x]) / float64(x-y) }
			for y+1 < x && slope(y+1) <= slope(y) {
				y++
			}
			tail[x] = slope(y) * (1 + 4*roundoff)
		}
		return makeMonotone(tail, side)
	}
	for x, y := n-1, n; x > 0; x-- {
		slope := func(y int) float64 { return (lo[x] - up[y]) / float64(y-x) }
		for y-1 > x && slope(y-1) >= slope(y) {
			y--
		}
		tail[x-1] = slope(y) * (1 - 4*roundoff)
	}
	return makeMonotone(tail, side)
}

// convex solves the period on c's grid, from a start.
//
// The queue is not convex in its start, so each side of that has a span of its own. A verdict
// takes fewer chains: one from the upper start is an upper bound from the lower one too.
func (p *problem) convex(ctx context.Context, c *convexMoves, start Distribution) (*Result, error) {
	release, err := c.reserve(ctx, 4*walkBytesPerCell)
	if err != nil {
		return nil, err
	}
	defer release()
	starts, later := [2][]float64{c.round(start, lower), c.round(start, upper)}, 0
	if !p.options.VerdictOnly && simd.MaxAbs(starts[upper]) == 0 {
		later = (p.slots + laterShare - 1) / laterShare
	}
	from := func(start []float64) (span, error) {
		return both(func(side histogram.Side) (*course, error) {
			return c.follow(ctx, side, start, p.slots, later, p.options.Progress)
		})
	}
	high, err := from(starts[upper])
	if err != nil {
		return nil, err
	}
	low := span{c.noCourse(), high[upper]}
	switch {
	case slices.Equal(starts[lower], starts[upper]):
		low = high
	case !p.options.VerdictOnly:
		low, err = from(starts[lower])
	default:
		if res := p.convexResult(c, start, low, high, 0); p.options.Objective.JudgePeriod(p.queue, res, p.slots) == Met {
			return res, nil
		}
		low[lower], err = c.follow(ctx, lower, starts[lower], p.slots, 0, nil)
	}
	if err != nil {
		return nil, err
	}
	return p.convexResult(c, start, low, high, later), nil
}

// laterShare is the period over the slots that are stepped past its end, to bound the loss of
// its last. It is tuned.
const laterShare = 8

// convexResult returns the figures from the spans of the lower and the upper start. If later is
// not zero, the start is empty, and so many slots were stepped past the end.
func (p *problem) convexResult(c *convexMoves, start Distribution, low, high span, later int) *Result {
	g, slots := c.grid, float64(p.slots)
	inBits := func(cells Bracket) Bracket {
		return Bracket{cells.Lower * g.unit, cells.Upper * g.unit}.widen(4 * roundoff)
	}
	queue := func(v view) Distribution { return g.distribution(low.tail(g, v, lower), high.tail(g, v, upper)) }
	evaluator := g.newEvaluator(p.arrivals[upper])
	measures := func(before, after view) Measures {
		ms := Measures{Before: queue(before), After: queue(after)}
		for _, side := range sides {
			evaluator.read(&ms, side)
		}
		mean := inBits(Bracket{low.mean(after).Lower, high.mean(after).Upper})
		ms.MeanQueue, ms.Throughput = ms.MeanQueue.Meet(ms.After.Mean()).Meet(mean), ms.Throughput.Minus(p.padding)
		return ms
	}
	end, average := measures(beforeLast, afterLast), measures(beforeEach, afterEach)
	average.Loss = average.Loss.Meet(inBits(Bracket{low[lower].lost(), high[upper].lost()}.Over(slots)).Plus(c.cut))
	if later > 0 { // a queue that begins empty only grows, and so each slot loses more than the last
		most := (high[upper].lostLater - high[lower].lost()) / float64(later)
		end.Loss = end.Loss.Meet(Bracket{average.Loss.Lower, inBits(Bracket{0, most}).Plus(c.cut).Upper})
	}

	// A slot that begins full loses all of a rise, and one that loses anything ends full.
	a := p.arrivals[upper]
	rise, longest := a.meanBound().Minus(a.bound(a.served)), (a.most-g.Service)*(1+2*roundoff)
	if rise.Lower > 0 {
		average.Full = average.Full.Meet(Bracket{average.Loss.Lower / longest, average.Loss.Upper/rise.Lower + end.Full.Upper/slots}.widen(4 * roundoff))
		end.Full = end.Full.Meet(Bracket{end.Loss.Lower / longest, 1}.widen(2 * roundoff))
	}
	end.conserve(p.queue, p.offered, g.anyGrowth())
	average.conserve(p.queue, p.offered, end.MeanQueue.Minus(start.cut(g.Buffer).Mean()).Over(slots).widen(2*roundoff))

	// As gmin ≤ gcur ≤ gmax, each has one of gcur's bounds.
	full := g.newTail(upper)
	for x := range full {
		full[x] = 1
	}
	return &Result{
		End: end, Average: average, Next: end.After, Grid: g.describe(), RunSlots: 1,
		Min: g.distribution(g.newTail(lower), end.After.Upper), Max: g.distribution(end.After.Lower, full),
	}
}
