//go:build !amd64 || purego

package fft

import "github.com/qbound/qbound/solver/internal/simd"

func kernelsFor(simd.Set) kernels { return goKernels }
