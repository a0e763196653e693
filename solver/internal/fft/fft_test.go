package fft

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"

	"github.com/qbound/qbound/solver/internal/simd"
)

// sizes has even and odd powers, within one chunk and over several levels.
var sizes = []int{MinSize, 1 << 8, 1 << 9, 1 << 11, 1 << 12, 1 << 13, 1 << 14}

func eachPlan(t *testing.T, sizes []int, test func(t *testing.T, p *Plan, n int)) {
	for _, set := range simd.Sets() {
		for _, n := range sizes {
			t.Run(fmt.Sprintf("%s/%d", set, n), func(t *testing.T) { test(t, newPlan(n, kernelsFor(set)), n) })
		}
	}
}

func fill(n int, at func(i int) float64) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = at(i)
	}
	return x
}

func noise(seed uint64, n int) []float64 {
	r := rand.New(rand.NewPCG(seed, 0))
	return fill(n, func(int) float64 { return 2*r.Float64() - 1 })
}

func product(p *Plan, x, k []float64) []float64 {
	x = slices.Clone(x)
	p.Convolve(x, p.Transform(slices.Clone(k)))
	return x
}

func allowance(p *Plan, x, k []float64) float64 {
	return p.Rounding() * floats.Norm(x, 2) * floats.Norm(k, 2)
}

func assertClose(t *testing.T, got, want []float64, tolerance float64) {
	t.Helper()
	for i := range want {
		if !(math.Abs(got[i]-want[i]) <= tolerance) {
			t.Fatalf("entry %d is %v, want %v within %.3g", i, got[i], want[i], tolerance)
		}
	}
}

// exactEntry sums entry i of the product from its definition, to 106 bits.
func exactEntry(x, k []float64, i int) wide {
	var sum wide
	for j, v := range x {
		if j > i {
			v = -v
		}
		sum = sum.plus(wide{hi: v}.times(wide{hi: k[(i-j)&(len(k)-1)]}))
	}
	return sum
}

func TestErrorIsWithinRounding(t *testing.T) {
	eachPlan(t, sizes, func(t *testing.T, p *Plan, n int) {
		a, b := noise(1, n), noise(2, n)
		level := fill(n, func(int) float64 { return 1. / 3 })
		tone := fill(n, func(i int) float64 { return math.Cos(math.Pi * 37 * float64(i) / float64(n)) })
		for name, pair := range map[string][2][]float64{
			"noise":    {a, b},
			"level":    {level, level}, // these two meet Cauchy–Schwarz with equality
			"one tone": {tone, tone},
			"steep":    {fill(n, func(i int) float64 { return math.Exp(200 * a[i]) }), b},
			"tiny":     {fill(n, func(i int) float64 { return 1e-130 * a[i] }), fill(n, func(i int) float64 { return 1e-130 * b[i] })},
		} {
			x, k := pair[0], pair[1]
			got, limit := product(p, x, k), allowance(p, x, k)
			for i := n - 1; i >= 0; i -= n*n>>17 | 1 { // every entry of a small size
				want := exactEntry(x, k, i)
				if off := math.Abs(got[i] - want.hi - want.lo); !(off <= limit) {
					t.Fatalf("%s: entry %d is off by %.3g, over the bound of %.3g", name, i, off, limit)
				}
			}
		}
	})
}

func TestPaddedProductMatchesGonum(t *testing.T) {
	eachPlan(t, sizes, func(t *testing.T, p *Plan, n int) {
		x, k := noise(1, n), noise(2, n)
		clear(x[n/4:])
		clear(k[3*n/4:])
		reference := fourier.NewFFT(n)
		spectrum := reference.Coefficients(nil, x)
		for i, v := range reference.Coefficients(nil, k) {
			spectrum[i] *= v / complex(float64(n), 0)
		}
		assertClose(t, product(p, x, k), reference.Sequence(nil, spectrum), 2*allowance(p, x, k))
	})
}

func checkShift(t *testing.T, p *Plan, n int) {
	by := n/3 | 1
	x, k := noise(1, n), make([]float64, n)
	k[by] = 1
	want := slices.Concat(x[n-by:], x[:n-by])
	floats.Scale(-1, want[:by])
	assertClose(t, product(p, x, k), want, allowance(p, x, k))
}

func TestPowerOfZShiftsAndWrapsWithASign(t *testing.T) {
	eachPlan(t, sizes, checkShift)
	t.Run("largest", func(t *testing.T) { checkShift(t, For(MaxSize), MaxSize) })
}

func TestResolventInverts(t *testing.T) {
	eachPlan(t, sizes, func(t *testing.T, p *Plan, n int) {
		const c = 1.25
		x, k := noise(1, n), make([]float64, n)
		k[0], k[1], k[n/2+5], k[n-2] = 0.25, 0.5, 0.125, -0.125
		s := p.Transform(slices.Clone(k))
		y := slices.Clone(x)
		apart := p.Resolvent(make([]float64, n), s, c)
		p.Convolve(y, apart)

		back := product(p, y, k)
		for i := range back {
			back[i] = c*y[i] - back[i]
		}
		assertClose(t, back, x, 1e-13)
		assertClose(t, p.Resolvent(s.data, s, c).data, apart.data, 0)
	})
}

func TestNoAllocation(t *testing.T) {
	eachPlan(t, []int{1 << 12}, func(t *testing.T, p *Plan, n int) {
		x, k, dst := noise(1, n), noise(2, n), make([]float64, n)
		if got := testing.AllocsPerRun(3, func() { p.Convolve(x, p.Resolvent(dst, p.Transform(k), 2)) }); got != 0 {
			t.Errorf("%v allocations", got)
		}
	})
}

func TestGoroutinesShareAPlan(t *testing.T) {
	const n = 1 << 12
	x, k := noise(1, n), noise(2, n)
	var (
		group sync.WaitGroup
		got   [4][]float64
		used  [4]*Plan
	)
	for i := range got {
		group.Go(func() {
			used[i] = For(n)
			got[i] = product(used[i], x, k)
		})
	}
	group.Wait()
	for i := range got {
		if used[i] != For(n) {
			t.Error("For built a second plan")
		}
		assertClose(t, got[i], product(For(n), x, k), 0)
	}
}

func TestWrongSizesPanic(t *testing.T) {
	p := For(256)
	vector := func(n int) []float64 { return make([]float64, n, 512) }
	s := p.Transform(vector(256))
	for name, call := range map[string]func(){
		"small plan":      func() { For(MinSize / 2) },
		"large plan":      func() { For(2 * MaxSize) },
		"uneven plan":     func() { For(384) },
		"short kernel":    func() { p.Transform(vector(255)) },
		"long vector":     func() { p.Convolve(vector(257), s) },
		"no spectrum":     func() { p.Convolve(vector(256), Spectrum{}) },
		"other spectrum":  func() { For(128).Resolvent(vector(128), s, 1) },
		"short resolvent": func() { p.Resolvent(vector(128), s, 1) },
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
