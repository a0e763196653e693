package queue

import (
	"context"
	"errors"
	"math"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// A Result bounds a queue over one period.
type Result struct {
	// End is the last slot, and Average the mean over all of them. End.After is
	// gcur.
	End, Average Measures
	// Min and Max are gmin and gmax: the queue at the end, had the period begun
	// empty or full.
	Min, Max Distribution
	// Coupled is true if the model's own gmin and gmax are proven to have come
	// within 1e-9. Min and Max bracket those, and may still be as wide as the grid
	// and Options.Bins make them.
	Coupled bool
	// CouplingSlot is a slot after which they had, counting from 1, and the first
	// if the grid fits. It is zero if they did not, or if the proof took no steps.
	CouplingSlot int
	// RunSlots is the number of slots that one step draws together.
	RunSlots int
	Grid     Grid
	// Next is the start of the next period. It bounds the same queue as gcur.
	// Unless Options.Unit is set, it has at most 16,385 values.
	Next Distribution

	work     int  // the larger of the two chains' outcome.work
	settled  bool // each chain has coupled, whether or not the model has
	cutShort bool // the limit on work stopped a chain
}

// Unknown returns the result for a period of which no slot is known.
func (q Queue) Unknown() *Result {
	d := unknown(q.Buffer)
	m := Measures{
		Before: d, After: d, Full: Bracket{0, 1}, MeanQueue: Bracket{0, q.Buffer},
		Throughput: Bracket{0, q.Service}, Loss: Bracket{0, math.Inf(1)}, LossRatio: Bracket{0, 1},
	}
	return &Result{End: m, Average: m, Min: d, Max: d, Next: d}
}

// A Period is a run of slots that each draw afresh from one histogram.
//
// It is solved in two parts, so that many can be solved at once. Queue.Period
// does the work that does not depend on how the period begins, which usually
// settles how it ends. Run does the rest.
type Period struct {
	*problem
	refiner        *refiner
	discretization *discretization // nil if there is a sketch, or the period is left to convex chains
	sketch         *sketch
	next           *Distribution // Result.Next; nil unless it is the same from every start
}

// Period starts solving a period of so many slots.
func (q Queue) Period(ctx context.Context, l Load, slots int, o Options) (*Period, error) {
	if err := validateSlots(slots); err != nil {
		return nil, err
	}
	problem, err := q.newProblem(ctx, l, slots, o)
	if err != nil {
		return nil, err
	}
	return problem.newPeriod(ctx)
}

func (p *problem) newPeriod(ctx context.Context) (*Period, error) {
	period := &Period{problem: p, refiner: p.newRefiner(Empty())}
	if p.sketchable(period.refiner) {
		var err error
		if period.sketch, err = p.sketched(ctx, period.refiner); unlessUnproven(err) != nil {
			return nil, err
		}
	}
	if period.sketch != nil {
		period.next = new(period.sketch.next())
		return period, nil
	}
	if p.uncoupled(period.refiner) {
		return period, nil
	}
	if err := period.prepare(ctx); err != nil {
		return nil, err
	}
	return period, nil
}

// prepare refines the grid for as long as both chains jump, and their steady state calls
// for it.
func (p *Period) prepare(ctx context.Context) (err error) {
	for {
		if p.discretization, err = p.discretize(ctx, p.refiner.unit, p.refiner.final); err != nil {
			return err
		}
		end, ok := p.discretization.steady()
		// Run judges the last grid, so this works on a copy of the refiner.
		finer := *p.refiner
		if !ok {
			return nil
		}
		if finer.final || !p.refine(&finer, p.discretization.measure(end, end, p.queue.anyGrowth())) {
			p.next = new(p.nextStart(p.refiner, end, true))
			return nil
		}
		p.refiner = &finer
	}
}

func validateSlots(slots int) error {
	if slots < 1 || slots > MaxSlots {
		return invalid("slots", "%d is out of range; give from 1 to the limit of %d", slots, MaxSlots)
	}
	return nil
}

// Next returns Result.Next, if that is the same from every start.
func (p *Period) Next() (Distribution, bool) {
	if p.next == nil {
		return Distribution{}, false
	}
	return *p.next, true
}

// Run solves the period from a start, which is cut at the buffer. Calls must not
// overlap.
func (p *Period) Run(ctx context.Context, start Distribution) (*Result, error) {
	if p.sketch != nil {
		res, err := p.sketch.run(ctx, start)
		if err == nil {
			res.Next = *p.next
		}
		if !errors.Is(err, toeplitz.ErrUnproven) {
			return res, err
		}
	}
	if p.sketch == nil && p.discretization == nil {
		return p.runUncoupled(ctx, start)
	}
	return p.rounded(ctx, start)
}

// rounded solves the period with rounded chains.
func (p *Period) rounded(ctx context.Context, start Distribution) (*Result, error) {
	res, err := p.refined(ctx, start)
	if err != nil {
		return nil, err
	}
	if cheaper := p.cheaper(); res.cutShort && cheaper != nil {
		period, err := cheaper.newPeriod(ctx)
		if err != nil {
			return nil, err
		}
		other, err := period.refined(ctx, start)
		if err != nil {
			return nil, err
		}
		res = narrower(res, other)
		res.Grid.Limited = true
	}
	if next, ok := p.Next(); ok {
		res.Next = next
	}
	return res, nil
}

// refined solves the period on finer and finer grids, until the refiner or the limit on
// work stops it.
func (p *Period) refined(ctx context.Context, start Distribution) (*Result, error) {
	r, d := *p.refiner, p.discretization
	if r.final {
		r = *p.newRefiner(start) // an exact grid must fit the start too
	}
	var coarser *Result
	for {
		var err error
		if d == nil || d.grid.unit != r.unit {
			if d, err = p.discretize(ctx, r.unit, r.final); err != nil {
				return nil, err
			}
		}
		res, err := p.run(ctx, d, start)
		if err != nil {
			return nil, err
		}
		r.maxCells = p.cellBudget(float64(res.work))
		if !res.cutShort && p.refine(&r, res.End, res.Average) {
			coarser = res
			continue
		}
		if res, err = p.conclude(ctx, &r, d, res, coarser); err != nil {
			return nil, err
		}
		if p.next == nil {
			res.Next = p.nextStart(&r, res.Next, res.settled)
		}
		return res, nil
	}
}

// conclude returns the answer once refining has stopped at d, whose result is res. The
// grid before, if there was one, gave coarser.
func (p *problem) conclude(ctx context.Context, r *refiner, d *discretization, res, coarser *Result) (*Result, error) {
	if res.cutShort {
		res = narrower(res, coarser)
		res.Grid.Limited, res.cutShort = true, true
		return res, nil
	}
	res.Grid.Limited = r.limited
	return res, p.proveCoupling(ctx, d, res)
}

func (p *Period) run(ctx context.Context, d *discretization, start Distribution) (*Result, error) {
	g, slots := d.grid, float64(p.slots)
	release, err := p.reserve(ctx, g)
	if err != nil {
		return nil, err
	}
	defer release()
	var starts, afters [2][]float64
	out, err := both(func(side histogram.Side) (outcome, error) {
		starts[side] = g.round(start, side)
		o, err := d.chains[side].run(ctx, p.problem, starts[side])
		if err == nil {
			afters[side] = o.meanAfter(g, side, starts[side], p.slots)
		}
		return o, err
	})
	if err != nil {
		return nil, err
	}
	res, lo, up := g.newResult(out), out[lower], out[upper]
	res.End = d.measure(g.distribution(lo.previous, up.previous), res.Next, g.anyGrowth())
	growth := res.End.MeanQueue.Minus(g.distribution(starts[lower], starts[upper]).Mean())
	growth = growth.Over(slots).widen(2 * roundoff)
	res.Average = d.measure(g.distribution(lo.mean, up.mean), g.distribution(afters[lower], afters[upper]), growth)
	return res, nil
}

// newResult returns all of a result but its measures. Next is gcur. It is Coupled
// only if the chains themselves show that, by ending together.
func (g *grid) newResult(out [2]outcome) *Result {
	lo, up := out[lower], out[upper]
	res := &Result{
		Min:      g.distribution(lo.min, up.min),
		Next:     g.distribution(lo.cur, up.cur),
		Max:      g.distribution(lo.max, up.max),
		Grid:     g.describe(),
		RunSlots: 1,
		work:     max(lo.work, up.work),
		settled:  lo.coupled && up.coupled,
		cutShort: lo.cutShort || up.cutShort,
	}
	res.Coupled = res.settled && g.gapBetween(lo.met, up.met) <= couplingGap
	if res.Coupled && lo.coupledAt > 0 && up.coupledAt > 0 {
		res.CouplingSlot = max(lo.coupledAt, up.coupledAt)
	}
	return res
}

// meanAfter bounds the mean of the states after each step: those before each
// step, without the first and with the last.
func (o outcome) meanAfter(g *grid, side histogram.Side, start []float64, steps int) []float64 {
	after, share := g.newTail(side), 1/float64(steps)
	for x, p := range o.mean {
		gained, dropped := p+o.cur[x]*share, start[x]*share
		after[x] = gained - dropped + outward(side)*4*roundoff*(gained+dropped)
	}
	return makeMonotone(after, side)
}
