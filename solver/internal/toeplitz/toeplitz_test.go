package toeplitz

import (
	"errors"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func randomKernel(rng *rand.Rand) Kernel {
	k := Kernel{Taps: make([]float64, 2+rng.IntN(50))}
	k.First = -rng.IntN(len(k.Taps))
	sum := 0.0
	for i := range k.Taps {
		k.Taps[i] = rng.Float64()
		sum += k.Taps[i]
	}
	for i := range k.Taps {
		k.Taps[i] /= sum
	}
	return k
}

func (k Kernel) dense(n int) *mat.Dense {
	m := mat.NewDense(n, n, nil)
	for x := range n {
		for y := range n {
			if i := x - y - k.First; i >= 0 && i < len(k.Taps) {
				m.Set(x, y, k.Taps[i])
			}
		}
	}
	return m
}

func TestMulIsWithinItsBound(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 60 {
		k, n := randomKernel(rng), 1+rng.IntN(150)
		x, got := make([]float64, n), make([]float64, n)
		for i := range x {
			x[i] = rng.NormFloat64()
		}
		bound, m := NewMatrix(k, n).Mul(got, x), k.dense(n)
		if bound > 1e-12 {
			t.Errorf("a bound of %v says little", bound)
		}
		for i := range n {
			miss := new(big.Float).SetPrec(300).SetFloat64(-got[i])
			for j := range n {
				term := new(big.Float).SetPrec(300).SetFloat64(m.At(i, j))
				miss.Add(miss, term.Mul(term, big.NewFloat(x[j])))
			}
			if e, _ := miss.Float64(); math.Abs(e) > bound {
				t.Fatalf("entry %d is off by %v, past the bound %v", i, e, bound)
			}
		}
	}
}

// A loose tolerance leaves a real error, which the certificate must cover.
func TestCertificateCoversAnEarlyStop(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	closest := 0.0
	for range 100 {
		k, n := randomKernel(rng), 1+rng.IntN(120)
		theta := k.DecayRate(n) * float64(rng.IntN(2))
		inv, err := Invert(t.Context(), k, n, theta)
		if err != nil {
			t.Fatal(err)
		}
		b := make([]float64, n)
		for i := range b {
			b[i] = math.Exp(-theta * float64(i))
		}
		got, residual, err := inv.Solve(t.Context(), b, 0.3)
		if err != nil {
			t.Fatal(err)
		}
		var a mat.Dense
		var want mat.VecDense
		a.Sub(mat.NewDiagDense(n, slices.Repeat([]float64{1}, n)), k.dense(n))
		if err := want.SolveVec(&a, mat.NewVecDense(n, b)); err != nil {
			t.Fatal(err)
		}
		for i, x := range got {
			miss, bound := math.Abs(x-want.AtVec(i)), residual*inv.Weight[i]+1e-11
			if miss > bound {
				t.Fatalf("entry %d is off by %v, past the bound %v", i, miss, bound)
			}
			closest = max(closest, miss/bound)
		}
	}
	if closest < 0.1 {
		t.Errorf("no error came within %v of its bound, so the test shows little", closest)
	}
}

func TestDecaysBoundThePowers(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	for range 60 {
		k, n, steps := randomKernel(rng), 1+rng.IntN(80), 1+rng.IntN(200)
		inv, err := Invert(t.Context(), k, n, k.DecayRate(n))
		if err != nil {
			t.Fatal(err)
		}
		m, v := k.dense(n), mat.NewVecDense(n, slices.Repeat([]float64{1}, n))
		for step := range steps {
			for _, d := range []Decay{k.Chernoff(n, steps), inv.Decay()} {
				if mat.Max(v) > d.At(step) {
					t.Fatalf("after %d steps the gap is %v, past the bound %v", step, mat.Max(v), d.At(step))
				}
			}
			v.MulVec(m, v)
		}
	}
}

func TestSingularMatrixGetsNoCertificate(t *testing.T) {
	if _, err := Invert(t.Context(), Kernel{Taps: []float64{1}}, 10, 0); !errors.Is(err, ErrUnproven) {
		t.Errorf("got %v, want ErrUnproven", err)
	}
}

// bell returns a skewed kernel with about that mean and spread, in cells, from
// so many samples, and the vector b that goes with it.
func bell(rng *rand.Rand, samples, n int, mean, spread float64) (Kernel, []float64) {
	reach := min(n, int(20*spread))
	k, b := Kernel{First: -reach, Taps: make([]float64, 2*reach+1)}, make([]float64, n)
	for range samples {
		u := min(reach, int(math.Round(mean+spread*(rng.ExpFloat64()+rng.ExpFloat64()+rng.ExpFloat64()-3)/1.73)))
		k.Taps[u+reach] += 1 / float64(samples)
	}
	for x := reach - 1; x >= 0; x-- {
		b[x] = k.Taps[reach+x+1]
		if x+1 < n {
			b[x] += b[x+1]
		}
	}
	return k, b
}

func TestLeapIsWithinItsBound(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	for _, c := range []struct {
		n, steps     int
		mean, spread float64
	}{{400, 3000, 0, 6}, {900, 20000, 0.02, 4}, {900, 2500, -0.4, 4}, {3500, 9000, 0.4, 3}, {500, 4000, -9, 8}} {
		k, b := bell(rng, 1<<15, c.n, c.mean, c.spread)
		m := NewMatrix(k, c.n)
		for _, level := range []int{0, c.n / 3, c.n} {
			g, sum := make([]float64, c.n), make([]float64, c.n)
			copy(g, slices.Repeat([]float64{1}, level))
			want, next, wantSum := slices.Clone(g), make([]float64, c.n), make([]float64, c.n)
			for range c.steps {
				floats.Add(wantSum, want)
				m.Mul(next, want)
				floats.AddTo(want, next, b)
			}
			bound, err := m.Leap(t.Context(), g, b, sum, c.steps, math.Inf(1))
			if err != nil {
				t.Errorf("%+v from %d: %v", c, level, err)
				continue
			}
			miss := max(floats.Distance(g, want, math.Inf(1)), floats.Distance(sum, wantSum, math.Inf(1))/float64(c.steps))
			if miss > bound || bound > 1e-7 {
				t.Errorf("%+v from %d: off by %v, with a bound of %v", c, level, miss, bound)
			}
		}
	}
}
