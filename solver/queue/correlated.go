package queue

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/scratch"
	"github.com/qbound/qbound/solver/internal/simd"
)

const (
	// defaultRuns is the number of runs in a period, unless their length is given.
	defaultRuns = 16
	// overlap is the number of starts whose runs cover each slot. It falls as far as
	// minOverlap if there would be more than MaxRuns starts.
	overlap, minOverlap = 16, 2
	// Runs that are longer than by default keep the default number of starts, as long as
	// they have at most maxRunSlots slots in all. That bounds the work on their slots.
	maxRunSlots = 1 << 24
	// firstRunCells is the size of the first grid. The queue is rounded only once a
	// run, so a modest grid usually does. The figure is tuned.
	firstRunCells = 1 << 11
	// operationsPerShift stands for the call that adds one shift of a tail. It is tuned.
	operationsPerShift = 32
	// MaxRuns is the most runs in a period.
	MaxRuns = 1 << 18
)

// A CorrelatedPeriod is a period made of runs of consecutive samples, each drawn
// afresh, so that bursts survive. The runs begin all over the samples, and
// wrap round. A run is a monotone map of the queue, so the model has gmin, gcur
// and gmax, and both roundings, as the independent one does.
//
// A Result's Average covers every slot of every run. Its End has the loss and
// throughput of the last run, and the queue after it.
type CorrelatedPeriod struct {
	*problem
	length int
	starts []int
	// The period draws steps times from runs, and then once from short if length
	// leaves a remainder.
	runs, short []run
	steps       int
}

// CorrelatedPeriod starts solving a period of so many slots, from a load of
// samples in their own order. A length of zero makes sixteen runs; no run is longer than
// the samples. Options.Method and Options.Bins have no effect.
func (q Queue) CorrelatedPeriod(ctx context.Context, l Load, slots, length int, o Options) (*CorrelatedPeriod, error) {
	if q.RED != nil {
		return nil, invalid("red", "the correlated model has none; ask for the independent one")
	}
	if len(l.Arrivals.Values) == 0 || l.Arrivals.Weights != nil || len(l.Service.Values) > 0 && !l.Paired {
		return nil, invalid("arrivals", "give samples in order, and any service paired with them")
	}
	if err := validateSlots(slots); err != nil {
		return nil, err
	}
	if length < 0 || length > 0 && slots/length > MaxRuns {
		return nil, invalid("run_length", "%d slots is out of range; the limit is %d runs in a period of %d slots", length, MaxRuns, slots)
	}
	o.Method, o.Bins = Direct, 0
	problem, err := q.newProblem(ctx, l, slots, o)
	if err != nil {
		return nil, err
	}
	n := len(l.Arrivals.Values)
	length = min(cmp.Or(length, (slots+defaultRuns-1)/defaultRuns), n, slots)
	p := &CorrelatedPeriod{problem: problem, length: length, starts: runStarts(n, length), steps: slots / length}
	if slots%length == 0 {
		p.runs = q.runsOf(l, p.starts, length)[0]
	} else {
		runs := q.runsOf(l, p.starts, length, slots%length)
		p.runs, p.short = runs[0], runs[1]
	}
	return p, nil
}

// errTooFine says that the limit on work would not allow even a few steps on a grid.
var errTooFine = errors.New("the grid is too fine to step on")

// Run solves the period from a start, which is cut at the buffer.
func (p *CorrelatedPeriod) Run(ctx context.Context, start Distribution) (*Result, error) {
	res, err := p.refined(ctx, start)
	tooFine, cheaper := errors.Is(err, errTooFine), *p
	cheaper.problem = p.cheaper()
	if !tooFine && (err != nil || !res.cutShort || cheaper.problem == nil) {
		return res, err
	}
	other, err := cheaper.refined(ctx, start)
	if err != nil {
		return nil, err
	}
	res = narrower(other, res)
	res.Grid.Limited = true
	return res, nil
}

// refined solves the period on finer and finer grids, until the refiner or the limit on
// work stops it.
func (p *CorrelatedPeriod) refined(ctx context.Context, start Distribution) (*Result, error) {
	for r := p.refinerFrom(firstRunCells, float64(p.steps*defaultRuns), 0, start); ; {
		if res, err := p.try(ctx, r, start); res != nil || err != nil {
			return res, err
		}
	}
}

// try solves the period on r's grid. It returns nil if it has moved r on to a finer one.
func (p *CorrelatedPeriod) try(ctx context.Context, r *refiner, start Distribution) (*Result, error) {
	g := newGrid(p.queue, r.unit)
	release, err := g.reserve(ctx, 2*walkBytesPerCell)
	if err != nil {
		return nil, err
	}
	defer release()
	res, stages, err := p.run(ctx, g, start)
	if err != nil {
		return nil, err
	}
	// Following every slot costs the most. Unless the verdict needs it, the queue at the
	// ends of runs shows well enough whether the grid is fine enough.
	refined := func() bool { return !res.cutShort && p.refine(r, res.End, res.Average) }
	needsSlots := p.options.Objective.limitsQueue()
	if !needsSlots && refined() {
		return nil, nil
	}
	if p.options.VerdictOnly && !needsSlots {
		res.Average.forgetQueue(p.queue)
	} else if err := p.measureSlots(ctx, g, stages, &res.Average); err != nil {
		return nil, err
	}
	if needsSlots && refined() {
		return nil, nil
	}
	res.Grid.Limited, res.Next = r.limited || res.cutShort, p.nextStart(r, res.Next, res.settled)
	return res, p.proveCoupling(ctx, g, res)
}

