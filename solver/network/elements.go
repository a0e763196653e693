package network

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/qbound/qbound/solver/queue"
)

func (s Source) element(index, sources int) (*element, error) {
	e := &element{field: "sources", index: index, name: s.Name, outputs: []string{s.Name}, nodes: []node{{role: emits, arrivals: s.Arrivals}}}
	e.solve = func(_ context.Context, on *solver, _ []*Flow) ([]*Flow, error) {
		d := queue.DistributionOf(s.Arrivals)
		f := &Flow{Throughput: d.Mean(), load: queue.Load{Arrivals: s.Arrivals}, tails: onGrid(d, on.unit, math.Inf(1)), sources: make([]bool, sources)}
		f.sources[index] = true
		return []*Flow{f}, nil
	}
	if s.Trace && s.Arrivals.Weights != nil {
		return e, e.invalid("a trace has no probabilities")
	}
	return e, e.largest(s.Arrivals)
}

func (q Queue) element(index int) (*element, error) {
	e := &element{field: "queues", index: index, name: q.Name, inputs: []string{q.Input}, outputs: []string{q.Name}, amounts: []float64{q.Service, q.Buffer}}
	e.solve = func(ctx context.Context, on *solver, in []*Flow) ([]*Flow, error) {
		server, load := queue.Queue{Service: q.Service, Buffer: q.Buffer}, in[0].load
		load.Service = q.Services
		steady, err := server.Steady(ctx, load, on.options)
		if err != nil {
			return nil, err
		}
		f := &Flow{Backlog: &Backlog{Queue: steady.After, Full: steady.Full, Mean: steady.MeanQueue}}
		f.lose(in[0].Throughput, steady.Loss)
		f.Throughput = f.Throughput.Meet(steady.Throughput)
		backlog := onGrid(steady.After, on.unit, q.Buffer)
		if len(q.Services.Values) == 0 {
			f.tails = in[0].tails.plus(backlog, q.Service/on.unit)
		} else {
			services := onGrid(queue.DistributionOf(q.Services), on.unit, math.Inf(1))
			f.tails = in[0].tails.plus(backlog, float64(len(services[upper]))).least(services)
		}
		f.Backlog.Response, err = server.ResponseTime(ctx, load, steady.Measures)
		return []*Flow{f}, err
	}
	n := node{role: serves, queues: true, service: q.Service, guaranteed: q.Service, buffer: q.Buffer, services: q.Services}
	if len(q.Services.Values) > 0 {
		if err := e.largest(q.Services); err != nil {
			return e, err
		}
		n.service, n.guaranteed = slices.Max(q.Services.Values), slices.Min(q.Services.Values)
	}
	e.nodes = []node{n}
	return e, nil
}

func (s Splitter) element(index int) (*element, error) {
	e := &element{field: "splitters", index: index, name: s.Name, inputs: []string{s.Input}}
	total := 0.0
	for _, b := range s.Branches {
		e.outputs = append(e.outputs, b.Name)
		total += b.Share
		if !(b.Share > 0) {
			return e, e.invalid("the share of %.256q is %v; give one above zero", b.Name, b.Share)
		}
	}
	if math.Abs(total-1) > 1e-9 {
		return e, e.invalid("the shares sum to %.10g; they must sum to one", total)
	}
	e.solve = func(_ context.Context, _ *solver, in []*Flow) (out []*Flow, _ error) {
		for _, b := range s.Branches {
			divide := in[0].tails.scaled
			if s.WholeBatches {
				divide = in[0].tails.thinned
			}
			out = append(out, &Flow{Throughput: in[0].Throughput.Times(exactly(b.Share)), tails: divide(b.Share)})
		}
		return out, nil
	}
	for rank, b := range s.Branches {
		e.nodes = append(e.nodes, node{role: divides, splitter: &s, rank: rank, share: b.Share / total})
	}
	return e, nil
}

func (m Merge) element(index int) (*element, error) {
	e := &element{field: "merges", index: index, name: m.Name, inputs: m.Inputs, outputs: []string{m.Name}, amounts: []float64{m.Capacity}}
	capacity := cmp.Or(m.Capacity, math.Inf(1))
	e.solve = func(_ context.Context, on *solver, in []*Flow) ([]*Flow, error) {
		total, err := sum(tailsOf(in)...)
		var mean queue.Bracket
		for _, f := range in {
			mean = mean.Plus(f.Throughput)
		}
		f := &Flow{tails: total.cut(capacity / on.unit)}
		f.lose(mean, total.beyond(capacity/on.unit).Times(exactly(on.unit)))
		return []*Flow{f}, err
	}
	e.nodes = []node{{role: adds}}
	if m.Capacity > 0 {
		e.nodes = []node{{role: serves, service: m.Capacity, guaranteed: m.Capacity}}
	}
	if len(m.Inputs) == 0 {
		return e, e.invalid("it has no inputs")
	}
	return e, nil
}

func tailsOf(flows []*Flow) (all []tails) {
	for _, f := range flows {
		all = append(all, f.tails)
	}
	return all
}
