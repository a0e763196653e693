package wire

import (
	"context"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/solver/queue"
)

const maxLevels = 32

// A Problem is a queue in plain units, and how to solve it.
type Problem struct {
	Queue   queue.Queue
	Load    queue.Load
	Options queue.Options
}

// ReadProblem reads the queue and solver fields of a request.
func ReadProblem(m *qboundv1.Queue, solver *qboundv1.SolverOptions) (*Problem, error) {
	p := &Problem{Queue: queue.Queue{Service: m.GetService(), Buffer: m.GetBuffer(), RED: readRED(m.GetRed())}}
	var err error
	if p.Load.Arrivals, err = ReadHistogram("queue.arrivals", m.GetArrivals()); err != nil {
		return nil, err
	}
	if p.Load.Service, err = ReadOptionalHistogram("queue.variable_service", m.GetVariableService()); err != nil {
		return nil, err
	}
	p.Options, err = readOptions("solver.", solver)
	return p, err
}

// Steady solves p's steady state, and returns what req asks of it.
func (p *Problem) Steady(ctx context.Context, req *qboundv1.SolveRequest, d Detail) (*qboundv1.SolveResponse, error) {
	options, fixed := p.Options, req.GetTransmissionSlots()
	if !(fixed >= 0 && fixed <= queue.MaxAmount) {
		return nil, Invalid("transmission_slots", "%v is out of range; give a time from 0 to %v", fixed, queue.MaxAmount)
	}
	if len(req.GetLevels()) > maxLevels {
		return nil, Invalid("levels", "there are %d, and the limit is %d", len(req.GetLevels()), maxLevels)
	}
	for _, level := range req.GetLevels() {
		if !(level >= 0) {
			return nil, Invalid("levels", "%v is not a level; give one from zero up", level)
		}
		options.Reach = max(options.Reach, level)
	}
	s, err := p.Queue.Steady(ctx, p.Load, options)
	if err != nil {
		return nil, err
	}
	service := p.Queue.Service
	if len(p.Load.Service.Values) > 0 {
		service = p.Load.Service.Mean()
	}
	m := &qboundv1.SolveResponse{
		FullProbability: bracket(s.Full),
		MeanQueue:       bracket(s.MeanQueue),
		LossRatio:       bracket(s.LossRatio),
		Throughput:      bracket(s.Throughput),
		MeanWaitSlots:   bracket(s.MeanQueue.Over(service)),
		Quantiles:       d.queueQuantiles(s.After),
		Coupled:         s.Coupled,
		CouplingSlot:    uint32(s.CouplingSlot),
		Grid:            grid(s.Grid),
		Queue:           d.thinned(d.queues, s.After),
		Unstable:        s.Unstable,
	}
	for _, level := range req.GetLevels() {
		m.Overflows = append(m.Overflows, &qboundv1.Overflow{Level: level, Probability: bracket(s.After.Above(level))})
	}
	if s.Unstable {
		return m, nil
	}
	if m.Departures, m.Losses, err = d.flowsOf(ctx, p.Queue, p.Load, s.Measures); err != nil {
		return nil, err
	}
	m.ResponseSlots, err = d.responseOf(ctx, p.Queue, p.Load, s.Measures, 1, fixed)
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
