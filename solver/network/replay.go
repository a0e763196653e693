package network

import (
	"context"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"slices"
)

const (
	// checkSlots is how often a replay looks at its context.
	checkSlots = 1 << 10
	// maxHeldParts limits the memory of a replay, which keeps a part for each strand
	// of each batch that waits. Past it, paths are not followed.
	maxHeldParts = 1 << 21
)

// replayLength returns the slots that the network can be replayed for.
func (n Network) replayLength() int {
	if slices.ContainsFunc(n.Queues, func(q Queue) bool { return len(q.Services.Values) > 0 }) {
		return 0
	}
	length := math.MaxInt
	for _, s := range n.Sources {
		if !s.Trace {
			return 0
		}
		length = min(length, len(s.Arrivals.Values))
	}
	return length
}

// A part is some traffic of one strand.
type part struct {
	amount float64
	// waited is the amount, times the mean slots that it has waited since its source.
	waited float64
}

func (p *part) add(q part) { p.amount, p.waited = p.amount+q.amount, p.waited+q.waited }

func (p part) times(share float64) part { return part{p.amount * share, p.waited * share} }

// A batch is what a queue admitted in one slot.
type batch struct {
	slot       int
	size, left float64
}

// A station is a node during a replay.
type station struct {
	// These are of the present slot.
	sent, service, level float64
	// chosen is the rank of the branch that has the slot's batch. The first branch
	// keeps it, and draws it from random.
	chosen int
	random *rand.PCG
	// batches is what waits, oldest first. For each, parts has an entry a strand.
	batches []batch
	parts   []part

	total struct{ arrived, sent, lost, level float64 }
	peak  float64
}

// A replay runs the traces through the network in order, from empty. Each queue is
// first come first served. Within a slot, strands share drops and service in
// proportion to what they brought.
type replay struct {
	*layout
	stations []station
	// These are by strand: what left in the present slot, and the totals so far.
	sent, delivered []part
	lost            []float64
	// held counts the parts that wait, until it passes maxHeldParts.
	held int
}

func (l *layout) newReplay() *replay {
	strands := len(l.strands)
	r := &replay{layout: l, stations: make([]station, len(l.nodes)), sent: make([]part, strands), delivered: make([]part, strands), lost: make([]float64, strands)}
	for i, n := range l.nodes {
		if n.splitter != nil && n.splitter.WholeBatches && n.rank == 0 {
			seed := fnv.New64a()
			seed.Write([]byte(n.splitter.Name))
			r.stations[i].random = rand.NewPCG(seed.Sum64(), 0)
		}
	}
	return r
}

// replay returns what happened in that many slots at each node and on each path. It
// gives no paths if the queues grew too long to follow them.
func (l *layout) replay(ctx context.Context, slots int) ([]Observed, []PathObserved, error) {
	r := l.newReplay()
	for t := range slots {
		if t%checkSlots == 0 && ctx.Err() != nil {
			return nil, nil, ctx.Err()
		}
		r.step(t)
	}

	flows := make([]Observed, len(l.nodes))
	for i, s := range r.stations {
		flows[i] = Observed{s.total.sent / float64(slots), ratio(s.total.lost, s.total.arrived), s.total.level / float64(slots), s.peak}
	}
	if r.held > maxHeldParts {
		return flows, nil, nil
	}
	paths := make([]PathObserved, len(l.paths))
	for i, path := range l.paths {
		paths[i] = r.observe(path)
	}
	return flows, paths, nil
}

// ratio returns a part of a whole, or zero if there is no whole.
func ratio(part, whole float64) float64 {
	if whole == 0 {
		return 0
	}
	return part / whole
}

func (r *replay) observe(path []int) PathObserved {
	offered, lost := r.delivered[path[0]].amount, 0.0
	for _, s := range path[1:] {
		lost += r.lost[s]
		if r.nodeOf(s).role == divides {
			share := ratio(r.delivered[s].amount, r.delivered[r.strands[s].parent].amount)
			if r.delivered[r.strands[s].parent].amount == 0 {
				share = r.nodeOf(s).share
			}
			offered, lost = offered*share, lost*share
		}
	}
	end := r.delivered[path[len(path)-1]]
	return PathObserved{LossRatio: min(1, ratio(lost, offered)), MeanWait: ratio(end.waited, end.amount)}
}

