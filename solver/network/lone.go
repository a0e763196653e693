package network

import (
	"context"
	"errors"
	"math"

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

// loneQueues bounds each row by queues that the source feeds directly. That needs no
// joint chain, so it holds at any size. It narrows the nodes' losses and levels in m,
// and returns a floor under the loss ratio of any path through each node.
//
// Over any stretch of time, a queue that starts empty loses the most that
//
//	Σ (the arrivals in I) − service·|I| − buffer
//
// comes to, over disjoint intervals I of slots.
//
// So a queue in a row loses no more than it would if the one before it were not there.
// If that one is no faster, it stays empty. If it is faster, extend each interval back
// to where that one was last empty, joining any that meet. In the slots added it sent at
// its full service, so the sum does not fall; and in an interval that it begins empty,
// it sends no more than it is given. Repeat that back to the source.
//
// And the row up to a queue loses no less than one queue with that service and all of
// their buffers, since in any interval it can send and keep no more than that one can.
// Nor does the row hold more than that one, if its last queue is the slowest: it then
// sends at that full service unless it is all empty, and has no more room.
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
		at, service, buffer := &m.nodes[i], n.service/r.share, n.buffer/r.share
		r.buffers += buffer
		if service >= r.slowest {
			at.lost, at.level, at.queue = queue.Bracket{}, queue.Bracket{}, queue.Empty()
			continue
		}
		r.slowest = service
		alone, err := r.steady(ctx, service, buffer)
		pooled := alone
		if err == nil && r.buffers > buffer {
			pooled, err = r.steady(ctx, service, r.buffers)
		}
		if err != nil {
			return nil, err
		}
		at.lost = at.lost.Meet(queue.Bracket{Upper: alone.Loss.Times(exactly(r.share)).Upper})
		at.level = at.level.Meet(queue.Bracket{Upper: pooled.MeanQueue.Times(exactly(r.share)).Upper})
		floors[i] = pooled.Loss.ShareOf(flows[r.source].Throughput).Lower
	}
	return floors, nil
}

// steady brackets a queue that the row's source feeds.
func (r *row) steady(ctx context.Context, service, buffer float64) (queue.Measures, error) {
	steady, err := queue.Queue{Service: service, Buffer: buffer}.Steady(ctx, queue.Load{Arrivals: r.arrivals}, queue.Options{})
	if _, tooLarge := errors.AsType[*queue.InputError](err); tooLarge { // after a tiny share
		unknown := queue.Bracket{Upper: math.Inf(1)}
		return queue.Measures{Loss: unknown, MeanQueue: unknown}, nil
	}
	if err != nil {
		return queue.Measures{}, err
	}
	return steady.Measures, nil
}
