package queue

import (
	"math"

	"github.com/qbound/qbound/solver/histogram"
)

// maxExactInteger is a size below which float64 holds every whole number, with a
// factor of two to spare.
const maxExactInteger = 1 << 52

// arrivals is a valid histogram, with what every grid needs to know of it.
type arrivals struct {
	histogram.Histogram
	least, most    float64
	mean, variance float64
	served         float64 // E[min(A, S)]
	riseSquare     float64 // E[max(0, A − S)²]
	total          float64 // of the weights
	inexact        float64 // the relative error of a sum of weights, over their total
}

func (q Queue) summarize(field string, h histogram.Histogram) (*arrivals, error) {
	if err := h.Validate(); err != nil {
		return nil, invalid(field, "%v", err)
	}
	if h.Weights != nil {
		h = h.Sorted() // drops values that cannot happen
	}
	service := math.Float64bits(math.Abs(q.Service))
	var total, sum, served, square, riseSquare, most float64
	least := math.Inf(1)
	for i, v := range h.Values {
		w := 1.0
		if h.Weights != nil {
			w = h.Weights[i]
		}
		if v < least {
			least = v
		}
		if v > most {
			most = v
		}
		total += w
		sum += w * v
		// This is min(v, S). Floats that are not negative are ordered as their bits
		// are, and comparing integers is faster.
		sent := math.Float64frombits(min(math.Float64bits(math.Abs(v)), service))
		served += w * sent
		riseSquare += w * (v - sent) * (v - sent)
		square += w * v * v
	}
	switch {
	case most > MaxAmount:
		return nil, invalid(field, "%v is past the limit of %v", most, MaxAmount)
	case total > MaxAmount || total < minAmount:
		return nil, invalid(field, "the weights sum to %v; scale them to sum to one", total)
	}
	a := &arrivals{Histogram: h, least: least, most: most, mean: sum / total, served: served / total, total: total, inexact: weightError(h)}
	a.variance, a.riseSquare = max(0, square/total-a.mean*a.mean), riseSquare/total
	return a, nil
}

// padding returns the zeros that a transform adds to a grid with that reach, as a share of its
// cells. They make room for the longest move.
func (a *arrivals) padding(service, reach float64) float64 {
	return min(1, max(a.most-service, service-a.least)/reach)
}

// sumError bounds the relative error of a mean over the arrivals, of terms that are not negative.
func (a *arrivals) sumError() float64 { return a.inexact + float64(2*len(a.Values)+8)*roundoff }

// bound brackets such a mean.
func (a *arrivals) bound(mean float64) Bracket { return Bracket{mean, mean}.widen(a.sumError()) }

func (a *arrivals) meanBound() Bracket { return a.bound(a.mean) }

// weightError bounds the relative error of a sum of h's weights over their
// total. Sums of counts are exact.
func weightError(h histogram.Histogram) float64 {
	total := 0.0
	for _, w := range h.Weights {
		total += w
		if w != math.Floor(w) || total > maxExactInteger {
			return float64(4*len(h.Weights)+8) * roundoff
		}
	}
	return 8 * roundoff
}

// divisor returns the largest unit that divides unit and every value − origin,
// or zero if it finds none that cuts the buffer into at most maxCells cells.
// On such a grid the two chains are the same, and exact. It tries whole numbers,
// and decimals of three and of six places.
func divisor(buffer, unit, origin float64, values []float64, maxCells int) float64 {
	for _, scale := range [...]float64{1, 1e3, 1e6} {
		whole := func(v, size float64) (uint64, bool) {
			r := math.Round(math.Abs(v) * scale)
			return uint64(r), r < maxExactInteger && math.Abs(math.Abs(v)*scale-r) <= precision*size*scale
		}
		common, ok := whole(unit, unit)
		for i := 0; ok && i < len(values); i++ {
			var v uint64
			v, ok = whole(values[i]-origin, values[i]+origin)
			for v != 0 {
				common, v = v, common%v
			}
			ok = ok && (common == 0 || buffer*scale <= float64(common)*(float64(maxCells)+0.5))
		}
		if ok {
			return float64(common) / scale
		}
	}
	return 0
}
