package queue

import (
	"math"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// atomsPerCell is how finely moves are told apart before they are fused. It is tuned.
const atomsPerCell = 4

// convexMoves are two distributions on a grid's lines, between which the moves lie in the
// increasing convex order. Both keep the mean, or nearly. A move is first cut to the buffer's
// length, which changes no queue, and takes a fixed amount off the loss.
type convexMoves struct {
	*grid
	kernels [2]toeplitz.Kernel
	cut     Bracket // that amount's mean
	// flaw is how far the lower kernel falls short, as a variance. It only guides the choice of a grid.
	flaw float64
}

// An atom is some moves, by their weight and their mean in cells.
type atom struct{ weight, at float64 }

// newConvexMoves puts the moves on a grid of so many cells.
func (p *problem) newConvexMoves(cells int) *convexMoves {
	a, g, n := p.arrivals[upper], newGrid(p.queue, p.queue.Buffer/float64(cells)), float64(cells)
	m := a.bin(nil, g.Service, g.unit/atomsPerCell, g.slack/atomsPerCell, n*atomsPerCell)
	var atoms []atom
	for i, c := range m.cells {
		line := float64(m.first+i) / atomsPerCell
		if c.onLine > 0 {
			atoms = append(atoms, atom{c.onLine / m.total, line})
		}
		if c.within > 0 {
			atoms = append(atoms, atom{c.within / m.total, min(line+c.excess/c.within/g.unit, n)})
		}
	}
	// Each atom is moved outward by more than the error of its place, and of the mean of a fusion.
	margin := 4*a.sumError() + 2*g.slack/g.unit + 16*float64(len(atoms))*n*roundoff
	c := &convexMoves{grid: g, cut: a.bound(m.beyond(cells * atomsPerCell)).widen(float64(len(m.cells)) * roundoff)}
	for _, side := range sides {
		t := newTaps(atoms)
		place := func(a atom) atom { return atom{a.weight, min(max(a.at+outward(side)*margin, -n), n)} }
		if side == upper {
			for _, a := range atoms {
				t.spread(place(a))
			}
		} else {
			c.flaw = t.fuse(atoms, place, n) * g.unit * g.unit
		}
		c.kernels[side] = newKernel(t.first, t.weights, a.inexact+float64(t.mostTerms()+4)*roundoff)
	}
	return c
}

// taps are weights on the lines from the first, each with the number of terms in its sum.
type taps struct {
	first   int
	weights []float64
	terms   []int
}

// newTaps returns empty taps with room for atoms, which are in order.
func newTaps(atoms []atom) *taps {
	first := int(math.Floor(atoms[0].at)) - 2
	n := int(math.Ceil(atoms[len(atoms)-1].at)) + 3 - first
	return &taps{first, make([]float64, n), make([]int, n)}
}

func (t *taps) add(line, weight float64, terms int) {
	t.weights[int(line)-t.first] += weight
	t.terms[int(line)-t.first] += terms
}

func (t *taps) mostTerms() (most int) {
	for _, n := range t.terms {
		most = max(most, n)
	}
	return most
}

// spread shares an atom between the two lines beside it, so as to keep its mean. That raises
// the mean of any convex function.
func (t *taps) spread(a atom) {
	line := math.Floor(a.at)
	up := a.weight * (a.at - line)
	t.add(line, a.weight-up, 1)
	t.add(line+1, up, 1)
}

// fuse joins the placed atoms, from the lowest up, into groups whose means lie on lines. To
// replace moves by their mean lowers that of any convex function. The last group has nothing
// to join, and is rounded down. It returns the flaw, in cells squared, on a grid of n.
func (t *taps) fuse(atoms []atom, place func(atom) atom, n float64) (flaw float64) {
	var (
		line, weight float64 // of the open group
		deficit      float64 // how far its moves fall short of the line, in all
		terms        int
	)
	for _, a := range atoms {
		a = place(a)
		if above := a.at - line; weight > 0 && a.weight*above >= deficit && above > 0 {
			part := min(deficit/above, a.weight)
			t.add(line, weight+part, terms+1)
			flaw += part * above * above
			a.weight, weight = a.weight-part, 0
		}
		if weight == 0 {
			line, deficit, terms = math.Ceil(a.at), 0, 0
		}
		weight, deficit, terms = weight+a.weight, deficit+a.weight*(line-a.at), terms+1
		flaw += a.weight * (line - a.at) * (line - a.at)
	}
	if weight > 0 {
		mean := line - deficit/weight
		t.add(math.Floor(mean), weight, terms)
		// Where the tail falls by e⁻¹⁰ over the buffer, a drift of d does what a variance of d·n/5 does.
		flaw += weight * (mean - math.Floor(mean)) * n / 5
	}
	return flaw
}

// overshoot returns b[x] = P(U > x cells) under one side's kernel, as far as that is not zero.
// The sum is compensated, so that it adds only two roundings to the kernel's Error.
func (c *convexMoves) overshoot(side histogram.Side) []float64 {
	k := c.kernels[side]
	b := make([]float64, max(0, k.First+len(k.Taps)-1))
	var sum, owed float64
	for x := len(b) - 1; x >= 0; x-- {
		if i := x + 1 - k.First; i >= 0 {
			term := k.Taps[i] - owed
			next := sum + term
			sum, owed = next, (next-sum)-term
		}
		b[x] = sum
	}
	return b
}
