package traffic

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/qbound/qbound/solver/queue"
)

// shapes draw samples with a mean of one.
var shapes = map[string]func(*rand.Rand) float64{
	"uniform":     func(rng *rand.Rand) float64 { return 2 * rng.Float64() },
	"exponential": (*rand.Rand).ExpFloat64,
	"lognormal":   func(rng *rand.Rand) float64 { return math.Exp(1.2*rng.NormFloat64() - 0.72) },
	"sparse":      func(rng *rand.Rand) float64 { return 20 * math.Floor(rng.Float64()+0.05) },
}

func draw(rng *rand.Rand, shape string, slots int, mean float64) []float64 {
	bits := make([]float64, slots)
	for i := range bits {
		bits[i] = mean * shapes[shape](rng)
	}
	return bits
}

// bursty returns traffic with a mean of about mean, whose rate switches between
// low and high every fifty slots or so.
func bursty(seed uint64, slots int, mean float64) []float64 {
	rng := rand.New(rand.NewPCG(seed, 4))
	bits, rate := draw(rng, "uniform", slots, mean), 0.3
	for i := range bits {
		if rng.IntN(50) == 0 {
			rate = 2 - rate
		}
		bits[i] *= rate
	}
	return bits
}

// flagged returns the largest and the overall share of independent periods in
// which the order seems to matter, over many shapes, loads and buffers.
func flagged(t testing.TB, periods, slots int) (worst, overall float64) {
	rng, links := rand.New(rand.NewPCG(5, 5)), 0.0
	for _, shape := range []string{"uniform", "exponential", "lognormal", "sparse"} {
		for _, load := range []float64{0.5, 0.7, 0.9, 1} {
			for _, buffer := range []float64{2, 10, 50} {
				share := 0.0
				for range periods {
					o, err := testOrder(t.Context(), queue.Queue{Service: 1, Buffer: buffer}, 0, Period{Bits: draw(rng, shape, slots, load)}.Load())
					if err != nil {
						t.Fatal(err)
					}
					if o.Matters {
						share += 1 / float64(periods)
					}
				}
				worst, overall, links = max(worst, share), overall+share, links+1
			}
		}
	}
	return worst, overall / links
}

func TestIndependentTrafficIsRarelyFlagged(t *testing.T) {
	if _, share := flagged(t, 40, 500); share > 0.02 {
		t.Errorf("%.1f%% of periods are flagged", 100*share)
	}
}

// BenchmarkFalseFlags gives the figures in the manual.
func BenchmarkFalseFlags(b *testing.B) {
	for b.Loop() {
		worst, overall := flagged(b, 1000, 4000)
		b.ReportMetric(100*worst, "worst-%")
		b.ReportMetric(100*overall, "overall-%")
	}
}

func TestOrder(t *testing.T) {
	oneBurst := draw(rand.New(rand.NewPCG(6, 6)), "uniform", 5000, 0.6)
	copy(oneBurst[1000:], slices.Repeat([]float64{1.19}, 25))
	for _, c := range []struct {
		name    string
		bits    []float64
		matters bool
	}{
		{"bursty", bursty(1, 5000, 0.6), true},
		{"one burst of ordinary samples", oneBurst, true},
		{"regular", slices.Repeat([]float64{0, 1.8}, 500), true},
		{"bursty, but never above the service", bursty(1, 5000, 0.2), false},
		{"constant overload", slices.Repeat([]float64{1.5}, 500), false},
		{"one sample", []float64{9}, false},
	} {
		if r := analyze(t, link(1, 4, 0), c.bits, len(c.bits))[0]; r.Order.Matters != c.matters || (r.Leading == Correlated) != c.matters {
			t.Errorf("%s: got %+v, led by model %d", c.name, r.Order, r.Leading)
		}
	}
}

func TestCorrelatedModelFollowsBursts(t *testing.T) {
	for _, r := range analyze(t, link(1, 10, 8000), bursty(2, 24000, 0.7), 8000) {
		observed := r.Observed.LossRatio()
		if got := r.Models[Correlated].Average.LossRatio; got.Lower < observed/1.5 || got.Upper > observed*1.5 {
			t.Errorf("the correlated model loses %v, and the replay %v", got, observed)
		}
		if got := r.Models[Independent].Average.LossRatio; got.Upper > observed/10 {
			t.Errorf("the independent model loses %v of %v, so the traffic tests nothing", got, observed)
		}
	}
}
