package queue

import (
	"cmp"
	"context"
	"math"

	"github.com/qbound/qbound/internal/defaults"
)

// This file chooses the grids for convex chains, and when to use them. As in refine.go, that
// does not affect whether a bracket holds. The constants are tuned.
const (
	// In a period of fewer than minConvexSlots, rounding has no time to build up.
	minConvexSlots = 128
	// cellsPerDeviation is how many cells of the first grid span the moves' standard deviation.
	// The chains' variances are then about 2% apart.
	cellsPerDeviation = 4
	// The most cells × slots that a chain may take: with Options.VerdictOnly, for a report's goals,
	// and for its verdict. The last is well above the first, so that a report proves what a search has.
	verdictOnlyWork, goalWork, verdictWork = 1 << 24, 1 << 25, 1 << 27
	// The lower chain is far better on some grids than on others, where many moves are alike.
	// So phases are tried, which have from all to three quarters of the cells.
	phases = 8
)

// uncoupled reports whether the period is better left to convex chains than to those of r.
func (p *problem) uncoupled(r *refiner) bool {
	q, a, o := p.queue, p.arrivals[upper], p.options
	switch {
	case !o.leavesGridsFree() || r.final || a != p.arrivals[lower]:
		return false
	case p.slots < minConvexSlots || p.slots > goalWork/minFirstCells || a.most <= q.Service:
		return false
	}
	return couplingSlots(math.Abs(a.mean-q.Service), a.variance, q.Buffer) > float64(p.slots)/2
}

// convexCells returns at least so many cells, and as many more as cost nothing. If that passes
// the limits, it returns about the most that do not.
func (p *problem) convexCells(cells float64, work int) int {
	q, a := p.queue, p.arrivals[upper]
	most := min(cmp.Or(p.options.MaxCells, defaults.MaxCells), max(work/p.slots, minFirstCells))
	r := refiner{maxCells: MaxCells, padding: a.padding(q.Service, q.Buffer)}
	r.grow(min(cells, float64(most)))
	switch half := r.cells/2 - 2; {
	case r.cells <= most:
		return r.cells
	case half >= most*2/3 && half > 0: // which halves the transform
		return half
	}
	return most
}

// bestConvexMoves returns the moves on a grid of nearly so many cells.
func (p *problem) bestConvexMoves(cells int) *convexMoves {
	best := p.newConvexMoves(cells)
	// The variance that fusing takes from moves of an even density is from 1/12 to 1/3 of a cell squared.
	for i := 1; i < phases && best.flaw > best.unit*best.unit/4; i++ {
		if c := p.newConvexMoves(cells - cells*i/(4*phases)); c.flaw < best.flaw {
			best = c
		}
	}
	return best
}

// runUncoupled solves the period with convex chains, and with rounded ones too where that helps.
func (p *Period) runUncoupled(ctx context.Context, start Distribution) (*Result, error) {
	res, err := p.refinedConvex(ctx, start)
	if err != nil {
		return nil, err
	}
	if p.needsRounded(res, start) {
		rounded, err := p.rounded(ctx, start)
		if err != nil {
			return nil, err
		}
		res = rounded.meet(res)
	}
	res.Grid.Limited = p.undecided(res) || !p.options.VerdictOnly && p.excess([]Measures{res.End, res.Average}) > 1
	res.Next = Thin(maxStartPoints, res.Next)[0]
	return res, nil
}

// needsRounded reports whether rounded chains may narrow a bracket of r that is too wide. Convex
// chains give the tail only to the root of their error, and worse near a buffer that overflows.
func (p *problem) needsRounded(r *Result, start Distribution) bool {
	o, inherited := p.options, start.cut(p.queue.Buffer).Mean()
	narrows := func(mean Bracket) bool {
		return p.roundedWidth() < mean.Upper-mean.Lower-(inherited.Upper-inherited.Lower)
	}
	tailNarrows := narrows(r.End.After.Mean())
	if p.undecided(r) && (narrows(r.End.MeanQueue) || o.Objective.limitsQueue() && tailNarrows) {
		return true
	}
	if o.VerdictOnly {
		return false
	}
	worst := p.excess([]Measures{r.End, r.Average})
	for _, m := range []Measures{r.End, r.Average} {
		p.judgeQuantiles(m, func(_ Bracket, excess float64) { worst = max(worst, excess) })
	}
	return worst > 1 && (tailNarrows || !o.Summary.Aside)
}

