package queue

import "github.com/qbound/qbound/solver/internal/scratch"

// runTotals sums the figures of runs. As in an evaluator, each is an increasing
// function of the queue before the run, and is taken from the unrounded run.
type runTotals struct {
	runs                    int
	arrived                 float64
	full, queue, sent, lost Bracket
}

// add adds so many runs that are drawn from runs, and begin with the queue before.
func (t *runTotals) add(g *grid, runs []run, before Distribution, times int) {
	t.runs += times
	share := float64(times) / float64(len(runs))
	for _, r := range runs {
		t.arrived += share * r.arrived
	}
	space := scratch.Floats.Get()
	defer space.Release()
	queue := newStopLossIn(space, before)
	for _, side := range sides {
		for _, r := range runs {
			idle, spill := r.lo-r.drift, r.hi-r.drift
			*t.queue.side(side) += share * (r.lo + queue.between(idle, spill, side))
			*t.sent.side(side) += share * (r.sent + queue.between(0, idle, side))
			*t.lost.side(side) += share * (r.lost + queue.between(spill, g.Buffer, side))
			if r.lo >= g.Buffer-g.slack {
				*t.full.side(side) += share
			} else if r.hi >= g.Buffer-g.slack {
				*t.full.side(side) += share * *new(before.Above(spill - g.slack)).side(side)
			}
		}
	}
}

// measures returns the figures of runs that last so many slots in all, and add
// growth to the queue. Those of the queue are taken where the runs end.
func (t *runTotals) measures(p *problem, before, after Distribution, slots int, growth Bracket) Measures {
	inexact := float64(4*len(p.arrivals[upper].Values)+64) * roundoff
	per := func(b Bracket, n int) Bracket { return b.Over(float64(n)).widen(inexact) }
	ms := Measures{
		Before: before, After: after, Full: per(t.full, t.runs),
		MeanQueue: per(t.queue, t.runs).Meet(after.Mean()), Throughput: per(t.sent, slots), Loss: per(t.lost, slots),
	}
	ms.conserve(p.queue, per(Bracket{t.arrived, t.arrived}, slots), per(growth, slots))
	return ms
}
