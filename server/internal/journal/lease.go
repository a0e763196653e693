package journal

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// RenewInterval is how often to call Lease.Renew.
	RenewInterval = 500 * time.Millisecond
	// A lease is held for leaseHeld after its holder began to renew it, and is free
	// once another node has seen it unchanged for leaseFree. Each goes by its own
	// clock, so the clocks need not agree.
	leaseHeld = 3 * time.Second
	leaseFree = 4 * time.Second

	leaseKey = "lease"
	probeKey = "probe"
)

// A Lease elects a leader among the nodes that share a journal: each has a Lease,
// and at most one holds it. The only node of an embedded store always does.
// Nothing that is stored depends on who leads.
//
// The lease is a record that its holder keeps replacing. While NATS has no room even for
// that, the holder sends the other nodes a claim instead, which is not stored. If two
// nodes claim at once, the lower id wins.
//
// Renewing also shows whether the node can write, leader or not.
type Lease struct {
	journal *Journal
	id      string
	now     func() time.Time
	// probed and renewed are when the last such write that succeeded was begun.
	probed, renewed atomic.Pointer[time.Time]

	// claimed and outranked are when another node's claim was last heard, and when one
	// with a lower id.
	claimed, outranked atomic.Pointer[time.Time]

	// Only Renew uses the rest.
	sequence uint64    // of the lease's last record
	since    time.Time // when this node first saw that record
	own      bool      // whether this node wrote it, or has claimed to follow it
}

// NewLease returns the lease of a node that has just joined.
func (j *Journal) NewLease() *Lease {
	l := &Lease{journal: j, id: rand.Text(), now: time.Now}
	if e := j.external(); e != nil {
		e.lease.Store(l)
	}
	return l
}

// CanWrite reports whether the journal would take a write from this node.
func (l *Lease) CanWrite() bool {
	if l.journal.embedded != nil {
		return l.journal.embedded.checkSpace(false) == nil
	}
	return l.unexpired(l.probed.Load()) && l.journal.external().takesWrites()
}

// Held reports whether this node is the leader.
func (l *Lease) Held() bool { return l.journal.embedded != nil || l.unexpired(l.renewed.Load()) }

func (l *Lease) unexpired(began *time.Time) bool {
	return began != nil && l.now().Sub(*began) < leaseHeld
}

// Renew makes a trial write, and then keeps the lease, or takes it if it is free.
// Meanwhile it looks at the streams and at the room that is left, so that CanWrite
// and Journal.Failed need no traffic to be right. Calls must not overlap.
func (l *Lease) Renew(ctx context.Context) error {
	e := l.journal.external()
	if e == nil {
		return nil
	}
	began := l.now()
	ctx, cancel := context.WithTimeout(ctx, leaseHeld/2)
	defer cancel()
	var upkeep sync.WaitGroup
	defer upkeep.Wait()
	upkeep.Go(func() { e.health.survey(ctx) })
	upkeep.Go(func() { e.reserve.tend(ctx) })

	switch err := l.probe(ctx); {
	case err == nil:
		l.probed.Store(&began)
	case !errors.Is(err, ErrFull):
		return err
	}
	if !l.own {
		if free, err := l.observe(ctx); !free {
			return err
		}
	}
	sequence, err := l.journal.leases.Append(ctx, leaseKey, l.sequence, nil, nil)
	if errors.Is(err, ErrFull) {
		return l.claim(ctx, began)
	}
	l.own = err == nil
	if l.own {
		l.sequence = sequence
		l.renewed.Store(&began)
	}
	return err
}

// claim keeps or takes the lease without a write. A node that did not have it leads only
// from its second claim on, when a rival's first has had time to arrive.
func (l *Lease) claim(ctx context.Context, began time.Time) error {
	if l.unexpired(l.outranked.Load()) {
		l.own = false
		return nil
	}
	if err := l.journal.conn.Publish(claimSubject, []byte(l.id)); err != nil {
		return classify(ctx, err)
	}
	if l.own {
		l.renewed.Store(&began)
	}
	l.own = true
	return nil
}

// hear takes the claim of the node with an id.
func (l *Lease) hear(id string) {
	now := l.now()
	if id != l.id {
		l.claimed.Store(&now)
	}
	if id < l.id {
		l.outranked.Store(&now)
		l.renewed.Store(nil)
	}
}

// probe writes an empty record, on no condition.
func (l *Lease) probe(ctx context.Context) error {
	m, err := encode(l.journal.leases.part(probeKey).prefix+probeKey, nil, nil)
	if err == nil {
		_, err = l.journal.js.PublishMsg(ctx, m)
	}
	return classify(ctx, err)
}

// observe notes the lease's last record, and reports whether the lease is free.
func (l *Lease) observe(ctx context.Context) (free bool, err error) {
	r, err := l.journal.leases.Last(ctx, leaseKey)
	claimed := l.claimed.Load()
	switch {
	case claimed != nil && l.now().Sub(*claimed) < leaseFree:
		return false, nil
	case errors.Is(err, ErrNotFound):
		l.sequence = 0
		return true, nil
	case err != nil:
		return false, err
	case r.Sequence != l.sequence:
		l.sequence, l.since = r.Sequence, l.now()
		return false, nil
	}
	return l.now().Sub(l.since) >= leaseFree, nil
}
