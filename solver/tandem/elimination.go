package tandem

import (
	"gonum.org/v1/gonum/floats"
)

// An elimination solves a small chain by the method of Grassmann, Taksar and
// Heyman, which never subtracts and so copes with rates of any two sizes.
type elimination struct {
	// root is the likeliest state. It swaps numbers with state 0, and is the one
	// left at the end, which keeps the sums over excursions from it short.
	root int
	// a[k][:k] are the chances of where k leads once the states above it are
	// gone, and a[i][k], for i < k, is the rate from i to k at that point.
	a        [][]float64
	out      []float64 // the rate of leaving k at that point
	steady   []float64
	unknowns []float64
}

func newElimination(n int) *elimination {
	e := &elimination{a: make([][]float64, n), out: make([]float64, n), steady: make([]float64, n), unknowns: make([]float64, n)}
	for i := range e.a {
		e.a[i] = make([]float64, n)
	}
	return e
}

func (e *elimination) swap(i int) int {
	switch i {
	case 0:
		return e.root
	case e.root:
		return 0
	}
	return i
}

// factor eliminates q, and replaces an estimate of its steady state by the answer.
func (e *elimination) factor(q *generator, weight []float64) {
	const leak = 1e-100 // a way to the root from states that have none
	e.root = floats.MaxIdx(weight)
	for i := range e.a {
		row := e.a[e.swap(i)]
		clear(row)
		row[0] = leak
		to, rate := q.row(i)
		for k, j := range to {
			row[e.swap(int(j))] += rate[k]
		}
	}
	for k := len(e.a) - 1; k > 0; k-- {
		exits := e.a[k][:k]
		e.out[k] = floats.Sum(exits)
		floats.Scale(1/e.out[k], exits)
		for _, row := range e.a[:k] {
			if row[k] != 0 {
				floats.AddScaled(row[:k], row[k], exits)
			}
		}
	}
	p := e.steady
	p[0] = 1
	for k := 1; k < len(p); k++ {
		p[k] = 0
		for i, row := range e.a[:k] {
			p[k] += p[i] * row[k] / e.out[k]
		}
	}
	floats.Scale(1/floats.Sum(p), p)
	for i := range weight {
		weight[i] = max(p[e.swap(i)], leastWeight)
	}
}

// solve sets v, and returns g, so that f + Qv = g.
func (e *elimination) solve(v, f []float64) (g float64) {
	u := e.unknowns
	for i := range u {
		u[i] = f[e.swap(i)]
	}
	g = floats.Dot(e.steady, u)
	floats.AddConst(-g, u)
	for k := len(u) - 1; k > 0; k-- {
		u[k] /= e.out[k]
		for i, row := range e.a[:k] {
			u[i] += row[k] * u[k]
		}
	}
	u[0] = 0
	for k := range u {
		u[k] += floats.Dot(e.a[k][:k], u[:k])
		v[e.swap(k)] = u[k]
	}
	return g
}
