// Package toeplitz multiplies by, and solves with, the n×n matrix
//
//	M[x][y] = P(U = x − y)
//
// of a whole-number random move U. Every result comes with a bound on its
// error that covers floating-point rounding.
package toeplitz

import (
	"math"

	"github.com/qbound/qbound/solver/internal/scratch"
	"github.com/qbound/qbound/solver/internal/simd"
)

const (
	// roundoff bounds the relative error of one floating-point operation.
	roundoff = 0x1p-53
	// expError bounds the relative error of an entry from exponentials: two
	// calls of math.Exp, allowed four ulps each, and two products.
	expError = 20 * roundoff
	// maxExponent keeps e^x, and sums of such terms, finite.
	maxExponent = 600
)

// Tiny stands in for any positive number too small to compute with.
const Tiny = 1e-300

// A Kernel is the distribution of U: P(U = First+i) is Taps[i], within a
// relative Error. No tap is negative, and the first and last are positive.
type Kernel struct {
	First int
	Taps  []float64
	Error float64
	// Space, unless nil, has the memory of all that is made from the kernel: matrices,
	// solvers and their solutions.
	Space *scratch.Space[float64]
}

func (k Kernel) last() int { return k.First + len(k.Taps) - 1 }

// moments returns E[U] and E[U²].
func (k Kernel) moments() (mean, square float64) {
	for i, p := range k.Taps {
		u := float64(k.First + i)
		mean += p * u
		square += p * u * u
	}
	return mean, square
}

// within returns the taps that reach a matrix of order n.
func (k Kernel) within(n int) Kernel {
	lo := max(0, 1-n-k.First)
	hi := min(len(k.Taps), n-k.First)
	for lo < hi && k.Taps[lo] == 0 {
		lo++
	}
	for lo < hi && k.Taps[hi-1] == 0 {
		hi--
	}
	if lo >= hi {
		return Kernel{Space: k.Space}
	}
	k.First, k.Taps = k.First+lo, k.Taps[lo:hi]
	return k
}

// tilted returns the kernel P(U = u)·e^(θu).
func (k Kernel) tilted(theta float64) Kernel {
	if theta == 0 {
		return k
	}
	taps := k.Space.Zeros(len(k.Taps))
	exponentials(taps, theta, k.First)
	simd.Mul(taps, taps, k.Taps)
	k.Taps, k.Error = taps, k.Error+expError
	return k
}

// DecayRate returns θ > 0 just below the root of E[e^(θU)] = 1: the rate at
// which the steady-state tail of an n-cell queue falls. It returns zero if
// there is no root, or the tail falls too little to be worth scaling by.
func (k Kernel) DecayRate(n int) float64 {
	spare := make([]float64, len(k.Taps))
	return bisect(2/float64(n), maxExponent/float64(max(k.last(), 1)), 1e-3, func(theta float64) bool {
		exponentials(spare, theta, k.First)
		return simd.Dot(spare, k.Taps) < 1
	})
}

// Growth bounds E[e^(θU)] from above, for a θ of 24 bits.
func (k Kernel) Growth(theta float64) float64 { return k.growth(make([]float64, len(k.Taps)), theta) }

func (k Kernel) growth(spare []float64, theta float64) float64 {
	exponentials(spare, theta, k.First)
	return simd.Dot(spare, k.Taps)*(1+k.Error+expError+float64(len(k.Taps)+4)*roundoff) + Tiny
}

// A Decay proves that no entry of Mᵗ·1 exceeds e^(Offset − Rate·t).
type Decay struct {
	Offset, Rate float64
}

// At bounds the entries of Mᵗ·1.
func (d Decay) At(t int) float64 {
	return math.Exp(d.Offset-d.Rate*float64(t))*(1+1e-9) + Tiny
}

// From bounds the entries of Mᵗ·1 + Mᵗ⁺¹·1 + …
func (d Decay) From(t int) float64 {
	if d.Rate <= 0 {
		return math.Inf(1)
	}
	return d.At(t) * (1 + 1/d.Rate)
}

// Chernoff returns the bound e^(|θ|n)·E[e^(θU)]ᵗ, which holds for every θ,
// with the θ that is best after t steps.
func (k Kernel) Chernoff(n, t int) Decay {
	// θ points against the drift.
	if mean, _ := k.within(n).moments(); mean > 0 {
		return k.ChernoffToward(-1, n, t)
	}
	return k.ChernoffToward(1, n, t)
}

// ChernoffToward is Chernoff with a θ that has the given sign, 1 or −1.
func (k Kernel) ChernoffToward(sign float64, n, t int) Decay {
	k = k.within(n)
	if len(k.Taps) == 0 {
		return Decay{Rate: maxExponent + 100}
	}
	reach := k.last()
	if sign < 0 {
		reach = -k.First
	}
	spare := make([]float64, len(k.Taps))
	rate := func(theta float64) float64 { return -math.Log(k.growth(spare, sign*theta)) }
	// The exponent θn − t·rate(θ) is convex: go on while it falls.
	theta := bisect(0.1/float64(n), maxExponent/1.1/float64(max(reach, 1)), 0.1, func(theta float64) bool {
		further := roundTo24Bits(1.05 * theta)
		return (further-theta)*float64(n) < (rate(further)-rate(theta))*float64(t)
	})
	return Decay{Offset: theta * float64(n), Rate: rate(theta)}
}

// bisect returns the largest x in [lo, hi] at which holds is true, to a
// relative precision, or zero if it is false at lo. Once false, holds stays so.
func bisect(lo, hi, precision float64, holds func(x float64) bool) float64 {
	lo = roundTo24Bits(lo)
	if !(lo < hi) || !holds(lo) {
		return 0
	}
	for hi > lo*(1+precision) {
		if mid := roundTo24Bits(math.Sqrt(lo * hi)); holds(mid) {
			lo = mid
		} else {
			hi = mid
		}
	}
	return lo
}

// roundTo24Bits drops the low bits of θ, so that its product with a cell's index is exact.
func roundTo24Bits(theta float64) float64 { return float64(float32(theta)) }

// exponentials sets dst[i] to e^(θ·(first+i)), for a θ of 24 bits. Each block
// is one table, scaled from the block's larger end so that the table cannot
// overflow.
func exponentials(dst []float64, theta float64, first int) {
	space := spares.Get()
	defer space.Release()
	table := space.Zeros(min(256, 1+int(math.Sqrt(float64(len(dst))))))
	anchor := 0
	if theta > 0 {
		anchor = len(table) - 1
	}
	for j := range table {
		table[j] = math.Exp(theta * float64(j-anchor))
	}
	for i := 0; i < len(dst); i += len(table) {
		size := min(len(table), len(dst)-i)
		part, at := table[:size], first+i
		if theta > 0 {
			part, at = table[len(table)-size:], at+size-1
		}
		simd.Scale(dst[i:i+size], math.Exp(theta*float64(at)), part)
	}
}
