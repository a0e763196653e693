// Package histogram holds discrete distributions of non-negative values, and
// bounds them by smaller ones.
//
// Bounds are in the strong stochastic order: X ≤st Y when P(X > v) ≤ P(Y > v)
// for every v. Then E[f(X)] ≤ E[f(Y)] for every increasing f, which is why a
// bound on a queue's arrivals is a bound on its backlog and its loss.
package histogram

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// Histogram is a distribution on finitely many values. Values[i] has the
// probability Weights[i] divided by the total weight.
//
// Values may come in any order and may repeat. With nil Weights they are
// equally likely, so a slice of samples is a histogram as it stands.
type Histogram struct {
	Values  []float64
	Weights []float64
}

// Validate reports why h is not a distribution, or nil if it is one. The
// message starts with the name of the field at fault.
func (h Histogram) Validate() error {
	if len(h.Values) == 0 {
		return errors.New("values is empty; give at least one value")
	}
	if h.Weights != nil && len(h.Weights) != len(h.Values) {
		return fmt.Errorf("weights has length %d but values has length %d; give one weight for each value, or none",
			len(h.Weights), len(h.Values))
	}
	if err := checkEach("values", h.Values); err != nil {
		return err
	}
	if err := checkEach("weights", h.Weights); err != nil {
		return err
	}
	switch total := h.total(); {
	case total == 0:
		return errors.New("weights are all zero; give at least one value a weight above zero")
	case math.IsInf(total, 1):
		return errors.New("weights are too large to add up; divide them all by the same number")
	}
	return nil
}

func checkEach(field string, xs []float64) error {
	for i, x := range xs {
		if !(x >= 0 && x <= math.MaxFloat64) {
			return fmt.Errorf("%s[%d] is %v; give a finite number that is not negative", field, i, x)
		}
	}
	return nil
}

// total returns the sum of the weights.
func (h Histogram) total() float64 {
	if h.Weights == nil {
		return float64(len(h.Values))
	}
	return sum(h.Weights)
}

// weight returns the weight of Values[i].
func (h Histogram) weight(i int) float64 {
	if h.Weights == nil {
		return 1
	}
	return h.Weights[i]
}

func sum(xs []float64) float64 {
	var s float64
	for _, x := range xs {
		s += x
	}
	return s
}

// Mean returns the expected value of h, which must be valid.
func (h Histogram) Mean() float64 {
	// Scaling by a power of two is exact, so whole values and counts are
	// rounded only by the last division. With the weights adding up to less
	// than 1, the sum cannot overflow.
	total, exp := math.Frexp(h.total())
	high, low := math.Ldexp(1, -exp/2), math.Ldexp(1, exp/2-exp) // 2^−exp itself may overflow
	var s float64
	for i, v := range h.Values {
		s += v * (h.weight(i) * high * low)
	}
	return s / total
}

// Sorted returns the same distribution on rising, distinct values, each with a
// weight above zero. Weights are summed and never normalised, so counts stay
// exact. The result shares no memory with h, which must be valid.
func (h Histogram) Sorted() Histogram {
	if h.Weights == nil {
		return tally(h.Values)
	}
	type bin struct{ value, weight float64 }
	bins := make([]bin, 0, len(h.Values))
	for i, v := range h.Values {
		if w := h.Weights[i]; w > 0 {
			bins = append(bins, bin{v, w})
		}
	}
	slices.SortFunc(bins, func(a, b bin) int { return cmp.Compare(a.value, b.value) })
	s := withRoom(len(bins))
	for _, b := range bins {
		s.add(b.value, b.weight)
	}
	return s
}

func withRoom(n int) Histogram {
	return Histogram{Values: make([]float64, 0, n), Weights: make([]float64, 0, n)}
}

// add gives more weight to a value, which is the last one or follows it.
func (h *Histogram) add(value, weight float64) {
	if last := len(h.Values) - 1; last >= 0 && h.Values[last] == value {
		h.Weights[last] += weight
		return
	}
	h.Values = append(h.Values, math.Abs(value)) // −0 is 0
	h.Weights = append(h.Weights, weight)
}
