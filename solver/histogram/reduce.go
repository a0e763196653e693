package histogram

import (
	"context"
	"slices"
)

// Side is the direction of a bound.
type Side int

// The two sides of a bracket.
const (
	Lower Side = iota // at most the original, in the ≤st order
	Upper             // at least the original
)

// Reduce returns the bound on h, on at most bins of h's own values, whose mean
// is nearest to h's. An Upper bound keeps the largest value and moves the
// weight of each dropped value up to the next one kept; a Lower bound is its
// mirror image. Rounding can sway the choice between two nearly equal means,
// but any choice is a bound.
//
// The result is in the form that [Histogram.Sorted] gives, with h's total
// weight. For N distinct values it takes O(bins·(N − bins)) time after sorting,
// and O(N) memory. If ctx ends first, Reduce returns its error.
func (h Histogram) Reduce(ctx context.Context, bins int, side Side) (Histogram, error) {
	return Reduction{}.Bound(ctx, h, bins, side)
}

// orient turns a sorted h, in place, so that this side's bound moves weight
// upwards: a lower bound on X is minus an upper bound on −X. It is its own
// inverse.
func (s Side) orient(h Histogram) {
	if s == Upper {
		return
	}
	slices.Reverse(h.Values)
	slices.Reverse(h.Weights)
	for i, v := range h.Values {
		h.Values[i] = -v
	}
}

// mergeRuns cuts h into runs that end just before the given indexes, and moves
// each run's weight to its last value.
func (h Histogram) mergeRuns(ends []int) Histogram {
	merged := withRoom(len(ends))
	start := 0
	for _, end := range ends {
		merged.Values = append(merged.Values, h.Values[end-1])
		merged.Weights = append(merged.Weights, sum(h.Weights[start:end]))
		start = end
	}
	return merged
}
