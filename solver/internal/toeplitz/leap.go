package toeplitz

import (
	"context"
	"math"

	"github.com/qbound/qbound/solver/internal/simd"
)

const (
	// leapCost is about the cost of one leap, in convolutions.
	leapCost = 1000
	// leapError is the most error that a leap may add for each step.
	leapError = 5e-12
	// maxLeapCells keeps a subspace within about 150 MB.
	maxLeapCells = 1 << 17
	// callOperations is about what a call of a vector kernel costs, in multiply-adds.
	callOperations = 32
	// poles is the number of time scales that a subspace is grown for, and
	// maxDimension its largest size.
	poles        = 6
	maxDimension = 12*poles + 1
)

// WorthLeaping reports whether Leap should be faster than so many products.
func (m *Matrix) WorthLeaping(steps int) bool {
	if m.direct != nil {
		steps = steps * len(m.direct) / (2 * maxDirectTaps)
	}
	return m.n >= 4*maxDimension && m.n <= maxLeapCells && steps >= 2*leapCost
}

// Leap moves g on by so many steps of g' = M·g + b, at the cost of far fewer,
// and adds the state before each step to sum. It returns a bound on the error of
// any entry of any of those states. After ErrUnproven, g and sum are spoilt.
// That is also its error once m has spent more than so many operations in all.
//
// With r = M·g + b − g, the state after t steps is g + (I + M + … + Mᵗ⁻¹)·r. Leap
// follows that sum in a small subspace, grown from r by solves with c·I − M. Each
// step there misses the true step by a residual that can be measured, and M never
// enlarges an error, so the residuals add up to a bound.
func (m *Matrix) Leap(ctx context.Context, g, b, sum []float64, steps int, operations float64) (float64, error) {
	s := &subspace{matrix: m, limit: operations, spare: make([]float64, m.n)}
	total := 0.0
	for reach := steps; steps > 0; {
		reach = min(reach, steps)
		p, err := s.follow(ctx, g, b, reach)
		if err != nil {
			return 0, err
		}
		if p.steps < reach { // under a strong drift, one subspace cannot go the whole way
			reach /= 2
			if reach < leapCost {
				return 0, ErrUnproven
			}
		}
		simd.AddScaled(sum, float64(p.steps), g)
		size := 1.0
		for j, y := range p.last {
			simd.AddScaled(g, y, s.columns[j].basis)
			simd.AddScaled(sum, p.sum[j], s.columns[j].basis)
			size += (math.Abs(y) + p.largest[j]) * s.columns[j].size
		}
		// The second term covers the sums just taken, and those in trace.
		total += p.inexact + float64(p.steps+2*len(p.last)+4)*roundoff*size
		steps -= p.steps
	}
	return total, nil
}

// A subspace has an orthonormal basis V, in which (M − I)·V = V·A + Rest.
//
// In such a subspace Rest has rank one, but for rounding, which makes it cheap to
// bound. The proof relies neither on that nor on V being orthonormal: whatever
// does not fit is measured.
type subspace struct {
	matrix *Matrix
	limit  float64 // on matrix.spent
	spare  []float64

	dimension int
	columns   [maxDimension]column
	a         [maxDimension][maxDimension]float64
}

// A column is one of V, and the same one of Rest.
type column struct {
	basis, rest []float64
	size        float64 // the largest entry of basis
	restSize    float64 // at least the largest entry that rest has had
	inexact     float64 // the error of any entry of rest
}

// A path is some steps in a subspace's coordinates.
type path struct {
	steps              int
	last, sum, largest []float64
	inexact            float64
}

// follow grows the subspace from g's first move, until it can follow so many
// steps or can grow no more. It returns the longest path that it can vouch for.
func (s *subspace) follow(ctx context.Context, g, b []float64, steps int) (path, error) {
	m := s.matrix
	s.dimension = 0
	first := s.next()
	perStep := m.Mul(first, g) + m.kernel.Error*simd.MaxAbs(b) + 8*roundoff
	simd.AddScaled(first, 1, b)
	simd.Sub(first, first, g)
	if still := simd.MaxAbs(first); still <= perStep {
		return path{steps: steps, inexact: float64(steps) * (still + perStep)}, nil
	}
	norm := s.add()
	var shifts [poles]shifted
	for i := range shifts {
		shifts[i] = m.shift(1+2/math.Pow(float64(steps), 1-float64(i)/(poles-1)), 0)
	}
	for {
		for _, pole := range shifts {
			if m.spent > s.limit {
				return path{}, ErrUnproven
			}
			x := s.next()
			if converged, err := pole.improve(ctx, x, s.columns[s.dimension-1].basis, 1e-13); err != nil {
				return path{}, err
			} else if !converged {
				return path{}, ErrUnproven
			}
			s.add()
		}
		if s.dimension < 3*poles {
			continue
		}
		p, err := s.trace(ctx, norm, perStep, steps)
		if err != nil || p.steps == steps || s.dimension+poles > maxDimension {
			return p, err
		}
	}
}

