package queue

import (
	"context"
	"math"
	"slices"

	"github.com/qbound/qbound/solver/histogram"
)

// maxFlowPoints bounds the values in a flow's distribution: each costs a pass
// over the arrivals.
const maxFlowPoints = 1 << 12

// Flows brackets the departures and the losses of a slot that begins with the
// queue before, on at most points ≥ 2 values each.
func (q Queue) Flows(ctx context.Context, arrivals histogram.Histogram, before Distribution, points int) (departures, losses Distribution, err error) {
	if err := q.Validate(Options{}); err != nil {
		return departures, losses, err
	}
	a, err := q.summarize(arrivals)
	if err != nil {
		return departures, losses, err
	}
	a.Histogram = a.Sorted()
	points = min(max(points, 2), maxFlowPoints)
	// Both are Q + A, less an offset and cut to a range.
	if departures, err = a.offered(ctx, before, 0, q.Service, points); err != nil {
		return departures, losses, err
	}
	most := max(0, a.most-q.Service+(before.Values[len(before.Values)-1]-q.Buffer))
	losses, err = a.offered(ctx, before, q.Service+q.Buffer, most, points)
	return departures, losses, err
}

// offered brackets min(limit, max(0, Q + A − offset)). The arrivals are sorted.
func (a *arrivals) offered(ctx context.Context, queue Distribution, offset, limit float64, points int) (Distribution, error) {
	if limit == 0 {
		return Empty(), nil
	}
	// Use values that hold every outcome, if there are few enough.
	step := divisor(limit, limit, offset, a.Values, points-1)
	if step > 0 {
		step = divisor(limit, step, 0, queue.Values, points-1)
	}
	if step > 0 {
		points = int(math.Round(limit/step)) + 1
	}
	d := Distribution{make([]float64, points), make([]float64, points), make([]float64, points)}
	for i := range d.Values {
		d.Values[i] = limit * float64(i) / float64(points-1)
	}
	d.Values[points-1] = limit

	slack := precision * (offset + limit)
	inexact := a.inexact + float64(2*len(a.Values)+4)*roundoff
	for i := range points - 1 {
		if err := ctx.Err(); err != nil {
			return Distribution{}, err
		}
		d.Lower[i] = a.exceeding(queue, lower, offset+d.Values[i+1]-slack) * (1 - inexact)
		d.Upper[i] = a.exceeding(queue, upper, offset+d.Values[i]+slack) * (1 + inexact)
	}
	tidy(d.Lower, lower)
	tidy(d.Upper, upper)
	return d, nil
}

// exceeding returns P(Q + A > level), on one side of the queue.
func (a *arrivals) exceeding(queue Distribution, side histogram.Side, level float64) float64 {
	tail := queue.side(side)
	var sum, total float64
	at, _ := slices.BinarySearch(queue.Values, level-a.least)
	at = min(at, len(tail)-1)
	for i, v := range a.Values {
		for at >= 0 && queue.Values[at] > level-v {
			at--
		}
		p := 1.0
		if at >= 0 {
			p = tail[at]
		}
		sum += p * a.Weights[i]
		total += a.Weights[i]
	}
	return sum / total
}
