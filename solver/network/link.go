package network

import (
	"context"
	"math"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
)

const (
	maxClasses = 16
	// interferencePoints bounds the values of each class from which
	// Flow.Interference is computed, since every pair of them is visited.
	interferencePoints = 1 << 9
)

func (l Link) element(index int) (*element, error) {
	e := &element{field: "links", index: index, name: l.Name, amounts: []float64{l.Service}, solve: l.solve}
	e.through = func(input int) []string { return e.outputs[input : input+1] }
	pooled := 0.0
	for _, c := range l.Classes {
		pooled += c.Buffer
		e.inputs, e.outputs, e.amounts = append(e.inputs, c.Input), append(e.outputs, c.Name), append(e.amounts, c.Buffer, pooled)
		if l.Priority != (c.Weight == 0) || !(c.Weight == 0 || c.Weight >= 1e-9 && c.Weight <= 1e9) {
			return e, e.invalid("the weight of %.256q is %v; give each class one from 1e-9 to 1e9, or none if they go by priority", c.Name, c.Weight)
		}
	}
	if len(l.Classes) == 0 || len(l.Classes) > maxClasses {
		return e, e.invalid("it has %d classes; give from 1 to the limit of %d", len(l.Classes), maxClasses)
	}
	for rank, c := range l.Classes {
		e.nodes = append(e.nodes, node{role: serves, queues: true, link: &l, rank: rank, service: l.Service, guaranteed: l.guaranteed(rank), buffer: c.Buffer})
	}
	return e, nil
}

// guaranteed returns the service that class i gets whatever the others do.
func (l Link) guaranteed(i int) float64 {
	if l.Priority && i > 0 {
		return 0
	} else if l.Priority {
		return l.Service
	}
	total := 0.0
	for _, c := range l.Classes {
		total += c.Weight
	}
	return l.Service * l.Classes[i].Weight / total
}

// A pool is some classes taken as one queue, with all of their buffers.
type pool struct {
	queue   tails // after a slot
	offered tails // the queue and a slot's arrivals
}

func (l Link) pool(ctx context.Context, on *solver, in []*Flow) (pool, error) {
	q := queue.Queue{Service: l.Service}
	for _, c := range l.Classes[:len(in)] {
		q.Buffer += c.Buffer
	}
	arrivals, err := sum(tailsOf(in)...)
	if err != nil {
		return pool{}, err
	}
	steady, err := q.Steady(ctx, queue.Load{Bounded: arrivals.distribution(on.unit)}, on.options)
	if err != nil {
		return pool{}, err
	}
	p := pool{queue: onGrid(steady.After, on.unit, q.Buffer)}
	p.offered, err = sum(p.queue, arrivals)
	return p, err
}

func (l Link) solve(ctx context.Context, on *solver, in []*Flow) (out []*Flow, err error) {
	var p pool
	for i := range l.Classes {
		// Classes of lower priority do not matter.
		if l.Priority {
			p, err = l.pool(ctx, on, in[:i+1])
		} else if i == 0 {
			p, err = l.pool(ctx, on, in)
		}
		if err != nil {
			return nil, err
		}
		f, err := l.class(ctx, on, in, i, p)
		if err != nil {
			return nil, err
		}
		if len(in) == 2 && !l.Priority {
			f.Interference = new(interference(in[i].Departures, in[1-i].Departures, l.Classes[1-i].Weight/l.Classes[i].Weight))
		}
		out = append(out, f)
	}
	return out, nil
}

