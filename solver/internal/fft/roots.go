package fft

import (
	"math"
	"math/bits"
	"sync"
)

const (
	// roundoff is u, the largest relative error of one float64 operation.
	roundoff = 0x1p-53

	// rootError bounds the distance from unitRoot's result to the true root.
	rootError = 0.78 * roundoff

	// turn is the number of steps in a full circle. Every root of every plan
	// is a whole number of them.
	turn = 2 * MaxSize

	// spokeCount is the number of roots that are kept to twice the usual
	// precision. The others are reached from the nearest of these.
	spokeCount = 1024

	// entry4 is the count of numbers in w, w² and w³.
	entry4 = 6
)

// rootTable returns the roots for a level that has the given number of blocks
// and splits each into radix parts. A block's entry holds the real and the
// imaginary part of each of w, …, w^(radix−1). The entries of every lanes
// consecutive blocks are interleaved, to be loaded as vectors.
//
// Block b is a remainder modulo z^size − e^(iθ), where θ is (4r + 1)/blocks
// quarter turns and r is b with its bits reversed. Its root has angle θ/radix.
func rootTable(blocks, radix, lanes int) []float64 {
	spokes, width := spokeTable(), 2*(radix-1)
	table := make([]float64, blocks*width)
	unit := turn / 4 / blocks / radix
	for b := range blocks {
		r := int(bits.Reverse32(uint32(b)) >> (32 - log2(blocks)))
		lane := b & (lanes - 1)
		at := (b-lane)*width + lane
		for j := 1; j < radix; j, at = j+1, at+2*lanes {
			table[at], table[at+lanes] = spokes.unitRoot(j * (4*r + 1) * unit)
		}
	}
	return table
}

// A wheel holds the cosine and sine of spokeCount evenly spaced angles.
type wheel [spokeCount]struct{ cos, sin wide }

// spokeTable returns the wheel, good to 1e-28. It owes nothing to math.Sincos,
// whose accuracy is not specified.
var spokeTable = sync.OnceValue(func() *wheel {
	// The cosine and sine of 2π/spokeCount.
	stepCos := wide{0x1.fffd8858e8a92p-1, 0x1.359c71883bcf7p-55}
	stepSin := wide{0x1.921f0fe670071p-8, 0x1.ab967fe6b7a9bp-64}

	var w wheel
	w[0].cos.hi = 1
	for i := 1; i < spokeCount/4; i++ {
		w[i].cos = w[i-1].cos.times(stepCos).plus(w[i-1].sin.times(stepSin).negated())
		w[i].sin = w[i-1].sin.times(stepCos).plus(w[i-1].cos.times(stepSin))
	}
	for i := spokeCount / 4; i < spokeCount; i++ {
		w[i].cos, w[i].sin = w[i-spokeCount/4].sin.negated(), w[i-spokeCount/4].cos
	}
	return &w
})

// unitRoot returns the cosine and sine of an angle of so many steps.
//
// It adds to the nearest spoke a the correction a·(e^(iφ) − 1), where
// |φ| ≤ π/1024 < 0.0031. The series stop short by under 0.011u. Forming φ, the
// series, the products and the inner sums, and leaving out the spoke's low
// part from the products, make at most 10 relative errors of u in terms no
// larger than |φ|: 0.031u. So each coordinate is within 0.042u before the last
// addition, which rounds a number of at most 1 by at most u/2. The distance is
// under √2·0.542u < rootError.
func (w *wheel) unitRoot(steps int) (cos, sin float64) {
	const gap = turn / spokeCount
	nearest := (steps + gap/2) / gap
	phi := float64(steps-nearest*gap) * (2 * math.Pi / turn)
	square := phi * phi
	c := square * (-1./2 + square*(1./24))        // cos φ − 1
	s := phi + phi*square*(-1./6+square*(1./120)) // sin φ
	a := &w[nearest&(spokeCount-1)]
	return a.cos.hi + (a.cos.lo + (a.cos.hi*c - a.sin.hi*s)), a.sin.hi + (a.sin.lo + (a.sin.hi*c + a.cos.hi*s))
}

// A wide is the unevaluated sum hi + lo, which carries about 106 bits.
type wide struct{ hi, lo float64 }

// exactSum returns a + b with no rounding, by Knuth's two-sum.
func exactSum(a, b float64) wide {
	hi := a + b
	fromB := hi - a
	return wide{hi, (a - (hi - fromB)) + (b - fromB)}
}

func (a wide) negated() wide { return wide{-a.hi, -a.lo} }

func (a wide) plus(b wide) wide {
	sum := exactSum(a.hi, b.hi)
	return exactSum(sum.hi, sum.lo+a.lo+b.lo)
}

func (a wide) times(b wide) wide {
	hi := float64(a.hi * b.hi) // the conversion keeps the product from being fused
	return exactSum(hi, math.FMA(a.hi, b.hi, -hi)+a.hi*b.lo+a.lo*b.hi)
}
