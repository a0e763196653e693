// Package fft multiplies real polynomials modulo zⁿ + 1. That is a convolution
// whose terms change sign as they wrap round, and an ordinary convolution if
// the vectors are padded with enough zeros that none does.
//
// With m = n/2, putting zᵐ = i turns a real polynomial modulo zⁿ + 1 into a
// complex one modulo zᵐ − i and loses nothing: the vector's first half holds
// the real parts, and its second half the imaginary parts. A block of 4h
// coefficients, modulo z⁴ʰ − w⁴, then splits in place into its remainders
// modulo zʰ − w, zʰ + w, zʰ − iw and zʰ + iw. We call w the block's root.
// Splitting down to single numbers gives the spectrum, where a product is
// taken entry by entry, and joining retraces the splits. Nothing is ever put
// in order of frequency. When m is not a power of four, the first split is in
// two.
package fft

//go:generate go run -C ../../../tools/asm ./fft -pkg fft -out ../../solver/internal/fft/kernels_amd64.s -stubs ../../solver/internal/fft/kernels_amd64.go

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"sync"

	"github.com/qbound/qbound/solver/internal/simd"
)

// MinSize and MaxSize are the smallest and largest sizes of a Plan.
const (
	MinSize = 128
	MaxSize = 1 << maxLog
)

const (
	maxLog = 22

	// leafSize is the size of the blocks that the leaf kernels take over.
	leafSize = 16

	// maxChunk is how many complex numbers go through all their remaining
	// levels together, while they are in the first-level cache.
	maxChunk = 1024
)

// A Plan convolves vectors of one size. It is safe for concurrent use, and its
// methods do not allocate. They panic on a vector of another size.
type Plan struct {
	kernels
	m               int       // complex numbers in a vector
	chunk           int       // the lesser of m and maxChunk
	levels          []level   // those above the leaves, largest blocks first
	roots16, roots4 []float64 // the roots of the two levels within the leaves
}

// A level splits, or joins, all the blocks of one size.
type level struct {
	size        int
	roots       []float64
	entry       int // numbers in roots for each block
	split, join pass
}

// A Spectrum is a kernel's transform, divided by m, in its plan's own order.
// It lives in a slice of the caller's, and lasts until that is written to.
type Spectrum struct{ data []float64 }

var plans [maxLog + 1]struct {
	once sync.Once
	plan *Plan
}

// For returns the plan for size n, and panics unless n is a power of two from
// MinSize to MaxSize. A plan takes about 8n bytes, and is kept for good.
func For(n int) *Plan {
	if n < MinSize || n > MaxSize || n&(n-1) != 0 {
		panic(fmt.Sprintf("fft: size %d is not a power of two from %d to %d", n, MinSize, MaxSize))
	}
	cached := &plans[log2(n)]
	cached.once.Do(func() { cached.plan = newPlan(n, kernelsFor(simd.Best())) })
	return cached.plan
}

func newPlan(n int, k kernels) *Plan {
	m := n / 2
	p := &Plan{
		kernels: k,
		m:       m,
		chunk:   min(m, maxChunk),
		roots16: rootTable(m/leafSize, 4, 1),
		roots4:  rootTable(m/4, 4, k.lanes),
	}
	size := m
	if log2(m)%2 == 1 {
		p.levels = append(p.levels, level{size, rootTable(1, 2, 1), 2, k.split2, k.join2})
		size /= 2
	}
	for ; size > leafSize; size /= 4 {
		p.levels = append(p.levels, level{size, rootTable(m/size, 4, 1), entry4, k.split4, k.join4})
	}
	return p
}

// Transform turns k into its spectrum, in place.
func (p *Plan) Transform(k []float64) Spectrum {
	re, im := p.halves(k)
	for at := 0; at < p.m; at += p.chunk {
		end := at + p.chunk
		p.descend(re, im, at)
		roots16, roots4 := p.leafRoots(at)
		p.transformLeaves(re[at:end], im[at:end], roots16, roots4, 1/float64(p.m))
	}
	return Spectrum{k}
}

// Convolve sets x to x·k modulo zⁿ + 1, where s is the spectrum of k. The two
// must not share storage.
func (p *Plan) Convolve(x []float64, s Spectrum) {
	re, im := p.halves(x)
	kre, kim := p.halves(s.data)
	for at := 0; at < p.m; at += p.chunk {
		end := at + p.chunk
		p.descend(re, im, at)
		roots16, roots4 := p.leafRoots(at)
		p.convolveLeaves(re[at:end], im[at:end], roots16, roots4, kre[at:end], kim[at:end])
		p.ascend(re, im, end)
	}
}

