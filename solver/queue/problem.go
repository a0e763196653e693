package queue

import (
	"cmp"
	"context"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/task"
)

// A problem is a queue fed by independent slots.
type problem struct {
	*intake
	options Options
	slots   int
	reduced [2]*arrivals // by side; nil without Options.Bins
}

func (q Queue) newProblem(ctx context.Context, l Load, slots int, o Options) (*problem, error) {
	if err := q.Validate(o); err != nil {
		return nil, err
	}
	in, err := q.admit(l)
	if err != nil {
		return nil, err
	}
	p := &problem{intake: in, options: o, slots: slots}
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

// A layout is a problem on one grid.
type layout struct {
	grid   *grid
	chains [2]*chain
	// measure returns the figures of a slot, or of the mean of many. growth
	// brackets the mean of what such a slot adds to the queue.
	measure func(before, after Distribution, growth Bracket) Measures
}

// lay puts the problem on a grid, and with the direct method tries the jump.
// Unless the grid may be exact, its own error would hide a very precise solve.
func (p *problem) lay(ctx context.Context, unit float64, mayBeExact bool) (*layout, error) {
	g := newGrid(p.queue, unit)
	if p.queue.RED != nil {
		return p.layRED(g), nil
	}
	tolerance := 1e-7
	if mayBeExact {
		tolerance = 1e-12
	}
	var gauges [2]*gauge
	if p.arrivals[lower] == p.arrivals[upper] {
		shared := g.newGauge(p.arrivals[upper])
		gauges = [2]*gauge{shared, shared}
	}
	chains, err := both(func(side histogram.Side) (*chain, error) {
		if gauges[side] == nil {
			gauges[side] = g.newGauge(p.arrivals[side])
		}
		m := gauges[side].floor
		if reduced := p.reduced[side]; reduced != nil {
			m = g.bin(reduced, g.Service)
		}
		c := g.newChain(m, side)
		if p.options.Method == Coupling {
			return c, nil
		}
		return c, c.jump(ctx, p.slots, tolerance)
	})
	return &layout{g, chains, func(before, after Distribution, growth Bracket) Measures {
		ms := Measures{Before: before, After: after}
		for _, side := range sides {
			gauges[side].read(&ms, side)
		}
		ms.MeanQueue, ms.Throughput = ms.MeanQueue.Meet(after.Mean()), ms.Throughput.Minus(p.padding)
		ms.conserve(p.queue, p.offered, growth)
		return ms
	}}, err
}

func (p *problem) layRED(g *grid) *layout {
	l := &layout{grid: g}
	_, admit := p.queue.Admissions(p.options)
	var slots [2]*redSlot
	for _, side := range sides {
		slots[side] = g.newREDSlot(cmp.Or(p.reduced[side], p.arrivals[side]), admit, side)
		l.chains[side] = &chain{grid: g, side: side, red: slots[side]}
	}
	l.measure = func(before, after Distribution, growth Bracket) Measures {
		return p.measureRED(slots, before, after, growth)
	}
	return l
}

// steady returns the state that both chains have jumped to, if they have.
func (l *layout) steady() (Distribution, bool) {
	lo, up := l.chains[lower].steady, l.chains[upper].steady
	if lo == nil || up == nil {
		return Distribution{}, false
	}
	return l.grid.distribution(lo.bound, up.bound), true
}

// anyGrowth brackets what one slot adds to the queue, when nothing is known.
func (q Queue) anyGrowth() Bracket { return Bracket{-q.Buffer, q.Buffer} }
