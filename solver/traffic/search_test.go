package traffic

import (
	"math"
	"math/rand/v2"
	"testing"
)

// Strains only guide a search. It must end beside the edge however they mislead, and soon if they do not.
func TestSearchEndsBesideTheEdge(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for name, c := range map[string]struct {
		strain    func(share float64) float64 // of the edge, towards the easy end
		meanTries float64
	}{
		"exponential": {func(share float64) float64 { return math.Exp(10 * (1 - share)) }, 7},
		"none":        {func(float64) float64 { return 0 }, 14},
		"flat":        {func(float64) float64 { return 3 }, 14},
		"random":      {func(float64) float64 { return rng.ExpFloat64() }, 30},
		"a cliff":     {func(share float64) float64 { return math.Max(1e-15, math.Min(1.01, math.Exp(1e4*(1-share)))) }, 40},
	} {
		const searches = 400
		tries := 0
		for i := range searches {
			edge, up := math.Pow(10, 4+5*rng.Float64()), i%2 == 0
			s := search{hardest: 1e12, precision: 0.001, step: float64(i / 2 % 2), close: i%5 == 0}
			if up {
				s.easiest, s.hardest = s.hardest, s.easiest
			}
			shareOf := func(v float64) float64 {
				if up {
					return v / edge
				}
				return edge / v
			}
			s.try = func(v float64) (trial, error) {
				tries++
				return trial{passes: shareOf(v) >= 1, strain: c.strain(shareOf(v))}, nil
			}
			got, found, err := s.from(edge * (0.7 + 0.6*rng.Float64()))
			if err != nil || !found || shareOf(got) < 1 || shareOf(got) > 1.00101 {
				t.Fatalf("%s: got %v for the edge %v: %v", name, got, edge, err)
			}
		}
		if mean := float64(tries) / searches; mean > c.meanTries {
			t.Errorf("%s: a search takes %v tries", name, mean)
		}
	}
}
