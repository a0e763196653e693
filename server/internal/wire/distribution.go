package wire

import (
	"context"
	"math"
	"slices"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
)

// ReadHistogram checks the histogram in a required field.
func ReadHistogram(field string, m *qboundv1.Histogram) (histogram.Histogram, error) {
	h := histogram.Histogram{Values: m.GetValues()}
	if err := h.Validate(); err != nil {
		return h, Invalid(field, "%v", err)
	}
	if len(m.GetProbabilities()) == 0 {
		return h, nil
	}
	h.Weights = m.GetProbabilities()
	field += ".probabilities"
	if len(h.Weights) != len(h.Values) {
		return h, Invalid(field, "there are %d for %d values; give one for each value, or none", len(h.Weights), len(h.Values))
	}
	sum := 0.0
	for i, p := range h.Weights {
		if !(p >= 0 && p <= 1) {
			return h, Invalid(field, "the value %v has %v; give a probability from 0 to 1", h.Values[i], p)
		}
		sum += p
	}
	if math.Abs(sum-1) > 1e-9 {
		return h, Invalid(field, "the probabilities sum to %.10g; they must sum to one", sum)
	}
	return h, nil
}

// ReadOptionalHistogram is ReadHistogram, but gives no values for an unset field.
func ReadOptionalHistogram(field string, m *qboundv1.Histogram) (histogram.Histogram, error) {
	if m == nil {
		return histogram.Histogram{}, nil
	}
	return ReadHistogram(field, m)
}

func bracket(b queue.Bracket) *qboundv1.Bracket {
	return &qboundv1.Bracket{Lower: b.Lower, Upper: b.Upper}
}

func grid(g queue.Grid) *qboundv1.Grid {
	return &qboundv1.Grid{Unit: g.Unit, Cells: uint32(g.Cells), Limited: g.Limited}
}

func distribution(d queue.Distribution) *qboundv1.DistributionBracket {
	side := func(tail []float64) *qboundv1.Distribution {
		end := slices.Index(tail, 0) + 1
		return &qboundv1.Distribution{Values: d.Values[:end], Tail: tail[:end]}
	}
	return &qboundv1.DistributionBracket{Lower: side(d.Lower), Upper: side(d.Upper)}
}

// transients thins gmin, gcur and gmax together, which keeps their order.
func (d Detail) transients(gmin, gcur, gmax queue.Distribution) (_, _, _ *qboundv1.DistributionBracket) {
	thin := queue.Thin(d.points, gmin, gcur, gmax)
	return distribution(thin[0]), distribution(thin[1]), distribution(thin[2])
}

// flowsOf returns a slot's departures and losses, or nil if they are not wanted.
func (d Detail) flowsOf(ctx context.Context, q queue.Queue, load queue.Load, m queue.Measures) (_, _ *qboundv1.DistributionBracket, _ error) {
	if !d.flows {
		return nil, nil, nil
	}
	departures, losses, err := q.Flows(ctx, load, m.Before, d.points)
	if err != nil {
		return nil, nil, err
	}
	return distribution(departures), distribution(losses), nil
}

// responseOf returns a batch's response time, or nil if it is not wanted.
func (d Detail) responseOf(ctx context.Context, q queue.Queue, load queue.Load, m queue.Measures, slot, fixed float64) (*qboundv1.ResponseTime, error) {
	if !d.response {
		return nil, nil
	}
	r, err := q.ResponseTime(ctx, load, m)
	if err != nil {
		return nil, err
	}
	return d.responseTime(r, slot, fixed), nil
}

// responseTime returns r in a unit in which a slot has that length, plus a fixed time.
func (d Detail) responseTime(r queue.ResponseTime, slot, fixed float64) *qboundv1.ResponseTime {
	times := func(b queue.Bracket) *qboundv1.Bracket {
		return &qboundv1.Bracket{Lower: b.Lower*slot + fixed, Upper: b.Upper*slot + fixed}
	}
	m := &qboundv1.ResponseTime{Mean: times(r.Mean)}
	for _, p := range d.quantiles {
		m.Quantiles = append(m.Quantiles, &qboundv1.TimeQuantile{Quantile: p, Time: times(r.Quantile(p))})
	}
	thin := queue.Thin(d.points, r.Distribution)[0]
	thin.Values = slices.Clone(thin.Values)
	for i, slots := range thin.Values {
		thin.Values[i] = slots*slot + fixed
	}
	m.Distribution = distribution(thin)
	return m
}

func (d Detail) queueQuantiles(q queue.Distribution) (all []*qboundv1.QueueQuantile) {
	for _, p := range d.quantiles {
		all = append(all, &qboundv1.QueueQuantile{Quantile: p, Queue: bracket(q.Quantile(p))})
	}
	return all
}

// thinned returns one distribution, or nil if it is not wanted.
func (d Detail) thinned(wanted bool, q queue.Distribution) *qboundv1.DistributionBracket {
	if !wanted {
		return nil
	}
	return distribution(queue.Thin(d.points, q)[0])
}
