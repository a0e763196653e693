package link

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"sync/atomic"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/repair"
	"github.com/qbound/qbound/server/internal/link/store"
)

// steadyAfter is how long a node must have run for its failure not to count as a repeat.
const steadyAfter = time.Minute

// A Supervisor keeps a node running. When the journal fails, it stops the node, opens the
// journal again, repairs the links, and starts another, much as a restart would.
type Supervisor struct {
	config Config
	node   atomic.Pointer[Node] // the latest, which may have failed
	stop   context.CancelFunc
	done   chan error
}

// Supervise starts a node, or fails.
func Supervise(c Config) (*Supervisor, error) {
	ctx, stop := context.WithCancel(context.Background())
	s := &Supervisor{config: c, stop: stop, done: make(chan error, 1)}
	if err := s.start(ctx, new(repair.Plan)); err != nil {
		stop()
		return nil, err
	}
	go func() { s.done <- s.run(ctx) }()
	return s, nil
}

// start opens the journal, applies a plan, and starts a node. An embedded store has a plan of
// its own, from its files.
func (s *Supervisor) start(ctx context.Context, plan *repair.Plan) error {
	c := s.config.Journal
	c.KeepOfSegment = store.KeepOfSegment
	c.Review = func(in *journal.Inspection) (err error) {
		if plan, err = repair.Assess(in); err != nil {
			return err
		}
		if fault, found := plan.Unaccounted(); found {
			return fmt.Errorf("the store is damaged, and has been left as it is. %s: %s. Put back any files that are missing, or go on without them: "+
				"run \"qbound store check\" and then \"qbound store repair\" on %s", fault.Path, fault.Problem, c.Dir)
		}
		return nil
	}
	j, err := journal.Open(ctx, c)
	if err != nil {
		return err
	}
	if _, err := plan.Apply(ctx, j, c.Log); err != nil {
		return errors.Join(err, j.Close())
	}
	n, err := start(s.config, j)
	if err != nil {
		return errors.Join(err, j.Close())
	}
	s.node.Store(n)
	return nil
}

// run replaces each node that fails. When ctx ends, it stops the last.
func (s *Supervisor) run(ctx context.Context) error {
	log, backoff := s.config.Journal.Log, retry.Schedule{First: 50 * time.Millisecond, Longest: 5 * time.Second}
	for {
		n, began := s.node.Load(), time.Now()
		select {
		case <-ctx.Done():
			return n.close()
		case <-n.Failed().Done():
		}
		log.Error("the store has failed, and will be opened again", "error", context.Cause(n.Failed()))
		if err := n.close(); err != nil {
			log.Warn("the store did not close cleanly", "error", err)
		}
		if time.Since(began) > steadyAfter {
			backoff.Reset()
		}
		if !s.restart(ctx, repair.FromView(n.records.View), &backoff, log) {
			return nil
		}
		log.Info("the store is open again")
	}
}

// restart tries to start a node until it has, or ctx ends. It reports whether it has.
func (s *Supervisor) restart(ctx context.Context, plan *repair.Plan, backoff *retry.Schedule, log *slog.Logger) bool {
	for backoff.Wait(ctx) == nil {
		err := s.start(ctx, plan)
		if err == nil {
			return true
		}
		if ctx.Err() == nil {
			log.Error("the store cannot be opened yet", "error", err)
		}
	}
	return false
}

// Node returns the node that is running, or fails while there is none.
func (s *Supervisor) Node() (*Node, error) {
	n := s.node.Load()
	if err := n.Err(); err != nil {
		return nil, err
	}
	return n, nil
}

// Ready reports whether the journal would take a write.
func (s *Supervisor) Ready() bool {
	n, err := s.Node()
	return err == nil && n.lease.CanWrite()
}

// IsLeader reports whether this node holds the lease. The leader does what only one node
// should, such as exporting the links' metrics.
func (s *Supervisor) IsLeader() bool { return s.node.Load().lease.Held() }

// Links returns every link as the latest node last heard of it, in no order.
func (s *Supervisor) Links() iter.Seq[*qboundv1.Link] {
	return func(yield func(*qboundv1.Link) bool) { s.node.Load().Catalog.All()(yield) }
}

// Stop stops the node, and closes the journal. It may be called once.
func (s *Supervisor) Stop() error {
	s.stop()
	return <-s.done
}
