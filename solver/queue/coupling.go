package queue

import (
	"context"
	"math"
	"slices"

	"github.com/qbound/qbound/solver/internal/simd"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// This file proves that the model itself has coupled.
//
// That both chains have coupled proves no such thing. Take moves of ±0.1 on a grid of
// unit 1. The lower chain soon empties from any start, and the upper one soon fills,
// while the real queue hardly moves. So unless the chains end together, as on a grid
// that fits, the proof must look at the unrounded moves.
//
// It rests on this: after t slots, the tails of gmin and gmax differ at the level x by
// the chance that the walk x → x − U has stayed in [0, B) for t steps. That is the
// walk's chance of survival.

// minProofSteps is how many steps a proof may take when the solve itself took fewer.
// It is about the cost of one leap.
const minProofSteps = 1 << 10

// A gapFunc moves on by one step, and returns a bound on the largest gap between the
// tails of the model's gmin and gmax.
type gapFunc func() float64

// firstCoupled returns the first of so many steps after which gap is within
// couplingGap, or zero if there is none.
func firstCoupled(ctx context.Context, gap gapFunc, steps int) (int, error) {
	for step := 1; step <= steps; step++ {
		if gap() <= couplingGap {
			return step, nil
		}
		if err := ctx.Err(); err != nil {
			return 0, err
		}
	}
	return 0, nil
}

// gapBetween bounds the model's gap, given the lower chain's gmin and the upper chain's
// gmax. The model's own are between them.
func (g *grid) gapBetween(least, most []float64) float64 {
	d := g.distribution(least, most)
	return simd.MaxDiff(d.Upper, d.Lower)
}

// proveCoupling sets res.Coupled and res.CouplingSlot, if both chains have coupled, and
// the model can be shown to have.
func (p *problem) proveCoupling(ctx context.Context, d *discretization, res *Result) error {
	switch {
	case res.Coupled || !res.settled || p.options.VerdictOnly:
		return nil
	case d.exact() || p.options.Method == Direct && p.couplesUnstepped(d):
		res.Coupled = true
		return nil
	}
	release, err := d.grid.reserve(ctx, walkBytesPerCell)
	if err != nil {
		return err
	}
	defer release()
	// The chains' steps were of three tails each, and these are of one.
	steps := min(p.slots, max(3*res.work, minProofSteps), p.affordableSteps(1, len(d.grid.levels), d.chains[upper].stepOperations()))
	if res.CouplingSlot, err = firstCoupled(ctx, d.newGapFunc(), steps); err != nil {
		return err
	}
	res.Coupled = res.CouplingSlot > 0 || p.options.Method == Coupling && p.couplesUnstepped(d)
	return nil
}

// exact reports whether the two chains are the same. The model is between them, so
// it is that chain too.
func (d *discretization) exact() bool {
	lo, up := d.chains[lower], d.chains[upper]
	if lo.red != nil {
		return lo.red.longer == 0 && slices.Equal(lo.red.batches, up.red.batches)
	}
	return len(lo.b) == len(up.b) && lo.kernel.First == up.kernel.First && slices.Equal(lo.kernel.Taps, up.kernel.Taps)
}

// couplesUnstepped reports whether a bound that takes no steps shows that the model
// couples within the period.
func (p *problem) couplesUnstepped(d *discretization) bool {
	least, most, service := p.arrivals[upper].least, p.arrivals[lower].most, p.queue.Service
	switch {
	case p.queue.RED != nil: // the smallest batch, over and over, drains it
		return p.slots == forever && d.grid.roundToCells(least, upper) < d.grid.roundToCells(service, lower)
	case p.slots == forever: // any one move but zero, over and over, drains it or fills it
		return least < service || most > service
	}
	// To survive, the walk's moves must sum to less than B either way. Rounding them
	// against the drift makes that likelier.
	side, n := upper, d.grid.cells[upper]+1
	if p.arrivals[lower].mean > service {
		side = lower
	}
	if d.moves[lower] != d.moves[upper] {
		n += 2 // a long move of one side may stand for a short one, so none may be left out
	}
	kernel := d.chains[side].kernel
	if p.reduced[side] != nil {
		kernel = d.moves[side].kernel(side)
	}
	if kernel.ChernoffToward(outward(side), n, p.slots).At(p.slots) <= couplingGap {
		return true
	}
	return d.moves[lower] == d.moves[upper] && d.survivalAfter(p.slots) <= couplingGap
}

// survivalAfter bounds the chance of survival for so many steps, under a weak drift.
//
// If one step shrinks every entry of a positive w by the factor λ, the chance is at
// most λᵗ·max(w)/min(w). The upper chain's exit times are usually such a w.
func (d *discretization) survivalAfter(steps int) float64 {
	w := d.chains[upper].exitTimes
	if w == nil {
		return 1
	}
	next, lambda := make([]float64, len(w)), 0.0
	d.moves[upper].survivalStepper(len(w))(next, w)
	for x, v := range next {
		lambda = max(lambda, v/w[x])
	}
	return math.Pow(lambda*(1+2*roundoff), float64(steps)) * slices.Max(w) / slices.Min(w) * (1 + expMargin)
}

// survivalStepper returns one step of a bound on the chance of survival from anywhere
// in each of n cells. A move of k whole cells leads from cell x to cell x − k. One
// between k and k + 1 leads there or to the cell below, and the better is taken.
func (m *moves) survivalStepper(n int) func(dst, chance []float64) {
	onLine, within := make([]float64, len(m.cells)), make([]float64, len(m.cells))
	for i, c := range m.cells {
		onLine[i], within[i] = c.onLine/m.total, c.within/m.total
	}
	whole := toeplitz.NewMatrix(toeplitz.Kernel{First: m.first, Taps: onLine, Error: m.inexact}, n)
	partial := toeplitz.NewMatrix(toeplitz.Kernel{First: m.first, Taps: within, Error: m.inexact}, n+1)
	better, moved := make([]float64, n+1), make([]float64, n+1)
	return func(dst, chance []float64) {
		inexact := whole.Mul(dst, chance) + partial.Mul(moved, betterOfTwo(better, chance))
		for x, v := range dst {
			dst[x] = (v + moved[x] + inexact) * (1 + 4*roundoff)
		}
	}
}

// betterOfTwo sets dst[x] to the larger of chance[x−1] and chance[x], with zeros beyond
// both ends, and returns it. It has one entry more.
func betterOfTwo(dst, chance []float64) []float64 {
	below := 0.0
	for x, v := range chance {
		dst[x], below = max(v, below), v
	}
	dst[len(chance)] = below
	return dst
}

// survivalGap returns the gapFunc that follows the chance of survival on n cells.
func survivalGap(n int, step func(dst, chance []float64)) gapFunc {
	chance, next := slices.Repeat([]float64{1}, n), make([]float64, n)
	return func() float64 {
		step(next, chance)
		chance, next = next, chance
		return min(simd.MaxAbs(chance), 1)
	}
}

// newGapFunc returns the best gapFunc for d's problem.
func (d *discretization) newGapFunc() gapFunc {
	n, c := d.grid.cells[upper], d.chains[upper]
	if c.red == nil && d.moves[lower] == d.moves[upper] {
		return survivalGap(n, d.moves[upper].survivalStepper(n))
	}
	return neverEmptyGap(n, c.stepper(c.matrix()))
}

// neverEmptyGap returns a gapFunc that needs only an upper chain on n cells. Once that
// has gone from full to empty, so has the model, from every start. So the gap is at most
// the chance that it has not yet.
func neverEmptyGap(n int, step stepFunc) gapFunc {
	// The tail is conditional on the queue's never having been empty.
	tail, next, chance := slices.Repeat([]float64{1}, n), make([]float64, n), 1.0
	return func() float64 {
		if n == 0 || chance == 0 {
			return 0
		}
		inexact := step(next, tail) + toeplitz.Tiny
		busy := max(next[0], 0) + inexact
		for x, p := range next {
			tail[x] = min((max(p, 0)+inexact)/busy*(1+4*roundoff), 1)
		}
		chance *= busy * (1 + 4*roundoff)
		return min(chance, 1)
	}
}
