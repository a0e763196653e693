package toeplitz

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/qbound/qbound/solver/internal/simd"
)

// ErrUnproven means that a solve ended with no useful bound on its error.
var ErrUnproven = errors.New("toeplitz: no certificate")

const (
	// maxCycles bounds the restarts of one solve.
	maxCycles = 12
	// minScale is where the scale e^(−θx) is cut off, short of underflow.
	minScale = Tiny * 1e-5
)

// An Inverse solves (I − M)·x = b, and proves how close it came.
//
// (I − M)⁻¹ has no negative entry. So if h satisfies (I − M)·h ≥ 1, an
// approximate solution with residual r is within max|r|·h of the exact one,
// entry by entry. That a positive such h exists also proves that I − M has an
// inverse.
//
// A transform resolves about 1e-16 of a vector's largest entry. To keep the
// digits of a solution that falls like e^(−θx), the work is done on x·e^(θx),
// for which the matrix is Toeplitz again.
type Inverse struct {
	// Weight shapes the error of a solution; see Solve.
	Weight []float64
	// Gain is the largest entry of h. No entry of Weight has a larger Norm.
	Gain float64

	matrix shifted
	theta  float64
	scale  []float64 // e^(−θx); nil if θ is zero
}

// Invert prepares solves with the matrix of order n > 0 for k. The rate θ is
// zero or k.DecayRate(n).
func Invert(ctx context.Context, k Kernel, n int, theta float64) (*Inverse, error) {
	m := NewMatrix(k.tilted(theta), n)
	mean, square := m.kernel.moments()
	inv := &Inverse{matrix: m.shift(1, 0.01*square/float64(n)/float64(n)+1e-14), theta: theta}
	h, err := inv.exitTimes(ctx, mean, square)
	if err != nil {
		return nil, err
	}
	inv.Gain, inv.Weight = simd.MaxAbs(h), h
	if theta != 0 {
		inv.scale = make([]float64, n)
		exponentials(inv.scale, -theta, 0)
		for x := n - 1; x >= 0 && inv.scale[x] < minScale; x-- {
			inv.scale[x] = minScale
		}
		simd.Mul(h, h, inv.scale)
	}
	return inv, nil
}

// exitTimes returns a positive h with (I − M)·h ≥ 1. The least such h is the
// mean time that the walk x → x − U takes to leave the grid. Under a strong
// drift that is close to a line, and needs no solve.
func (inv *Inverse) exitTimes(ctx context.Context, mean, square float64) ([]float64, error) {
	m := inv.matrix
	h, image := simd.Zeros[float64](m.n), make([]float64, m.n)
	switch drift := mean * float64(m.n); {
	case drift > 8*square:
		for x := range h {
			h[x] = float64(x + m.kernel.last())
		}
	case drift < -8*square:
		for x := range h {
			h[x] = float64(m.n - 1 - x - m.kernel.First)
		}
	default:
		if _, err := inv.solve(ctx, h, slices.Repeat([]float64{1}, m.n), 0.02); err != nil {
			return nil, err
		}
	}
	inexact := m.Mul(image, h) + 2*roundoff*simd.MaxAbs(h)
	simd.Sub(image, h, image)
	least := slices.Min(image) - inexact
	if !(least > 0 && slices.Min(h) > 0) {
		return nil, ErrUnproven
	}
	simd.Scale(h, (1+1e-9)/least, h)
	return h, nil
}

// Decay returns the bound on Mᵗ·1 that follows from M·h ≤ (1 − 1/Gain)·h.
func (inv *Inverse) Decay() Decay {
	return Decay{
		Offset: inv.theta*float64(inv.matrix.n) + math.Log(inv.Gain),
		Rate:   -math.Log1p(-1/inv.Gain) * (1 - 1e-9),
	}
}

// Norm returns the largest |b[x]|·e^(θx). Residuals are measured in this norm.
func (inv *Inverse) Norm(b []float64) float64 {
	if inv.scale == nil {
		return simd.MaxAbs(b)
	}
	norm := 0.0
	for x, s := range inv.scale {
		if v := math.Abs(b[x]); v > norm*s {
			norm = v / s
		}
	}
	return norm
}

// Solve returns x with the exact solution within residual·Weight[i] + Tiny of
// x[i], leaving room for a few more roundings by the caller. It aims for a
// residual of tolerance, or what rounding allows. The entries of b may be as
// inexact as the kernel's, and must be zero where e^(−θx) is below Tiny.
func (inv *Inverse) Solve(ctx context.Context, b []float64, tolerance float64) (x []float64, residual float64, err error) {
	if inv.scale != nil {
		b = slices.Clone(b)
		for i, s := range inv.scale {
			b[i] /= s
		}
	}
	x = simd.Zeros[float64](len(b))
	if residual, err = inv.solve(ctx, x, b, tolerance); err != nil {
		return nil, 0, err
	}
	// h ≥ 1, so a relative error in x can be charged to the residual.
	residual += (inv.matrix.kernel.Error+2*expError)*simd.MaxAbs(b) + 2*expError*simd.MaxAbs(x)
	if inv.scale != nil {
		simd.Mul(x, x, inv.scale)
	}
	return x, residual, nil
}

// solve improves x, which starts as zero, and returns a bound on the entries of
// the exact b − (I − M)·x.
func (inv *Inverse) solve(ctx context.Context, x, b []float64, tolerance float64) (float64, error) {
	r := slices.Clone(b)
	size := simd.MaxAbs(b)
	residual, inexact := size, 0.0
	for range maxCycles {
		goal := max(tolerance, inexact, Tiny)
		if residual <= goal {
			return residual + inexact, nil
		}
		if _, err := inv.matrix.improve(ctx, x, r, max(goal/residual/2, 1e-13)); err != nil {
			return 0, err
		}
		inexact = inv.matrix.Mul(r, x) + 4*roundoff*(size+simd.MaxAbs(x))
		simd.Sub(r, r, x)
		simd.AddScaled(r, 1, b)
		residual = simd.MaxAbs(r)
		if !(residual+inexact < math.Inf(1)) {
			break
		}
	}
	return 0, ErrUnproven
}
