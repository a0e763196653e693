package queue

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/qbound/qbound/solver/internal/scratch"
	"github.com/qbound/qbound/solver/internal/simd"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// This file bounds a solution of (I − M)·G = s for the unrounded moves, where
//
//	(M·G)(x) = E[G(x − U)]    for x in [0, reach), with G zero outside.
//
// Rounding every move shifts the drift by half a cell, and that error grows with each slot
// of a busy period. So here no move is rounded. G is approximated by a broken line V, and
// what V misses the equation by is bounded at every x, not only on the grid. (I − M)⁻¹ is
// positive, so a second broken line W, with (I − M)·W at least that much, bounds G − V.
//
// A line misses a smooth tail by the square of the cell. Only the jump from an empty or
// full queue is missed in proportion to the cell, and that comes once in a busy period.

// These affect the time taken and the width of a band, and never whether it holds. All are
// tuned.
const (
	// bandTolerance is the share of a solution that an inexact solve may add to its band.
	bandTolerance = 2e-4
	// W is solved for what V misses plus missMargin times a guess at what W itself will.
	// The guess is renewed, up to maxGuesses times, until W covers enoughCover of the
	// former. W is then scaled to cover it all.
	missMargin, maxGuesses, enoughCover = 1.1, 4, 0.85
	// smoothMiss is the first guess at what W's smooth part misses, as a share of V's mean.
	smoothMiss = 0.1
	// A cell is cut into parts, to see where the moves lie inside it. They cost little beside
	// the rest if there is one for samplesPerPart samples, and partsPerCell for each cell.
	samplesPerPart, partsPerCell = 4, 6
)

// A mesh has cells from zero to its reach, and a broken line has a knot at the centre of
// each. So the line has one piece more than there are cells: piece j ends at knot j. The
// first and last pieces are half as long as the others, and level.
type mesh struct {
	reach, unit  float64
	cells, parts int // parts is even
	moves        *moves
	chances      []float64 // of each cell of moves
	inexact      float64   // the relative error of its sums

	// At the knots, M is the matrix of the spread moves.
	solver *toeplitz.Solver
	scales []float64 // by piece: the larger e^(−θx) of its two knots
	// bends[j][i] bounds how far a bend of one at knot i takes M·V from its chord in piece j+1.
	bends *toeplitz.Matrix
	// The chance that x − U is below zero, and that it is below the reach. Where V jumps,
	// M·V has a multiple of these.
	belowZero, belowReach outline

	// All of the above are in these, until release. Bands are not.
	space     *scratch.Space[float64]
	cellSpace *scratch.Space[cell]
	spare     []float64 // two for each cell
}

// An outline is a function that is near a broken line.
type outline struct {
	knots []float64
	off   []float64 // by piece: the most that the function differs from the line
}

// newMesh returns a mesh for solutions that fall about like e^(−θx), which the caller should
// release. The product of θ and the unit may be at most one.
func (p *problem) newMesh(reach float64, cells, maxParts int, theta float64) *mesh {
	q, a := p.queue, p.arrivals[upper]
	m := &mesh{reach: reach, unit: reach / float64(cells), cells: cells, inexact: 2 * a.sumError(), space: scratch.Floats.Get(), cellSpace: cellPool.Get()}
	spanned := min(a.most-a.least, 2*reach)/m.unit + 1
	m.parts = 2 * int(min(max((float64(len(a.Values))/samplesPerPart+partsPerCell*float64(cells))/spanned/2, 1), float64(maxParts/2)))
	part := m.unit / float64(m.parts)
	fine := a.bin(m.cellSpace, q.Service, part, q.slack(part), float64((cells+1)*m.parts))
	m.moves = fine.merged(m.cellSpace, m.parts)
	spread := m.moves.spread(m.inexact)
	spread.Space = m.space
	m.solver = toeplitz.NewSolver(spread, cells, theta*m.unit)
	m.scales = m.space.Zeros(cells + 1)
	for j := range m.scales {
		m.scales[j] = m.solver.Scale(max(j-1, 0))
	}

	gaps := m.space.Zeros(len(m.moves.cells))
	m.chances, m.spare = m.space.Zeros(len(gaps)), m.space.Zeros(2*cells)
	for i, c := range m.moves.cells {
		m.chances[i] = c.weight() / fine.total
		if c.within > 0 {
			gaps[i] = m.sag(fine, m.moves.first+i, c) / fine.total
		}
	}
	m.bends = toeplitz.NewMatrix(toeplitz.Kernel{First: m.moves.first, Taps: gaps, Error: m.inexact, Space: m.space}, cells)
	m.belowZero, m.belowReach = m.exceeding(fine, 0), m.exceeding(fine, cells)
	return m
}