// run solves the period on one grid, from run to run. The average's figures of the queue
// are those at the ends of runs, until measureSlots has been given the stages.
func (p *CorrelatedPeriod) run(ctx context.Context, g *grid, start Distribution) (*Result, []stage, error) {
	rest := p.slots % p.length
	var starts, befores, afters [2][]float64
	out, err := both(func(side histogram.Side) (outcome, error) {
		starts[side] = g.round(start, side)
		space := scratch.Floats.Get()
		defer space.Release()
		w := g.newWalkIn(space, side, starts[side])
		step, operations := g.runStepper(p.runs, side)
		affordable := p.affordableSteps(3, len(w.cur), operations)
		if affordable < defaultRuns && p.cheaper() != nil {
			return outcome{}, errTooFine
		}
		// Over so few steps, to follow min and max costs more than it could save by skipping some.
		w.curOnly = p.options.VerdictOnly && p.steps <= min(defaultRuns, affordable)
		if err := w.finish(ctx, step, p.steps, affordable, fineGap, p.options.Progress); err != nil {
			return outcome{}, err
		}
		befores[side] = w.mean()
		if rest > 0 {
			last, _ := g.runStepper(p.short, side)
			w.step(last)
		}
		o := w.outcome()
		afters[side] = o.meanAfter(g, side, starts[side], w.steps)
		return o, ctx.Err()
	})
	if err != nil {
		return nil, nil, err
	}
	res := g.newResult(out)
	res.RunSlots = p.length
	join := func(tails [2][]float64) Distribution { return g.distribution(tails[lower], tails[upper]) }
	previous := g.distribution(out[lower].previous, out[upper].previous)

	var end, all runTotals
	stages := []stage{{from: rest, to: p.length, times: p.steps, start: join(befores)}}
	if rest > 0 {
		end.add(g, p.short, previous, 1)
		all = end
		stages = append(stages, stage{to: rest, times: p.steps + 1, start: g.distribution(out[lower].mean, out[upper].mean)})
	} else {
		end.add(g, p.runs, previous, 1)
	}
	all.add(g, p.runs, join(befores), p.steps)
	res.End = end.measures(p.problem, previous, res.Next, cmp.Or(rest, p.length), p.queue.anyGrowth())
	res.Average = all.measures(p.problem, join(befores), join(afters), p.slots, res.End.MeanQueue.Minus(join(starts).Mean()))
	return res, stages, nil
}

// A shift is a run in whole cells.
type shift struct{ lo, hi, by int }

// tally sorts shifts, and returns the distinct ones with their counts. Short runs often
// round to the same shift.
func tally(shifts []shift) (distinct []shift, counts []float64) {
	slices.SortFunc(shifts, func(a, b shift) int { return cmp.Or(a.by-b.by, a.lo-b.lo, a.hi-b.hi) })
	for i, s := range shifts {
		if i == 0 || s != shifts[i-1] {
			counts = append(counts, 0)
		}
		counts[len(counts)-1]++
	}
	return slices.Compact(shifts), counts
}

// runStepper returns one side's step, when each of runs is equally likely:
//
//	G'(x) = mean of  1 if x < lo;  G(x − drift) if lo ≤ x < hi;  else 0
//
// Most long runs forget where they began, and cost nothing here. It also returns the
// operations that a step takes.
func (g *grid) runStepper(runs []run, side histogram.Side) (step stepFunc, operations float64) {
	n := g.cells[side]
	round := func(v float64) int {
		return int(min(max(g.roundToCells(v, side), -float64(n)), float64(n)))
	}
	var shifts []shift
	below := make([]float64, n+1) // below[x] counts the runs with x < lo
	for _, r := range runs {
		by := round(r.drift)
		hi := round(r.hi)
		lo := min(hi, max(round(r.lo), by))
		hi = max(lo, min(hi, n+by))
		if lo < hi {
			shifts = append(shifts, shift{lo, hi, by})
		}
		if lo > 0 {
			below[lo-1]++
		}
	}
	for x := n - 1; x >= 0; x-- {
		below[x] += below[x+1]
	}
	shifts, counts := tally(shifts)
	for _, s := range shifts {
		operations += float64(s.hi - s.lo + operationsPerShift)
	}

	return func(dst, tail []float64) float64 {
		copy(dst, below)
		for i, s := range shifts {
			simd.AddScaled(dst[s.lo:s.hi], counts[i], tail[s.lo-s.by:s.hi-s.by])
		}
		simd.Scale(dst, 1/float64(len(runs)), dst)
		return float64(len(shifts)+4) * roundoff * simd.MaxAbs(dst)
	}, operations
}
