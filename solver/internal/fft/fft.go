// Package fft multiplies real polynomials modulo zⁿ + 1.
package fft

import (
	"math"
	"math/bits"
	"sync"
)

// MinSize and MaxSize are the smallest and largest sizes of a Plan.
const (
	MinSize = 128
	MaxSize = 1 << 22
)

// A Plan convolves vectors of one size. It is safe for concurrent use.
type Plan struct{ roots []complex128 }

// A Spectrum is a kernel's transform, in its plan's own order.
type Spectrum struct{ data []float64 }

var plans sync.Map

// For returns the plan for size n, a power of two from MinSize to MaxSize.
func For(n int) *Plan {
	if p, ok := plans.Load(n); ok {
		return p.(*Plan)
	}
	p := &Plan{roots: make([]complex128, n/2)}
	for k := 1; k < n/2; k++ {
		level := bits.Len(uint(k)) - 1
		turn := bits.Reverse64(uint64(k)) >> (64 - level)
		s, c := math.Sincos(math.Pi * float64(1+4*turn) / float64(int(4)<<level))
		p.roots[k] = complex(c, s)
	}
	plans.Store(n, p)
	return p
}

// Transform turns k into its spectrum, in place.
func (p *Plan) Transform(k []float64) Spectrum {
	m := len(p.roots)
	for h, node := m/2, 1; h > 0; h /= 2 {
		for at := 0; at < m; at, node = at+2*h, node+1 {
			for i := at; i < at+h; i++ {
				a, b := complex(k[i], k[m+i]), p.roots[node]*complex(k[i+h], k[m+i+h])
				k[i], k[m+i], k[i+h], k[m+i+h] = real(a+b), imag(a+b), real(a-b), imag(a-b)
			}
		}
	}
	return Spectrum{k}
}

// Convolve sets x to x·k modulo zⁿ + 1, where s is the spectrum of k.
func (p *Plan) Convolve(x []float64, s Spectrum) {
	m := len(p.roots)
	p.Transform(x)
	for i := range m {
		v := complex(x[i], x[m+i]) * complex(s.data[i], s.data[m+i])
		x[i], x[m+i] = real(v)/float64(m), imag(v)/float64(m)
	}
	for h := 1; h < m; h *= 2 {
		for at, node := 0, m/(2*h); at < m; at, node = at+2*h, node+1 {
			w := complex(real(p.roots[node]), -imag(p.roots[node]))
			for i := at; i < at+h; i++ {
				a, b := complex(x[i], x[m+i]), complex(x[i+h], x[m+i+h])
				a, b = a+b, (a-b)*w
				x[i], x[m+i], x[i+h], x[m+i+h] = real(a), imag(a), real(b), imag(b)
			}
		}
	}
}

// Resolvent stores in dst the spectrum of (c − k)⁻¹, where s is that of k.
func (p *Plan) Resolvent(dst []float64, s Spectrum, c float64) Spectrum {
	m := len(p.roots)
	for i := range m {
		v := 1 / complex(c-s.data[i], -s.data[m+i])
		dst[i], dst[m+i] = real(v), imag(v)
	}
	return Spectrum{dst}
}

// Rounding returns an r such that no entry of a convolution is off by more
// than r·‖x‖₂·‖k‖₂. It is Percival's bound, for roots within 16·2⁻⁵³.
func (p *Plan) Rounding() float64 {
	levels := float64(bits.Len(uint(len(p.roots))))
	return 3 * levels * (1 + math.Sqrt(5) + 16) * 0x1p-53
}
