package queue

import (
	"cmp"
	"context"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/task"
)

// The relative error to which a steady state is solved.
const (
	// exactGridTolerance is near the limit that rounding sets.
	exactGridTolerance = 1e-12
	// givenGridTolerance is for a unit that was given, but does not fit. The brackets are then
	// no wider than the Coupling method's on that grid.
	givenGridTolerance = couplingGap / 2
	// roundedGridTolerance is far inside the width that such a grid adds by itself,
	// so that more iterations would not show in the brackets.
	roundedGridTolerance = 1e-7
)

// A problem is a queue fed by independent slots.
type problem struct {
	*checkedLoad
	options Options
	slots   int
	reduced [2]*arrivals // by side; nil without Options.Bins

	maxOperations float64 // the constant, but in tests
}

func (q Queue) newProblem(ctx context.Context, l Load, slots int, o Options) (*problem, error) {
	if err := q.Validate(o); err != nil {
		return nil, err
	}
	in, err := q.checkLoad(l)
	if err != nil {
		return nil, err
	}
	p := &problem{checkedLoad: in, options: o, slots: slots, maxOperations: maxOperations}
	if o.Bins > 0 {
		p.reduced, err = both(func(side histogram.Side) (*arrivals, error) {
			reduced, err := p.arrivals[side].Reduce(ctx, o.Bins, side)
			if err != nil {
				return nil, cmp.Or(ctx.Err(), invalid("bins", "%v", err))
			}
			r, err := p.queue.summarize("arrivals", reduced)
			if err == nil {
				r.inexact += p.arrivals[side].inexact
			}
			return r, err
		})
	}
	return p, err
}

// both runs f for the two sides in parallel.
func both[T any](f func(histogram.Side) (T, error)) ([2]T, error) {
	other := task.Go(func() (T, error) { return f(lower) })
	up, errUp := f(upper)
	lo, errLo := other.Wait()
	return [2]T{lower: lo, upper: up}, cmp.Or(errUp, errLo)
}

// A discretization is a problem on one grid: its lower and its upper chain.
type discretization struct {
	grid   *grid
	chains [2]*chain
	moves  [2]*moves // before any reduction; one and the same unless the load is only bracketed; nil under RED
	// measure returns the figures of a slot, or of the mean of many. growth
	// brackets the mean of what such a slot adds to the queue.
	measure func(before, after Distribution, growth Bracket) Measures
}

// discretize puts the problem on a grid. With the Direct method it also tries to jump each
// chain to its steady state.
func (p *problem) discretize(ctx context.Context, unit float64, final bool) (*discretization, error) {
	g := newGrid(p.queue, unit)
	if p.queue.RED != nil {
		return p.discretizeRED(g), nil
	}
	release, err := p.reserve(ctx, g)
	if err != nil {
		return nil, err
	}
	defer release()
	var evaluators [2]*evaluator
	if p.arrivals[lower] == p.arrivals[upper] {
		shared := g.newEvaluator(p.arrivals[upper])
		evaluators = [2]*evaluator{shared, shared}
	}
	chains, err := both(func(side histogram.Side) (*chain, error) {
		if evaluators[side] == nil {
			evaluators[side] = g.newEvaluator(p.arrivals[side])
		}
		m := evaluators[side].floor
		if reduced := p.reduced[side]; reduced != nil {
			m = g.bin(reduced, g.Service)
		}
		c := g.newChain(m, side)
		if p.options.Method == Coupling {
			return c, nil
		}
		return c, c.jump(ctx, p.slots, p.tolerance(m, final))
	})
	if err != nil {
		return nil, err
	}
	unreduced := [2]*moves{evaluators[lower].floor, evaluators[upper].floor}
	return &discretization{g, chains, unreduced, func(before, after Distribution, growth Bracket) Measures {
		ms := Measures{Before: before, After: after}
		for _, side := range sides {
			evaluators[side].read(&ms, side)
		}
		ms.MeanQueue, ms.Throughput = ms.MeanQueue.Meet(after.Mean()), ms.Throughput.Minus(p.padding)
		ms.conserve(p.queue, p.offered, growth)
		return ms
	}}, nil
}

// tolerance returns the relative error to which a steady state is solved for the moves m. Their
// grid is final if it was given, or chosen to fit.
func (p *problem) tolerance(m *moves, final bool) float64 {
	switch {
	case !final:
		return roundedGridTolerance
	case p.options.Summary != nil && !m.fit():
		return givenGridTolerance
	}
	return exactGridTolerance
}

func (p *problem) discretizeRED(g *grid) *discretization {
	d := &discretization{grid: g}
	_, admit := p.queue.Admissions(p.options)
	var slots [2]*redSlot
	for _, side := range sides {
		slots[side] = g.newREDSlot(cmp.Or(p.reduced[side], p.arrivals[side]), admit, side)
		d.chains[side] = &chain{grid: g, side: side, red: slots[side]}
	}
	d.measure = func(before, after Distribution, growth Bracket) Measures {
		return p.measureRED(slots, before, after, growth)
	}
	return d
}

// steady returns the state that both chains have jumped to, if they have.
func (d *discretization) steady() (Distribution, bool) {
	lo, up := d.chains[lower].steady, d.chains[upper].steady
	if lo == nil || up == nil {
		return Distribution{}, false
	}
	return d.grid.distribution(lo.bound, up.bound), true
}

// anyGrowth brackets what one slot adds to the queue, when nothing is known.
func (q Queue) anyGrowth() Bracket { return Bracket{-q.Buffer, q.Buffer} }
