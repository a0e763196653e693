package journal

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

const (
	// RenewInterval is how often to call Standing.Renew.
	RenewInterval = 500 * time.Millisecond
	// A lease is held for leaseHeld after its holder began to renew it, and is free
	// once another node has seen it unchanged for leaseFree. Each goes by its own
	// clock, so the clocks need not agree.
	leaseHeld = 3 * time.Second
	leaseFree = 4 * time.Second
)

// A Standing is one node's place among those that share a journal: whether it can
// write, and whether it holds the lease that at most one does. Nothing that is
// stored depends on the lease.
type Standing struct {
	journal        *Journal
	wrote, renewed atomic.Pointer[time.Time]

	// Only Renew uses these: the lease's last record, and since when.
	sequence uint64
	since    time.Time
	own      bool
}

// NewStanding returns that of a node that has just joined.
func (j *Journal) NewStanding() *Standing { return &Standing{journal: j} }

// Ready reports whether a write would be taken.
func (s *Standing) Ready() bool {
	if s.journal.embedded != nil {
		return s.journal.embedded.checkSpace(false) == nil
	}
	return recent(&s.wrote)
}

// Chosen reports whether the node holds the lease.
func (s *Standing) Chosen() bool { return s.journal.embedded != nil || recent(&s.renewed) }

func recent(t *atomic.Pointer[time.Time]) bool {
	at := t.Load()
	return at != nil && time.Since(*at) < leaseHeld
}

// Renew makes a write, and keeps or takes the lease if it can. Calls must not
// overlap.
func (s *Standing) Renew(ctx context.Context) error {
	leases, began := s.journal.leases, time.Now()
	if leases == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, leaseHeld/2)
	defer cancel()
	probe, err := encode(leases.parts[0].prefix+"probe", nil, nil)
	if err == nil {
		_, err = s.journal.js.PublishMsg(ctx, probe)
	}
	if err != nil {
		return classify(ctx, err)
	}
	s.wrote.Store(&began)

	if !s.own {
		switch r, err := leases.Last(ctx, "lease"); {
		case errors.Is(err, ErrNotFound):
			s.sequence = 0
		case err != nil:
			return err
		case r.Sequence != s.sequence:
			s.sequence, s.since = r.Sequence, time.Now()
			return nil
		case time.Since(s.since) < leaseFree:
			return nil
		}
	}
	sequence, err := leases.Append(ctx, "lease", s.sequence, nil, nil)
	if s.own = err == nil; s.own {
		s.sequence = sequence
		s.renewed.Store(&began)
	}
	return err
}
