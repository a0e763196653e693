package traffic

import (
	"cmp"
	"context"

	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/solver/queue"
)

// An effort is how hard a cursor tries to decide a period. Each gives proven bounds.
type effort int

const (
	// coarse solves every period for its verdict alone, on at most coarseCells.
	coarse effort = iota
	// fine has no such limit. It also takes more care over the periods before, since a coarse
	// start would leave the verdict undecided on any grid.
	fine
	// asAnalyzer also sees that an Analyzer, whose grids are not the same, can prove what fine has.
	// A period that takes stepping through its slots needs no such check: an Analyzer may spend
	// several times as much on that.
	asAnalyzer
)

const (
	// coarseCells, and the cells of a correlated period that gives a fine start, are tuned.
	coarseCells, fineStartCells = 1 << 9, 1 << 11
	// Under clearStrain, an Analyzer is taken to prove an objective too. It refines its grids
	// while a verdict is undecided. The margin is a choice.
	clearStrain = 0.5
)

// A cursor judges some of a trace's periods, with the slots taken at their word. It solves
// only what an answer rests on: not a model that does not lead, nor a period whose end the
// next is proven to forget, nor a grid finer than decides. Periods must be asked for in order.
type cursor struct {
	*pipeline
	periods []Period
	// A period is tried with each effort from least to most.
	least, most effort
	// proofs, unless nil, are what is known of the periods, and size is where the link stands among them.
	proofs *proofs
	size   float64

	replayed int // the period whose start the replay has reached
	chains   [2][asAnalyzer + 1]chain
}

// A chain is how far one model has been followed, with one effort: start is that of period.
type chain struct {
	period int
	start  queue.Distribution
}

// proofs has, by model and period, the least size at which that was proven to meet the
// objective. They serve where a larger size is never worse.
type proofs [2]map[int]proof

type proof struct {
	size   float64
	result judgement
}

// newCursor returns a cursor on periods, of which the first begins with an empty queue.
func newCursor(s Settings, periods []Period, most effort) *cursor {
	c := &cursor{pipeline: newPipeline(s, State{}), periods: periods, most: most}
	c.slotsOnly = true
	for m := range c.chains {
		for e := range c.chains[m] {
			c.chains[m][e].start = queue.Empty()
		}
	}
	return c
}

// A judgement is the verdict on one period.
type judgement struct {
	verdict queue.Verdict
	// strain is as in a trial.
	strain float64
	// orderMatters is false if the order was not tested.
	orderMatters bool
}

func (j judgement) trial() trial { return trial{passes: j.verdict == queue.Met, strain: j.strain} }

// judgeReplay returns the verdict of the replay alone.
func (c *cursor) judgeReplay(ctx context.Context, period int) (judgement, error) {
	o, replay := c.Solver.Objective, c.surveyOf(period).observed
	j := judgement{strain: replay.figures(o).strain(o)}
	if !replay.meets(o) {
		j.verdict = queue.Violated
	}
	return j, ctx.Err()
}

// judgeModel returns the verdict of one model alone.
func (c *cursor) judgeModel(ctx context.Context, m Model, period int) (judgement, error) {
	objective := c.withMargin(c.Solver.Objective)
	return c.escalate(ctx, m, period, func(r *queue.Result) queue.Verdict {
		return objective.JudgePeriod(c.queue, r, len(c.periods[period].Bits))
	})
}

// judge returns the verdict that a period's report would have.
func (c *cursor) judge(ctx context.Context, period int) (j judgement, err error) {
	v := c.surveyOf(period)
	order, err := testOrder(ctx, c.queue, v.observed.startQueue, v.period.Load())
	switch {
	case err != nil:
	case !v.observed.meets(c.Solver.Objective):
		j.verdict = queue.Violated
	default:
		j, err = c.escalate(ctx, c.leading(order), period, func(r *queue.Result) queue.Verdict {
			fresh := *v // decide may add to its doubts
			verdict, _, _ := c.decide(&fresh, func() (*queue.Result, error) { return r, nil })
			return verdict
		})
	}
	j.orderMatters = order.Matters
	return j, err
}

