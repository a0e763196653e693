package queue

import (
	"cmp"
	"context"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/task"
)

// A problem is a queue fed by independent slots.
type problem struct {
	queue    Queue
	options  Options
	slots    int
	arrivals *arrivals
	reduced  [2]*arrivals // by side; nil without Options.Bins
}

func (q Queue) newProblem(ctx context.Context, h histogram.Histogram, slots int, o Options) (*problem, error) {
	if err := q.Validate(o); err != nil {
		return nil, err
	}
	a, err := q.summarize(h)
	if err != nil {
		return nil, err
	}
	p := &problem{queue: q, options: o, slots: slots, arrivals: a}
	if o.Bins > 0 {
		sorted := h.Sorted()
		p.reduced, err = both(func(side histogram.Side) (*arrivals, error) {
			reduced, err := sorted.Reduce(ctx, o.Bins, side)
			if err != nil {
				return nil, cmp.Or(ctx.Err(), invalid("bins", "%v", err))
			}
			r, err := q.summarize(reduced)
			if err == nil {
				r.inexact += a.inexact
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
	*gauge
	chains [2]*chain
}

// lay puts the problem on a grid, and with the direct method tries the jump.
func (p *problem) lay(ctx context.Context, unit float64) (*layout, error) {
	g := newGrid(p.queue, unit)
	l := &layout{gauge: g.newGauge(p.arrivals)}
	var err error
	l.chains, err = both(func(side histogram.Side) (*chain, error) {
		m := l.floor
		if reduced := p.reduced[side]; reduced != nil {
			m = g.bin(reduced, g.Service)
		}
		c := g.newChain(m, side)
		if p.options.Method == Coupling {
			return c, nil
		}
		return c, c.jump(ctx, p.slots)
	})
	return l, err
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
