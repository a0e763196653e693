package wire

import (
	"fmt"
	"slices"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/solver/network"
	"github.com/qbound/qbound/solver/queue"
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
	m := &qboundv1.SolveNetworkResponse{Unit: r.Unit, ReplayedSlots: uint32(r.Replayed), Notes: networkNotes(r)}
	if c := r.Correlated; c != nil {
		m.Runs, m.RunSlots = uint32(c.Runs), c.RunSlots
	}
	for i, f := range r.Flows {
		flow := &qboundv1.FlowReport{
			Name: f.Name, Decomposed: f.Decomposed, Throughput: bracket(f.Throughput), LossRatio: bracket(f.LossRatio),
			Departures: d.thinned(d.flows, f.Departures), Correlated: d.flowBrackets(r.Correlated, i), Independent: d.flowBrackets(r.Independent, i),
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
	for i, p := range r.Paths {
		path := &qboundv1.PathReport{
			Flows: p.Flows, Decomposed: p.Decomposed, LossRatio: bracket(p.LossRatio), ResponseSlots: d.responseTime(p.Response, 1, 0),
			Correlated: pathBrackets(r.Correlated, i), Independent: pathBrackets(r.Independent, i),
		}
		if o := p.Observed; o != nil {
			path.Observed = &qboundv1.PathObserved{LossRatio: o.LossRatio, MeanWaitSlots: o.MeanWait}
		}
		m.Paths = append(m.Paths, path)
	}
	return m
}

func (d Detail) flowBrackets(model *network.Model, i int) *qboundv1.FlowBrackets {
	if model == nil {
		return nil
	}
	f := model.Flows[i]
	m := &qboundv1.FlowBrackets{Throughput: bracket(f.Throughput), LossRatio: bracket(f.LossRatio)}
	if f.Queue != nil {
		m.FullProbability, m.MeanQueue, m.MeanWaitSlots = bracket(f.Full), bracket(f.MeanQueue), bracket(f.MeanWait)
		m.Quantiles, m.Queue = d.queueQuantiles(*f.Queue), d.thinned(d.queues, *f.Queue)
	}
	return m
}

func pathBrackets(model *network.Model, i int) *qboundv1.PathBrackets {
	if model == nil {
		return nil
	}
	return &qboundv1.PathBrackets{LossRatio: bracket(model.Paths[i].LossRatio), MeanWaitSlots: bracket(model.Paths[i].MeanWait)}
}

func networkNotes(r *network.Result) (notes []*qboundv1.NetworkNote) {
	add := func(kind qboundv1.NetworkNoteKind, element, text string) {
		notes = append(notes, &qboundv1.NetworkNote{Kind: kind, Element: element, Text: text})
	}
	if slices.ContainsFunc(r.Flows, func(f *network.Flow) bool { return f.Decomposed }) ||
		slices.ContainsFunc(r.Paths, func(p network.Path) bool { return p.Decomposed }) {
		add(qboundv1.NetworkNoteKind_NETWORK_NOTE_KIND_DECOMPOSITION_USUALLY_TOO_LOW, "",
			"Decomposed figures are no bounds, and usually too low: they take flows as independent that are not.")
	}
	for _, o := range r.Obstacles {
		add(qboundv1.NetworkNoteKind_NETWORK_NOTE_KIND_NO_CORRELATED_MODEL, o.Node, "There is no correlated model, since "+o.Reason+".")
	}
	if r.Replayed > 0 && r.Paths[0].Observed == nil {
		add(qboundv1.NetworkNoteKind_NETWORK_NOTE_KIND_PATHS_NOT_REPLAYED, "", "The queues held too many slots' traffic for the replay to follow each path.")
	}
	return notes
}

// A NetworkStream puts a network's request together from the messages of a stream.
type NetworkStream struct {
	request *qboundv1.SolveNetworkRequest
	// due has the values that each source still awaits, and next is the first that may.
	due  []uint64
	next int
	// total is how many the stream said would follow.
	total int
}

// OpenNetworkStream checks a stream's first message. It does not take its values.
func OpenNetworkStream(first *qboundv1.StreamNetworkRequest) (*NetworkStream, error) {
	s := &NetworkStream{request: first.GetNetwork(), due: slices.Clone(first.GetValueCounts())}
	sources := s.request.GetSources()
	if s.request == nil {
		return nil, Invalid("network", "the first message must have it")
	}
	if len(s.due) != len(sources) {
		return nil, Invalid("value_counts", "there are %d for %d sources; give one for each, or zero if it has its arrivals", len(s.due), len(sources))
	}
	for i, count := range s.due {
		if count > uint64(queue.MaxSlots-s.total) {
			return nil, Invalid("value_counts", "they add up past the limit of %d values; shorten the traces, or use a longer slot", queue.MaxSlots)
		}
		if count > 0 && sources[i].GetArrivals() != nil {
			return nil, Invalid("value_counts", "the source %.256q has its arrivals already; leave those out, or give it zero", sources[i].GetName())
		}
		s.total += int(count)
	}
	return s, nil
}

// Add takes the next values.
func (s *NetworkStream) Add(values []float64) error {
	for len(values) > 0 {
		for s.next < len(s.due) && s.due[s.next] == 0 {
			s.next++
		}
		if s.next == len(s.due) {
			return Invalid("values", "there are more than the %d that value_counts announced", s.total)
		}
		source, due := s.request.GetSources()[s.next], s.due[s.next]
		if source.GetArrivals() == nil {
			source.Arrivals = new(qboundv1.Histogram) // it grows with what arrives, not with what was announced
		}
		taken := min(uint64(len(values)), due)
		source.Arrivals.Values = append(source.Arrivals.Values, values[:taken]...)
		values, s.due[s.next] = values[taken:], due-taken
	}
	return nil
}

// Request returns the whole request, once the stream has ended.
func (s *NetworkStream) Request() (*qboundv1.SolveNetworkRequest, error) {
	for i, due := range s.due {
		if due > 0 {
			return nil, Invalid("values", "the stream ended %d short of what value_counts announced for the source %.256q", due, s.request.GetSources()[i].GetName())
		}
	}
	return s.request, nil
}
