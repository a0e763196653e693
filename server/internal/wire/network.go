package wire

import (
	"fmt"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/solver/network"
)

// ReadNetwork checks a network's histograms. Solving it checks the rest.
func ReadNetwork(m *qboundv1.SolveNetworkRequest) (network.Network, error) {
	n := network.Network{Unit: m.GetUnit()}
	for _, s := range m.GetSources() {
		arrivals, err := ReadHistogram(fmt.Sprintf("sources[%.256q].arrivals", s.GetName()), s.GetArrivals())
		if err != nil {
			return n, err
		}
		n.Sources = append(n.Sources, network.Source{Name: s.GetName(), Arrivals: arrivals, Trace: s.GetTrace()})
	}
	for _, q := range m.GetQueues() {
		services, err := ReadOptionalHistogram(fmt.Sprintf("queues[%.256q].variable_service", q.GetName()), q.GetVariableService())
		if err != nil {
			return n, err
		}
		n.Queues = append(n.Queues, network.Queue{Name: q.GetName(), Input: q.GetInput(), Service: q.GetService(), Buffer: q.GetBuffer(), Services: services})
	}
	for _, s := range m.GetSplitters() {
		splitter := network.Splitter{Name: s.GetName(), Input: s.GetInput(), WholeBatches: s.GetWholeBatches()}
		for _, b := range s.GetBranches() {
			splitter.Branches = append(splitter.Branches, network.Branch{Name: b.GetName(), Share: b.GetShare()})
		}
		n.Splitters = append(n.Splitters, splitter)
	}
	for _, merge := range m.GetMerges() {
		n.Merges = append(n.Merges, network.Merge{Name: merge.GetName(), Inputs: merge.GetInputs(), Capacity: merge.GetCapacity()})
	}
	for _, l := range m.GetLinks() {
		link := network.Link{Name: l.GetName(), Service: l.GetService(), Priority: l.GetPriority()}
		for _, c := range l.GetClasses() {
			link.Classes = append(link.Classes, network.Class{Name: c.GetName(), Input: c.GetInput(), Buffer: c.GetBuffer(), Weight: c.GetWeight()})
		}
		n.Links = append(n.Links, link)
	}
	return n, nil
}

// NetworkResult returns the message for a solved network.
func NetworkResult(r *network.Result, d Detail) *qboundv1.SolveNetworkResponse {
	m := &qboundv1.SolveNetworkResponse{Unit: r.Unit, ReplayedSlots: uint32(r.Replayed)}
	for _, f := range r.Flows {
		flow := &qboundv1.FlowReport{
			Name: f.Name, Decomposed: f.Decomposed, Throughput: bracket(f.Throughput), LossRatio: bracket(f.LossRatio),
			Departures: d.thinned(d.flows, f.Departures),
		}
		if b := f.Backlog; b != nil {
			flow.FullProbability, flow.MeanQueue, flow.Quantiles = bracket(b.Full), bracket(b.Mean), d.queueQuantiles(b.Queue)
			flow.ResponseSlots, flow.Queue = d.responseTime(b.Response, 1, 0), d.thinned(d.queues, b.Queue)
		}
		if f.Interference != nil {
			flow.Interference = d.thinned(true, *f.Interference)
		}
		if o := f.Observed; o != nil {
			flow.Observed = &qboundv1.FlowObserved{Throughput: o.Throughput, LossRatio: o.LossRatio, MeanQueue: o.MeanQueue, MaxQueue: o.MaxQueue}
		}
		m.Flows = append(m.Flows, flow)
	}
	for _, p := range r.Paths {
		m.Paths = append(m.Paths, &qboundv1.PathReport{
			Flows: p.Flows, Decomposed: p.Decomposed, LossRatio: bracket(p.LossRatio), ResponseSlots: d.responseTime(p.Response, 1, 0),
		})
	}
	return m
}
