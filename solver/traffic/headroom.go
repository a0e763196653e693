package traffic

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/qbound/qbound/solver/internal/task"
	"github.com/qbound/qbound/solver/queue"
)

// The search for headroom ends at maxHeadroom, and is to that relative precision.
const maxHeadroom, headroomPrecision = 1e9, 0.01

// headroom sets r's headroom, and its ceiling. The pipeline is as it was before r's
// period, which v surveyed.
func (l *pipeline) headroom(ctx context.Context, r *Report, v *survey) (err error) {
	met := r.Verdict == queue.Met
	switch {
	case r.Observed.Peak == 0 && met:
		r.Headroom = math.Inf(1)
		return nil
	case r.Observed.Peak == 0:
		return nil
	// What a port sent proves nothing of any other load. Nor does a replay, where the
	// device has counted a violation.
	case v.sent || l.BufferUnknown || !met && r.Evidence == DeviceCounts:
		if met {
			r.Headroom = 1
		}
	default:
		r.Headroom, err = l.growth(r.Period, l.withMargin(l.Solver.Objective), met, func(factor float64, grown Period) (trial, error) {
			if factor == 1 {
				return trial{passes: met}, nil
			}
			return l.try(ctx, grown)
		})
	}
	if err != nil || l.BufferUnknown || v.trustsSlots() && r.Evidence != DeviceCounts {
		return err
	}
	r.HeadroomCeiling, err = l.growth(r.Period, l.Solver.Objective, met, func(factor float64, grown Period) (trial, error) {
		if factor == 1 && r.Verdict != queue.Undecided {
			return trial{passes: met}, nil
		}
		return trial{passes: l.replay(grown, nil).meets(l.Solver.Objective)}, ctx.Err()
	})
	// The search gives a factor that passes. The ceiling must be one that does not.
	r.HeadroomCeiling = max(r.HeadroomCeiling, r.Headroom) * (1 + headroomPrecision)
	if r.Verdict == queue.Violated {
		r.HeadroomCeiling = min(r.HeadroomCeiling, 1)
	}
	return err
}

// growth returns the largest factor, to 1%, by which p's samples can be multiplied and
// pass a test that includes the objective o. The device's counts are of the samples as
// they are, and are left out.
//
// More traffic can meet a limit on its wait that less breaks. So if the samples pass as they
// are, the answer stops short of the first factor at which the replay breaks that limit.
func (l *pipeline) growth(p Period, o queue.Objective, met bool, try func(factor float64, grown Period) (trial, error)) (float64, error) {
	grown := Period{Bits: make([]float64, len(p.Bits)), Service: p.Service, Resolution: p.Resolution}
	peak := slices.Max(p.Load().Arrivals.Values)
	s := search{hardest: max(1, min(maxHeadroom, queue.MaxAmount/peak/2)), try: func(factor float64) (trial, error) {
		floats.ScaleTo(grown.Bits, factor, p.Bits)
		return try(factor, grown)
	}}
	if met && o.TrafficQuantile > 0 {
		s.easiest = 1
		s.room = func(factor float64) float64 {
			floats.ScaleTo(grown.Bits, factor, p.Bits)
			return l.replay(grown, nil).trafficRoom(o)
		}
	}
	return largestFactor(s)
}

// largestFactor runs a search from 1, and returns zero if nothing passes.
func largestFactor(s search) (float64, error) {
	s.precision = headroomPrecision
	factor, found, err := s.from(1)
	if !found {
		return 0, err
	}
	return factor, nil
}

// try tests whether the next period would have the verdict Met, with p as what
// it is offered. It tests the order afresh, since that may matter only at a higher load.
func (l *pipeline) try(ctx context.Context, p Period) (t trial, err error) {
	other := *l
	other.Solver.VerdictOnly, other.progress, other.OfferedLoad = true, nil, true
	v := other.survey(p)
	if !v.trustsSlots() && !v.proves(other.Solver.Objective) {
		return t, nil // whatever the model says
	}
	verdict, _, err := other.decide(v, func() (*queue.Result, error) {
		known := p.Load()
		order, err := testOrder(ctx, other.queue, v.observed.startQueue, known)
		if err != nil {
			return nil, err
		}
		result, _ := other.solve(ctx, other.leading(order), p, known, task.Done(order))
		r, err := result.Wait()
		if err == nil {
			t.strain = other.strain(r, len(p.Bits))
		}
		return r, err
	})
	t.passes = verdict == queue.Met
	return t, err
}
