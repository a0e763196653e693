package journal

import (
	"context"
	"errors"
	"hash/fnv"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"
)

// A Log holds records by key. A key is letters and digits, and all of its
// records are in one partition, which is a stream. Every read asks the stream's
// leader.
type Log struct {
	journal     *Journal
	parts       []partition
	usesReserve bool // whether it may write to half of the disk space that is kept free
}

type partition struct {
	stream jetstream.Stream
	prefix string // of its subjects
}

// Partition returns the index of the partition that holds key.
func (l *Log) Partition(key string) int {
	h := fnv.New32a()
	h.Write([]byte(key))
	return int(h.Sum32() % uint32(len(l.parts)))
}

func (l *Log) part(key string) partition { return l.parts[l.Partition(key)] }

// Append adds a record, on condition that key's last one has the sequence after,
// or that after is zero and it has none. It returns the new sequence once the
// record is on disk.
func (l *Log) Append(ctx context.Context, key string, after uint64, summary, body proto.Message) (uint64, error) {
	if err := l.journal.embedded.checkSpace(l.usesReserve); err != nil {
		return 0, err
	}
	m, err := encode(l.part(key).prefix+key, summary, body)
	if err != nil {
		return 0, err
	}
	ack, err := l.journal.js.PublishMsg(ctx, m, jetstream.WithExpectLastSequencePerSubject(after))
	if err != nil {
		return 0, classify(ctx, err)
	}
	return ack.Sequence, nil
}

// Last returns key's last record. In a log with one partition, "*" is any key.
func (l *Log) Last(ctx context.Context, key string) (*Record, error) {
	p := l.part(key)
	m, err := p.stream.GetLastMsgForSubject(ctx, p.prefix+key)
	if err != nil {
		return nil, classify(ctx, err)
	}
	return newRecord(m.Subject, m.Sequence, m.Time, m.Header, m.Data), nil
}

// From returns key's first record from a sequence on. It passes over trimmed
// and damaged records in silence, so a caller that cares must check the contents
// for a gap.
func (l *Log) From(ctx context.Context, key string, sequence uint64) (*Record, error) {
	return l.part(key).from(ctx, key, sequence)
}

func (p partition) from(ctx context.Context, key string, sequence uint64) (*Record, error) {
	m, err := p.stream.GetMsg(ctx, max(sequence, 1), jetstream.WithGetMsgSubject(p.prefix+key))
	if err != nil {
		return nil, classify(ctx, err)
	}
	return newRecord(m.Subject, m.Sequence, m.Time, m.Header, m.Data), nil
}

// Search returns key's first record that satisfies farEnough, by bisection. Once
// a record does, all later ones must.
func (l *Log) Search(ctx context.Context, key string, farEnough func(*Record) (bool, error)) (*Record, error) {
	last, err := l.Last(ctx, key)
	if err != nil {
		return nil, err
	}
	return l.part(key).search(ctx, key, last.Sequence, farEnough)
}

func (p partition) search(ctx context.Context, key string, last uint64, farEnough func(*Record) (bool, error)) (*Record, error) {
	var found *Record
	// The first record is tried first: it is often the one, and the sequences
	// before it were trimmed long ago.
	for lo, hi, at := uint64(1), last, uint64(1); lo <= hi; at = lo + (hi-lo)/2 {
		r, err := p.from(ctx, key, at)
		far := true
		if err == nil {
			far, err = farEnough(r)
			if far {
				found = r
			}
		}
		switch {
		case err != nil && !errors.Is(err, ErrNotFound):
			return nil, err
		case far:
			hi = at - 1
		default:
			lo = r.Sequence + 1
		}
	}
	if found == nil {
		return nil, ErrNotFound
	}
	return found, nil
}

// Purge removes key's records up to and including a sequence, or all of them if
// it is zero.
func (l *Log) Purge(ctx context.Context, key string, through uint64) error {
	p := l.part(key)
	opts := []jetstream.StreamPurgeOpt{jetstream.WithPurgeSubject(p.prefix + key)}
	if through > 0 {
		opts = append(opts, jetstream.WithPurgeSequence(through+1))
	}
	return classify(ctx, p.stream.Purge(ctx, opts...))
}

// Follow passes each key's last record to f, and returns. It then passes each
// new one, until ctx ends. Calls may overlap, and a record may come twice.
// Without bodies, only the summaries can be decoded.
func (l *Log) Follow(ctx context.Context, bodies bool, f func(*Record)) error {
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
				f(newRecord(m.Subject(), meta.Sequence.Stream, meta.Timestamp, m.Headers(), m.Data()))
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