// Resolvent returns the spectrum of (c − k)⁻¹ modulo zⁿ + 1, where s is that
// of k. It is stored in dst, which may be the storage of s. At every root of
// zⁿ + 1, |c − k| must lie between 1e-140 and 1e140.
func (p *Plan) Resolvent(dst []float64, s Spectrum, c float64) Spectrum {
	re, im := p.halves(dst)
	kre, kim := p.halves(s.data)
	m := float64(p.m)
	p.reciprocal(re, im, kre, kim, c/m, 1/(m*m))
	return Spectrum{dst}
}

// Rounding returns an r such that, after Transform of k and Convolve of x, no
// entry is further than r·‖x‖₂·‖k‖₂ from the exact product. It holds for every
// instruction set, provided that nothing overflows. Underflow can add less than
// 1e-300·(1 + ‖x‖₂ + ‖k‖₂), which is for the caller to allow for.
//
// The argument is Percival's. With u = 2⁻⁵³, a complex sum has a relative
// error of at most u; a complex product √5·u (Brent, Percival and Zimmermann),
// or 2u if it uses fused multiply-adds; and a root β = rootError. Multiplying
// by i or by 1/m is exact. On its way through a transform a number meets
// L = log₂ m sums and at most S = ⌈L/2⌉ roots. Let
//
//	1 + δ = (1 + u)^L · ((1 + √5·u)·(1 + β))^S.
//
// Each step is a multiple of a unitary map, so the computed spectra X and K
// are within δ of the exact ones relative to their 2-norms, √m·‖x‖₂ and
// ‖k‖₂/√m. By Cauchy–Schwarz, the errors in the entries of X·K then add up to
// at most ((1 + δ)²·(1 + √5·u) − 1)·‖x‖₂·‖k‖₂. An entry of the result is a sum
// of all those entries, each reaching it along one path, with a weight of
// modulus 1 that rounding changes by at most δ. Therefore
//
//	r ≤ (1 + δ)³·(1 + √5·u) − 1 ≤ exp(t) − 1,  t = 3L·u + (3S + 1)·√5·u + 3S·β.
//
// As t < 1e-13, a further part in 10⁹ covers exp(t) − 1 − t and the rounding
// of t itself.
func (p *Plan) Rounding() float64 {
	sums, roots := float64(log2(p.m)), float64((log2(p.m)+1)/2)
	t := 3*sums*roundoff + (3*roots+1)*math.Sqrt(5)*roundoff + 3*roots*rootError
	return t * (1 + 1e-9)
}

// descend splits the blocks that begin in the chunk starting at index at.
// Called on each chunk in turn, it walks the tree of blocks depth first.
func (p *Plan) descend(re, im []float64, at int) {
	for _, l := range p.levels {
		if span := max(l.size, p.chunk); at&(span-1) == 0 {
			l.split(re[at:at+span], im[at:at+span], l.rootsFrom(at), l.size)
		}
	}
}

// ascend joins the blocks that finish in the chunk ending before index end.
func (p *Plan) ascend(re, im []float64, end int) {
	for _, l := range slices.Backward(p.levels) {
		if span := max(l.size, p.chunk); end&(span-1) == 0 {
			l.join(re[end-span:end], im[end-span:end], l.rootsFrom(end-span), l.size)
		}
	}
}

func (l level) rootsFrom(at int) []float64 { return l.roots[at>>log2(l.size)*l.entry:] }

func (p *Plan) leafRoots(at int) (roots16, roots4 []float64) {
	return p.roots16[at/leafSize*entry4:], p.roots4[at/4*entry4:]
}

// halves returns the real and imaginary parts of x. Its check of the length
// is what keeps the assembly within bounds.
func (p *Plan) halves(x []float64) (re, im []float64) {
	if len(x) != 2*p.m {
		panic(fmt.Sprintf("fft: vector of length %d in a plan of size %d", len(x), 2*p.m))
	}
	return x[:p.m], x[p.m:]
}

// log2 returns the logarithm of a power of two.
func log2(n int) int { return bits.TrailingZeros(uint(n)) }
