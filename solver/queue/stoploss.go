package queue

import (
	"sort"

	"github.com/qbound/qbound/solver/histogram"
)

// A stopLoss gives E[max(0, X − v)] for any v, on each side of a distribution whose
// values are finite.
type stopLoss struct {
	Distribution
	beyond [2][]float64 // at each of the values
}

func newStopLoss(d Distribution) stopLoss {
	s := stopLoss{Distribution: d}
	for _, side := range sides {
		tail, beyond := d.side(side), make([]float64, len(d.Values))
		for x := len(tail) - 2; x >= 0; x-- {
			beyond[x] = beyond[x+1] + tail[x]*(d.Values[x+1]-d.Values[x])
		}
		s.beyond[side] = beyond
	}
	return s
}

// inexact bounds the relative error of at.
func (s *stopLoss) inexact() float64 { return float64(2*len(s.Values)+16) * roundoff }

// at returns one side's E[max(0, X − v)]. It takes a negative v as zero.
func (s *stopLoss) at(v float64, side histogram.Side) float64 {
	x := sort.SearchFloat64s(s.Values, v)
	if x == 0 || x == len(s.Values) {
		return s.beyond[side][min(x, len(s.Values)-1)]
	}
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
