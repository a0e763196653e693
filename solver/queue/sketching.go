package queue

import (
	"cmp"
	"context"
	"math"

	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// This file chooses a sketch's meshes. Like the grids in refine.go, they trade time against
// the width of brackets, and do not affect whether one holds. The constants are tuned.
const (
	// The least cells of the first band on the steady tail, with and without
	// Options.VerdictOnly; of the first on a period's average; and of that on the exit times.
	firstBandCells, firstVerdictBandCells, firstAverageCells, exitTimeCells = 1 << 10, 1 << 8, 1 << 8, 1 << 9
	// The most parts in a cell, for the steady tail and for the other bands.
	fineParts, coarseParts = 16, 2
	// maxLayers keeps refining from going on for long, as minBandGrowth does.
	maxLayers, minBandGrowth = 6, 1.2
	// Rounded chains become the better way where a band would take more than roundedGrowth
	// times the cells of their first grid. That limit is kept within these two.
	roundedGrowth, leastMaxBandCells, maxBandCells = 8, 1 << 12, 1 << 14
	// A band that is k times too wide is followed by one of a power of k times the cells, up
	// to maxBandGrowth. Its width on the loss falls with nearly the square of the cell. On
	// the bulk it falls with about the root, since the cells have few samples each.
	lossGrowthPower, bulkGrowthPower, maxBandGrowth = 0.8, 1.6, 12
	// unprovenGrowth applies when a mesh gives no band at all, or no lower bound on the loss.
	unprovenGrowth = 4
	// Where E[max(0, U)] is under shortBusyShare of the drift, most busy periods last one
	// slot. Rounding's error then has no time to add up, and a small grid is the better way.
	shortBusyShare = 0.015
	// steadyShare is the share of each goal that the steady state may take. The rest is left
	// for the average over the period.
	steadyShare = 0.9
	// beyondShare is the share of a quantile's goal that the doubt beyond a layer may take.
	beyondShare = 0.25
	// rareShare is the share of a goal that the tail beyond the bulk may take.
	rareShare = 0.1
	// unseenShare is the share of that which is left beyond the band on a period's average.
	unseenShare = 0.1
	// minBulkSaving is how many times shorter than the buffer the bulk must be, to be worth
	// a band of its own beside the whole one.
	minBulkSaving = 1.5
)

// The levels at which a sketch is tabulated.
const (
	// Low levels are apart by levelStep of themselves, with at most maxLevelsPerCell in a cell.
	levelStep, maxLevelsPerCell = 0.004, 8
	// Where loss matters, the envelope falls by at most e^lossStep from one to the next.
	lossStep = 0.01
	// Beyond the bands, the envelope falls by e^envelopeStep from one to the next. Past
	// e^−negligibleExponent, each step grows by envelopeGrowth.
	envelopeStep, negligibleExponent, envelopeGrowth = 0.5, 40, 0.1
)

// sketchable reports whether a sketch may take the place of the chains that r would start with.
func (p *problem) sketchable(r *refiner) bool {
	q, a, o := p.queue, p.arrivals[upper], p.options
	switch {
	case !o.leavesGridsFree() || q.RED != nil:
		return false
	case r.final && q.Buffer <= cheapCells*r.unit: // the chains are exact, and quick
		return false
	case r.shallow, a.mean-a.served < shortBusyShare*(q.Service-a.mean) && r.cells <= cheapCells/2:
		return false
	}
	return a == p.arrivals[lower] && a.most > q.Service && a.least < q.Service && p.slots > 1
}

// fittedCells returns at least so many cells for a mesh, within the limit, and as many more
// as cost nothing.
func (s *sketch) fittedCells(reach, cells float64) int {
	r := refiner{maxCells: s.maxCells, padding: s.arrivals[upper].padding(s.queue.Service, reach)}
	r.grow(cells)
	return r.cells
}

// lossMatters reports whether the loss of a queue under e may be more than is negligible, or
// than the objective allows.
func (s *sketch) lossMatters(e envelope) bool {
	return !(s.mostLoss(e)/s.offered.Lower <= min(negligibleLossRatio, cmp.Or(s.options.Objective.MaxLoss, 1))*steadyShare)
}

// rare returns a chance so small that the tail beyond it hardly adds to the mean queue, or
// to the chance of any quantile.
func (s *sketch) rare() float64 {
	a, o, drift := s.arrivals[upper], s.options.Objective, s.queue.Service-s.arrivals[upper].mean
	least := max(a.mean-a.served, a.riseSquare/2/drift, s.negligibleQueue()) // of the mean
	const reachTimesTheta = 12
	rare := rareShare * meanQueueGoal * least * s.envelope.theta / reachTimesTheta
	for _, p := range append([]float64{o.Quantile, o.TrafficQuantile}, s.quantiles()...) {
		rare = min(rare, rareShare*(1-p)*min(1, s.offered.Lower/s.queue.Service))
	}
	return rare
}

// reachOf returns the level at which e falls to chance.
func (s *sketch) reachOf(e envelope, chance float64) float64 {
	if e.theta == 0 || !(chance > 0) {
		return s.queue.Buffer
	}
	return e.level(chance, s.queue.Buffer)
}

// A shortfall is how many times too wide some brackets are: that on the loss, and the worst on
// the bulk of the queue.
type shortfall struct {
	loss, bulk float64
	// reach is that of a layer which could narrow the latter.
	reach float64
	// undecided says that only the verdict calls for narrower ones.
	undecided bool
}

func (f shortfall) worst() float64 { return max(f.loss, f.bulk) }

// shortfall judges m against so large a share of the goals, and against the objective.
func (s *sketch) shortfall(m Measures, share float64) shortfall {
	var f shortfall
	widen := func(excess float64, reach func() float64) {
		if f.bulk = max(f.bulk, excess/share); excess > share {
			f.reach = max(f.reach, reach())
		}
	}
	if !s.options.VerdictOnly {
		f.loss = s.lossExcess(m) / share
		widen(s.meanExcess(m), s.bulkReach)
		s.judgeQuantiles(m, func(level Bracket, excess float64) {
			widen(excess, func() float64 {
				chance := m.After.Above((level.Lower + level.Upper) / 2)
				return s.reachFor(level.Upper, (chance.Upper-chance.Lower)/excess*beyondShare)
			})
		})
	}
	o := s.options.Objective
	if f.worst() > 1 || o.Judge(m) != Undecided {
		return f
	}
	if (Objective{MaxLoss: o.MaxLoss}).Judge(m) == Undecided {
		return shortfall{loss: undecidedGrowth, undecided: true}
	}
	return shortfall{bulk: undecidedGrowth, reach: s.reachOf(s.envelope, s.rare()/undecidedGrowth), undecided: true}
}

// bulkReach returns the reach that the mean and all the quantiles need.
func (s *sketch) bulkReach() float64 { return s.reachOf(s.envelope, s.rare()) }

// reachFor returns about the least reach above a level, at which the tail beyond adds at most
// doubt to a layer's width.
func (s *sketch) reachFor(level, doubt float64) float64 {
	const steps = 32
	most := s.reachOf(s.envelope, doubt)
	for _, reach := range evenLevels(min(level, most), most, steps)[1:] {
		if b := s.beyond(reach); b.Upper-b.Lower <= doubt {
			return reach
		}
	}
	return most
}

// finer returns s with another layer, to make up for f. It returns nil if that would pass the
// limit on cells.
func (s *sketch) finer(ctx context.Context, f shortfall) (*sketch, error) {
	buffer, reach := s.queue.Buffer, f.reach
	growth, forLoss := min(math.Pow(f.bulk, bulkGrowthPower), maxBandGrowth), min(math.Pow(f.loss, lossGrowthPower), unprovenGrowth)
	switch near := reach*minBulkSaving > buffer; {
	case f.loss > 1 && near:
		reach, growth = buffer, max(growth, forLoss)
	case f.loss > 1:
		reach, growth = buffer, forLoss
	}
	cells := float64(firstBandCells)
	if s.options.VerdictOnly {
		cells = firstVerdictBandCells
	}
	// Improve on the finest layer that reaches about as far.
	unit := math.Inf(1)
	for _, l := range s.layers {
		if l.reach == buffer || reach < buffer && l.reach*minBulkSaving >= reach {
			unit = min(unit, l.unit)
		}
	}
	if unit < math.Inf(1) {
		if reach/unit*minGrowth > float64(s.maxCells) || len(s.layers) >= maxLayers {
			return nil, nil
		}
		cells = reach / unit * max(growth, minBandGrowth)
	}
	return s.with(ctx, reach, cells)
}

// sketched returns a sketch whose steady state meets the goals. Its error is
// toeplitz.ErrUnproven if there is none, and the rounded chains of r should be tried.
func (p *problem) sketched(ctx context.Context, r *refiner) (*sketch, error) {
	s, err := p.newSketch(ctx, min(max(roundedGrowth*r.cells, leastMaxBandCells), maxBandCells, cmp.Or(p.options.MaxCells, defaults.MaxCells)))
	if err != nil {
		return nil, err
	}
	f := shortfall{bulk: math.Inf(1), reach: s.bulkReach()}
	if s.lossMatters(s.envelope) {
		f.loss = f.bulk
	}
	for f.worst() > 1 {
		finer, err := s.finer(ctx, f)
		switch {
		case err != nil:
			return nil, err
		case finer == nil && (f.undecided || s.shortfall(s.end, 1).worst() <= 1):
			return s, nil
		case finer == nil:
			return nil, toeplitz.ErrUnproven
		}
		s = finer
		f = s.shortfall(s.end, steadyShare)
	}
	return s, nil
}

// run solves the period from a start. If its average misses the goals, it refines that and
// the steady state by turns, for as long as that helps.
func (s *sketch) run(ctx context.Context, start Distribution) (*Result, error) {
	start = start.cut(s.queue.Buffer)
	e, reach := s.envelope.over(start), s.queue.Buffer
	if !s.lossMatters(e) {
		reach = s.reachOf(e, s.rare()*unseenShare)
	}
	cells, last := float64(firstAverageCells), math.Inf(1)
	if !s.options.VerdictOnly && s.end.LossRatio.Upper > negligibleLossRatio {
		cells = firstBandCells / 2
	}
	for {
		average, err := s.average(ctx, start, e, reach, cells)
		if err != nil {
			return nil, err
		}
		f, excess := s.shortfall(average, 1), s.excess([]Measures{average})
		if !f.undecided {
			excess = f.worst()
		}
		stalled := excess > max(stallRatio*last, minStallExcess) || cells >= float64(s.maxCells)
		if f.worst() <= 1 || stalled {
			undecided := s.options.Objective.Judge(average) == Undecided
			return s.result(average, undecided || !s.options.VerdictOnly && s.excess([]Measures{s.end, average}) > 1), nil
		}
		// Refine the steady state too, unless it is a small part of the width.
		if own := s.shortfall(s.end, 1); f.undecided || last < math.Inf(1) && own.worst() > f.worst()/3 {
			finer, err := s.finer(ctx, f)
			if err != nil {
				return nil, err
			}
			s = cmp.Or(finer, s)
		}
		cells, last = cells*undecidedGrowth, excess
	}
}

// next returns Result.Next. The next period's loss may hang on this one's far tail, which is
// then kept more finely.
func (s *sketch) next() Distribution {
	if s.end.LossRatio.Upper > negligibleLossRatio {
		return Thin(lossyStartPoints, s.end.After)[0]
	}
	return Thin(coupledStartPoints, s.end.After)[0]
}

func (s *sketch) result(average Measures, limited bool) *Result {
	finest, end := s.finest(), s.end.After
	return &Result{
		End: s.end, Average: average, Min: end, Max: end, Coupled: true, RunSlots: 1,
		Grid: Grid{Unit: finest.unit, Cells: len(finest.centre), Limited: limited},
	}
}
