package queue

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/dense"
)

// A testCase is a queue on whole numbers.
type testCase struct {
	name            string
	samples         []int
	service, buffer int
}

func (c testCase) queue() Queue { return Queue{Service: float64(c.service), Buffer: float64(c.buffer)} }

func (c testCase) arrivals() histogram.Histogram {
	var h histogram.Histogram
	for _, a := range c.samples {
		h.Values = append(h.Values, float64(a))
	}
	return h
}

func (c testCase) dense() *dense.Chain { return dense.Independent(c.samples, c.service, c.buffer) }

var corners = []testCase{
	{"no move", []int{4}, 4, 9},
	{"never above the service", []int{0, 2, 5}, 5, 9},
	{"always below the service", []int{1, 3}, 5, 40},
	{"never below the service", []int{5, 6, 9}, 5, 40},
	{"no traffic", []int{0}, 3, 7},
	{"no service", []int{0, 0, 0, 1, 2}, 0, 30},
	{"no service and no traffic", []int{0}, 0, 5},
	{"no buffer", []int{0, 3, 8}, 4, 0},
	{"moves far beyond the buffer", []int{0, 0, 0, 9_000_000}, 1_000_000, 6},
	{"one huge burst", []int{1, 1, 2, 2, 3, 3, 0, 1, 2, 50_000_000}, 3, 25},
	{"multiples of six", []int{0, 6, 18, 30, 12}, 12, 48},
	{"multiples of six, off the buffer", []int{0, 6, 18, 30, 12}, 12, 50},
	{"load one", []int{0, 1, 2}, 1, 30},
	{"steady creep", []int{6}, 5, 60},
}

// randomCase draws a queue at a load from 0.3 to 1.7, and at times exactly 1.
func randomCase(rng *rand.Rand) testCase {
	c := testCase{service: 1 + rng.IntN(40), buffer: 1 + rng.IntN(70)}
	load, shape := 0.3+1.4*rng.Float64(), rng.IntN(3)
	for range 1 + rng.IntN(60) {
		draw := [...]float64{2 * rng.Float64(), rng.ExpFloat64(), 0.9 + 0.2*rng.Float64()}[shape]
		c.samples = append(c.samples, int(math.Round(draw*load*float64(c.service))))
	}
	if rng.IntN(5) == 0 {
		for i, a := range c.samples {
			c.samples[i] = min(a, 2*c.service)
			c.samples = append(c.samples, 2*c.service-c.samples[i])
		}
	}
	c.name = fmt.Sprintf("S=%d B=%d A=%v", c.service, c.buffer, c.samples)
	return c
}

// eachCase runs f on the corners, several times each, and on random cases.
func eachCase(t *testing.T, random int, f func(t *testing.T, rng *rand.Rand, c testCase)) {
	for i := range 6*len(corners) + random {
		rng := rand.New(rand.NewPCG(1, uint64(i)))
		c := randomCase(rng)
		if i >= random {
			c = corners[i%len(corners)]
		}
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			f(t, rng, c)
			if t.Failed() {
				t.Log(c.name)
			}
		})
	}
}

// randomOptions draws a method, a grid and a reduction. It reports whether the
// grid fits the case, so that the brackets should be tight.
func randomOptions(rng *rand.Rand) (o Options, fits bool) {
	o.Method = Method(rng.IntN(2))
	switch rng.IntN(9) {
	case 0:
		o.Unit = 0.3 + 9*rng.Float64()
	case 1:
		o.Unit = float64(2 + rng.IntN(90))
	case 2:
		o.MaxCells = 1 + rng.IntN(12)
	case 3:
		o.Bins, o.Unit = 1+rng.IntN(6), float64(rng.IntN(3))
	case 4:
		o.VerdictOnly = true
	case 5: // too few cells for a grid that fits, so that a period is sketched
		o.Method, o.MaxCells, o.Summary = Direct, 4+rng.IntN(30), &Summary{Quantiles: []float64{0.5}}
	default:
		o.Unit, fits = [...]float64{0, 1, 0.25}[rng.IntN(3)], true
	}
	return o, fits
}

// fault says what is wrong unless b holds exact, and if tight, is within 1e-6. The only
// slack is for the reference's own rounding, which is relative.
func fault(b Bracket, exact float64, tight bool) error {
	switch {
	case !(0 <= b.Lower && b.Lower <= b.Upper):
		return fmt.Errorf("%v is no bracket", b)
	case b.Lower > exact*(1+1e-12) || b.Upper < exact*(1-1e-12)-1e-305:
		return fmt.Errorf("%v misses %v", b, exact)
	case tight && b.Upper-b.Lower > 1e-6*max(1, exact):
		return fmt.Errorf("%v is loose around %v", b, exact)
	}
	return nil
}

func holds(t *testing.T, what string, b Bracket, exact float64, tight bool) {
	t.Helper()
	if err := fault(b, exact, tight); err != nil {
		t.Errorf("%s: %v", what, err)
	}
}

func holdsDistribution(t *testing.T, what string, d Distribution, exact dense.PMF, tight bool) {
	t.Helper()
	last := len(d.Values) - 1
	if d.Values[0] != 0 || d.Lower[last] != 0 || d.Upper[last] != 0 || d.Upper[0] > 1 {
		t.Errorf("%s: %v is no distribution", what, d)
	}
	for i, v := range d.Values {
		b := Bracket{d.Lower[i], d.Upper[i]}
		if err := fault(b, exact.Above(v+1e-9), tight); err != nil {
			t.Errorf("%s above %v: %v", what, v, err)
		}
		if i < last {
			if err := fault(b, exact.Above(d.Values[i+1]-1e-9), tight); err != nil {
				t.Errorf("%s just below %v: %v", what, d.Values[i+1], err)
			}
			if d.Values[i+1] <= v || d.Lower[i+1] > b.Lower || d.Upper[i+1] > b.Upper {
				t.Errorf("%s: out of order at %v", what, v)
			}
		}
		if t.Failed() {
			return
		}
	}
}

func holdsMeasures(t *testing.T, what string, m Measures, exact dense.Slot, tight bool) {
	t.Helper()
	holds(t, what+" P(full)", m.Full, exact.After[len(exact.After)-1], tight)
	holds(t, what+" mean queue", m.MeanQueue, exact.After.Mean(), tight)
	holds(t, what+" throughput", m.Throughput, exact.Departed, tight)
	holds(t, what+" loss ratio", m.LossRatio, exact.LossRatio(), tight)
	holdsDistribution(t, what+" queue", m.After, exact.After, tight)
	for _, p := range []float64{0.4321, 0.99123} {
		level := 0.0
		for exact.After.Above(level) > 1-p {
			level++
		}
		holds(t, fmt.Sprintf("%s quantile %v", what, p), m.After.Quantile(p), level, tight)
	}
}

// inOrder fails unless each distribution is ≤st the next, on both sides.
func inOrder(t *testing.T, ds ...Distribution) {
	t.Helper()
	for j := range len(ds) - 1 {
		for i, v := range ds[j].Values {
			if ds[j].Lower[i] > ds[j+1].Lower[i] || ds[j].Upper[i] > ds[j+1].Upper[i] {
				t.Fatalf("distributions %d and %d are out of order at %v", j, j+1, v)
			}
		}
	}
}