// release ends the use of m.
func (m *mesh) release() {
	m.space.Release()
	m.cellSpace.Release()
}

// sag returns the most that the moves of cell k take a bend of one from its chord, times
// their weight.
//
// A bend that has moved a share f of the way along a piece is min(x, f) − x·f from the
// chord at x. That is concave in f, so each part's moves may stand at their mean. The sum
// is then largest at one of those means.
func (m *mesh) sag(fine *moves, k int, whole cell) float64 {
	// The weight of the moves past x, and the weighted sums of f before x and in all.
	after, before, all := whole.weight(), 0.0, whole.excess/m.unit
	most := 0.0
	for j := range m.parts {
		if part := fine.at(k*m.parts + j); part.weight() > 0 {
			moved := (part.excess + part.weight()*float64(j)*fine.unit) / m.unit
			after, before = after-part.weight(), before+moved
			most = larger(most, before+(after-all)*moved/part.weight())
		}
	}
	return most
}

// exceeding returns P(U > x − back), for back in cells. Each knot is its mean over the cell,
// which is the weight that the spread moves give to a ramp one cell long.
func (m *mesh) exceeding(fine *moves, back int) outline {
	o, share := m.newOutline(), 1/fine.total
	for k := range o.knots {
		o.knots[k] = min(m.moves.at(k-back).area(m.unit)/m.unit*share, 1)
	}
	// It is constant where there are no moves.
	from, to := max(m.moves.first+back-1, 0), min(m.moves.first+len(m.moves.cells)+back+1, m.cells)
	m.fit(o, from, to, func(part int) Bracket {
		c := fine.at(part - back*m.parts)
		return Bracket{c.above * share, (c.above + c.within) * share}
	})
	return o
}

func (m *mesh) newOutline() outline {
	return outline{m.space.Zeros(m.cells), m.space.Zeros(m.cells + 1)}
}

// fit sets o.off for the cells from one to before another. It is given a bracket on the
// function in each part of the mesh.
func (m *mesh) fit(o outline, from, to int, within func(part int) Bracket) {
	half, perPart := m.parts/2, 1/float64(m.parts)
	for k := from; k < to; k++ {
		for j := k; j <= k+1; j++ { // the two pieces that cross cell k
			slope := (o.knots[min(j, m.cells-1)] - o.knots[max(j-1, 0)]) * perPart
			offset, off := (j-k-1)*half, o.off[j] // in parts, from the knot
			for i := offset; i < offset+half; i++ {
				b, middle := within(k*m.parts+half+i), o.knots[k]+slope*(float64(i)+0.5)
				off = max(off, max(b.Upper-middle, middle-b.Lower)+math.Abs(slope)/2)
			}
			o.off[j] = off
		}
	}
}

// missed returns, by piece, how far E[V(x − U)] can be from the broken line through its
// values in the discrete equation. V has the knots v, is zero above the reach, and is
// below under zero.
func (m *mesh) missed(v []float64, below float64) []float64 {
	n := m.cells
	bends, slopes, missed := m.spare[:n], m.spare[n:], m.space.Zeros(n+1)
	slope := 0.0
	for k := range n - 1 {
		next := v[k+1] - v[k]
		bends[k], slopes[n-1-k], slope = math.Abs(next-slope), max(math.Abs(next), math.Abs(slope)), next
	}
	bends[n-1], slopes[0] = math.Abs(slope), math.Abs(slope)
	inexact := m.bends.Mul(missed[1:], bends)
	missed[0], missed[n] = m.unlevel(slopes, 0), m.unlevel(slopes, n)
	simd.AddScaled(missed, math.Abs(below-v[0]), m.belowZero.off)
	simd.AddScaled(missed, math.Abs(v[n-1]), m.belowReach.off)

	// Each of the terms above is inexact in proportion to V within a few cells of x.
	const nearby = 32
	m.addScale(missed, nearby*m.inexact*(math.Abs(below)+m.solver.Norm(v)), inexact)
	return missed
}

// addScale adds a multiple of each piece's scale, and a constant.
func (m *mesh) addScale(pieces []float64, times, plus float64) {
	simd.AddScaled(pieces, times, m.scales)
	floats.AddConst(plus, pieces)
}

