package queue

import (
	"cmp"
	"context"
	"math"

	"github.com/qbound/qbound/solver/internal/toeplitz"
)

const (
	// cutoffExponent is θ times the distance, past Options.Reach, at which an
	// unlimited queue is cut off. What is left out is e^−37 = 8.5e-17 of the bound
	// there, and 37 is the least whole number that puts this under roundoff.
	cutoffExponent = 37
	// expMargin is a generous allowance for the error of e^x, where that costs nothing.
	expMargin = 1e-9
)

// unlimited is Steady for an infinite buffer.
//
// If E[e^(θU)] ≤ 1, then P(Q > x) ≤ e^(−θx). A queue with the buffer B is no
// larger than the unlimited one, and its tail falls short by at most e^(−θB): the
// two differ only after a rise of more than B.
func (q Queue) unlimited(ctx context.Context, l Load, o Options) (*SteadyState, error) {
	q.Buffer = 0
	if q.RED != nil {
		return nil, invalid("red", "it needs a finite buffer")
	}
	if err := q.Validate(o); err != nil {
		return nil, err
	}
	in, err := q.checkLoad(l)
	if err != nil {
		return nil, err
	}
	a, service := in.arrivals[upper], in.queue.Service
	theta := a.decayRate(service, 1)
	if theta == 0 {
		return in.unstable(), nil
	}

	q.Buffer = min(max(o.Reach+cutoffExponent/theta, minAmount), MaxAmount/2)
	if a.most <= service { // nothing ever waits
		q.Buffer = 0
	} else if unit := cmp.Or(o.Unit, divisor(q.Buffer, 0, service, a.Values, MaxCells)); unit > 0 {
		q.Buffer = unit * min(math.Ceil(q.Buffer/unit), MaxCells-1)
	}
	s, err := q.Steady(ctx, l, o)
	if err != nil {
		return nil, err
	}
	s.Full, s.Loss, s.LossRatio, s.Throughput = Bracket{}, Bracket{}, Bracket{}, in.offered
	if q.Buffer == 0 {
		return s, nil
	}
	beyond := func(x float64) float64 { return min(1, math.Exp(-theta*x)*(1+expMargin)+toeplitz.Tiny) }
	short, cut := beyond(q.Buffer), s.After
	d := Distribution{append(cut.Values[:len(cut.Values):len(cut.Values)], math.Inf(1)), make([]float64, len(cut.Values)+1), make([]float64, len(cut.Values)+1)}
	copy(d.Lower, cut.Lower)
	for i, p := range cut.Upper {
		d.Upper[i] = min((p+short)*(1+2*roundoff), beyond(cut.Values[i]))
	}
	makeMonotone(d.Upper, upper)
	s.Before, s.After = d, d
	s.MeanQueue.Upper = min(s.MeanQueue.Upper+short*(q.Buffer+1/theta), 1/theta) * (1 + 4*roundoff)
	if s.Grid.Limited {
		s.MeanQueue = s.MeanQueue.Meet(Bracket{in.arrivals[lower].unlimitedMean(service).Lower, a.unlimitedMean(service).Upper})
	}
	return s, nil
}

// unlimitedMean brackets the mean of a stable, unlimited queue, with no grid. It is
// narrow where a grid is at its worst: when rare bursts dwarf a slot's service.
//
// Let I be the service that a slot leaves unused, so that Q' − I = Q + U and Q'·I = 0.
// Means and squares of that give E[I] = −E[U], and Kingman's identity
//
//	E[Q] = (E[U²] − E[I²]) / (2·E[I]).
//
// E[I²] is at least E[I]², and at most E[I] times the longest fall.
func (a *arrivals) unlimitedMean(service float64) Bracket {
	square := a.meanSquare(service)
	idle := Bracket{service, service}.Minus(a.meanBound())
	if !(idle.Lower > 0 && square.Lower > toeplitz.Tiny) {
		return Bracket{0, math.Inf(1)}
	}
	ratio := Bracket{square.Lower / idle.Upper, square.Upper / idle.Lower}.widen(2 * roundoff)
	mean := ratio.Minus(Bracket{idle.Lower, (service - a.least) * (1 + 2*roundoff)}).Over(2)
	return Bracket{max(mean.Lower, 0), mean.Upper}
}

// unstable returns the state of a queue that cannot be shown to settle. Unless
// its arrivals are only bracketed, or within rounding of its service, it grows
// without limit.
func (in *checkedLoad) unstable() *SteadyState {
	inf := math.Inf(1)
	d := unknown(inf)
	s := &SteadyState{Unstable: true, Measures: Measures{Before: d, After: d, MeanQueue: Bracket{0, inf}}}
	service := Bracket{in.queue.Service, in.queue.Service}.Minus(in.padding)
	s.Throughput = Bracket{min(in.offered.Lower, service.Lower), min(in.offered.Upper, service.Upper)}
	if in.offered.Lower > service.Upper {
		d.Lower[0], s.MeanQueue.Lower = 1, inf
	}
	return s
}
