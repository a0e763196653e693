//go:build !purego

package fft

import "github.com/qbound/qbound/solver/internal/simd"

func kernelsFor(set simd.Set) kernels {
	switch set {
	case simd.AVX512:
		return kernels{
			lanes:  8,
			split2: split2AVX512, join2: join2AVX512,
			split4: split4AVX512, join4: join4AVX512,
			transformLeaves: transformLeavesAVX512,
			convolveLeaves:  convolveLeavesAVX512,
			reciprocal:      reciprocalAVX512,
		}
	case simd.AVX2:
		return kernels{
			lanes:  4,
			split2: split2AVX2, join2: join2AVX2,
			split4: split4AVX2, join4: join4AVX2,
			transformLeaves: transformLeavesAVX2,
			convolveLeaves:  convolveLeavesAVX2,
			reciprocal:      reciprocalAVX2,
		}
	default:
		return goKernels
	}
}