// class bounds class i. Its queue is at most what its guaranteed service alone
// gives, and at most the pool's. It is at least what it would be if the others
// brought only their fresh arrivals, and no backlog.
func (l Link) class(ctx context.Context, on *solver, in []*Flow, i int, p pool) (*Flow, error) {
	buffer, own := l.Classes[i].Buffer, in[i]
	alone, whole := queue.Queue{Service: l.guaranteed(i), Buffer: buffer}, queue.Queue{Service: l.Service, Buffer: buffer}
	most, err := alone.Steady(ctx, own.load, on.options)
	if err != nil {
		return nil, err
	}
	var taken tails // the service that the other classes surely take
	for j, other := range in {
		if l.Priority && j < i {
			taken = taken.plus(other.tails, l.Service/on.unit)
		} else if !l.Priority && j != i {
			taken = taken.plus(other.tails.cut(l.guaranteed(j)/on.unit), l.Service/on.unit)
		}
	}
	crowded, err := sum(own.tails, taken)
	if err != nil {
		return nil, err
	}
	least, err := whole.Steady(ctx, queue.Load{Bounded: crowded.distribution(on.unit)}, on.options)
	if err != nil {
		return nil, err
	}

	lo, up := onGrid(least.After, on.unit, buffer), onGrid(most.After, on.unit, buffer)
	backlog := build(func(side histogram.Side) int { return cells(buffer/on.unit, side) }, func(side histogram.Side, x int) float64 {
		if side == lower {
			return lo.at(lower, x)
		}
		return min(up.at(upper, x), p.queue.at(upper, x))
	})
	d := backlog.distribution(on.unit)
	d.Values[len(d.Values)-1] = min(d.Values[len(d.Values)-1], buffer)
	b := &Backlog{Queue: d, Mean: queue.Bracket{Lower: least.MeanQueue.Lower, Upper: most.MeanQueue.Upper}.Meet(d.Mean())}
	b.Full = queue.Bracket{Lower: least.Full.Lower, Upper: min(most.Full.Upper, d.Above(math.Nextafter(buffer, -1)).Upper)}
	f := &Flow{Backlog: b, tails: tails{own.tails.plus(backlog, alone.Service/on.unit)[lower], own.tails.plus(backlog, l.Service/on.unit)[upper]}}
	// It loses no more than the pool holds beyond this class's buffer.
	spilt := p.offered.beyond((l.Service + buffer) / on.unit).Times(exactly(on.unit))
	f.lose(own.Throughput, queue.Bracket{Lower: least.Loss.Lower, Upper: min(most.Loss.Upper, spilt.Upper)})

	// It drains no faster than the link, and no slower than its guarantee.
	m := queue.Measures{Before: d, MeanQueue: b.Mean}
	fast, err := whole.ResponseTime(ctx, own.load, m)
	if err != nil {
		return nil, err
	}
	slow, err := alone.ResponseTime(ctx, own.load, m)
	if err != nil {
		return nil, err
	}
	last := len(slow.Values) - 1
	reach := min(slow.Values[last], float64(last))
	b.Response.Distribution = endingAt(tails{onGrid(fast.Distribution, 1, reach)[lower], onGrid(slow.Distribution, 1, reach)[upper]}, reach, slow.Values[last])
	b.Response.Mean = queue.Bracket{Lower: fast.Mean.Lower, Upper: slow.Mean.Upper}
	return f, nil
}

// interference brackets A + min(B, A·ratio), for independent A and B. It is from
// Hernández-Orallo and Vila-Carbó, "A Stochastic Analysis of Network Traffic Based
// on Histogram Workload Modelling".
func interference(a, b queue.Distribution, ratio float64) queue.Distribution {
	a, b = queue.Thin(interferencePoints, a)[0], queue.Thin(interferencePoints, b)[0]
	var pairs [2]histogram.Histogram
	as, bs := a.Histograms(), b.Histograms()
	both := histogram.Histogram{}
	for side := range pairs {
		for i, x := range as[side].Values {
			for j, y := range bs[side].Values {
				pairs[side].Values = append(pairs[side].Values, x+min(y, x*ratio))
				pairs[side].Weights = append(pairs[side].Weights, as[side].Weights[i]*bs[side].Weights[j])
			}
		}
		both.Values = append(both.Values, pairs[side].Values...)
	}
	lo, up, d := queue.DistributionOf(pairs[lower]), queue.DistributionOf(pairs[upper]), queue.DistributionOf(both)
	for i, v := range d.Values {
		d.Lower[i], d.Upper[i] = lo.Above(v).Lower*(1-roundoff), min(1, up.Above(v).Upper*(1+roundoff))
	}
	return d
}

// allot sets the most of a slot's service that each class may have, given what each has
// waiting. A class sends the lesser of the two. No limit rises with what any class has.
//
// By weight the shares are max-min fair, found by water-filling: each class that needs
// no more than its share is served, and the rest is shared again among the others.
func (l *Link) allot(limits []float64, service float64, waiting []float64) {
	if l.Priority {
		for i, amount := range waiting {
			limits[i], service = service, max(0, service-amount)
		}
		return
	}
	level := 0.0 // the service for each unit of weight
	for {
		left, weights := service, 0.0
		for i, amount := range waiting {
			if weight := l.Classes[i].Weight; amount <= level*weight {
				left -= amount
			} else {
				weights += weight
			}
		}
		if weights == 0 { // all fit
			level = math.Inf(1)
		}
		if weights == 0 || left/weights <= level {
			break
		}
		level = left / weights
	}
	for i := range waiting {
		limits[i] = min(service, level*l.Classes[i].Weight)
	}
}
