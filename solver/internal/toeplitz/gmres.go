package toeplitz

import (
	"context"
	"math"
	"sync"

	"github.com/qbound/qbound/solver/internal/fft"
	"github.com/qbound/qbound/solver/internal/simd"
)

// maxBasis is the number of iterations after which GMRES restarts.
const maxBasis = 32

// A krylov is the scratch space of one GMRES cycle. Solves are short and many,
// so it is pooled, and a vector is allocated only when an iteration needs it.
type krylov struct {
	vectors  [maxBasis + 2][]float64
	triangle [maxBasis][maxBasis + 1]float64 // by column
	cos, sin [maxBasis]float64
	target   [maxBasis + 1]float64
}

var krylovs = sync.Pool{New: func() any { return new(krylov) }}

func (k *krylov) vector(i, n int) []float64 {
	if cap(k.vectors[i]) < n {
		k.vectors[i] = make([]float64, n)
	}
	return k.vectors[i][:n]
}

// A shifted is the matrix c·I − M, with a preconditioner: the skew-circulant
// matrix with the same diagonals, which one transform inverts. Unlike a circulant,
// it has no eigenvalue at frequency zero, where I − M is nearly singular.
type shifted struct {
	*Matrix
	c              float64
	preconditioner fft.Spectrum
}

// shift returns c·I − M. The preconditioner's c is larger by guard.
func (m *Matrix) shift(c, guard float64) shifted {
	m.transform()
	return shifted{m, c, m.plan.Resolvent(m.kernel.Space.Zeros(len(m.padded)), m.spectrum, c+guard)}
}

// improve runs one cycle of right-preconditioned GMRES. Given the residual r
// of x, it corrects x so as to shrink the residual's 2-norm by the factor goal,
// and reports whether it thinks that it did. Nothing here needs to be exact: the
// caller certifies the result.
func (m shifted) improve(ctx context.Context, x, r []float64, goal float64) (bool, error) {
	k := krylovs.Get().(*krylov)
	defer krylovs.Put(k)
	n := len(x)
	z := k.vector(maxBasis+1, n)

	// Scale before squaring: the residual may be near underflow.
	size := simd.MaxAbs(r)
	v := k.vector(0, n)
	simd.Scale(v, 1/size, r)
	norm := math.Sqrt(simd.Dot(v, v))
	simd.Scale(v, 1/norm, v)
	k.target[0] = 1

	steps := 0
	for ; steps < maxBasis && math.Abs(k.target[steps]) > goal; steps++ {
		if err := ctx.Err(); err != nil {
			return false, err
		}
		j := steps
		w, column := k.vector(j+1, n), &k.triangle[j]
		m.convolve(z, k.vector(j, n), m.preconditioner)
		m.mul(w, z)
		if m.c != 1 {
			simd.Scale(z, m.c, z)
		}
		simd.Sub(w, z, w)
		for i := range j + 1 {
			v := k.vector(i, n)
			column[i] = simd.Dot(w, v)
			simd.AddScaled(w, -column[i], v)
		}
		m.spent += float64(2 * (j + 1) * n)
		rest := math.Sqrt(simd.Dot(w, w))
		if rest > 0 {
			simd.Scale(w, 1/rest, w)
		}

		// Givens rotations keep the least-squares problem triangular.
		for i := range j {
			column[i], column[i+1] = k.cos[i]*column[i]+k.sin[i]*column[i+1], k.cos[i]*column[i+1]-k.sin[i]*column[i]
		}
		pivot := math.Hypot(column[j], rest)
		if !(pivot > 0) {
			break
		}
		k.cos[j], k.sin[j], column[j] = column[j]/pivot, rest/pivot, pivot
		k.target[j], k.target[j+1] = k.cos[j]*k.target[j], -k.sin[j]*k.target[j]
	}

	clear(z)
	for j := steps - 1; j >= 0; j-- {
		y := k.target[j] / k.triangle[j][j]
		for i := range j {
			k.target[i] -= y * k.triangle[j][i]
		}
		simd.AddScaled(z, y, k.vector(j, n))
	}
	m.convolve(z, z, m.preconditioner)
	simd.AddScaled(x, size*norm, z)
	return math.Abs(k.target[steps]) <= goal, nil
}
