package journal

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/qbound/qbound/internal/retry"
)

const (
	jobStream = "QBOUND_JOBS"
	jobPrefix = "qbound.jobs."
	workers   = "workers" // the consumer
	// maxPulls is how many of a node's workers ask for a job at once, however many it has.
	// The consumer lets 512 requests wait, which cannot be changed once it is made. So
	// this suits 128 nodes, and any more take turns.
	maxPulls = 4
	// pullWait is how long a worker waits for its turn to ask, and then for a job.
	pullWait = 2 * time.Second
	// followBatch is how many records the client library asks for at once, in Log.Follow.
	followBatch = 500
	// ackWait is how long a job stays with a worker that has gone silent.
	ackWait = 3 * time.Second
)

// A Queue hands keys to the workers of every node. It holds a key at most once,
// waiting or being worked on, so that workers seldom repeat each other. It may
// lose a job, so its callers must be able to tell from the logs what is left to do.
type Queue interface {
	// Submit offers a key to the workers. It does not wait to hear that it was taken.
	Submit(key string)
	// Work takes one job, if one comes soon, and runs f on its key. It returns the
	// key once it may be submitted again, or "" if there was no job.
	Work(ctx context.Context, f func(key string)) (string, error)
}

// A streamQueue is the queue of an external store, which is a stream.
type streamQueue struct {
	journal  *Journal
	replicas int
	consumer jetstream.Consumer
	pulls    chan struct{} // holds one for each worker that is asking
}

func (j *Journal) openQueue(ctx context.Context, replicas int) (*streamQueue, error) {
	q := &streamQueue{journal: j, replicas: replicas, pulls: make(chan struct{}, maxPulls)}
	var err error
	if q.consumer, err = q.ensure(ctx); err != nil {
		return nil, err
	}
	// A server gives its limit to every consumer, and a follower that passes it gets nothing.
	if most := q.consumer.CachedInfo().Config.MaxRequestBatch; most > 0 && most < followBatch {
		return nil, fmt.Errorf("its max_request_batch is %d; raise that to %d", most, followBatch)
	}
	return q, nil
}

// ensure makes the queue's stream and consumer, if they are gone.
func (q *streamQueue) ensure(ctx context.Context) (jetstream.Consumer, error) {
	// Replicas in memory elect no leader until every one that was lost is back.
	storage := jetstream.MemoryStorage
	if q.replicas > 1 {
		storage = jetstream.FileStorage
	}
	config := jetstream.StreamConfig{
		Name: jobStream, Subjects: []string{jobPrefix + "*"}, Storage: storage, Replicas: q.replicas,
		Retention: jetstream.WorkQueuePolicy, MaxMsgsPerSubject: 1, Discard: jetstream.DiscardNew, DiscardNewPerSubject: true,
		MaxAge: time.Minute, // frees the key of a job that is stuck
	}
	s, err := q.journal.openStream(ctx, config)
	if code := codeOf(err); code == codeMemoryLimit || code == codeNoPeers && storage == jetstream.MemoryStorage {
		config.Storage = jetstream.FileStorage // NATS may keep nothing in memory
		s, err = q.journal.openStream(ctx, config)
	}
	if err != nil {
		return nil, err
	}
	return s.CreateOrUpdateConsumer(ctx, jetstream.ConsumerConfig{Durable: workers, AckWait: ackWait, MaxAckPending: -1})
}

func (q *streamQueue) Submit(key string) {
	_ = q.journal.conn.Publish(jobPrefix+key, nil) // callers must allow for a lost job anyway
}

func (q *streamQueue) Work(ctx context.Context, f func(key string)) (string, error) {
	job, err := q.pull(ctx)
	if job == nil {
		return "", err
	}

	done := make(chan struct{})
	go func() {
		renew := time.Tick(ackWait / 3)
		for {
			select {
			case <-renew:
				_ = job.InProgress() // at worst, another worker repeats it
			case <-done:
				return
			}
		}
	}()
	key := strings.TrimPrefix(job.Subject(), jobPrefix)
	f(key)
	close(done)
	wait, cancel := context.WithTimeout(ctx, ackWait)
	defer cancel()
	return key, classify(ctx, job.DoubleAck(wait))
}

// pull returns a job, or nil if none comes soon.
func (q *streamQueue) pull(ctx context.Context) (jetstream.Msg, error) {
	select {
	case q.pulls <- struct{}{}:
		defer func() { <-q.pulls }()
	case <-time.After(pullWait):
		return nil, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	wait, cancel := context.WithTimeout(ctx, pullWait)
	defer cancel()
	job, err := q.consumer.Next(jetstream.FetchContext(wait))
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err == nil:
		return job, nil
	case errors.Is(err, nats.ErrTimeout) || errors.Is(err, context.DeadlineExceeded):
		return nil, nil
	}

	// The client library has no error of its own for a consumer that lets no more requests
	// wait. That is no fault: so many workers are idle that this one is not needed.
	consumer, ensureErr := q.ensure(ctx)
	isCrowded := ensureErr == nil && consumer.CachedInfo().NumWaiting > consumer.CachedInfo().Config.MaxWaiting/2
	// The turn is kept for a while, or every other worker would meet the same failure.
	if retry.Sleep(ctx, pullWait/2) != nil || isCrowded {
		return nil, ctx.Err()
	}
	return nil, classify(ctx, err)
}
