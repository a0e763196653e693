package wire

import (
	"context"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
)

// A Problem is a queue in plain units, and how to solve it.
type Problem struct {
	Queue    queue.Queue
	Arrivals histogram.Histogram
	Options  queue.Options
}

// ReadProblem reads the queue and solver fields of a request.
func ReadProblem(m *qboundv1.Queue, solver *qboundv1.SolverOptions) (*Problem, error) {
	p := &Problem{Queue: queue.Queue{Service: m.GetService(), Buffer: m.GetBuffer()}}
	var err error
	if p.Arrivals, err = ReadHistogram("queue.arrivals", m.GetArrivals()); err != nil {
		return nil, err
	}
	p.Options, err = readOptions("solver.", solver)
	return p, err
}

// Steady returns the message for p's steady state.
func (p *Problem) Steady(ctx context.Context, s *queue.SteadyState, d Detail) (*qboundv1.SolveResponse, error) {
	m := &qboundv1.SolveResponse{
		FullProbability: bracket(s.Full),
		MeanQueue:       bracket(s.MeanQueue),
		LossRatio:       bracket(s.LossRatio),
		Throughput:      bracket(s.Throughput),
		MeanWaitSlots:   bracket(s.MeanQueue.Over(p.Queue.Service)),
		Coupled:         s.Coupled,
		CouplingSlot:    uint32(s.CouplingSlot),
		Grid:            grid(s.Grid),
	}
	for _, q := range d.quantiles {
		m.Quantiles = append(m.Quantiles, &qboundv1.QueueQuantile{Quantile: q, Queue: bracket(s.After.Quantile(q))})
	}
	if d.queues {
		m.Queue = distribution(queue.Thin(d.points, s.After)[0])
	}
	var err error
	m.Departures, m.Losses, err = d.flowsOf(ctx, p.Queue, p.Arrivals, s.Measures)
	return m, err
}

// Snapshot returns the message for one slot of a transient.
func Snapshot(s *queue.Snapshot, d Detail) *qboundv1.TransientResponse {
	m := &qboundv1.TransientResponse{
		Slot:            uint32(s.Slot),
		Gap:             s.Gap,
		Coupled:         s.Coupled,
		FullProbability: bracket(s.Full),
		MeanQueue:       bracket(s.MeanQueue),
		LossRatio:       bracket(s.LossRatio),
		Grid:            grid(s.Grid),
	}
	m.Gmin, m.Gcur, m.Gmax = d.transients(s.Min, s.After, s.Max)
	return m
}
