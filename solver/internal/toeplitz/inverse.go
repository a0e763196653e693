package toeplitz

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/qbound/qbound/solver/internal/scratch"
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

// spares has the memory that a solve needs beside its solution.
var spares scratch.Pool[float64]

// A Solver solves (I − M)·x = b, and bounds its residual.
//
// A transform resolves about 1e-16 of a vector's largest entry. To keep the
// digits of a solution that falls like e^(−θx), the work is done on x·e^(θx),
// for which the matrix is Toeplitz again.
type Solver struct {
	matrix shifted
	theta  float64
	scale  []float64 // e^(−θx); nil if θ is zero

	mean, square float64 // of the moves, as scaling weighs them
}

// NewSolver prepares solves with the matrix of order n > 0 for k. The rate θ is from
// zero to about k.DecayRate(n), and is rounded to 24 bits.
func NewSolver(k Kernel, n int, theta float64) *Solver {
	s := &Solver{theta: roundTo24Bits(theta)}
	m := NewMatrix(k.tilted(s.theta), n)
	s.mean, s.square = m.kernel.moments()
	s.matrix = m.shift(1, 0.01*s.square/float64(n)/float64(n)+1e-14)
	if s.theta != 0 {
		s.scale = k.Space.Zeros(n)
		exponentials(s.scale, -s.theta, 0)
		for x := n - 1; x >= 0 && s.scale[x] < minScale; x-- {
			s.scale[x] = minScale
		}
	}
	return s
}

// Scale returns e^(−θx).
func (s *Solver) Scale(x int) float64 {
	if s.scale == nil {
		return 1
	}
	return s.scale[x]
}

// LikelyGain estimates how many times its residual the error of a solution can be. That
// is the time that the walk x → x − U takes to leave the grid, by drift or by diffusion.
func (s *Solver) LikelyGain() float64 {
	n := float64(s.matrix.n)
	return 1 + n/(math.Abs(s.mean)+4*s.square/n+1/n/n)
}

// An Inverse is a Solver that proves how close it came.
//
// (I − M)⁻¹ has no negative entry. So if h satisfies (I − M)·h ≥ 1, an
// approximate solution with residual r is within max|r|·h of the exact one,
// entry by entry. That a positive such h exists also proves that I − M has an
// inverse.
type Inverse struct {
	*Solver
	// Weight shapes the error of a solution: the exact one is within
	// residual·Weight[i] + Tiny of Solve's x[i].
	Weight []float64
	// Gain is the largest entry of h. No entry of Weight has a larger Norm.
	Gain float64
}

// Invert returns the Inverse of order n > 0 for k. The rate θ is zero or k.DecayRate(n).
func Invert(ctx context.Context, k Kernel, n int, theta float64) (*Inverse, error) {
	return NewSolver(k, n, theta).invert(ctx, strongDrift)
}

// InvertRoughly is Invert, but quicker under a moderate drift. Gain may then be a few dozen
// times larger, and Decay as much slower.
func InvertRoughly(ctx context.Context, k Kernel, n int, theta float64) (*Inverse, error) {
	return NewSolver(k, n, theta).invert(ctx, moderateDrift)
}

// A drift is strong or moderate if n times it is past so many times the moves' mean square.
// Both are tuned.
const strongDrift, moderateDrift = 8, 0.25

func (s *Solver) invert(ctx context.Context, enoughDrift float64) (*Inverse, error) {
	h, err := s.exitTimes(ctx, enoughDrift)
	if err != nil {
		return nil, err
	}
	inv := &Inverse{Solver: s, Weight: h, Gain: simd.MaxAbs(h)}
	if s.scale != nil {
		simd.Mul(h, h, s.scale)
	}
	return inv, nil
}

// exitTimes returns a positive h with (I − M)·h ≥ 1. The least such h is the
// mean time that the walk x → x − U takes to leave the grid. Under enough
// drift a line will do, which needs no solve.
func (s *Solver) exitTimes(ctx context.Context, enoughDrift float64) ([]float64, error) {
	m := s.matrix
	space := spares.Get()
	defer space.Release()
	h, image := m.kernel.Space.Zeros(m.n), space.Zeros(m.n)
	switch drift := s.mean * float64(m.n); {
	case drift > enoughDrift*s.square:
		for x := range h {
			h[x] = float64(x + m.kernel.last())
		}
	case drift < -enoughDrift*s.square:
		for x := range h {
			h[x] = float64(m.n - 1 - x - m.kernel.First)
		}
	default:
		floats.AddConst(1, image)
		if _, err := s.solve(ctx, h, image, space.Clone(image), 0.02); err != nil {
			return nil, err
		}
	}
	inexact := m.Mul(image, h) + 2*roundoff*simd.MaxAbs(h)
	simd.Sub(image, h, image)
	least := floats.Min(image) - inexact
	if !(least > 0 && floats.Min(h) > 0) {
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
func (s *Solver) Norm(b []float64) float64 {
	if s.scale == nil {
		return simd.MaxAbs(b)
	}
	norm := 0.0
	for x, scale := range s.scale {
		if v := math.Abs(b[x]); v > norm*scale {
			norm = v / scale
		}
	}
	return norm
}

// Solve returns x, and a bound on the Norm of the exact b − (I − M)·x that leaves room for
// a few more roundings by the caller. It aims for a residual of tolerance, or what
// rounding allows. The entries of b may be as inexact as the kernel's, and must be zero
// where e^(−θx) is below Tiny.
func (s *Solver) Solve(ctx context.Context, b []float64, tolerance float64) (x []float64, residual float64, err error) {
	space := spares.Get()
	defer space.Release()
	if s.scale != nil {
		b = floats.DivTo(space.Zeros(len(b)), b, s.scale)
	}
	x = s.matrix.kernel.Space.Zeros(len(b))
	if residual, err = s.solve(ctx, x, b, space.Clone(b), tolerance); err != nil {
		return nil, 0, err
	}
	// A relative error in x changes the residual by at most twice as much.
	residual += (s.matrix.kernel.Error+2*expError)*simd.MaxAbs(b) + 4*expError*simd.MaxAbs(x)
	if s.scale != nil {
		simd.Mul(x, x, s.scale)
	}
	return x, residual, nil
}

// solve improves x, which starts as zero, and returns a bound on the entries of
// the exact b − (I − M)·x. It keeps that residual in r, which starts as a copy of b.
func (s *Solver) solve(ctx context.Context, x, b, r []float64, tolerance float64) (float64, error) {
	size := simd.MaxAbs(b)
	residual, inexact := size, 0.0
	for range maxCycles {
		goal := max(tolerance, inexact, Tiny)
		if residual <= goal {
			return residual + inexact, nil
		}
		if _, err := s.matrix.improve(ctx, x, r, max(goal/residual/2, 1e-13)); err != nil {
			return 0, err
		}
		inexact = s.matrix.Mul(r, x) + 4*roundoff*(size+simd.MaxAbs(x))
		simd.Sub(r, r, x)
		simd.AddScaled(r, 1, b)
		residual = simd.MaxAbs(r)
		if !(residual+inexact < math.Inf(1)) {
			break
		}
	}
	return 0, ErrUnproven
}
