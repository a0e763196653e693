package journal

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Confirm returns once the leader of key's partition has heard from a majority of its
// replicas. Call it before a read whose answer will be given to a client as the truth.
//
// A leader that is cut off from its peers goes on answering reads for up to 20 s, and
// knows nothing of what the next leader has stored. A read that leads to a write needs no
// such care, since the write is conditional.
func (l *Log) Confirm(ctx context.Context, key string) error {
	if l.journal.embedded != nil {
		return nil
	}
	// Callers share requests, one at a time. NATS takes two seconds to undo each one that a
	// leader could not get agreed, and that replica is of no use meanwhile.
	p, asked := l.part(key), time.Now()
	for {
		shared := l.confirming.DoChan(p.prefix, func() (any, error) {
			began, ctx := time.Now(), context.WithoutCancel(ctx)
			// A purge is agreed like a write, but takes no room, so a full store allows it.
			// This one removes nothing: no key has a dot.
			return began, classify(ctx, p.stream.Purge(ctx, jetstream.WithPurgeSubject(p.prefix+"no.key")))
		})
		select {
		case r := <-shared:
			if r.Err != nil || r.Val.(time.Time).After(asked) {
				return r.Err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