// unlevel bounds how much the continuous part of M·V changes along the half piece at one
// end of the mesh, which is zero or m.cells. slopes has V's steepest in each cell, from the
// last to the first. A move of k whole cells takes that half piece to the two pieces that
// cross cell end − k − 1.
func (m *mesh) unlevel(slopes []float64, end int) float64 {
	first, back := m.moves.first, m.cells-end
	from, to := max(first, -back), min(first+len(m.chances), end)
	if from >= to {
		return 0
	}
	return simd.Dot(m.chances[from-first:to-first], slopes[from+back:to+back]) / 2
}

// atKnots returns the knots of a broken line that is nowhere under the pieces' values.
func (m *mesh) atKnots(pieces []float64) []float64 {
	knots := m.space.Zeros(m.cells)
	for k := range knots {
		knots[k] = max(pieces[k], pieces[k+1])
	}
	return knots
}

// steadyTail returns the band on the steady tail of a queue whose buffer is the reach. It
// solves G = M·G + P(U > x), which is to say that G is one below zero.
func (m *mesh) steadyTail(ctx context.Context) (*band, error) {
	return m.solve(ctx, outline{m.belowZero.knots, m.space.Zeros(m.cells + 1)}, 1)
}

// solve returns a band that holds the solution for the source s, or toeplitz.ErrUnproven.
// If the solution is below under zero, s.knots includes that many times belowZero's.
func (m *mesh) solve(ctx context.Context, s outline, below float64) (*band, error) {
	size := m.solver.Norm(s.knots) + m.solver.Norm(m.atKnots(s.off))
	tolerance := bandTolerance * size / m.solver.LikelyGain()
	v, residual, err := m.solver.Solve(ctx, s.knots, tolerance)
	if err != nil {
		return nil, err
	}
	// The floor of one tolerance leaves W room to be inexact.
	need := m.missed(v, below)
	floats.Add(need, s.off)
	m.addScale(need, residual+tolerance+4*m.inexact*size, toeplitz.Tiny)
	w, err := m.cover(ctx, need, tolerance)
	if err != nil {
		return nil, err
	}
	return &band{reach: m.reach, unit: m.unit, centre: slices.Clone(v), radius: slices.Clone(w)}, nil
}

// cover returns the knots of a positive W, with (I − M)·W at least need in every piece.
func (m *mesh) cover(ctx context.Context, need []float64, floor float64) ([]float64, error) {
	line := m.atKnots(need)
	// W is line plus something smoother, which matters where little else is needed.
	missed, typical := m.missed(line, 0), 0.0
	for k, v := range line {
		typical += v / m.scales[k+1]
	}
	m.addScale(missed, smoothMiss*typical/float64(m.cells), 0)
	for guess := 1; ; guess++ {
		source := m.atKnots(missed)
		simd.Scale(source, missMargin, source)
		simd.AddScaled(source, 1, line)
		w, residual, err := m.solver.Solve(ctx, source, floor*(1-enoughCover)/2)
		if err != nil {
			return nil, err
		}
		missed = m.missed(w, 0)
		covered := math.Inf(1)
		for j, need := range need {
			gives := min(source[max(j-1, 0)], source[min(j, m.cells-1)]) - missed[j] - residual*m.scales[j]
			if gives < covered*need {
				covered = gives / need
			}
		}
		switch {
		case covered < enoughCover && guess < maxGuesses:
		case covered > 0 && covered < math.Inf(1) && positive(w):
			simd.Scale(w, (1+expMargin)/covered, w)
			return w, nil
		default:
			return nil, toeplitz.ErrUnproven
		}
	}
}

func positive(v []float64) bool {
	for _, x := range v {
		if !(x > 0) {
			return false
		}
	}
	return true
}

// A band is two broken lines on a mesh, between which a function lies.
type band struct {
	reach, unit    float64
	centre, radius []float64
}

// at brackets the function at x, and its limit from below. At the reach it brackets only
// the latter.
func (b *band) at(x float64) Bracket {
	x = larger(x/b.unit-0.5, 0)
	k := min(int(x), len(b.centre)-1)
	next, f := min(k+1, len(b.centre)-1), x-float64(k)
	centre, radius := b.centre[k]+f*(b.centre[next]-b.centre[k]), b.radius[k]+f*(b.radius[next]-b.radius[k])
	return Bracket{centre - radius, centre + radius}
}

// integral brackets the function's integral up to the reach.
func (b *band) integral() Bracket {
	var centre, radius float64
	inexact := float64(len(b.centre)+4) * roundoff
	for k, v := range b.centre {
		centre += v
		radius += b.radius[k] + inexact*(math.Abs(v)+b.radius[k])
	}
	return Bracket{(centre - radius) * b.unit, (centre + radius) * b.unit}
}
