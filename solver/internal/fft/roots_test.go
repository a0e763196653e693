package fft

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

// A preciseRoot is a point of the unit circle, to 200 bits.
type preciseRoot struct{ cos, sin *big.Float }

func precise(v float64) *big.Float { return big.NewFloat(v).SetPrec(200) }

func (a preciseRoot) times(b preciseRoot) preciseRoot {
	mul := func(x, y *big.Float) *big.Float { return precise(0).Mul(x, y) }
	return preciseRoot{
		precise(0).Sub(mul(a.cos, b.cos), mul(a.sin, b.sin)),
		precise(0).Add(mul(a.sin, b.cos), mul(a.cos, b.sin)),
	}
}

// preciseRoots returns unitRoot as built from square roots alone, by halving a
// quarter turn down to one step.
func preciseRoots() func(steps int) preciseRoot {
	powers := make([]preciseRoot, log2(turn))
	last := len(powers) - 1
	powers[last], powers[last-1] = preciseRoot{precise(-1), precise(0)}, preciseRoot{precise(0), precise(1)}
	for i := last - 2; i >= 0; i-- {
		cos, sin := precise(1), precise(0.5)
		cos.Sqrt(cos.Quo(cos.Add(cos, powers[i+1].cos), precise(2)))
		powers[i] = preciseRoot{cos, sin.Quo(sin.Mul(sin, powers[i+1].sin), cos)}
	}
	return func(steps int) preciseRoot {
		root := preciseRoot{precise(1), precise(0)}
		for i, power := range powers {
			if steps>>i&1 == 1 {
				root = root.times(power)
			}
		}
		return root
	}
}

func (a preciseRoot) distance(cos, sin wide) float64 {
	gap := func(x *big.Float, v wide) float64 {
		d, _ := precise(0).Sub(precise(0).Sub(x, precise(v.hi)), precise(v.lo)).Float64()
		return d
	}
	return math.Hypot(gap(a.cos, cos), gap(a.sin, sin))
}

func TestSpokesAreAsAccurateAsStated(t *testing.T) {
	exact := preciseRoots()
	for i, spoke := range spokeTable() {
		if off := exact(i*(turn/spokeCount)).distance(spoke.cos, spoke.sin); !(off <= 1e-28) {
			t.Fatalf("spoke %d is off by %.3g", i, off)
		}
	}
}

func TestRootsAreWithinRootError(t *testing.T) {
	const gap = turn / spokeCount
	exact, r := preciseRoots(), rand.New(rand.NewPCG(1, 2))
	for i := range spokeCount {
		// The series are at their worst midway between two spokes.
		for _, past := range []int{0, gap/2 - 1, gap / 2, r.IntN(gap), r.IntN(gap), r.IntN(gap)} {
			steps := i*gap + past
			cos, sin := spokeTable().unitRoot(steps)
			if off := exact(steps).distance(wide{hi: cos}, wide{hi: sin}); !(off <= rootError) {
				t.Fatalf("the root at %d steps is off by %.3f u", steps, off/roundoff)
			}
		}
	}
}
