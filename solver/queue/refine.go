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
	queue    Queue
	unit     float64
	final    bool // the unit was given, or is exact
	cells    int
	maxCells int
	excess   float64 // on the last grid
	limited  bool
}

// newRefiner starts from the grid that is likely to do, by the diffusion
// approximation. That is only a guess at cost: any grid gives true brackets.
func (p *problem) newRefiner(start Distribution) *refiner {
	q, a, o := p.queue, p.arrivals, p.options
	r := &refiner{queue: q, unit: o.Unit, final: true, excess: math.Inf(1)}
	if r.unit > 0 {
		return r
	}
	if q.Buffer == 0 {
		r.unit = max(a.most, q.Service, 1)
		return r
	}
	r.maxCells = cmp.Or(o.MaxCells, defaultMaxCells)

	// Rounding shifts the drift by half a unit. That must be small beside the
	// drift itself, or else beside the spread over one buffer.
	drift := math.Abs(a.mean - q.Service)
	scale := max(drift, a.variance/q.Buffer, q.Buffer/MaxCells)
	spread := a.variance + drift*drift
	steps := min(float64(p.slots), MaxSlots, (21*spread+drift*q.Buffer)/(drift*drift/2+4*spread*spread/q.Buffer/q.Buffer))
	if (o.Method == Coupling || steps > float64(p.slots)/2) && steps > stepsPerCell {
		r.maxCells = max(1, int(float64(r.maxCells)*stepsPerCell/steps))
	}
	r.cells = min(powerOfTwo(max(128*q.Buffer/scale, 256)), r.maxCells)

	affordable := min(max(2*r.cells, cheapCells), cmp.Or(o.MaxCells, defaultMaxCells))
	if p.slots == forever {
		affordable = max(affordable, r.maxCells)
	}
	if r.unit = divisor(q.Buffer, q.Buffer, q.Service, a.Values, affordable); r.unit > 0 {
		r.unit = divisor(q.Buffer, r.unit, 0, start.Values, affordable)
	}
	if r.unit == 0 {
		r.unit, r.final = q.Buffer/float64(r.cells), false
	}
	return r
}

func powerOfTwo(atLeast float64) int { return 1 << int(math.Ceil(math.Log2(atLeast))) }

// refine is told how far the current grid missed the goal. It reports whether
// it has moved on to a finer one.
func (r *refiner) refine(excess float64) bool {
	r.limited = !r.final && excess > 1
	stalled := excess > 0.8*r.excess // the width is not the grid's doing
	if !r.limited || stalled || r.cells >= r.maxCells {
		return false
	}
	// Widths shrink in step with the unit.
	r.cells = min(r.cells*powerOfTwo(min(excess, 8)), r.maxCells)
	r.unit, r.excess = r.queue.Buffer/float64(r.cells), excess
	return true
}

// excess returns how many times wider than the goal the brackets are.
func (p *problem) excess(all ...Measures) float64 {
	negligibleQueue := 1e-4 * min(p.queue.Buffer, max(p.queue.Service, p.arrivals.mean))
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
