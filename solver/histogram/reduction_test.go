package histogram

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var methods = []Method{Optimal, Greedy, OnePass, EqualWidth}

func mustBound(tb testing.TB, r Reduction, h Histogram, bins int, side Side) Histogram {
	tb.Helper()
	bound, err := r.Bound(tb.Context(), h, bins, side)
	if err != nil {
		tb.Fatal(err)
	}
	return bound
}

// rewarded returns a sorted histogram with whole weights, and a random reward
// that has flat stretches.
func rewarded(rng *rand.Rand, n int) (Histogram, func(float64) float64) {
	var h Histogram
	rewards, value, reward := map[float64]float64{}, 0.0, 1.0
	for range n {
		h.add(value, float64(1+rng.IntN(50)))
		rewards[value] = reward
		value += float64(1 + rng.IntN(20))
		reward += float64(rng.IntN(3)) * rng.ExpFloat64()
	}
	return h, func(v float64) float64 { return rewards[v] }
}

func TestOptimalEqualsExhaustiveSearchForAnyReward(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 400 {
		h, reward := rewarded(rng, 1+rng.IntN(10))
		r, bins := Reduction{Reward: reward}, 1+rng.IntN(len(h.Values))
		for _, side := range sides {
			want := exhaustiveMean(Histogram{r.rewards(h.Values), h.Weights}, bins, side)
			if got := r.MeanReward(mustBound(t, r, h, bins, side)); !near(got, want) {
				t.Fatalf("%v in %d bins, side %d: mean reward %v, want %v", h, bins, side, got, want)
			}
		}
	}
}

func TestEveryMethodBoundsAndNoneBeatsOptimal(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for range 300 {
		h, reward := rewarded(rng, 1+rng.IntN(40))
		bins, best := 1+rng.IntN(20), Reduction{Reward: reward}
		least, most := best.MeanReward(mustBound(t, best, h, bins, Lower)), best.MeanReward(mustBound(t, best, h, bins, Upper))
		for _, m := range methods {
			r := Reduction{m, reward}
			lo, up := mustBound(t, r, h, bins, Lower), mustBound(t, r, h, bins, Upper)
			if len(lo.Values) > bins || len(up.Values) > bins || lo.total() != h.total() || up.total() != h.total() ||
				!stochasticallyAtMost(lo, h) || !stochasticallyAtMost(h, up) {
				t.Fatalf("method %d: %v and %v do not bound %v in %d bins", m, lo, up, h, bins)
			}
			if r.MeanReward(lo) > least+1e-9 || r.MeanReward(up) < most-1e-9 {
				t.Fatalf("method %d beats the optimal on %v in %d bins", m, h, bins)
			}
		}
	}
}

func TestGreedyEqualsRepeatedScans(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	for range 100 {
		h, _ := rewarded(rng, 30)
		for i := range h.Values {
			h.Values[i] += rng.Float64() // no ties
		}
		bins, want := 1+rng.IntN(29), h.Sorted()
		for len(want.Values) > bins {
			cost, drop := func(i int) float64 { return want.Weights[i] * (want.Values[i+1] - want.Values[i]) }, 0
			for i := range len(want.Values) - 1 {
				if cost(i) < cost(drop) {
					drop = i
				}
			}
			want.Weights[drop+1] += want.Weights[drop]
			want = Histogram{slices.Delete(want.Values, drop, drop+1), slices.Delete(want.Weights, drop, drop+1)}
		}
		if got := mustBound(t, Reduction{Method: Greedy}, h, bins, Upper); !equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}

func TestLinearMethodsCutWhereTheySay(t *testing.T) {
	h := Histogram{Values: []float64{0, 1, 2, 3, 4, 10}}
	for m, want := range map[Method]Histogram{OnePass: {[]float64{2, 10}, []float64{3, 3}}, EqualWidth: {[]float64{4, 10}, []float64{5, 1}}} {
		if got := mustBound(t, Reduction{Method: m}, h, 2, Upper); !equal(got, want) {
			t.Errorf("method %d: got %v, want %v", m, got, want)
		}
	}
}

// With the values fixed and weight moved up, the optimal bounds' mean rewards
// rise, and equal-width bounds rise in ≤st. The other cuts follow the weights.
func TestLargerInputGivesLargerBound(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	for range 300 {
		h, reward := rewarded(rng, 2+rng.IntN(20))
		larger, bins := h.Sorted(), 1+rng.IntN(6)
		for i := range len(h.Values) - 1 {
			moved := float64(rng.IntN(int(larger.Weights[i])))
			larger.Weights[i] -= moved
			larger.Weights[i+1] += moved
		}
		for _, side := range sides {
			r := Reduction{Reward: reward}
			if r.MeanReward(mustBound(t, r, h, bins, side)) > r.MeanReward(mustBound(t, r, larger, bins, side))+1e-9 {
				t.Fatalf("optimal, side %d: %v gives more than %v", side, h, larger)
			}
			r.Method = EqualWidth
			if !stochasticallyAtMost(mustBound(t, r, h, bins, side), mustBound(t, r, larger, bins, side)) {
				t.Fatalf("equal width, side %d: %v gives more than %v", side, h, larger)
			}
		}
	}
}

func TestFewestBinsIsMinimal(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	for range 100 {
		h, reward := rewarded(rng, 1+rng.IntN(30))
		accuracy := math.Pow(10, -3*rng.Float64())
		for _, m := range methods {
			r, want := Reduction{m, reward}, 1
			for r.MeanReward(mustBound(t, r, h, want, Upper))-r.MeanReward(mustBound(t, r, h, want, Lower)) > accuracy*r.MeanReward(h) {
				want++
			}
			if got, err := r.FewestBins(t.Context(), h, accuracy, math.MaxInt); got != want || err != nil {
				t.Fatalf("method %d: got %d, %v; want %d", m, got, err, want)
			}
			if _, err := r.FewestBins(t.Context(), h, accuracy, want-1); !errors.Is(err, ErrAccuracy) {
				t.Fatalf("method %d with a bin too few: got %v", m, err)
			}
		}
	}
}

func TestReductionRefuses(t *testing.T) {
	h := Histogram{Values: []float64{0, 1, 2}}
	for want, r := range map[string]Reduction{"method is 4": {Method: 4}, "reward of 0 is -Inf": {Reward: math.Log}, "reward falls": {Reward: math.Erfc}} {
		if _, err := r.Bound(t.Context(), h, 2, Lower); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := greedyRuns(ctx, h.Values, []float64{1, 1, 1}, 1); !errors.Is(err, context.Canceled) {
		t.Errorf("once cancelled, got %v", err)
	}
}

func BenchmarkMethods(b *testing.B) {
	h := distinctValues(1 << 17)
	for _, m := range methods {
		b.Run(fmt.Sprint("method=", m), func(b *testing.B) {
			for b.Loop() {
				mustBound(b, Reduction{Method: m}, h, 100, Upper)
			}
		})
	}
}