func (r *replay) step(t int) {
	for i := range r.nodes {
		n, s := &r.nodes[i], &r.stations[i]
		arrived := 0.0
		for _, input := range n.inputs {
			arrived += r.stations[input].sent
		}
		switch n.role {
		case emits:
			s.sent = n.arrivals.Values[t]
			r.sent[n.first] = part{amount: s.sent}
		case divides:
			share := r.share(i)
			s.sent = arrived * share
			r.pass(n, share)
		case adds:
			s.sent = arrived
			r.pass(n, 1)
		case serves:
			r.serve(i, t, arrived)
		}
		s.total.sent += s.sent
	}
	for s, p := range r.sent {
		r.delivered[s].add(p)
	}
}

// pass sends on a share of each strand that reaches n.
func (r *replay) pass(n *node, share float64) {
	for s := n.first; s < n.end; s++ {
		r.sent[s] = r.sent[r.strands[s].parent].times(share)
	}
}

// share returns the part of this slot's batch that goes down branch i.
func (r *replay) share(i int) float64 {
	n := &r.nodes[i]
	if !n.splitter.WholeBatches {
		return n.share
	}
	first := &r.stations[i-n.rank]
	if n.rank == 0 {
		draw := float64(first.random.Uint64()>>11) * 0x1p-53
		for rank := range n.splitter.Branches {
			first.chosen = rank
			draw -= r.nodes[i+rank].share
			if draw < 0 {
				break
			}
		}
	}
	if first.chosen == n.rank {
		return 1
	}
	return 0
}

// schedule divides a slot's service among the classes of the link whose first is node i.
func (r *replay) schedule(i int) {
	link := r.nodes[i].link
	var room, limits [maxClasses]float64
	waiting := room[:len(link.Classes)]
	for c := range waiting {
		waiting[c] = r.stations[i+c].level + r.stations[r.nodes[i+c].inputs[0]].sent
	}
	link.allot(limits[:], link.Service, waiting)
	for c := range waiting {
		r.stations[i+c].service = limits[c]
	}
}

func (r *replay) serve(i, t int, arrived float64) {
	n, s := &r.nodes[i], &r.stations[i]
	switch {
	case n.link == nil:
		s.service = n.service
	case n.rank == 0:
		r.schedule(i)
	}
	before, present := s.level, s.level+arrived
	s.total.arrived += arrived
	if before == 0 && present <= s.service {
		s.sent = present
		r.pass(n, 1)
		return
	}
	s.sent = min(present, s.service)
	s.level = min(present-s.sent, n.buffer)
	lost := min(present-s.sent-s.level, arrived)
	s.total.lost, s.total.level, s.peak = s.total.lost+lost, s.total.level+s.level, max(s.peak, s.level)
	if r.held <= maxHeldParts {
		r.admit(n, s, t, arrived, lost)
		r.release(n, s, t)
	}
}

// admit puts what was not lost of this slot's arrivals at the back of the queue.
func (r *replay) admit(n *node, s *station, t int, arrived, lost float64) {
	if arrived == 0 {
		return
	}
	dropped := lost / arrived
	for k := n.first; k < n.end; k++ {
		p := r.sent[r.strands[k].parent]
		r.lost[k] += p.amount * dropped
		if lost < arrived {
			s.parts = append(s.parts, p.times(1-dropped))
		}
	}
	if lost < arrived {
		s.batches = append(s.batches, batch{t, arrived - lost, arrived - lost})
		r.held += n.end - n.first
	}
}

// release takes what was sent in this slot from the front of the queue.
func (r *replay) release(n *node, s *station, t int) {
	out := r.sent[n.first:n.end]
	clear(out)
	service, done := s.sent, 0
	if s.level == 0 {
		service = math.Inf(1) // so that rounding leaves no crumb behind
	}
	for ; done < len(s.batches) && service > 0; done++ {
		b := &s.batches[done]
		taken := min(service, b.left)
		for k, p := range s.parts[done*len(out):][:len(out)] {
			p.waited += p.amount * float64(t-b.slot)
			out[k].add(p.times(taken / b.size))
		}
		service, b.left = service-taken, b.left-taken
		if b.left > 0 {
			break
		}
	}
	if r.held <= maxHeldParts {
		r.held -= done * len(out)
	}
	s.batches, s.parts = dropFront(s.batches, done), dropFront(s.parts, done*len(out))
}

// dropFront removes the first n of s. It keeps their room if moving the rest is cheap.
func dropFront[T any](s []T, n int) []T {
	if len(s) <= 8*n {
		return s[:copy(s, s[n:])]
	}
	return s[n:]
}
