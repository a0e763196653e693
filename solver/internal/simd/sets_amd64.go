//go:build !purego

package simd

import "golang.org/x/sys/cpu"

// Sets returns the instruction sets that this process may use, fastest first.
// GODEBUG=cpu.avx512f=off rules out AVX512, and cpu.avx2=off leaves only Go.
func Sets() []Set {
	switch x := &cpu.X86; {
	case !x.HasAVX2 || !x.HasFMA:
		return []Set{Go}
	case !x.HasAVX512F || !x.HasAVX512DQ || !x.HasAVX512VL:
		return []Set{AVX2, Go}
	default:
		return []Set{AVX512, AVX2, Go}
	}
}

func kernelsFor(set Set) kernels {
	switch set {
	case AVX512:
		return kernels{
			dot: dotAVX512, maxDiff: maxDiffAVX512,
			addScaled: addScaledAVX512, scale: scaleAVX512,
			sub: subAVX512, mul: mulAVX512,
			maxAbs: maxAbsAVX512,
		}
	case AVX2:
		return kernels{
			dot: dotAVX2, maxDiff: maxDiffAVX2,
			addScaled: addScaledAVX2, scale: scaleAVX2,
			sub: subAVX2, mul: mulAVX2,
			maxAbs: maxAbsAVX2,
		}
	default:
		return goKernels
	}
}
