package link

import (
	"context"
	"sync"

	"github.com/qbound/qbound/server/internal/storagepb"
)

// A provisional holds the last report of a link's open period, so that its
// watchers share the work.
type provisional struct {
	mu     sync.Mutex
	slots  uint64 // the link's next slot when it was made
	result *storagepb.Result
}

// provisionalOf returns the open period's report so far. It returns nil if that
// period is empty, or cannot be solved just now.
func (n *Node) provisionalOf(ctx context.Context, l *link) (*storagepb.Result, error) {
	p := &l.provisional
	p.mu.Lock()
	defer p.mu.Unlock()
	s := n.view.stateOf(l)
	if s.def == nil || s.unsolved() || s.head.message.GetNextSlot()%s.def.slots == 0 {
		return nil, nil
	}
	if p.slots == s.head.message.GetNextSlot() {
		return p.result, nil
	}
	// Waiting for a turn would hold up the watcher's final reports.
	if !n.Solves.TryAcquire(1) {
		return nil, nil
	}
	defer n.Solves.Release(1)
	c, err := n.resume(ctx, s.def)
	if err != nil {
		return nil, err
	}
	open := c.head.GetNextSlot() - uint64(c.period)*s.def.slots
	if open == 0 || open >= s.def.slots {
		return nil, nil
	}
	result, err := c.next(ctx, open)
	if err == nil {
		p.slots, p.result = c.head.GetNextSlot(), result
	}
	return result, err
}
