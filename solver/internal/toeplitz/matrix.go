package toeplitz

import (
	"math"
	"math/bits"

	"github.com/qbound/qbound/solver/internal/fft"
	"github.com/qbound/qbound/solver/internal/simd"
)

// maxDirectTaps is the most nonzero taps for which a direct sum is faster than
// a transform.
const maxDirectTaps = 16

// A Matrix is M for one kernel and order. It owns scratch space, so it serves
// one goroutine at a time.
type Matrix struct {
	n      int
	kernel Kernel
	sum    float64 // of the taps
	norm   float64 // their 2-norm

	direct []int // the nonzero taps, if they are few enough to sum directly

	plan     *fft.Plan // set by transform
	spectrum fft.Spectrum
	padded   []float64

	spent float64 // the operations so far
}

// NewMatrix returns the matrix of order n for k.
func NewMatrix(k Kernel, n int) *Matrix {
	k = k.within(n)
	m := &Matrix{n: n, kernel: k, norm: math.Sqrt(simd.Dot(k.Taps, k.Taps)), direct: []int{}}
	for i, p := range k.Taps {
		m.sum += p
		if p != 0 && len(m.direct) <= maxDirectTaps {
			m.direct = append(m.direct, i)
		}
	}
	if len(m.direct) > maxDirectTaps {
		m.direct = nil
		m.transform()
	}
	return m
}

// transformSize returns a size at which nothing that wraps round lands in the first n
// entries.
func (k Kernel) transformSize(n int) int {
	return max(fft.MinSize, 1<<bits.Len(uint(n+max(k.last(), -k.First, 1)-1)))
}

// Operations returns about how many multiply-adds one product of order n takes.
func (k Kernel) Operations(n int) float64 {
	k = k.within(n)
	taps := 0
	for _, p := range k.Taps {
		if p != 0 {
			taps++
		}
	}
	if taps > maxDirectTaps {
		return convolveOperations(k.transformSize(n))
	}
	return float64(taps * n)
}

func convolveOperations(size int) float64 { return float64(size * bits.Len(uint(size))) }

// transform prepares the kernel's spectrum.
func (m *Matrix) transform() {
	if m.plan != nil {
		return
	}
	k, size := m.kernel, m.kernel.transformSize(m.n)
	taps := k.Space.Zeros(size)
	for i, p := range k.Taps {
		if u := k.First + i; u >= 0 {
			taps[u] = p
		} else {
			taps[size+u] = -p // z^size = −1
		}
	}
	m.plan = fft.For(size)
	m.spectrum = m.plan.Transform(taps)
	m.padded = k.Space.Zeros(size)
}

// Mul sets dst to M·x, and returns a bound on the error of each entry. The
// slices must not overlap. It does not allocate.
func (m *Matrix) Mul(dst, x []float64) float64 {
	m.mul(dst, x)
	size := simd.MaxAbs(x)
	if size == 0 {
		return 0
	}
	inexact := m.kernel.Error * m.sum * size
	if m.direct != nil {
		return inexact + float64(len(m.direct)+1)*roundoff*m.sum*size + Tiny
	}
	// The second term stands for squares that underflow.
	norm := math.Sqrt(simd.Dot(x, x))*(1+1e-9) + 1e-150
	return inexact + m.plan.Rounding()*m.norm*norm + Tiny
}

func (m *Matrix) mul(dst, x []float64) {
	if m.direct == nil {
		m.convolve(dst, x, m.spectrum)
		return
	}
	m.spent += float64(len(m.direct) * m.n)
	clear(dst)
	for _, i := range m.direct {
		if u := m.kernel.First + i; u >= 0 {
			simd.AddScaled(dst[u:], m.kernel.Taps[i], x[:m.n-u])
		} else {
			simd.AddScaled(dst[:m.n+u], m.kernel.Taps[i], x[-u:])
		}
	}
}

// convolve sets dst to the first n entries of x, padded, convolved with s.
func (m *Matrix) convolve(dst, x []float64, s fft.Spectrum) {
	m.spent += convolveOperations(len(m.padded))
	clear(m.padded[copy(m.padded, x):])
	m.plan.Convolve(m.padded, s)
	copy(dst, m.padded)
}
