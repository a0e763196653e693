package queue

import (
	"math"
	"slices"
	"sort"

	"github.com/qbound/qbound/solver/histogram"
)

// A Bracket holds a figure: Lower ≤ the exact value ≤ Upper.
type Bracket struct {
	Lower, Upper float64
}

func (b *Bracket) side(s histogram.Side) *float64 {
	if s == lower {
		return &b.Lower
	}
	return &b.Upper
}

// Meet returns what two brackets on one figure say together.
func (b Bracket) Meet(c Bracket) Bracket {
	return Bracket{min(max(b.Lower, c.Lower), c.Upper), max(min(b.Upper, c.Upper), c.Lower)}
}

// Minus brackets the difference of two figures.
func (b Bracket) Minus(c Bracket) Bracket {
	return Bracket{b.Lower - c.Upper, b.Upper - c.Lower}.widen(2 * roundoff)
}

// Plus brackets the sum of two figures.
func (b Bracket) Plus(c Bracket) Bracket { return b.Minus(Bracket{-c.Upper, -c.Lower}) }

// Times brackets the product of two figures that are not negative.
func (b Bracket) Times(c Bracket) Bracket {
	return Bracket{b.Lower * c.Lower, b.Upper * c.Upper}.widen(2 * roundoff)
}

// widen moves both ends outward by a relative amount.
func (b Bracket) widen(by float64) Bracket {
	return Bracket{b.Lower * (1 - math.Copysign(by, b.Lower)), b.Upper * (1 + math.Copysign(by, b.Upper))}
}

// Over brackets a figure divided by d ≥ 0, as float64 rounds the quotient. Zero
// over zero is zero.
func (b Bracket) Over(d float64) Bracket {
	for _, s := range sides {
		if v := b.side(s); *v != 0 {
			*v /= d
		}
	}
	return b
}

// ShareOf brackets a figure that is not negative over a whole, as a ratio of at
// most one. The ratio is zero if either figure is surely zero.
func (b Bracket) ShareOf(whole Bracket) Bracket {
	if b.Upper == 0 || whole.Upper == 0 {
		return Bracket{}
	}
	return Bracket{b.Lower / whole.Upper, b.Upper / whole.Lower}.widen(2 * roundoff).Meet(Bracket{0, 1})
}

// A Distribution brackets a random amount X in the stochastic order. For v from
// Values[i] up to but not including Values[i+1],
//
//	Lower[i] ≤ P(X > v) ≤ Upper[i].
//
// Values rises from zero. Lower and Upper never rise, and end in zero, so each
// is the tail of a distribution on Values. Results share these slices: do not
// change them.
type Distribution struct {
	Values, Lower, Upper []float64
}

// Empty returns the distribution of an empty queue.
func Empty() Distribution {
	return Distribution{Values: []float64{0}, Lower: []float64{0}, Upper: []float64{0}}
}

// unknown returns the distribution of an amount from zero to limit, about which
// nothing else is known.
func unknown(limit float64) Distribution {
	if limit == 0 {
		return Empty()
	}
	return Distribution{Values: []float64{0, limit}, Lower: []float64{0, 0}, Upper: []float64{1, 0}}
}

// DistributionOf returns the distribution of a valid histogram.
func DistributionOf(h histogram.Histogram) Distribution {
	inexact := weightError(h)
	h = h.Sorted()
	if h.Values[0] > 0 {
		h.Values, h.Weights = slices.Insert(h.Values, 0, 0), slices.Insert(h.Weights, 0, 0)
	}
	n := len(h.Values)
	d := Distribution{h.Values, make([]float64, n), make([]float64, n)}
	for i := n - 2; i >= 0; i-- {
		d.Upper[i] = d.Upper[i+1] + h.Weights[i+1]
	}
	total := d.Upper[0] + h.Weights[0]
	for i, w := range d.Upper {
		d.Lower[i], d.Upper[i] = w/total*(1-inexact), min(1, w/total*(1+inexact))
	}
	return d
}

func (d Distribution) side(s histogram.Side) []float64 {
	if s == lower {
		return d.Lower
	}
	return d.Upper
}

// Mean brackets E[X].
func (d Distribution) Mean() Bracket {
	var mean Bracket
	for i := range len(d.Values) - 1 {
		width := d.Values[i+1] - d.Values[i] // the last may be infinite
		if d.Lower[i] > 0 {
			mean.Lower += d.Lower[i] * width
		}
		if d.Upper[i] > 0 {
			mean.Upper += d.Upper[i] * width
		}
	}
	return mean.widen(float64(len(d.Values)+4) * roundoff)
}