func (p *problem) undecided(r *Result) bool {
	return p.options.Objective.JudgePeriod(p.queue, r, p.slots) == Undecided
}

// roundedWidth estimates how far apart rounded chains would leave the mean queue, on their finest
// grid. Their drifts are a cell apart. For a Brownian motion of the variance s, a change of drift
// moves the mean by at most T, B²/(6s) or s/(2d²) times as much.
func (p *problem) roundedWidth() float64 {
	q, a, slots := p.queue, p.arrivals[upper], float64(p.slots)
	drift := a.mean - q.Service
	memory := min(slots, q.Buffer*q.Buffer/(6*a.variance))
	if drift < 0 {
		memory = min(memory, max(1, a.variance/(2*drift*drift)))
	}
	return memory * q.Buffer / float64(p.cellBudget(slots))
}

// refinedConvex solves the period on finer and finer grids, for as long as its average calls for
// that and it helps.
func (p *problem) refinedConvex(ctx context.Context, start Distribution) (*Result, error) {
	o := p.options
	work := goalWork
	if o.VerdictOnly {
		work = verdictOnlyWork
	}
	cells := p.convexCells(max(minFirstCells, cellsPerDeviation*p.queue.Buffer/math.Sqrt(p.arrivals[upper].variance)), work)
	var coarser *Result
	for {
		res, err := p.convex(ctx, p.bestConvexMoves(cells), start)
		if err != nil {
			return nil, err
		}
		excess, finer := p.excess([]Measures{res.Average}), 0
		switch undecided := p.undecided(res); {
		case coarser != nil && excess > max(stallRatio*p.excess([]Measures{coarser.Average}), minStallExcess):
		case undecided && o.VerdictOnly && (coarser == nil || o.Objective.mayBeMet(coarser.Average, res.Average)):
			finer = p.convexCells(minGrowth*float64(cells), work)
		case undecided && !o.VerdictOnly:
			finer = p.convexCells(minGrowth*float64(cells), verdictWork)
		case excess > 1 && !o.VerdictOnly:
			finer = p.convexCells(float64(cells)*min(max(math.Sqrt(excess), minGrowth), maxGrowth), work)
		}
		if float64(finer) < minGrowth*float64(cells) {
			return res, nil
		}
		cells, coarser = finer, res
	}
}

// mayBeMet reports whether finer grids may yet bring the loss under its limit, given the figures on
// a grid and on one of half the cells. Each doubling gains at most half as much as the last, so
// all of them together gain no more than it did. This allows for twice that.
func (o Objective) mayBeMet(coarser, m Measures) bool {
	gain := coarser.LossRatio.Upper / m.LossRatio.Upper
	return o.MaxLoss == 0 || !(m.LossRatio.Upper > o.MaxLoss*gain*gain)
}

// meet returns r, narrowed by another result for the same problem.
func (r *Result) meet(other *Result) *Result {
	met := *r
	met.End, met.Average = r.End.meet(other.End), r.Average.meet(other.Average)
	// The three share their values, and so keep their order.
	met.Min, met.Max, met.Next = r.Min.meet(other.Min), r.Max.meet(other.Max), met.End.After
	return &met
}

func (m Measures) meet(other Measures) Measures {
	m.Before, m.After = m.Before.meet(other.Before), m.After.meet(other.After)
	m.Full, m.MeanQueue = m.Full.Meet(other.Full), m.MeanQueue.Meet(other.MeanQueue)
	m.Throughput, m.Loss, m.LossRatio = m.Throughput.Meet(other.Throughput), m.Loss.Meet(other.Loss), m.LossRatio.Meet(other.LossRatio)
	return m
}

// meet returns d, on its own values, narrowed by another bracket on the same distribution.
func (d Distribution) meet(other Distribution) Distribution {
	met := other.between(d.Values)
	for i := range met.Values {
		met.Lower[i], met.Upper[i] = larger(met.Lower[i], d.Lower[i]), smaller(met.Upper[i], d.Upper[i])
	}
	return met
}
