// Package journal keeps qbound's records in NATS JetStream. It knows how they
// are stored, and nothing of what they mean. docs/storage.md gives the format.
//
// [Log], [Queue] and [Lease] work alike on both kinds of store. Each kind has guards of its own:
//
//	embedded  an Inspection mends its files before JetStream opens them, a ledger keeps
//	          their receipts, and a disk keeps room
//	external  a health surveys its streams, a tip notices one that has gone back, and a
//	          reserve keeps room
//
// What a guard cannot put right, it reports through [Journal.Failed].
package journal

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/qbound/qbound/internal/defaults"
)

const (
	// A cluster that is silent for requestTimeout has probably lost a leader. The
	// embedded store can only be slow, and asking again would make it slower.
	requestTimeout  = 3 * time.Second
	embeddedTimeout = time.Minute
)

// Config says where a journal is.
type Config struct {
	// Dir is the folder of an embedded store.
	Dir string
	// Cluster, if Dir is empty, says how to reach JetStream.
	Cluster Cluster
	Log     *slog.Logger

	// Review, unless nil, is told what the files in Dir show, before any is changed. If it
	// fails, so does Open. Otherwise what is damaged is taken out of them.
	Review func(*Inspection) error
	// KeepOfSegment, unless nil, returns the part of a segment's body that its receipt keeps.
	KeepOfSegment func(body []byte) []byte
}

// A Journal is the logs of all links, and the queue of those with work to do.
type Journal struct {
	// Definitions and Checkpoints keep only each key's last record. Segments and
	// Results keep all of them, until they are trimmed.
	Definitions, Segments, Checkpoints, Results *Log
	Jobs                                        Queue

	leases   *Log // nil if embedded
	conn     *nats.Conn
	js       jetstream.JetStream
	embedded *embedded
	ledger   *ledger // nil unless embedded
	log      *slog.Logger

	urgent atomic.Bool // whether writes may use all the disk that there is
	failed context.Context
	fail   context.CancelCauseFunc
}

// Open opens a journal, and makes it if there is none.
func Open(ctx context.Context, c Config) (_ *Journal, err error) {
	j := &Journal{log: c.Log}
	j.failed, j.fail = context.WithCancelCause(context.Background())
	defer func() {
		if err != nil {
			err = errors.Join(err, j.Close())
		}
	}()
	if c.Dir == "" {
		return j, j.join(ctx, c.Cluster)
	}
	if j.embedded, err = embed(c); err != nil {
		return nil, err
	}
	j.ledger = j.embedded.ledger
	if err := j.connect("", embeddedTimeout, nats.InProcessServer(j.embedded.server)); err != nil {
		return nil, err
	}
	if err := j.openLogs(ctx, defaults.Partitions, 1); err != nil {
		return nil, err
	}
	for _, l := range j.logs() {
		for _, p := range l.parts {
			if err := j.ledger.opened(p.prefix, p.stream.CachedInfo().State.FirstSeq); err != nil {
				return nil, err
			}
		}
	}
	return j, errors.Join(j.Definitions.settle(ctx), j.Checkpoints.settle(ctx))
}

func (j *Journal) connect(urls string, timeout time.Duration, opts ...nats.Option) (err error) {
	if j.conn, err = nats.Connect(urls, opts...); err == nil {
		j.js, err = jetstream.New(j.conn, jetstream.WithDefaultTimeout(timeout))
	}
	return err
}

// UsingReserve calls f, whose writes may take the disk space that is kept free. Nothing else
// may be writing.
func (j *Journal) UsingReserve(f func() error) error {
	j.urgent.Store(true)
	defer j.urgent.Store(false)
	return f()
}

// Close ends the journal's connection, and stops an embedded store.
func (j *Journal) Close() error {
	if j.conn != nil {
		j.conn.Close()
	}
	return j.embedded.stop()
}
