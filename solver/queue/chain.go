package queue

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/simd"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// forever is the length of a period that stands for the steady state.
const forever = math.MaxInt32

// These affect the time taken and the width of a bracket, and never whether it
// holds. All are tuned, and not derived.
const (
	// leaptSlotsPerStep is how many slots of a leap are counted as one step of work,
	// when the next grid's cost is estimated.
	leaptSlotsPerStep = 16
	// meanToleranceDivisor makes the solve for a period's mean more precise than
	// that of the steady state, so that it adds little to that one's error.
	meanToleranceDivisor = 10
	// maxScaledDistance is the largest distance from the start to the steady state,
	// after scaling by e^(θx), at which the mean is solved with that scaling. A
	// steady tail is at most about 1 on that scale, so a start far above falls more
	// slowly, and its large entries would swamp the rest.
	maxScaledDistance = 16
	// noGap is a gap between gmin and gmax that shows in no figure that matters.
	noGap = 1e-100
	// unscaledTolerance is the absolute error that is then aimed for. It is about
	// the rounding error of one transform.
	unscaledTolerance = 1e-13
)

// A chain is the lower or the upper queue on a grid, with independent slots:
// G' = M·G + b.
type chain struct {
	grid   *grid
	side   histogram.Side
	kernel toeplitz.Kernel
	b      []float64
	red    *redSlot // unless nil, it takes the place of kernel and b

	// jump sets these, as far as it gets.
	exitTimes []float64 // an Inverse's Weight
	steady    *steadyState
}

// A steadyState is the solution of (I − M)·G = b, with a proof that a period
// reaches it.
type steadyState struct {
	inverse   *toeplitz.Inverse
	tail      []float64 // exact within residual·inverse.Weight
	residual  float64
	tolerance float64
	decay     toeplitz.Decay // of the distance to it from any start
	bound     []float64      // on the state before the last slot, and all later ones
}

func (g *grid) newChain(m *moves, side histogram.Side) *chain {
	return &chain{grid: g, side: side, kernel: m.kernel(side), b: m.overshoot(side, g.cells[side])}
}

// still reports whether every move is zero, so that the queue never changes.
func (c *chain) still() bool { return c.kernel.First == 0 && len(c.kernel.Taps) == 1 }

// onlyRises reports whether the queue never falls and sometimes rises, so that it ends
// full, however long that takes.
func (c *chain) onlyRises() bool { return c.red == nil && c.kernel.First >= 0 && !c.still() }

// emptiesWithin reports whether the queue is surely empty after so many slots.
func (c *chain) emptiesWithin(slots int) bool {
	largest := c.kernel.First + len(c.kernel.Taps) - 1
	return slots == forever-1 && largest <= 0 || largest < 0 && slots > len(c.b)/-largest
}

func (c *chain) matrix() *toeplitz.Matrix { return toeplitz.NewMatrix(c.kernel, len(c.b)) }

// stepOperations returns about how many operations the stepper takes.
func (c *chain) stepOperations() float64 {
	if c.red != nil {
		return c.red.operations()
	}
	return c.kernel.Operations(len(c.b))
}

func (c *chain) stepper(m *toeplitz.Matrix) stepFunc {
	if c.red != nil {
		return c.red.step
	}
	overshoot := simd.MaxAbs(c.b)
	return func(dst, tail []float64) float64 {
		inexact := m.Mul(dst, tail)
		if overshoot == 0 {
			return inexact
		}
		simd.AddScaled(dst, 1, c.b)
		return inexact + c.kernel.Error*overshoot + 2*roundoff
	}
}

// jump tries to prove that the chain is in its steady state by the last of so
// many slots, whatever its start. If so, it sets c.steady. The tolerance is
// relative to how the tail falls.
func (c *chain) jump(ctx context.Context, slots int, tolerance float64) error {
	n := len(c.b)
	if n == 0 || c.still() {
		return nil
	}
	// Where Chernoff's bound leaves no gap to speak of, the exit times only weigh the residual.
	// A rough guess at them will do, unless the tolerance is near what rounding allows.
	var decay toeplitz.Decay
	invert := toeplitz.Invert
	if slots != forever {
		decay = c.kernel.Chernoff(n, slots-1)
		if tolerance > exactGridTolerance && decay.At(slots-1) < noGap {
			invert = toeplitz.InvertRoughly
		}
	}
	inverse, err := invert(ctx, c.kernel, n, c.kernel.DecayRate(n))
	if err != nil {
		return unlessUnproven(err)
	}
	c.exitTimes = inverse.Weight
	s := &steadyState{inverse: inverse, tolerance: tolerance, decay: decay}
	gap := 0.0
	if slots != forever {
		if d := inverse.Decay(); d.At(slots-1) < s.decay.At(slots-1) {
			s.decay = d
		}
		gap = s.decay.At(slots - 1)
		if !(gap <= couplingGap) {
			return nil
		}
	}
	if c.emptiesWithin(slots - 1) {
		s.tail = c.grid.newTail(c.side)
		s.bound, c.steady = s.tail, s
		return nil
	}
	if s.tail, s.residual, err = inverse.Solve(ctx, c.b, tolerance/inverse.Gain); err != nil {
		return unlessUnproven(err)
	}
	s.bound = c.grid.newTail(c.side)
	for x, p := range s.tail {
		s.bound[x] = p + outward(c.side)*(s.residual*inverse.Weight[x]+gap+toeplitz.Tiny)
	}
	makeMonotone(s.bound, c.side)
	c.steady = s
	return nil
}

