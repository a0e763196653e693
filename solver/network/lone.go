package network

import (
	"context"
	"errors"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
)

// A row is the way from a source to a node, if it has only queues of constant service
// and splits by ratio. Its amounts are scaled to the source, as in follow.
type row struct {
	arrivals histogram.Histogram
	// source is the source's node, and share the part of its traffic that comes this way.
	source int
	share  float64
	// buffers is the sum of those on the way, and slowest the least service.
	buffers, slowest float64
}

// loneQueues bounds the loss along each row by queues that the source feeds directly.
// That needs no joint chain, so it holds at any size. It narrows the nodes' losses in m,
// and returns a floor under the loss ratio of any path through each node.
//
// Over any stretch of time, a queue that starts empty loses the most that
//
//	Σ (the arrivals in I) − service·|I| − buffer
//
// comes to, over disjoint intervals I of slots.
//
// So a queue in a row loses no more than it would if the one before it were not there.
// If that one is no faster, it loses nothing. If it is faster, extend each interval back
// to where that one was last empty, joining any that meet. In the slots added it sent at
// its full service, so the sum does not fall; and in an interval that it begins empty,
// it sends no more than it is given. Repeat that back to the source.
//
// And the row up to a queue loses no less than one queue with that service and all of
// their buffers, since in any interval it can send and keep no more than that one can.
func (l *layout) loneQueues(ctx context.Context, flows []*Flow, m *means, exact bool) (floors []float64, _ error) {
	floors = make([]float64, len(l.nodes))
	if exact {
		return floors, nil
	}
	rows := make([]*row, len(l.nodes))
	for i, n := range l.nodes {
		if n.role == emits {
			rows[i] = &row{arrivals: n.arrivals, source: i, share: 1, slowest: queue.MaxAmount}
			continue
		}
		if len(n.inputs) > 1 || rows[n.inputs[0]] == nil || n.link != nil || len(n.services.Values) > 0 || n.splitter != nil && n.splitter.WholeBatches {
			continue
		}
		r := *rows[n.inputs[0]]
		rows[i] = &r
		if n.role == divides {
			r.share *= n.share
		}
		if n.role != serves {
			continue
		}
		service, buffer := n.service/r.share, n.buffer/r.share
		r.buffers += buffer
		if service >= r.slowest {
			m.nodes[i].lost = queue.Bracket{}
			continue
		}
		r.slowest = service
		most, err := r.loss(ctx, service, buffer)
		if err != nil {
			return nil, err
		}
		least, err := r.loss(ctx, service, r.buffers)
		if err != nil {
			return nil, err
		}
		m.nodes[i].lost = m.nodes[i].lost.Meet(queue.Bracket{Upper: most.Times(exactly(r.share)).Upper})
		floors[i] = least.ShareOf(flows[r.source].Throughput).Lower
	}
	return floors, nil
}

// loss brackets the mean loss in a slot of a queue that the row's source feeds.
func (r *row) loss(ctx context.Context, service, buffer float64) (queue.Bracket, error) {
	steady, err := queue.Queue{Service: service, Buffer: buffer}.Steady(ctx, queue.Load{Arrivals: r.arrivals}, queue.Options{})
	if _, tooLarge := errors.AsType[*queue.InputError](err); tooLarge { // after a tiny share
		return queue.Bracket{Upper: queue.MaxAmount}, nil
	}
	if err != nil {
		return queue.Bracket{}, err
	}
	return steady.Loss, nil
}
