package histogram

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestValidate(t *testing.T) {
	type f = []float64
	for _, tc := range []struct {
		h    Histogram
		want string
	}{
		{Histogram{f{0}, nil}, ""},
		{Histogram{f{2, 1, 2}, f{0, 5, 0.5}}, ""},
		{Histogram{}, "values is empty;"},
		{Histogram{f{1, 2}, f{1}}, "weights has length 1 but values has length 2;"},
		{Histogram{f{1}, f{}}, "weights has length 0"},
		{Histogram{f{1, 2, 3, math.NaN()}, nil}, "values[3] is NaN;"},
		{Histogram{f{-1}, nil}, "values[0] is -1;"},
		{Histogram{f{math.Inf(1)}, nil}, "values[0] is +Inf;"},
		{Histogram{f{1, 2}, f{2, -1}}, "weights[1] is -1;"},
		{Histogram{f{1, 2}, f{math.NaN(), 1}}, "weights[0] is NaN;"},
		{Histogram{f{1, 2}, f{0, 0}}, "weights are all zero;"},
		{Histogram{f{1, 2}, f{1e308, 1e308}}, "weights are too large"},
	} {
		err := tc.h.Validate()
		if (err == nil) != (tc.want == "") || err != nil && !strings.HasPrefix(err.Error(), tc.want) {
			t.Errorf("%v: got %v, want %q", tc.h, err, tc.want)
		}
	}
}

func TestMean(t *testing.T) {
	type f = []float64
	for _, tc := range []struct {
		h    Histogram
		want float64
	}{
		{Histogram{f{7, 7, 7}, nil}, 7},
		{Histogram{f{1, 2, 7}, nil}, 10.0 / 3},
		{Histogram{f{4, 0, 9}, f{3, 1, 0}}, 3},
		{Histogram{f{0x1p1023, 0x1p1023}, f{0x1p1022, 0x1p1022}}, 0x1p1023},
		{Histogram{f{0.25, 0.75}, f{5e-324, 5e-324}}, 0.5},
	} {
		if got := tc.h.Mean(); got != tc.want {
			t.Errorf("%v: got %v, want %v", tc.h, got, tc.want)
		}
	}
}

// randomHistogram has n unordered values, with repeats and whole weights, some
// of them zero. Small ranges make many ties.
func randomHistogram(rng *rand.Rand, n int) Histogram {
	value := []func() float64{
		func() float64 { return float64(rng.IntN(2 * n)) },
		func() float64 { return float64(rng.IntN(1e9)) },
		func() float64 { return math.Exp(5 * rng.NormFloat64()) },
	}[rng.IntN(3)]
	var h Histogram
	for range n {
		h.Values = append(h.Values, value())
	}
	if rng.IntN(3) > 0 {
		for range n {
			h.Weights = append(h.Weights, float64(rng.IntN(1<<rng.IntN(20)+1)))
		}
		h.Weights[rng.IntN(n)]++
	}
	return h
}

func equal(a, b Histogram) bool {
	return slices.Equal(a.Values, b.Values) && slices.Equal(a.Weights, b.Weights)
}

func TestSortedEqualsCountingInAMap(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		h := randomHistogram(rng, 1+rng.IntN(300))
		before := Histogram{slices.Clone(h.Values), slices.Clone(h.Weights)}
		counts := map[float64]float64{}
		for i, v := range h.Values {
			if w := h.weight(i); w > 0 {
				counts[v] += w
			}
		}
		want := Histogram{Values: slices.Sorted(maps.Keys(counts))}
		for _, v := range want.Values {
			want.Weights = append(want.Weights, counts[v])
		}
		if got := h.Sorted(); !equal(got, want) {
			t.Fatalf("%v: got %v, want %v", h, got, want)
		}
		if !equal(h, before) {
			t.Fatalf("Sorted changed %v to %v", before, h)
		}
	}
}

func TestSortedMergesBothZeros(t *testing.T) {
	for _, weights := range [][]float64{nil, {1, 1, 1}} {
		got := Histogram{[]float64{math.Copysign(0, -1), 1, 0}, weights}.Sorted()
		if !equal(got, Histogram{[]float64{0, 1}, []float64{2, 1}}) || math.Signbit(got.Values[0]) {
			t.Errorf("weights %v: got %v", weights, got)
		}
	}
}

// BenchmarkSorted sorts the samples of one period.
func BenchmarkSorted(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 2))
	h := Histogram{Values: make([]float64, 15000)}
	for i := range h.Values {
		h.Values[i] = math.Floor(6000 * rng.ExpFloat64())
	}
	b.Run("radix", func(b *testing.B) {
		for b.Loop() {
			h.Sorted()
		}
	})
	b.Run("slices.Sort", func(b *testing.B) {
		for b.Loop() {
			slices.Sort(slices.Clone(h.Values))
		}
	})
}