// next returns the storage of the next basis vector, cleared.
func (s *subspace) next() []float64 {
	c := &s.columns[s.dimension]
	if c.basis == nil {
		c.basis, c.rest = make([]float64, s.matrix.n), make([]float64, s.matrix.n)
	}
	clear(c.basis)
	return c.basis
}

// add makes the next vector part of the basis, and returns the norm of what was
// new in it.
func (s *subspace) add() float64 {
	k := s.dimension
	s.dimension++
	s.matrix.spent += float64(8 * k * s.matrix.n) // four passes over the basis, of a product and a sum each
	c := &s.columns[k]
	for range 2 {
		for _, old := range s.columns[:k] {
			simd.AddScaled(c.basis, -simd.Dot(c.basis, old.basis), old.basis)
		}
	}
	norm := math.Sqrt(simd.Dot(c.basis, c.basis))
	simd.Scale(c.basis, 1/norm, c.basis)
	c.size = simd.MaxAbs(c.basis)

	c.inexact = s.matrix.Mul(c.rest, c.basis)
	simd.Sub(c.rest, c.rest, c.basis)
	c.restSize = simd.MaxAbs(c.rest)
	c.inexact += roundoff * c.restSize
	for i := range k {
		s.project(i, k)
		s.project(k, i)
	}
	s.project(k, k)
	return norm
}

// project moves the part of Rest's column j that lies along basis vector i into A.
func (s *subspace) project(i, j int) {
	from, along := &s.columns[j], &s.columns[i]
	s.a[i][j] = simd.Dot(from.rest, along.basis)
	simd.AddScaled(from.rest, -s.a[i][j], along.basis)
	moved := math.Abs(s.a[i][j]) * along.size
	from.restSize += moved
	from.inexact += roundoff * (moved + from.restSize)
}

// split writes Rest as a vector whose largest entry is 1, times weights, plus
// noise. An entry of noise bounds its column, and covers trace's rounding too.
func (s *subspace) split() (weights, noise []float64) {
	k := s.dimension
	weights, noise = make([]float64, k), make([]float64, k)
	var common []float64
	size := 0.0
	for _, c := range s.columns[:k] {
		if largest := simd.MaxAbs(c.rest); largest >= size || common == nil {
			common, size = c.rest, largest
		}
	}
	square := simd.Dot(common, common) + Tiny
	for j, c := range s.columns[:k] {
		share := simd.Dot(c.rest, common) / square
		simd.Scale(s.spare, share, common)
		simd.Sub(s.spare, c.rest, s.spare)
		weights[j] = share * size
		terms := math.Abs(weights[j])
		for i, along := range s.columns[:k] {
			terms += math.Abs(s.a[i][j]) * along.size
		}
		noise[j] = simd.MaxAbs(s.spare) + c.inexact + float64(k+4)*roundoff*terms + 2*roundoff*c.size
	}
	return weights, noise
}

// trace steps y' = y + A·y + norm·e₁ from zero. It returns the longest path
// whose error from leaving the subspace is no more than its error from rounding.
func (s *subspace) trace(ctx context.Context, norm, perStep float64, steps int) (path, error) {
	k := s.dimension
	weights, noise := s.split()
	y, next, sum, largest := make([]float64, k), make([]float64, k), make([]float64, k), make([]float64, k)
	var best path
	var missed, inexact float64
	for t := 1; t <= steps && missed+inexact <= leapError*float64(steps); t++ {
		missed += math.Abs(simd.Dot(weights, y))
		inexact += perStep
		for j, v := range y {
			sum[j] += v
			v = math.Abs(v)
			inexact += noise[j] * v
			if v > largest[j] {
				largest[j] = v
			}
			next[j] = y[j] + simd.Dot(s.a[j][:k], y)
		}
		next[0] += norm
		y, next = next, y
		s.matrix.spent += float64(k * (k + callOperations))
		if t%256 != 0 && t != steps {
			continue
		}
		if s.matrix.spent > s.limit {
			return path{}, ErrUnproven
		}
		if err := ctx.Err(); err != nil {
			return path{}, err
		}
		if missed <= inexact && missed+inexact <= leapError*float64(t) {
			best = path{t, append(best.last[:0], y...), append(best.sum[:0], sum...), largest, (missed + inexact) * (1 + 1e-6)}
		}
	}
	return best, nil
}
