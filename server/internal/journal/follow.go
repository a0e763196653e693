package journal

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Follow passes each key's last record to f, and returns. It then passes each
// new one, until ctx ends. Calls may overlap, and a record may come twice.
// Without bodies, only the summaries can be decoded. f must not block.
func (l *Log) Follow(ctx context.Context, bodies bool, f func(*Record)) error {
	if l.journal.embedded == nil {
		return l.followStreams(ctx, bodies, f)
	}
	// Every write to an embedded store passes through this Log, so JetStream need not tell of any.
	context.AfterFunc(ctx, l.followers.add(f))
	receipted := l.journal.ledger.book.ByStream()
	for _, p := range l.parts {
		for key, r := range l.journal.ledger.lastRecords(p.prefix, receipted[p.prefix]) {
			if r == nil {
				var err error
				if r, err = l.Last(ctx, key); IgnoreNotFound(err) != nil {
					return err
				}
			}
			if r != nil {
				f(r)
			}
		}
	}
	return nil
}

// followers are the callers of Follow on a log of an embedded store.
type followers struct {
	mu   sync.RWMutex
	list []*func(*Record)
}

func (fs *followers) add(f func(*Record)) (remove func()) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.list = append(fs.list, &f)
	return func() {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		fs.list = slices.DeleteFunc(fs.list, func(other *func(*Record)) bool { return other == &f })
	}
}

func (fs *followers) tell(r *Record) {
	fs.mu.RLock()
	defer fs.mu.RUnlock()
	for _, f := range fs.list {
		(*f)(r)
	}
}

// followStreams is Follow for an external store, which other nodes write to as well.
func (l *Log) followStreams(ctx context.Context, bodies bool, f func(*Record)) error {
	for _, p := range l.parts {
		consumer, err := p.stream.OrderedConsumer(ctx, jetstream.OrderedConsumerConfig{
			FilterSubjects: []string{p.prefix + "*"}, DeliverPolicy: jetstream.DeliverLastPerSubjectPolicy,
			HeadersOnly: !bodies, InactiveThreshold: 30 * time.Second,
		})
		if err != nil {
			return classify(ctx, err)
		}
		caughtUp := make(chan struct{})
		signal := sync.OnceFunc(func() { close(caughtUp) })
		if consumer.CachedInfo().NumPending == 0 {
			signal()
		}
		following, err := consumer.Consume(func(m jetstream.Msg) {
			if meta, err := m.Metadata(); err == nil {
				r := newRecord(m.Subject(), meta.Sequence.Stream, meta.Timestamp, m.Headers(), m.Data())
				p.tip.follow(r, l.journal.conn.Stats().Reconnects)
				f(r)
				if meta.NumPending == 0 {
					signal()
				}
			}
		}, jetstream.PullExpiry(5*time.Second), jetstream.PullHeartbeat(time.Second))
		if err != nil {
			return classify(ctx, err)
		}
		context.AfterFunc(ctx, following.Stop)
		select {
		case <-caughtUp:
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * requestTimeout): // the last record was purged meanwhile, or there are very many
		}
	}
	return nil
}
