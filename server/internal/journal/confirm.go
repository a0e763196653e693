package journal

import (
	"context"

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
	// A purge is agreed like a write, but takes no room, so a full store allows it. This
	// one removes nothing: no key has a dot.
	p := l.part(key)
	return classify(ctx, p.stream.Purge(ctx, jetstream.WithPurgeSubject(p.prefix+"no.key")))
}
