package queue

import (
	"cmp"
	"math"

	"github.com/qbound/qbound/internal/defaults"
)

// The constants in this file choose grids, and so trade time against the width of
// brackets. None affects whether a bracket holds: it does on any grid. One that is
// called tuned is a margin that works in practice, and has no derivation.

// The first grid. All of these are tuned.
const (
	// cellsPerDrift is how many cells span the drift; see newRefiner. The two
	// chains' drifts are then about 4% apart. That can miss meanQueueGoal, but a
	// coarse solve is cheap, and its width tells how fine the next must be.
	cellsPerDrift = 24
	// minFirstCells is a grid so quick to solve that a coarser one saves nothing.
	minFirstCells = 256
	// shallowCells is a first guess so small that no other method is worth trying.
	shallowCells = 400
	// maxFirstVerdictCells caps the first grid with Options.VerdictOnly. A coarse
	// grid decides any figure that is not close to its limit.
	maxFirstVerdictCells = 1 << 10
	// An exact grid is one that rounds nothing, and so needs no second solve. It is
	// preferred if it has at most exactGridPremium times the cells of the first
	// guess, or at most cheapCells.
	exactGridPremium = 8
	cheapCells       = 1 << 12
)

// The move from one grid to the next. A bracket's width is about proportional to
// the unit, so one that is k times too wide needs k times the cells.
const (
	// growthMargin asks for 3% more than that, since a narrow miss would cost
	// another solve. It is tuned.
	growthMargin = 1.03
	// minGrowth makes each solve worth its cost. maxGrowth limits the trust put in
	// a very wide bracket, which shrinks faster than in proportion, and is
	// infinitely wide if its lower end is zero. Both are tuned.
	minGrowth = 1.5
	maxGrowth = 16
	// undecidedGrowth applies when only the verdict calls for a finer grid. The
	// widths then say nothing of how much finer. It is tuned.
	undecidedGrowth = 3
	// stallRatio is the share of the last width above which refining has stopped
	// helping. If the grid caused the width, at most 1/minGrowth = 0.67 of it would
	// be left; if something else did, such as an unknown start, all of it. The
	// figure is tuned, between those two.
	stallRatio = 0.8
	// minStallExcess keeps brackets that are a thousand times narrower than the
	// goal from counting as stalled, while a verdict is still sought. It is tuned.
	minStallExcess = 1e-3
)

// The limit on work. Both are tuned.
const (
	// stepsPerCell scales the work that stepping may spend on an automatic
	// grid: cells × steps stays within Options.MaxCells × stepsPerCell.
	stepsPerCell = 1 << 12
	// verdictStepCost is how many steps each counts for with Options.VerdictOnly,
	// since a search for a size makes many such solves.
	verdictStepCost = 4
)

// The most values in the distribution that one period hands to the next.
const (
	// maxStartPoints is the limit that Result.Next promises: one value for each
	// line of a grid of 16,384 cells, which is therefore handed on unchanged.
	maxStartPoints = 1<<14 + 1
	// coupledStartPoints applies after a period that coupled, and lossyStartPoints after
	// a sketch of one that loses traffic. Both are tuned.
	coupledStartPoints, lossyStartPoints = 512, 2048
)

// A refiner chooses the grids for a problem, from coarse to fine.
type refiner struct {
	unit     float64
	final    bool // the unit was given, or is exact
	cells    int
	maxCells int
	padding  float64 // the zeros that a transform adds, as a share of the cells
	excess   float64 // how many times too wide the last grid's brackets were
	shallow  bool    // the first guess was at most shallowCells
	limited  bool    // the last grid missed the goal, or left the verdict undecided
}

// newRefiner returns a refiner for independent slots. It guesses the first grid by
// the diffusion approximation, which treats the queue as a Brownian motion.
func (p *problem) newRefiner(start Distribution) *refiner {
	q, a := p.queue, p.arrivals[upper]
	// Rounding shifts each chain's drift by about half a unit, which must be small
	// beside the drift itself. A drift under variance/B hardly shapes the queue,
	// so the unit need only be small beside that.
	drift := math.Abs(a.mean - q.Service)
	scale := max(drift, a.variance/q.Buffer, q.Buffer/MaxCells)
	steps := min(float64(p.slots), MaxSlots, couplingSlots(drift, a.variance, q.Buffer))
	if p.options.Method == Direct && steps <= float64(p.slots)/2 {
		steps = 0 // it couples with half the period to spare, so the jump should succeed
	}
	return p.refinerFrom(cellsPerDrift*q.Buffer/scale, steps, a.padding(q.Service, q.Buffer), start)
}

