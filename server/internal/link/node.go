// Package link runs live links on a journal. Each job is a package below this
// one, and a [Node] starts them all:
//
//	catalog    creates, lists, changes and deletes links
//	ingest     stores batches of samples, as segments
//	solve      turns closed periods into results, and moves the checkpoint on
//	watch      sends results and changes to clients
//	retention  removes old records
//	backup     copies links to and from a file
//	repair     lets links go on after the store has lost records, before a node starts
//
// They meet in package store, which reads and writes those records. A [Supervisor]
// replaces the node if its journal fails.
//
// The journal is the truth. Every write is conditional on the last one that it
// saw, so any number of nodes can share a journal, and any of them can take any
// call. A node's memory holds only a view of each link's latest records, which
// may lag.
package link

import (
	"context"
	"time"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/background"
	"github.com/qbound/qbound/server/internal/link/backup"
	"github.com/qbound/qbound/server/internal/link/catalog"
	"github.com/qbound/qbound/server/internal/link/ingest"
	"github.com/qbound/qbound/server/internal/link/retention"
	"github.com/qbound/qbound/server/internal/link/solve"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/watch"
	"github.com/qbound/qbound/server/internal/share"
)

// sweepInterval is how often a node looks over all links for what no write tells
// it of: a link that has gone stale, or a job that the queue has lost.
const sweepInterval = 500 * time.Millisecond

// Config sets up a Node. Fields are required, unless they say not.
type Config struct {
	Journal   journal.Config
	MaxLinks  int
	Retention retention.Policy
	// Solves limits provisional reports and sizing, along with other optional work.
	// Final reports have workers of their own.
	Solves *share.Pool
	// Solved, which may be nil, is told how long each final report took to solve.
	Solved func(time.Duration)
}

// A Node serves the links of a journal.
type Node struct {
	Catalog  *catalog.Catalog
	Ingester *ingest.Ingester
	Solver   *solve.Solver
	Watches  *watch.Service
	Backups  *backup.Service

	records *store.Store
	lease   *journal.Lease
	tasks   *background.Group
}

// start returns a node that has caught up with a journal, and is solving.
func start(c Config, j *journal.Journal) (*Node, error) {
	log := c.Journal.Log
	tasks := background.NewGroup(log)
	records := store.New(j)
	if err := records.Follow(tasks.Context(), log); err != nil {
		tasks.Stop()
		return nil, err
	}
	links := catalog.New(records, c.MaxLinks, log)
	solver := solve.New(records, c.Solves, c.Solved, log)
	n := &Node{
		Catalog:  links,
		Ingester: ingest.New(records, tasks),
		Solver:   solver,
		Watches:  watch.New(records, solver, log),
		Backups:  backup.New(records, links, c.Retention.MaxAge),
		records:  records,
		lease:    j.NewLease(),
		tasks:    tasks,
	}

	trimmer := retention.New(records, c.Retention, log)
	// The node takes calls meanwhile. Reports and retention wait, since they read what this does.
	tasks.Go(func(ctx context.Context) {
		background.LogFailure(ctx, log, background.Recover(func() error { return records.Warm(ctx) }), "the open periods were not read ahead")
		solver.StartWorkers(tasks)
		tasks.Every(c.Retention.Interval(), "retention", func(ctx context.Context) error {
			return trimmer.Run(ctx, n.lease.Held())
		})
	})
	_ = n.lease.Renew(tasks.Context()) // so that a new node is ready at once; the next try logs a failure
	tasks.Every(journal.RenewInterval, "lease", n.lease.Renew)
	tasks.Every(journal.CheckInterval, "check", records.Check)
	tasks.Every(journal.SeekInterval, "majority", n.lease.SeekMajority)
	tasks.Every(sweepInterval, "sweep", func(context.Context) error {
		records.Sweep()
		solver.SubmitBacklog()
		return nil
	})
	return n, nil
}

// Failed returns a context that ends when the node's journal fails.
func (n *Node) Failed() context.Context { return n.records.Journal.Failed() }

// Err returns the error for calls to a node that has failed, or else nil.
func (n *Node) Err() error {
	if n.Failed().Err() == nil {
		return nil
	}
	return store.Errorf(journal.ErrUnavailable, "the store has failed, and is being opened again; the server's log has the cause")
}

// close ends the node's own work, and closes its journal. Calls that are still running fail.
func (n *Node) close() error {
	n.tasks.Stop()
	return n.records.Journal.Close()
}
