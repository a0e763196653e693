package queue

import (
	"cmp"
	"math"
)

const (
	defaultMaxCells = 1 << 16
	// stepsPerCell scales the work that stepping may spend on an automatic
	// grid: cells × steps stays within MaxCells × stepsPerCell.
	stepsPerCell = 1 << 12
	// cheapCells is a grid so small that there is no gain in a coarser one.
	cheapCells = 1 << 12
)

// A refiner chooses the grids for a problem, from coarse to fine.
type refiner struct {
	unit     float64
	final    bool // the unit was given, or is exact
	cells    int
	maxCells int
	padding  float64
	excess   float64 // on the last grid
	limited  bool
}

// newRefiner starts independent slots from the grid that is likely to do, by the
// diffusion approximation. That is only a guess at cost: any grid gives true
// brackets.
func (p *problem) newRefiner(start Distribution) *refiner {
	q, a := p.queue, p.arrivals[upper]
	// Rounding shifts the drift by half a unit. That must be small beside the
	// drift itself, or else beside the spread over one buffer.
	drift := math.Abs(a.mean - q.Service)
	scale := max(drift, a.variance/q.Buffer, q.Buffer/MaxCells)
	spread := a.variance + drift*drift
	steps := min(float64(p.slots), MaxSlots, (21*spread+drift*q.Buffer)/(drift*drift/2+4*spread*spread/q.Buffer/q.Buffer))
	if p.options.Method == Direct && steps <= float64(p.slots)/2 {
		steps = 0 // it should jump
	}
	return p.refinerFrom(24*q.Buffer/scale, steps, min(1, max(a.most-q.Service, q.Service-a.least)/q.Buffer), start)
}

// refinerFrom starts from about so many cells, for a solve of about so many steps,
// whose transforms are padded by that share of the buffer.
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
	r.maxCells = p.affordable(steps)
	if o.VerdictOnly {
		cells = min(cells, 1<<10)
	}
	r.grow(max(cells, 256))

	exact := min(max(8*r.cells, cheapCells), p.affordable(0))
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

// affordable returns the most cells for a solve of so many steps.
func (p *problem) affordable(steps float64) int {
	if p.options.VerdictOnly { // a search makes many such solves
		steps *= 4
	}
	return max(1, int(float64(cmp.Or(p.options.MaxCells, defaultMaxCells))*stepsPerCell/max(steps, stepsPerCell)))
}

// carry returns a period's end as the next one's start. On a grid that is
// inexact anyway it is thinned, to be cheap to store: the more so if it has
// coupled, since a queue that forgets its start is little swayed by it.
func (p *problem) carry(r *refiner, end Distribution, coupled bool) Distribution {
	switch {
	case p.options.Unit > 0:
		return end
	case coupled && !r.final:
		return Thin(512, end)[0]
	}
	return Thin(4*cheapCells+1, end)[0]
}

// grow moves to at least so many cells, and to as many more as cost nothing, since
// a transform's size is a power of two.
func (r *refiner) grow(cells float64) {
	spare := 4 * math.Ceil(r.padding) // rounding widens the moves
	size := math.Exp2(math.Ceil(math.Log2(cells*(1+r.padding) + spare)))
	r.cells = int(min((size-spare)/(1+r.padding), float64(r.maxCells)))
}

// refine judges the figures from r's grid, of which the last are held to the
// objective. It reports whether it has moved r on to a finer grid.
func (p *problem) refine(r *refiner, all ...Measures) bool {
	if r.final {
		return false
	}
	excess := p.excess(all)
	undecided := p.options.Objective.Judge(all[len(all)-1]) == Undecided
	wide := excess > 1 && !p.options.VerdictOnly
	r.limited = wide || undecided
	stalled := excess > max(0.8*r.excess, 1e-3) // the width is not the grid's doing
	if !r.limited || stalled || r.cells >= r.maxCells {
		return false
	}
	factor := 3.0
	if wide { // widths shrink in step with the unit
		factor = min(max(1.03*excess, 1.5), 16)
	}
	r.grow(float64(r.cells) * factor)
	r.unit, r.excess = p.queue.Buffer/float64(r.cells), excess
	return true
}

// excess returns how many times wider than the goal the brackets are.
func (p *problem) excess(all []Measures) float64 {
	negligibleQueue := 1e-4 * min(p.queue.Buffer, max(p.queue.Service, p.offered.Upper))
	negligibleLoss := 1e-12
	if p.options.Method == Coupling {
		negligibleLoss = 10 * couplingGap
	}
	over := func(b Bracket, goal, negligible float64) float64 {
		if b.Upper <= negligible {
			return 0
		}
		return math.Log(b.Upper/b.Lower) / math.Log1p(goal)
	}
	worst := 0.0
	for _, m := range all {
		worst = max(worst, over(m.MeanQueue, 0.01, negligibleQueue), over(m.LossRatio, 0.1, negligibleLoss))
	}
	return worst
}
