package queue

import (
	"context"

	"github.com/qbound/qbound/solver/internal/simd"
)

// gapPatience is how many times the steps that the two chains took are spent on
// proving that the model does. It is tuned.
const gapPatience = 4

// proveCoupling sets whether the model has coupled, and after which slot.
//
// The chains are no proof: rounding adds a drift, which can bring gmin and gmax together
// on a coarse grid while the model's own are far apart. The gap between the model's
// tails starts at 1, and a run turns it into
//
//	D'(v) = mean of  D(v − drift) if lo ≤ v < hi;  else 0
//
// This follows a bound on the largest D in each cell.
func (p *CorrelatedPeriod) proveCoupling(ctx context.Context, g *grid, res *Result) error {
	res.Coupled, res.CouplingSlot = false, 0
	if !res.settled || p.options.VerdictOnly {
		return nil
	}
	gap, next := g.newTail(upper), g.newTail(upper)
	for x := range gap {
		gap[x] = 1
	}
	step, patience := g.gapStepper(p.runs), gapPatience*res.work+defaultRuns
	for done := 0; done*p.length < p.slots && done < patience; done++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		if done == p.steps {
			step = g.gapStepper(p.short)
		}
		step(next, gap)
		gap, next = next, gap
		if simd.MaxAbs(gap) <= couplingGap {
			res.Coupled, res.CouplingSlot = true, min((done+1)*p.length, p.slots)
			break
		}
	}
	return nil
}

// gapStepper returns the step of that bound. A drift of whole cells moves one cell onto
// another. Any other moves parts of two onto it, and the larger of those counts.
func (g *grid) gapStepper(runs []run) func(dst, gap []float64) {
	n := g.cells[upper]
	var whole, straddling []shift
	for _, r := range runs {
		if r.lo >= r.hi { // it forgets where it began
			continue
		}
		by := int(g.roundToCells(r.drift, lower))
		s := shift{lo: max(int(g.roundToCells(r.lo, lower)), by), hi: min(int(g.roundToCells(r.hi, upper)), n, n+by+1), by: by}
		switch {
		case s.lo >= s.hi:
		case by == int(g.roundToCells(r.drift, upper)):
			whole = append(whole, s)
		default:
			straddling = append(straddling, s)
		}
	}
	whole, wholeCounts := tally(whole)
	straddling, straddlingCounts := tally(straddling)
	share := (1 + float64(len(whole)+len(straddling)+4)*roundoff) / float64(len(runs))

	one, two := make([]float64, n+1), make([]float64, n+1) // the largest in cell x, and in x − 1 or x
	return func(dst, gap []float64) {
		copy(one, gap)
		two[0] = one[0]
		for x := 1; x <= n; x++ {
			two[x] = max(one[x-1], one[x])
		}
		clear(dst)
		for i, s := range whole {
			simd.AddScaled(dst[s.lo:s.hi], share*wholeCounts[i], one[s.lo-s.by:s.hi-s.by])
		}
		for i, s := range straddling {
			simd.AddScaled(dst[s.lo:s.hi], share*straddlingCounts[i], two[s.lo-s.by:s.hi-s.by])
		}
	}
}
