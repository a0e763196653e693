package queue

import (
	"slices"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/scratch"
)

// A stopLoss gives E[max(0, X − v)] for any v, on each side of a distribution whose
// values are finite.
type stopLoss struct {
	Distribution
	beyond [2][]float64 // at each of the values
}

func newStopLoss(d Distribution) stopLoss {
	return newStopLossIn(nil, d)
}

// newStopLossIn returns a stopLoss that lasts as long as space does.
func newStopLossIn(space *scratch.Space[float64], d Distribution) stopLoss {
	least, most := space.Zeros(len(d.Values)), space.Zeros(len(d.Values))
	var sum Bracket
	for x := len(d.Values) - 2; x >= 0; x-- {
		width := d.Values[x+1] - d.Values[x]
		sum = Bracket{sum.Lower + d.Lower[x]*width, sum.Upper + d.Upper[x]*width}
		least[x], most[x] = sum.Lower, sum.Upper
	}
	return stopLoss{d, [2][]float64{lower: least, upper: most}}
}

// inexact bounds the relative error of at.
func (s *stopLoss) inexact() float64 { return float64(2*len(s.Values)+16) * roundoff }

// at returns one side's E[max(0, X − v)]. It takes a negative v as zero.
func (s *stopLoss) at(v float64, side histogram.Side) float64 {
	switch {
	case v <= 0:
		return s.beyond[side][0]
	case v >= s.Values[len(s.Values)-1]:
		return 0
	}
	x, _ := slices.BinarySearch(s.Values, v)
	return s.beyond[side][x] + s.side(side)[x-1]*(s.Values[x]-v)
}

// between bounds the mean of the part of X from one level to another.
func (s *stopLoss) between(from, to float64, side histogram.Side) float64 {
	if from >= to {
		return 0
	}
	margin := outward(side) * s.inexact()
	return s.at(from, side)*(1+margin) - s.at(to, side)*(1-margin)
}

// integral brackets the integral of at over all v, which is E[X²]/2.
func (s *stopLoss) integral() Bracket {
	var b Bracket
	for _, side := range sides {
		sum, beyond := 0.0, s.beyond[side]
		for x := range len(beyond) - 1 {
			sum += (beyond[x] + beyond[x+1]) / 2 * (s.Values[x+1] - s.Values[x])
		}
		*b.side(side) = sum
	}
	return b.widen(2 * s.inexact())
}
