package queue

import (
	"math"
	"slices"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/scratch"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// moves is the distribution of V = A − origin, by cell of a grid: cell k holds
// k·unit ≤ V < (k+1)·unit. It keeps enough of each cell to round V either way,
// and to integrate its tail with no rounding at all.
//
// Moves that are sure to empty or fill the buffer are pooled in the outermost
// cells.
type moves struct {
	unit    float64
	first   int
	cells   []cell
	total   float64 // the weight of all cells
	inexact float64 // the relative error of a sum of weights, over total
}

// cellPool has the memory of moves that are needed only for a moment.
var cellPool scratch.Pool[cell]

type cell struct {
	onLine, within float64 // the weight of V = k·unit, and of the rest
	excess         float64 // the weighted sum of V − k·unit
	above          float64 // the weight of all later cells
}

func (g *grid) bin(a *arrivals, origin float64) *moves {
	return a.bin(nil, origin, g.unit, g.slack, float64(g.cells[upper]+1))
}

// bin pools the moves that are more than reach cells long. One within slack of a line is on it.
func (a *arrivals) bin(space *scratch.Space[cell], origin, unit, slack, reach float64) *moves {
	perUnit := 1 / unit
	index := func(v float64) float64 { return math.Floor((v + slack) * perUnit) }
	first := min(max(index(a.least-origin), -reach), reach)
	last := min(max(index(a.most-origin), -reach), reach)

	m := &moves{unit: unit, first: int(first), cells: space.Zeros(int(last-first) + 1), inexact: a.inexact}
	cells := m.cells
	for i, value := range a.Values {
		v := value - origin
		k := index(v)
		if k < first {
			k = first
		} else if k > last {
			k = last
		}
		c, weight := &cells[int(k-first)], a.weight(i)
		if excess := v - k*unit; excess > slack {
			c.within += weight
			c.excess += weight * excess
		} else {
			c.onLine += weight
		}
	}
	total := 0.0
	for i := len(m.cells) - 1; i >= 0; i-- {
		c := &cells[i]
		c.above = total
		total += c.onLine + c.within
	}
	m.total = total
	return m
}

// at returns cell k, whether or not any move is near it.
func (m *moves) at(k int) cell {
	switch i := k - m.first; {
	case i < 0:
		return cell{above: m.total}
	case i < len(m.cells):
		return m.cells[i]
	}
	return cell{}
}

// fit reports whether every move is on a line.
func (m *moves) fit() bool {
	return !slices.ContainsFunc(m.cells, func(c cell) bool { return c.within > 0 })
}

// weight returns total·P(V is in the cell).
func (c cell) weight() float64 { return c.onLine + c.within }

// area returns total·∫P(V > v)dv over the cell.
func (c cell) area(unit float64) float64 { return c.above*unit + c.excess }

// beyond returns E[max(0, V − k·unit)].
func (m *moves) beyond(k int) float64 {
	sum := float64(max(0, m.first-k)) * m.unit * m.total
	for _, c := range m.cells[min(max(0, k-m.first), len(m.cells)):] {
		sum += c.area(m.unit)
	}
	return sum / m.total
}

// kernel returns the distribution of V, rounded outward to whole cells.
func (m *moves) kernel(side histogram.Side) toeplitz.Kernel {
	taps := make([]float64, len(m.cells)+1)
	shift := 0
	if side == upper {
		shift = 1
	}
	share := 1 / m.total
	for i, c := range m.cells {
		taps[i] += c.onLine * share
		taps[i+shift] += c.within * share
	}
	return newKernel(m.first, taps, m.inexact)
}

// spread returns the distribution of V with each move shared between the two lines beside
// it, so as to keep its mean. The sums in m must have at most the relative error inexact.
// No tap is then too small by more than the kernel's Error.
//
// That is larger in the convex order: it raises E[f(V)] for every convex f.
func (m *moves) spread(inexact float64) toeplitz.Kernel {
	taps, share := make([]float64, len(m.cells)+1), 1/m.total
	for i, c := range m.cells {
		up := min(c.excess/m.unit, c.within)
		taps[i] += (c.onLine + c.within*(1+inexact) - up) * share
		taps[i+1] = up * share
	}
	return newKernel(m.first, taps, inexact)
}

// newKernel leaves out the zeros at both ends of taps, which must not all be zero.
func newKernel(first int, taps []float64, inexact float64) toeplitz.Kernel {
	for taps[0] == 0 {
		taps, first = taps[1:], first+1
	}
	for taps[len(taps)-1] == 0 {
		taps = taps[:len(taps)-1]
	}
	return toeplitz.Kernel{First: first, Taps: taps, Error: inexact}
}

// merged returns m on a grid whose cells each hold so many of m's.
func (m *moves) merged(space *scratch.Space[cell], parts int) *moves {
	cellOf := func(k int) int { return int(math.Floor(float64(k) / float64(parts))) }
	first := cellOf(m.first)
	whole := &moves{
		unit: m.unit * float64(parts), first: first, total: m.total, inexact: m.inexact,
		cells: space.Zeros(cellOf(m.first+len(m.cells)-1) - first + 1),
	}
	for i := range whole.cells {
		c := m.at((first + i) * parts)
		for j := 1; j < parts; j++ {
			part := m.at((first+i)*parts + j)
			c.within += part.weight()
			c.excess += part.excess + part.weight()*float64(j)*m.unit
			c.above = part.above
		}
		whole.cells[i] = c
	}
	return whole
}

// overshoot returns b[x] = P(V > x cells) for x < n, with V rounded as in kernel.
func (m *moves) overshoot(side histogram.Side, n int) []float64 {
	b := make([]float64, n)
	share := 1 / m.total
	for x := range min(n, m.first+len(m.cells)) {
		c := m.at(x)
		if side == upper {
			c.above += c.within
		}
		b[x] = c.above * share
	}
	return b
}
