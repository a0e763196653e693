package journal

import (
	"context"
	"sync"
	"time"
)

// A localQueue is the queue of an embedded store, whose workers are all in this process.
type localQueue struct {
	mu      sync.Mutex
	held    map[string]bool // the keys that wait, or are being worked on
	waiting []string        // in the order that they came
	// wake holds a value while a key waits, unless a worker has just taken that value.
	wake chan struct{}
}

func newLocalQueue() *localQueue {
	return &localQueue{held: map[string]bool{}, wake: make(chan struct{}, 1)}
}

func (q *localQueue) Submit(key string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.held[key] {
		q.held[key], q.waiting = true, append(q.waiting, key)
		if len(q.waiting) == 1 {
			q.wake <- struct{}{}
		}
	}
}

func (q *localQueue) Work(ctx context.Context, f func(key string)) (string, error) {
	select {
	case <-q.wake:
	case <-time.After(pullWait):
		return "", nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
	key := q.take()
	f(key)
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.held, key)
	return key, nil
}

// take returns the first key that waits. The caller has had a value from wake.
func (q *localQueue) take() string {
	q.mu.Lock()
	defer q.mu.Unlock()
	key := q.waiting[0]
	q.waiting = q.waiting[1:]
	if len(q.waiting) > 0 {
		q.wake <- struct{}{}
	}
	return key
}