// couplingSlots estimates the slots until gmin and gmax are within couplingGap.
//
// Take a Brownian motion between 0 and B, with the drift d and the variance
// s = E[U²] a slot. After t slots the gap is about e^(d·B/s − λ·t), where
//
//	λ = d²/(2s) + (π²/2)·s/B²
//
// is the rate at which its slowest mode decays. That reaches couplingGap at
//
//	t = (−ln(couplingGap)·s + d·B) / (d²/2 + (π²/2)·s²/B²).
//
// Both constants are rounded in the direction of more slots.
func couplingSlots(drift, variance, buffer float64) float64 {
	const (
		logGap        = 21 // −ln(couplingGap) = 20.7
		halfPiSquared = 4  // π²/2 = 4.93
	)
	s := variance + drift*drift
	return (logGap*s + drift*buffer) / (drift*drift/2 + halfPiSquared*s*s/buffer/buffer)
}

// refinerFrom returns a refiner whose first grid has about so many cells, for a
// solve of about so many steps. It takes the options' unit instead if there is one,
// or else an exact grid if that is cheap enough.
func (p *problem) refinerFrom(cells, steps, padding float64, start Distribution) *refiner {
	q, a, o := p.queue, p.arrivals[upper], p.options
	r := &refiner{unit: o.Unit, final: true, padding: padding, excess: math.Inf(1)}
	if q.RED != nil {
		r.unit, _ = q.Admissions(o)
	}
	if r.unit > 0 {
		return r
	}
	if q.Buffer == 0 {
		r.unit = max(a.most, q.Service, 1)
		return r
	}
	if q.Service-a.most >= q.Buffer && start.Upper[0] == 0 { // every slot ends empty
		r.unit = q.Buffer
		return r
	}
	r.maxCells = p.cellBudget(steps)
	if o.VerdictOnly {
		cells = min(cells, maxFirstVerdictCells)
	}
	r.shallow = cells <= shallowCells
	r.grow(max(cells, minFirstCells))

	// Look for a unit that divides the buffer, every move and the start.
	exact := min(max(exactGridPremium*r.cells, cheapCells), p.cellBudget(0))
	if p.slots == forever {
		exact = max(exact, r.maxCells)
	}
	r.unit = divisor(q.Buffer, q.Buffer, q.Service, a.Values, exact)
	if other := p.arrivals[lower]; r.unit > 0 && other != a {
		r.unit = divisor(q.Buffer, r.unit, q.Service, other.Values, exact)
	}
	if r.unit > 0 {
		r.unit = divisor(q.Buffer, r.unit, 0, start.Values, exact)
	}
	if r.unit == 0 {
		r.unit, r.final = q.Buffer/float64(r.cells), false
	}
	return r
}

// cellBudget returns the most cells for a solve of so many steps.
func (p *problem) cellBudget(steps float64) int {
	if p.options.VerdictOnly {
		steps *= verdictStepCost
	}
	return max(1, int(float64(cmp.Or(p.options.MaxCells, defaults.MaxCells))*stepsPerCell/max(steps, stepsPerCell)))
}

// nextStart returns a period's end as the next one's start. Unless the unit was given,
// it is thinned so as to be cheap to store. It is thinned further if the grid is
// inexact anyway and the period coupled, since the next is then likely to forget
// its start too.
func (p *problem) nextStart(r *refiner, end Distribution, coupled bool) Distribution {
	switch {
	case p.options.Unit > 0:
		return end
	case coupled && !r.final:
		return Thin(coupledStartPoints, end)[0]
	}
	return Thin(maxStartPoints, end)[0]
}

// grow moves to at least so many cells, and to as many more as cost nothing, since
// a transform's size is a power of two.
func (r *refiner) grow(cells float64) {
	// Rounding can lengthen the longest move by a cell, and add one to the buffer.
	// Spare entries keep that from doubling the size of the transform.
	const spareEntries = 4
	spare := spareEntries * math.Ceil(r.padding) // none if there is no padding
	size := math.Exp2(math.Ceil(math.Log2(cells*(1+r.padding) + spare)))
	r.cells = int(min((size-spare)/(1+r.padding), float64(r.maxCells)))
}

// refine moves r on to a finer grid if the measures from its present one call for
// that, and reports whether it did. All the measures must meet the goal for width.
// The last must also give a verdict on the objective.
func (p *problem) refine(r *refiner, all ...Measures) bool {
	if r.final {
		return false
	}
	excess := p.excess(all)
	undecided := p.options.Objective.Judge(all[len(all)-1]) == Undecided
	wide := excess > 1 && !p.options.VerdictOnly
	r.limited = wide || undecided
	stalled := excess > max(stallRatio*r.excess, minStallExcess)
	if !r.limited || stalled || r.cells >= r.maxCells {
		return false
	}
	factor := float64(undecidedGrowth)
	if wide {
		factor = min(max(growthMargin*excess, minGrowth), maxGrowth)
	}
	r.grow(float64(r.cells) * factor)
	r.unit, r.excess = p.queue.Buffer/float64(r.cells), excess
	return true
}