// escalate returns the verdict on one model's result, from the least effort that settles it.
func (c *cursor) escalate(ctx context.Context, m Model, period int, verdict func(*queue.Result) queue.Verdict) (judgement, error) {
	j := judgement{verdict: queue.Undecided}
	if p, ok := c.proofs.of(m, period); ok && p.size <= c.size {
		j = p.result
	}
	for e := c.least; e <= c.most; e++ {
		needed := j.verdict == queue.Undecided
		if e == asAnalyzer {
			needed = j.verdict == queue.Met && j.strain > clearStrain
		}
		if !needed {
			continue
		}
		r, err := c.result(ctx, m, e, period)
		if err != nil {
			return j, err
		}
		if r != nil {
			j = judgement{verdict: verdict(r), strain: c.strain(r, len(c.periods[period].Bits))}
		}
	}
	if j.verdict == queue.Met {
		c.proofs.add(m, period, proof{c.size, j})
	}
	return j, ctx.Err()
}

func (p *proofs) of(m Model, period int) (proof, bool) {
	if p == nil {
		return proof{}, false
	}
	known, ok := p[m][period]
	return known, ok
}

func (p *proofs) add(m Model, period int, more proof) {
	if known, ok := p.of(m, period); p != nil && (!ok || more.size < known.size) {
		p[m][period] = more
	}
}

// surveyOf replays up to the end of a period.
func (c *cursor) surveyOf(period int) (v *survey) {
	for ; c.replayed <= period; c.replayed++ {
		v = c.survey(c.periods[c.replayed])
	}
	return v
}

// options returns the solver's for an effort.
func (c *cursor) options(e effort) queue.Options {
	o := c.Solver
	o.VerdictOnly = e != asAnalyzer
	if e == coarse {
		o.MaxCells = min(cmp.Or(o.MaxCells, defaults.MaxCells), coarseCells)
	}
	return o
}

// prepareWith starts on one model of a period.
func (c *cursor) prepareWith(ctx context.Context, m Model, o queue.Options, period int) (prepared, error) {
	l, p := *c.pipeline, c.periods[period]
	l.Solver = o
	return l.prepare(ctx, m, p, p.Load())
}

// result returns one model's result for a period, or nil if asAnalyzer has nothing to check.
func (c *cursor) result(ctx context.Context, m Model, e effort, period int) (*queue.Result, error) {
	p, err := c.prepareWith(ctx, m, c.options(e), period)
	stepped := m == Independent && p.next == nil
	if err != nil || stepped && e == asAnalyzer {
		return nil, err
	}
	at, err := c.reach(ctx, m, e, period)
	if err != nil {
		return nil, err
	}
	r, err := p.run(ctx, at.start)
	if err == nil && e != fine {
		*at = chain{period + 1, r.Next}
	}
	return r, err
}

// reach moves the chain of an effort on to the start of a period.
func (c *cursor) reach(ctx context.Context, m Model, e effort, period int) (*chain, error) {
	at, o := &c.chains[m][e], c.options(e)
	if m == Independent { // which alone can tell that a period ends the same from every start
		steady := o
		steady.VerdictOnly, o.VerdictOnly = e == coarse, true
		for i := period - 1; i >= at.period; i-- {
			p, err := c.prepareWith(ctx, m, steady, i)
			if err != nil {
				return nil, err
			}
			if p.next != nil {
				*at = chain{i + 1, *p.next}
			}
		}
	} else if e == fine && o.Unit == 0 {
		o.Unit = c.Buffer / float64(min(cmp.Or(o.MaxCells, defaults.MaxCells), fineStartCells))
	}
	if o.VerdictOnly {
		o.Objective = queue.Objective{} // their own verdicts do not matter here
	}
	for at.period < period {
		p, err := c.prepareWith(ctx, m, o, at.period)
		if err != nil {
			return nil, err
		}
		r, err := p.run(ctx, at.start)
		if err != nil {
			return nil, err
		}
		*at = chain{at.period + 1, r.Next}
	}
	return at, nil
}

// strain returns the largest of the upper bounds in r, a period of so many slots, over its limit.
func (l *pipeline) strain(r *queue.Result, slots int) float64 {
	o := l.withMargin(l.Solver.Objective)
	bounds := Possible{LossRatio: r.Average.LossRatio, Late: r.Average.After.Above(o.MaxQueue).Upper}
	if o.TrafficQuantile > 0 {
		bounds.LateTraffic = l.queue.Delivered(r, slots).Above(o.MaxTrafficQueue).Upper
	}
	return bounds.strain(o)
}