// Above brackets P(X > v).
func (d Distribution) Above(v float64) Bracket {
	i := sort.Search(len(d.Values), func(i int) bool { return d.Values[i] > v }) - 1
	if i < 0 {
		return Bracket{1, 1}
	}
	return Bracket{d.Lower[i], d.Upper[i]}
}

// Quantile brackets the least v with P(X ≤ v) ≥ p, for p from 0 to 1.
func (d Distribution) Quantile(p float64) Bracket {
	var b Bracket
	for _, s := range sides {
		tail := d.side(s)
		*b.side(s) = d.Values[sort.Search(len(tail)-1, func(i int) bool { return tail[i] <= 1-p })]
	}
	return b
}

// between brackets P(X > v) for each v from one of the levels up to the next. The levels
// rise from zero, and the last one's entries are zero.
func (d Distribution) between(levels []float64) Distribution {
	b := Distribution{levels, make([]float64, len(levels)), make([]float64, len(levels))}
	at := 0
	for i, to := range levels[1:] {
		for at+1 < len(d.Values) && d.Values[at+1] <= levels[i] {
			at++
		}
		b.Upper[i] = d.Upper[at]
		for at+1 < len(d.Values) && d.Values[at+1] < to {
			at++
		}
		b.Lower[i] = d.Lower[at]
	}
	return b
}

// widened brackets any distribution whose tail is within by of d's.
func (d Distribution) widened(by float64) Distribution {
	w := Distribution{d.Values, make([]float64, len(d.Values)), make([]float64, len(d.Values))}
	for x := range len(d.Values) - 1 {
		w.Lower[x], w.Upper[x] = larger(0, d.Lower[x]*(1-2*roundoff)-by), smaller(1, (d.Upper[x]+by)*(1+2*roundoff))
	}
	return w
}

// cut returns d with whatever is above the buffer moved down to it.
func (d Distribution) cut(buffer float64) Distribution {
	n, _ := slices.BinarySearch(d.Values, buffer)
	if n >= len(d.Values)-1 && d.Values[len(d.Values)-1] <= buffer {
		return d
	}
	return Distribution{append(d.Values[:n:n], buffer), append(d.Lower[:n:n], 0), append(d.Upper[:n:n], 0)}
}

// integralFrom brackets E[max(0, X − v)], for finite Values.
func (d Distribution) integralFrom(v float64) Bracket {
	var b Bracket
	for i := len(d.Values) - 2; i >= 0 && d.Values[i+1] > v; i-- {
		width := d.Values[i+1] - larger(d.Values[i], v)
		b.Lower += d.Lower[i] * width
		b.Upper += d.Upper[i] * width
	}
	return b.widen(float64(len(d.Values)+4) * roundoff)
}

// Thin returns ds on at most points ≥ 2 values, with each tail rounded outward.
// The distributions must have the same Values. They keep the same ones, so any
// order among them survives.
func Thin(points int, ds ...Distribution) []Distribution {
	values := ds[0].Values
	last := len(values) - 1
	if last < points {
		return ds
	}
	// Keep values evenly spaced along the curves, as drawn on both a linear and
	// a log scale. The length along a curve is its fall on the linear scale, plus its
	// fall on the log scale, plus half its run to the right; each goes from 0 to 1.
	// The bits of a float that is not negative are about its logarithm, which is near enough.
	const one, height = 1023 << 52, 53 << 52 // the bits of 1, and of the log scale: a float64's digits
	along := func(i int) float64 {
		length := float64(i) / float64(last) / 2
		for _, d := range ds {
			fallen := min(one-int64(math.Float64bits(math.Abs(d.Upper[i]))), height)
			length += (1 - d.Upper[i] + float64(fallen)/height) / float64(len(ds))
		}
		return length
	}
	// beyond returns the first index after at whose length along reaches goal, or
	// else the last index. It gallops ahead, and then bisects.
	beyond := func(at int, goal float64) int {
		stride := 1
		for ; at+stride < last && along(at+stride) < goal; stride *= 4 {
			at += stride
		}
		return at + 1 + sort.Search(min(stride, last-at)-1, func(i int) bool { return along(at+1+i) >= goal })
	}
	kept := []int{0}
	for end := along(last); kept[len(kept)-1] < last; {
		at := kept[len(kept)-1]
		next, done := last, along(at)
		if len(kept) < points-1 {
			next = beyond(at, done+(end-done)/float64(points-len(kept)))
		}
		kept = append(kept, next)
	}

	thinned := make([]Distribution, len(ds))
	for j, d := range ds {
		t := Distribution{make([]float64, len(kept)), make([]float64, len(kept)), make([]float64, len(kept))}
		for i, at := range kept {
			t.Values[i], t.Upper[i] = values[at], d.Upper[at]
			if at < last {
				t.Lower[i] = d.Lower[kept[i+1]-1]
			}
		}
		thinned[j] = t
	}
	return thinned
}
