package fft

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/qbound/qbound/solver/internal/simd"
)

// fenced returns a copy of x between sentinels, offset values into its
// allocation. The test fails if a sentinel has changed by its end.
func fenced(t *testing.T, x []float64, offset int) []float64 {
	const sentinel = 0x7ff8_dead_beef_0001 // a NaN, so that reading it shows too
	fence := slices.Repeat([]float64{math.Float64frombits(sentinel)}, 64+offset)
	all := slices.Concat(fence, x, fence)
	t.Cleanup(func() {
		for _, v := range slices.Concat(all[:len(fence)], all[len(fence)+len(x):]) {
			if math.Float64bits(v) != sentinel {
				t.Fatal("a sentinel was overwritten")
			}
		}
	})
	return all[len(fence):][:len(x)]
}

// interleave rearranges records of the given width so that each field of
// lanes consecutive records is contiguous.
func interleave(x []float64, width, lanes int) []float64 {
	return fill(len(x), func(i int) float64 {
		within := i % (width * lanes)
		return x[i-within+within%lanes*width+within/lanes]
	})
}

func TestKernelsMatchTheirTwins(t *testing.T) {
	const m = 384
	type operands struct{ re, im, kre, kim, roots, roots16, roots4 []float64 }
	cases := map[string]func(k kernels, o operands){
		"transformLeaves": func(k kernels, o operands) {
			k.transformLeaves(o.re, o.im, o.roots16, o.roots4, 0.25)
			// Put every set's spectrum in the same order, that of eight lanes.
			for _, x := range [][]float64{o.re, o.im} {
				copy(x, interleave(interleave(x, k.lanes, 4), 4, 8))
			}
		},
		"convolveLeaves": func(k kernels, o operands) { k.convolveLeaves(o.re, o.im, o.roots16, o.roots4, o.kre, o.kim) },
		"reciprocal":     func(k kernels, o operands) { k.reciprocal(o.re, o.im, o.roots[:m], o.roots[m:], 2, 3) },
	}
	for _, size := range []int{64, 128} {
		cases[fmt.Sprint("split2/", size)] = func(k kernels, o operands) { k.split2(o.re, o.im, o.roots, size) }
		cases[fmt.Sprint("join2/", size)] = func(k kernels, o operands) { k.join2(o.re, o.im, o.roots, size) }
		cases[fmt.Sprint("split4/", size)] = func(k kernels, o operands) { k.split4(o.re, o.im, o.roots, size) }
		cases[fmt.Sprint("join4/", size)] = func(k kernels, o operands) { k.join4(o.re, o.im, o.roots, size) }
	}

	for _, set := range simd.Sets() {
		for name, call := range cases {
			t.Run(fmt.Sprintf("%s/%s", set, name), func(t *testing.T) {
				run := func(k kernels, offset int) []float64 {
					o := operands{
						re:      fenced(t, noise(1, m), offset),
						im:      fenced(t, noise(2, m), offset),
						kre:     fenced(t, interleave(noise(3, m), 4, k.lanes), offset),
						kim:     fenced(t, interleave(noise(4, m), 4, k.lanes), offset),
						roots:   fenced(t, noise(5, 2*m), offset),
						roots16: fenced(t, noise(6, m/leafSize*entry4), offset),
						roots4:  fenced(t, interleave(noise(7, m/4*entry4), entry4, k.lanes), offset),
					}
					call(k, o)
					return slices.Concat(o.re, o.im)
				}
				want := run(goKernels, 0)
				for offset := range 8 {
					assertClose(t, run(kernelsFor(set), offset), want, 1e-13)
				}
			})
		}
	}
}

func TestPlansStayWithinTheirVectors(t *testing.T) {
	eachPlan(t, sizes, func(t *testing.T, p *Plan, n int) {
		x, k := noise(1, n), noise(2, n)
		got, s := fenced(t, x, 1), p.Transform(fenced(t, k, 3))
		p.Resolvent(fenced(t, x, 5), s, 1)
		p.Convolve(got, s)
		assertClose(t, got, product(newPlan(n, goKernels), x, k), 2*allowance(p, x, k))
	})
}
