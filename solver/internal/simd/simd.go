// Package simd holds the solver's vector kernels, and chooses the instruction
// set that they and package fft run on.
//
// Slices may have any length and alignment, but those of one call must be
// equally long, or it panics. A destination may be the same slice as an input,
// and must not overlap one otherwise. Instruction sets differ in the order of
// their sums and in which products they fuse, and so in the last bits of Dot
// and AddScaled.
package simd

//go:generate go run -C ../../../tools/asm ./simd -pkg simd -out ../../solver/internal/simd/kernels_amd64.s -stubs ../../solver/internal/simd/kernels_amd64.go

// A Set is an instruction set that has kernels.
type Set string

// The instruction sets, from the slowest to the fastest.
const (
	Go     Set = "go"
	AVX2   Set = "avx2"
	AVX512 Set = "avx512"
)

var (
	best   = Sets()[0]
	active = kernelsFor(best)
)

// Best returns the fastest of Sets, which is the one in use.
func Best() Set { return best }

// Name returns the name of the set in use: "avx512", "avx2" or "go".
func Name() string { return string(best) }

// Dot returns Σ x[i]·y[i].
func Dot(x, y []float64) float64 {
	mustMatch(x, y)
	return active.dot(x, y)
}

// AddScaled adds a·x to dst.
func AddScaled(dst []float64, a float64, x []float64) {
	mustMatch(dst, x)
	active.addScaled(dst, a, x)
}

// Scale sets dst to a·x.
func Scale(dst []float64, a float64, x []float64) {
	mustMatch(dst, x)
	active.scale(dst, a, x)
}

// Sub sets dst to x − y.
func Sub(dst, x, y []float64) {
	mustMatch(dst, x)
	mustMatch(x, y)
	active.sub(dst, x, y)
}

// Mul sets dst to x·y, entry by entry.
func Mul(dst, x, y []float64) {
	mustMatch(dst, x)
	mustMatch(x, y)
	active.mul(dst, x, y)
}

// MaxAbs returns the largest |x[i]|: 0 if x is empty, and NaN if any entry is.
func MaxAbs(x []float64) float64 { return active.maxAbs(x) }

// MaxDiff returns the largest x[i] − y[i]: 0 if none is positive, and NaN if
// any is NaN.
func MaxDiff(x, y []float64) float64 {
	mustMatch(x, y)
	return active.maxDiff(x, y)
}

// mustMatch is the only bounds check that the assembly gets.
func mustMatch(x, y []float64) {
	if len(x) != len(y) {
		panic("simd: slices differ in length")
	}
}
