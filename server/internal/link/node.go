// Package link runs live links on a journal. Each job is a package below this
// one, and a [Node] starts them all:
//
//	catalog    creates, lists, changes and deletes links
//	ingest     stores batches of samples, as segments
//	solve      turns closed periods into results, and moves the checkpoint on
//	watch      sends results and changes to clients
//	retention  removes old records
//	backup     copies links to and from a file
//
// They meet in package store, which reads and writes those records.
//
// The journal is the truth. Every write is conditional on the last one that it
// saw, so any number of nodes can share a journal, and any of them can take any
// call. A node's memory holds only a view of each link's latest records, which
// may lag.
package link

import (
	"context"
	"log/slog"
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
	Journal   *journal.Journal
	MaxLinks  int
	Retention retention.Policy
	// Solves limits provisional reports and sizing, along with other optional work.
	// Final reports have workers of their own.
	Solves *share.Pool
	Log    *slog.Logger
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

	lease *journal.Lease
	tasks *background.Group
}

// Start returns a node that has caught up with the journal, and is solving.
func Start(c Config) (*Node, error) {
	tasks := background.NewGroup(c.Log)
	records := store.New(c.Journal)
	if err := records.Follow(tasks.Context(), c.Log); err != nil {
		tasks.Stop()
		return nil, err
	}
	links := catalog.New(records, c.MaxLinks, c.Log)
	solver := solve.New(records, c.Solves, c.Solved, c.Log)
	n := &Node{
		Catalog:  links,
		Ingester: ingest.New(records, tasks),
		Solver:   solver,
		Watches:  watch.New(records, solver, c.Log),
		Backups:  backup.New(records, links),
		lease:    c.Journal.NewLease(),
		tasks:    tasks,
	}

	solver.StartWorkers(tasks)
	_ = n.lease.Renew(tasks.Context()) // so that a new node is ready at once; the next try logs a failure
	tasks.Every(journal.RenewInterval, "lease", n.lease.Renew)
	tasks.Every(sweepInterval, "sweep", func(context.Context) error {
		records.Sweep()
		solver.SubmitBacklog()
		return nil
	})
	trimmer := retention.New(records, c.Retention, c.Log)
	tasks.Every(c.Retention.Interval(), "retention", func(ctx context.Context) error {
		return trimmer.Run(ctx, n.IsLeader())
	})
	return n, nil
}

// Ready reports whether the journal would take a write.
func (n *Node) Ready() bool { return n.lease.CanWrite() }

// IsLeader reports whether this node holds the lease. The leader does what only
// one node should, such as exporting the links' metrics.
func (n *Node) IsLeader() bool { return n.lease.Held() }

// Stop ends the node's own work, and waits for it. No call may be running.
func (n *Node) Stop() { n.tasks.Stop() }
