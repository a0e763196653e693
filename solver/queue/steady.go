package queue

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/qbound/qbound/solver/histogram"
)

// maxExactCells is the largest grid that is tried as a last resort. It is tuned, to take
// under a second.
const maxExactCells = 1 << 18

// A SteadyState bounds a queue in the long run.
type SteadyState struct {
	Measures
	// Coupled is true if the solve reached a steady state, and the model is proven to
	// have only one. Otherwise the brackets cover every start from empty to full.
	Coupled bool
	// CouplingSlot is as in Result.
	CouplingSlot int
	Grid         Grid
	// Unstable is true if the buffer is infinite, and the mean arrivals are not
	// below the mean service. There is then no steady state.
	Unstable bool
}

// Steady bounds the steady state of q when each slot draws afresh from load.
func (q Queue) Steady(ctx context.Context, load Load, o Options) (*SteadyState, error) {
	if math.IsInf(q.Buffer, 1) {
		return q.unlimited(ctx, load, o)
	}
	p, err := q.newProblem(ctx, load, forever, o)
	if err != nil {
		return nil, err
	}
	return p.steadyState(ctx)
}

func (p *problem) steadyState(ctx context.Context) (*SteadyState, error) {
	res, err := p.refinedSteady(ctx)
	if err != nil {
		return nil, err
	}
	if cheaper := p.cheaper(); res.cutShort && cheaper != nil {
		other, err := cheaper.refinedSteady(ctx)
		if err != nil {
			return nil, err
		}
		res = narrower(res, other)
		res.Grid.Limited = true
	}
	if res.Grid.Limited && p.queue.RED == nil {
		if res, err = p.lastResort(ctx, res); err != nil {
			return nil, err
		}
	}
	return &SteadyState{Measures: res.Average, Coupled: res.Coupled, CouplingSlot: res.CouplingSlot, Grid: res.Grid}, nil
}

// lastResort narrows a steady state that refining has left wide, as when the buffer holds more
// moves than a grid has cells. Unless the grid was chosen for it, it tries one of any size
// that fits. It also bounds the loss with no grid at all.
func (p *problem) lastResort(ctx context.Context, res *Result) (*Result, error) {
	q, lo, up := p.queue, p.arrivals[lower], p.arrivals[upper]
	if o := p.options; o.Unit == 0 && o.MaxCells == 0 && o.Bins == 0 && o.Method == Direct && lo == up {
		exact := *p
		exact.options.Unit = divisor(q.Buffer, q.Buffer, q.Service, up.Values, maxExactCells)
		if exact.options.Unit > 0 && exact.options.Unit < res.Grid.Unit {
			other, err := exact.refinedSteady(ctx)
			if err != nil {
				return nil, err
			}
			res = narrower(res, other)
		}
	}
	m := &res.Average
	m.Loss = m.Loss.Meet(Bracket{lo.steadyLoss(q).Lower, up.steadyLoss(q).Upper})
	m.conserve(q, p.offered, Bracket{})
	return res, nil
}

// refinedSteady is Period.refined for the steady state, which is the result's Average.
func (p *problem) refinedSteady(ctx context.Context) (*Result, error) {
	var coarser *Result
	for r := p.newRefiner(Empty()); ; {
		d, err := p.discretize(ctx, r.unit, r.final)
		if err != nil {
			return nil, err
		}
		res, err := p.steadyOn(ctx, d)
		if err != nil {
			return nil, err
		}
		// Stepping only gets slower on a finer grid, but a jump may succeed there.
		if res.cutShort && p.options.Method == Coupling || !p.refine(r, res.Average) {
			return p.conclude(ctx, r, d, res, coarser)
		}
		coarser = res
	}
}

func (p *problem) steadyOn(ctx context.Context, d *discretization) (*Result, error) {
	release, err := p.reserve(ctx, d.grid)
	if err != nil {
		return nil, err
	}
	defer release()
	out, err := both(func(side histogram.Side) (outcome, error) {
		c := d.chains[side]
		switch {
		case c.steady != nil:
			return c.steady.outcome(c.steady.bound), nil
		case p.options.Method == Direct && c.onlyRises():
			full := d.grid.newTail(side)
			floats.AddConst(1, full)
			return (&steadyState{bound: full}).outcome(full), nil
		}
		return c.step(ctx, p, d.grid.round(unknown(p.queue.Buffer), side))
	})
	if err != nil {
		return nil, err
	}
	res := d.grid.newResult(out)
	res.Average = d.measure(res.Next, res.Next, Bracket{})
	return res, nil
}
