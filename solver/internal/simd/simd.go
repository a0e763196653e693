// Package simd holds the solver's vector kernels.
package simd

import "math"

// Name returns the name of the kernel set in use.
func Name() string { return "go" }

// Dot returns Σ x[i]·y[i].
func Dot(x, y []float64) (sum float64) {
	for i, v := range x {
		sum += v * y[i]
	}
	return sum
}

// AddScaled adds a·x to dst.
func AddScaled(dst []float64, a float64, x []float64) {
	for i, v := range x {
		dst[i] += a * v
	}
}

// Scale sets dst to a·x.
func Scale(dst []float64, a float64, x []float64) {
	for i, v := range x {
		dst[i] = a * v
	}
}

// Sub sets dst to x − y.
func Sub(dst, x, y []float64) {
	for i, v := range x {
		dst[i] = v - y[i]
	}
}

// Mul sets dst to x·y, entry by entry.
func Mul(dst, x, y []float64) {
	for i, v := range x {
		dst[i] = v * y[i]
	}
}

// MaxAbs returns the largest |x[i]|, or NaN if any entry is NaN.
func MaxAbs(x []float64) (m float64) {
	for _, v := range x {
		m = max(m, math.Abs(v))
	}
	return m
}

// MaxDiff returns the largest x[i] − y[i], or 0 if none is positive.
func MaxDiff(x, y []float64) (m float64) {
	for i, v := range x {
		m = max(m, v-y[i])
	}
	return m
}
