// Package journal keeps qbound's records in NATS JetStream. It knows how they
// are stored, and nothing of what they mean. docs/storage.md gives the format.
package journal

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/qbound/qbound/internal/defaults"
)

const (
	// format is the version of the streams and records that this code writes.
	format = "1"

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
}

// A Journal is the logs of all links, and the queue of those with work to do.
type Journal struct {
	// Definitions and Checkpoints keep only each key's last record. Segments and
	// Results keep all of them, until they are trimmed.
	Definitions, Segments, Checkpoints, Results *Log
	Jobs                                        *Queue

	leases   *Log // nil if embedded
	conn     *nats.Conn
	js       jetstream.JetStream
	embedded *embedded
	log      *slog.Logger
}

// Open opens a journal, and makes it if there is none.
func Open(ctx context.Context, c Config) (_ *Journal, err error) {
	j := &Journal{log: c.Log}
	defer func() {
		if err != nil {
			err = errors.Join(err, j.Close())
		}
	}()
	if c.Dir == "" {
		return j, j.join(ctx, c.Cluster)
	}
	if j.embedded, err = embed(c.Dir, c.Log); err != nil {
		return nil, err
	}
	if err := j.connect("", embeddedTimeout, nats.InProcessServer(j.embedded.server)); err != nil {
		return nil, err
	}
	return j, j.openLogs(ctx, defaults.Partitions, 1)
}

func (j *Journal) connect(urls string, timeout time.Duration, opts ...nats.Option) (err error) {
	if j.conn, err = nats.Connect(urls, opts...); err == nil {
		j.js, err = jetstream.New(j.conn, jetstream.WithDefaultTimeout(timeout))
	}
	return err
}

// reportLosses logs the damaged records that JetStream dropped as it started.
// The client library leaves them out of a stream's state.
func (j *Journal) reportLosses(ctx context.Context, stream string) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	var info struct {
		State struct {
			Lost *struct {
				Msgs  []uint64
				Bytes uint64
			}
		}
	}
	reply, err := j.conn.RequestWithContext(ctx, "$JS.API.STREAM.INFO."+stream, nil)
	if err == nil && json.Unmarshal(reply.Data, &info) == nil && info.State.Lost != nil {
		j.log.Error("stored records were damaged, and are lost", "stream", stream, "records", len(info.State.Lost.Msgs), "bytes", info.State.Lost.Bytes)
	}
}

// Close ends the journal's connection, and stops an embedded store.
func (j *Journal) Close() error {
	if j.conn != nil {
		j.conn.Close()
	}
	return j.embedded.stop()
}
