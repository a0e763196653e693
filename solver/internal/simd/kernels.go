package simd

import "math"

// kernels holds one instruction set's versions of the exported functions.
type kernels struct {
	dot, maxDiff     func(x, y []float64) float64
	addScaled, scale func(dst []float64, a float64, x []float64)
	sub, mul         func(dst, x, y []float64)
	maxAbs           func(x []float64) float64
}

var goKernels = kernels{
	dot: dotGo, maxDiff: maxDiffGo,
	addScaled: addScaledGo, scale: scaleGo,
	sub: subGo, mul: mulGo,
	maxAbs: maxAbsGo,
}

// dotGo keeps four sums, so that an addition need not wait for the last one.
func dotGo(x, y []float64) float64 {
	var a, b, c, d float64
	for ; len(x) >= 4 && len(y) >= 4; x, y = x[4:], y[4:] {
		a += x[0] * y[0]
		b += x[1] * y[1]
		c += x[2] * y[2]
		d += x[3] * y[3]
	}
	for i, v := range x {
		a += v * y[i]
	}
	return (a + b) + (c + d)
}

func addScaledGo(dst []float64, a float64, x []float64) {
	dst = dst[:len(x)]
	for i, v := range x {
		dst[i] += a * v
	}
}

func scaleGo(dst []float64, a float64, x []float64) {
	dst = dst[:len(x)]
	for i, v := range x {
		dst[i] = a * v
	}
}

func subGo(dst, x, y []float64) {
	dst, y = dst[:len(x)], y[:len(x)]
	for i, v := range x {
		dst[i] = v - y[i]
	}
}

func mulGo(dst, x, y []float64) {
	dst, y = dst[:len(x)], y[:len(x)]
	for i, v := range x {
		dst[i] = v * y[i]
	}
}

// maxAbsGo compares bit patterns: without their signs they are in the order
// of the magnitudes, with NaN above infinity.
func maxAbsGo(x []float64) float64 {
	var top uint64
	for _, v := range x {
		top = max(top, math.Float64bits(v)&math.MaxInt64)
	}
	return math.Float64frombits(top)
}

func maxDiffGo(x, y []float64) float64 {
	y = y[:len(x)]
	var top float64
	for i, v := range x {
		if d := v - y[i]; d > top || math.IsNaN(d) {
			top = d
		}
	}
	return top
}
