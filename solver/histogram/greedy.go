package histogram

import (
	"container/heap"
	"context"
)

// greedyRuns cuts N rising rewards into k < N runs. It starts with a run for
// each, and keeps merging a run into the next where the mean reward rises
// least. It returns the index just past each run.
func greedyRuns(ctx context.Context, rewards, weights []float64, k int) ([]int, error) {
	n, total := len(rewards), sum(weights)
	runs := make([]run, n)
	cheapest := make(runHeap, n-1) // the last run has nothing to merge into
	for i := range runs {
		runs[i] = run{weight: weights[i] / total, prev: i - 1, next: i + 1, place: i}
		if i < n-1 {
			runs[i].cost = runs[i].weight * (rewards[i+1] - rewards[i])
			cheapest[i] = &runs[i]
		}
	}
	heap.Init(&cheapest)
	reprice := func(i int) {
		if r := &runs[i]; r.next < n {
			r.cost = r.weight * (rewards[r.next] - rewards[i])
			heap.Fix(&cheapest, r.place)
		}
	}
	for merges := range n - k {
		if merges%1024 == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		r := heap.Pop(&cheapest).(*run)
		runs[r.next].weight += r.weight
		runs[r.next].prev = r.prev
		reprice(r.next)
		if r.prev >= 0 {
			runs[r.prev].next = r.next
			reprice(r.prev)
		}
	}
	ends := make([]int, k)
	for i := n - 1; i >= 0; i = runs[i].prev {
		k--
		ends[k] = i + 1
	}
	return ends, nil
}

// A run is known by the index of its last entry, as are its neighbours.
type run struct {
	weight     float64
	cost       float64 // of merging it into the next
	prev, next int
	place      int // in the heap
}

type runHeap []*run

func (h runHeap) Len() int           { return len(h) }
func (h runHeap) Less(i, j int) bool { return h[i].cost < h[j].cost }

func (h runHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i, j
}

func (h *runHeap) Push(x any) {
	r := x.(*run)
	r.place, *h = len(*h), append(*h, r)
}

func (h *runHeap) Pop() any {
	r := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return r
}
