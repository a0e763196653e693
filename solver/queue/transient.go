package queue

import (
	"context"
	"iter"
	"slices"

	"github.com/qbound/qbound/solver/histogram"
)

// A Snapshot is the queue after one slot.
type Snapshot struct {
	// Slot counts the slots gone by.
	Slot int
	// Measures is that slot, from the given start. After is gcur.
	Measures
	// Min and Max are gmin and gmax.
	Min, Max Distribution
	// Gap bounds the largest gap between the tails of the model's own gmin and gmax,
	// and is that gap if the grid fits. Coupled is true once it is within 1e-9.
	Gap     float64
	Coupled bool
	Grid    Grid
}

// Transient follows q for so many slots that each draw afresh from load,
// and yields every few slots and the last. A start with no values is an empty
// queue. The sequence ends with its first error.
func (q Queue) Transient(ctx context.Context, load Load, start histogram.Histogram, slots, every int, o Options) iter.Seq2[*Snapshot, error] {
	return func(yield func(*Snapshot, error) bool) {
		if err := q.transient(ctx, load, start, slots, max(every, 1), o, yield); err != nil {
			yield(nil, err)
		}
	}
}

func (q Queue) transient(ctx context.Context, load Load, start histogram.Histogram, slots, every int, o Options, yield func(*Snapshot, error) bool) error {
	first := Empty()
	if len(start.Values)+len(start.Weights) > 0 {
		if err := start.Validate(); err != nil {
			return invalid("start", "%v", err)
		}
		if most := slices.Max(start.Values); most > q.Buffer {
			return invalid("start", "%v does not fit the buffer of %v", most, q.Buffer)
		}
		first = DistributionOf(start)
	}
	if err := validateSlots(slots); err != nil {
		return err
	}
	o.Method = Coupling
	p, err := q.newProblem(ctx, load, slots, o)
	if err != nil {
		return err
	}
	// Solve the whole period first, to find a grid that is fine enough for it.
	r := p.newRefiner(first)
	d, err := p.discretize(ctx, r.unit, r.final)
	if err != nil {
		return err
	}
	grid := d.grid.describe()
	if !r.final {
		res, err := (&Period{problem: p, refiner: r, discretization: d}).refined(ctx, first)
		if err != nil {
			return err
		}
		if d, err = p.discretize(ctx, res.Grid.Unit, false); err != nil {
			return err
		}
		grid = res.Grid
	}

	release, err := p.reserve(ctx, d.grid)
	if err != nil {
		return err
	}
	defer release()
	var walks [2]*walk
	var steppers [2]stepFunc
	for _, side := range sides {
		walks[side], steppers[side] = d.grid.newWalk(side, d.grid.round(first, side)), d.chains[side].stepper(d.chains[side].matrix())
	}
	var proof gapFunc // nil if the chains are the model
	if !d.exact() {
		proof = d.newGapFunc()
	}
	for slot, gap := 0, 1.0; slot < slots; {
		steps := min(every, slots-slot)
		slot += steps
		for i := 0; proof != nil && i < steps && gap > fineGap; i++ {
			if err := ctx.Err(); err != nil {
				return err
			}
			gap = min(gap, proof())
		}
		out, err := both(func(side histogram.Side) (outcome, error) {
			if err := walks[side].until(ctx, steppers[side], slot, -1, nil); err != nil {
				return outcome{}, err
			}
			return walks[side].outcome(), ctx.Err()
		})
		if err != nil {
			return err
		}
		res := d.grid.newResult(out)
		gap = min(gap, d.grid.gapBetween(walks[lower].min, walks[upper].max))
		before := d.grid.distribution(out[lower].previous, out[upper].previous)
		if !yield(&Snapshot{
			Slot: slot, Measures: d.measure(before, res.Next, q.anyGrowth()), Min: res.Min, Max: res.Max,
			Gap: gap, Coupled: gap <= couplingGap, Grid: grid,
		}, nil) {
			break
		}
	}
	return nil
}
