package link

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

const (
	sweepInterval  = 500 * time.Millisecond
	retainInterval = 10 * time.Second
	// forgetAfter is how long the traces of a deleted link are kept, which is far
	// longer than any write to it can be under way.
	forgetAfter = 10 * time.Minute
)

// sweep notices the links that have gone stale, and offers every unsolved one to
// the workers, since the queue may have lost it.
func (n *Node) sweep(context.Context) error {
	for _, l := range n.view.all() {
		n.view.mu.Lock()
		n.view.checkAge(l)
		s := l.state
		n.view.mu.Unlock()
		l.recent.prune(&n.recentBytes, s)
		if s.unsolved() {
			n.Journal.Jobs.Submit(l.id)
		}
	}
	return nil
}

// retain removes what is past the limits on age and size. Reports may use half
// of the size, and samples the other half. It never removes a link's last
// segment, or a slot that has no report yet.
func (n *Node) retain(ctx context.Context) error {
	if !n.Chosen() { // two at once would be safe, but wasteful
		return n.forget(ctx)
	}
	j, before := n.Journal, time.Now().Add(-n.MaxAge)
	results, err := j.Results.Expired(ctx, before, n.MaxBytes/2)
	if err != nil {
		return err
	}
	segments, err := j.Segments.Expired(ctx, before, n.MaxBytes/2)
	if err != nil {
		return err
	}
	// Any link with an expired segment was made before this.
	if err := n.catchUp(ctx); err != nil {
		return err
	}
	for _, s := range n.view.states() {
		keep := &segments[j.Segments.Partition(s.def.id())]
		if s.position.message.GetSequence() < *keep {
			needed, err := n.renew(ctx, s.def, *keep)
			n.logFailure(err, "old samples are still needed", "link", s.def.name())
			*keep = min(*keep, needed)
		}
	}
	return errors.Join(j.Results.Trim(ctx, results), j.Segments.Trim(ctx, segments), n.forget(ctx))
}

// renew copies what a link still needs to the end of the log, if some of it is
// before the sequence keep. Otherwise one quiet link would hold back the trimming
// of all. It returns the first sequence that the link now needs.
func (n *Node) renew(ctx context.Context, def *definition, keep uint64) (uint64, error) {
	c, err := n.resume(ctx, def)
	if err != nil {
		return 0, err
	}
	first, err := n.Journal.Segments.From(ctx, def.id(), c.segments.from)
	if errors.Is(err, journal.ErrNotFound) && c.segments.last == 0 {
		return keep, nil
	} else if err != nil {
		return 0, err
	}
	open := uint64(c.period) * def.slots
	if first.Sequence >= keep || c.head.GetNextSlot() >= open+def.slots { // the workers will move it on
		return first.Sequence, nil
	}

	var last storagepb.Segment
	head, err := n.readHead(ctx, def.id(), &last)
	if err != nil {
		return first.Sequence, err
	}
	c.segments.last = head.sequence
	after, covered := head.sequence, map[uint64]bool{}
	var failed error
	err = c.segments.each(ctx, func(s versioned[*storagepb.Segment]) bool {
		copied := &storagepb.Segment{FirstSlot: max(s.message.GetFirstSlot(), open), Settings: s.message.GetSettings(), Counters: last.GetCounters()}
		overlaps(s.message, open, head.message.GetNextSlot(), func(st *storagepb.Stretch, from, to, _ uint64) {
			part := &storagepb.Stretch{Slots: to - from, Bits: st.GetBits(), ResolutionNanos: st.GetResolutionNanos(), Cached: st.GetCached()}
			if len(part.Bits) > 1 {
				part.Bits = part.Bits[from:to]
			}
			copied.Stretches = append(copied.Stretches, part)
		})
		// An attempt that was cut short may have left copies already.
		if len(copied.Stretches) > 0 && !covered[copied.FirstSlot] || s.sequence == head.sequence && after == head.sequence {
			covered[copied.FirstSlot] = true
			after, failed = n.Journal.Segments.Append(ctx, def.id(), after, head.message, copied)
		}
		return failed == nil
	})
	if err = errors.Join(err, failed); err == nil {
		c.segments.from = head.sequence + 1
		err = n.commit(ctx, c)
	}
	if err != nil {
		return first.Sequence, err
	}
	return c.segments.from, nil
}

// forget removes what is left of deleted links: the record that says so, and any
// that a write under way added afterwards.
func (n *Node) forget(ctx context.Context) error {
	v := &n.view
	var names []*definition
	var orphans []string
	v.mu.Lock()
	maps.DeleteFunc(v.names, func(_ string, d *definition) bool {
		old := !d.exists() && time.Since(d.written) > forgetAfter
		if old {
			names = append(names, d)
		}
		return old
	})
	maps.DeleteFunc(v.links, func(id string, l *link) bool {
		old := l.def == nil && time.Since(l.seen) > forgetAfter
		if old {
			orphans = append(orphans, id)
		}
		return old
	})
	v.mu.Unlock()

	var err error
	for _, d := range names {
		err = errors.Join(err, n.Journal.Definitions.Purge(ctx, d.key, d.revision))
	}
	for _, id := range orphans {
		err = errors.Join(err, n.Journal.Checkpoints.Purge(ctx, id, 0))
	}
	return err
}