// unlessUnproven returns err, or nil if it only says that a proof failed. The caller
// then falls back on stepping.
func unlessUnproven(err error) error {
	if errors.Is(err, toeplitz.ErrUnproven) {
		return nil
	}
	return err
}

// run returns the chain's outcome over p's slots, from start.
func (c *chain) run(ctx context.Context, p *problem, start []float64) (outcome, error) {
	if s := c.steady; s != nil {
		mean, err := c.mean(ctx, start, p.slots)
		if !errors.Is(err, toeplitz.ErrUnproven) {
			return s.outcome(mean), err
		}
	}
	return c.step(ctx, p, start)
}

func (s *steadyState) outcome(mean []float64) outcome {
	return outcome{min: s.bound, cur: s.bound, max: s.bound, previous: s.bound, mean: mean, coupled: true, met: s.bound}
}

// leap moves a new walk on by so many steps at once; see [toeplitz.Matrix.Leap].
func (c *chain) leap(ctx context.Context, m *toeplitz.Matrix, w *walk, steps int, operations float64) error {
	release, err := c.grid.reserve(ctx, leapBytesPerCell)
	if err != nil {
		return err
	}
	defer release()
	start := slices.Clone(w.cur)
	inexact, err := m.Leap(ctx, w.cur, c.b, w.sum, steps, operations)
	for _, tail := range [...][]float64{w.min, w.max} {
		switch {
		case err != nil || w.curOnly:
		case slices.Equal(tail, start):
			copy(tail, w.cur)
		default:
			w.inexact = max(w.inexact, inexact)
			inexact, err = m.Leap(ctx, tail, c.b, w.spare, steps, operations)
		}
	}
	w.steps, w.inexact = steps, max(w.inexact, inexact)
	return err
}

// step returns the outcome of a chain that has not jumped to its steady state. It
// leaps if that is worthwhile and can be proved, and otherwise takes each step.
func (c *chain) step(ctx context.Context, p *problem, start []float64) (outcome, error) {
	o, slots, stop := p.options, p.slots, couplingGap
	if o.Method == Direct {
		stop = fineGap
	}
	if c.still() {
		slots = 1
	}
	m, curOnly := c.matrix(), o.VerdictOnly && slots != forever
	if o.Method == Direct && slots != forever && m.WorthLeaping(slots) {
		w := c.grid.newWalk(c.side, start)
		w.curOnly = curOnly
		err := c.leap(ctx, m, w, slots-1, p.budget())
		if err == nil {
			w.step(c.stepper(m))
			o := w.outcome()
			o.coupledAt = 0 // it may have been any of the slots leapt over
			o.work = slots / leaptSlotsPerStep
			return o, nil
		} else if unlessUnproven(err) != nil {
			return outcome{}, err
		}
	}
	w, operations := c.grid.newWalk(c.side, start), c.stepOperations()
	// A walk that may have to stop early needs min and max, to bound the rest.
	affordable := p.affordableSteps(1, len(start), operations)
	w.curOnly = curOnly && slots <= affordable
	if !w.curOnly {
		affordable = p.affordableSteps(3, len(start), operations)
	}
	if err := w.finish(ctx, c.stepper(m), slots, affordable, stop, o.Progress); err != nil {
		return outcome{}, err
	}
	return w.outcome(), nil
}

// mean bounds the mean of the states before each of T slots, with no stepping:
//
//	Σ_(t<T) (G_t − G*) = (I − M)⁻¹·(G_0 − G*) − Σ_(t≥T) Mᵗ·(G_0 − G*)
//
// and the jump has shown the last sum to be small.
func (c *chain) mean(ctx context.Context, start []float64, slots int) ([]float64, error) {
	s, t := c.steady, float64(slots)
	if c.emptiesWithin(slots-1) && simd.MaxAbs(start) == 0 {
		return s.bound, nil
	}
	// Solve needs zeros where its scale underflows, so the smallest distances are
	// dropped. That changes no later state by more than they are, and rest covers it.
	const negligible = toeplitz.Tiny * 1e10
	distance := make([]float64, len(start))
	for x, p := range start {
		if d := p - s.tail[x]; math.Abs(d) > negligible {
			distance[x] = d
		}
	}
	inverse, tolerance := s.inverse, s.tolerance/meanToleranceDivisor
	if inverse.Norm(distance) > maxScaledDistance {
		var err error
		tolerance = unscaledTolerance
		if inverse, err = toeplitz.Invert(ctx, c.kernel, len(c.b), 0); err != nil {
			return nil, err
		}
	}
	sum, residual, err := inverse.Solve(ctx, distance, tolerance*t/inverse.Gain)
	if err != nil {
		return nil, err
	}
	// G* is inexact, both where it is added and where it was taken away.
	steady := s.residual * (1 + s.inverse.Gain/t)
	rest := s.decay.From(slots)/t + 2*negligible
	mean := c.grid.newTail(c.side)
	for x, p := range s.tail {
		inexact := steady*s.inverse.Weight[x] + residual/t*inverse.Weight[x] + rest
		mean[x] = p + sum[x]/t + outward(c.side)*inexact
	}
	return makeMonotone(mean, c.side), nil
}
