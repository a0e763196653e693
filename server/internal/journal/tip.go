package journal

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// barrierKey is for records that nothing reads.
const barrierKey = "barrier"

// A tip is how far a node has seen a stream reach. It shows when NATS comes back with an older
// store, in one of two ways: the stream gives a sequence again, or, if other nodes have written
// to it since, a sequence now belongs to another record.
type tip struct {
	mu      sync.Mutex
	highest uint64 // of the sequences seen
	// followed and followedAt identify the last record that was followed over a connection.
	// That is the one that was made after so many reconnects.
	followed   uint64
	followedAt time.Time
	reconnects uint64
}

func (t *tip) highestSeen() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.highest
}

func (t *tip) wrote(sequence uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.highest = max(t.highest, sequence)
}

func (t *tip) follow(r *Record, reconnects uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.highest = max(t.highest, r.Sequence)
	if reconnects == t.reconnects && r.Sequence > t.followed {
		t.followed, t.followedAt = r.Sequence, r.Time
	}
}

func (j *Journal) failOlder(p partition, how string) error {
	return j.Fail(fmt.Errorf("NATS has an older store than it had: the stream %s %s", p.name, how))
}

// checkIdentity fails the journal if the last record followed before a reconnect has been replaced.
func (j *Journal) checkIdentity(ctx context.Context, p partition) error {
	t, reconnects := p.tip, j.conn.Stats().Reconnects
	t.mu.Lock()
	sequence, at, checked := t.followed, t.followedAt, t.reconnects == reconnects
	t.mu.Unlock()
	if checked {
		return nil
	}
	if sequence > 0 {
		m, err := p.stream.GetMsg(ctx, sequence)
		if err := IgnoreNotFound(classify(ctx, err)); err != nil {
			return err
		}
		if m != nil && !m.Time.Equal(at) {
			return j.failOlder(p, fmt.Sprint("has another record at sequence ", sequence))
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reconnects = max(t.reconnects, reconnects)
	return nil
}

// checkAge fails the journal if a stream has gone back. It is given the stream's last sequence,
// and the highest that this node had seen before it asked for that.
func (j *Journal) checkAge(ctx context.Context, p partition, last, seen uint64) error {
	if last < seen {
		return j.barrier(ctx, p)
	}
	return j.checkIdentity(ctx, p)
}

// barrier writes to a stream, for publish to check the sequence that it gets. A leader that has
// been replaced may answer a read with what is out of date, but it cannot take a write.
func (j *Journal) barrier(ctx context.Context, p partition) error {
	m, err := encode(p.prefix+barrierKey, nil, nil)
	if err == nil {
		_, err = j.publish(ctx, p, m)
	}
	return err
}
