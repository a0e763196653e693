package simd

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

// An operation calls one kernel. It returns 0 if the kernel returns nothing.
type operation func(k kernels, dst, x, y []float64) float64

var operations = map[string]operation{
	"Dot":       func(k kernels, _, x, y []float64) float64 { return k.dot(x, y) },
	"AddScaled": func(k kernels, dst, x, _ []float64) float64 { k.addScaled(dst, -1.5, x); return 0 },
	"Scale":     func(k kernels, dst, x, _ []float64) float64 { k.scale(dst, -1.5, x); return 0 },
	"Sub":       func(k kernels, dst, x, y []float64) float64 { k.sub(dst, x, y); return 0 },
	"Mul":       func(k kernels, dst, x, y []float64) float64 { k.mul(dst, x, y); return 0 },
	"MaxAbs":    func(k kernels, _, x, _ []float64) float64 { return k.maxAbs(x) },
	"MaxDiff":   func(k kernels, _, x, y []float64) float64 { return k.maxDiff(x, y) },
}

var exported = kernels{
	dot: Dot, maxDiff: MaxDiff,
	addScaled: AddScaled, scale: Scale,
	sub: Sub, mul: Mul,
	maxAbs: MaxAbs,
}

var gonum = kernels{
	dot: floats.Dot, addScaled: floats.AddScaled,
	scale:  func(dst []float64, a float64, x []float64) { floats.ScaleTo(dst, a, x) },
	sub:    func(dst, x, y []float64) { floats.SubTo(dst, x, y) },
	mul:    func(dst, x, y []float64) { floats.MulTo(dst, x, y) },
	maxAbs: func(x []float64) float64 { return floats.Norm(x, math.Inf(1)) },
	maxDiff: func(x, y []float64) float64 {
		return floats.Max(append(floats.SubTo(make([]float64, len(x)), x, y), 0))
	},
}

// integers returns whole numbers so small that no kernel rounds them, and all
// must therefore agree exactly.
func integers(seed uint64, n int) []float64 {
	r, x := rand.New(rand.NewPCG(seed, uint64(n))), make([]float64, n)
	for i := range x {
		x[i] = float64(r.IntN(1<<21) - 1<<20)
	}
	return x
}

// compare runs op on vectors of every length that takes a new path through the
// loops, at every alignment, and with dst apart from or the same as an input.
// The vectors lie in one buffer, whose other entries serve as sentinels.
func compare(t *testing.T, op operation, got, want kernels) {
	const fence = 40
	for n := range 80 {
		for offset := range 8 {
			before := integers(uint64(offset), 3*(n+fence)+fence)
			for target := range 3 {
				run := func(k kernels) []float64 {
					all := slices.Clone(before)
					vector := func(i int) []float64 { return all[fence+offset+i*(n+fence):][:n] }
					result := op(k, vector(target), vector(1), vector(2))
					return append(all, result)
				}
				if !slices.Equal(run(got), run(want)) {
					t.Fatalf("results differ at length %d, offset %d, destination %d", n, offset, target)
				}
			}
		}
	}
}

func TestKernelsAgree(t *testing.T) {
	for name, op := range operations {
		t.Run(name+"/gonum", func(t *testing.T) { compare(t, op, exported, gonum) })
		for _, set := range Sets() {
			t.Run(name+"/"+string(set), func(t *testing.T) { compare(t, op, kernelsFor(set), goKernels) })
		}
	}
}

func TestMaximaSeeEveryEntry(t *testing.T) {
	const n = 79
	inf, nan := math.Inf(1), math.NaN()
	for _, set := range Sets() {
		k := kernelsFor(set)
		for _, c := range []struct{ rest, entry, abs, diff float64 }{
			{1, 7, 7, 7},
			{-1, -7, 7, 0},
			{1, -inf, inf, 1},
			{-inf, inf, inf, inf},
			{math.MaxFloat64, 0, math.MaxFloat64, math.MaxFloat64},
			{1, nan, nan, nan},
			{-inf, math.Copysign(nan, -1), nan, nan},
		} {
			for i := range n {
				x := slices.Repeat([]float64{c.rest}, n)
				x[i] = c.entry
				got, want := []float64{k.maxAbs(x), k.maxDiff(x, make([]float64, n))}, []float64{c.abs, c.diff}
				if !floats.Same(got, want) {
					t.Fatalf("%s: with %v at %d among %v, MaxAbs and MaxDiff are %v, want %v", set, c.entry, i, c.rest, got, want)
				}
			}
		}
	}
}

func TestUnequalLengthsPanic(t *testing.T) {
	long, short := make([]float64, 9), make([]float64, 8, 9)
	for name, call := range map[string]func(){
		"Dot":       func() { Dot(long, short) },
		"AddScaled": func() { AddScaled(short, 1, long) },
		"Scale":     func() { Scale(short, 1, long) },
		"Sub/dst":   func() { Sub(short, long, long) },
		"Sub/y":     func() { Sub(long, long, short) },
		"Mul/dst":   func() { Mul(short, long, long) },
		"Mul/y":     func() { Mul(long, long, short) },
		"MaxDiff":   func() { MaxDiff(long, short) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			call()
		})
	}
}

func TestNoAllocation(t *testing.T) {
	dst, x, y := integers(1, 99), integers(2, 99), integers(3, 99)
	for name, op := range operations {
		if got := testing.AllocsPerRun(3, func() { op(exported, dst, x, y) }); got != 0 {
			t.Errorf("%s makes %v allocations", name, got)
		}
	}
}

func BenchmarkKernels(b *testing.B) {
	const n = 1024
	dst, x, y := integers(1, n), integers(2, n), integers(3, n)
	for _, name := range slices.Sorted(maps.Keys(operations)) {
		for _, set := range Sets() {
			b.Run(fmt.Sprintf("%s/%s", name, set), func(b *testing.B) {
				op, k := operations[name], kernelsFor(set)
				for b.Loop() {
					op(k, dst, x, y)
				}
			})
		}
	}
}
