// Package solve gives a link's stored samples to the solver. Its workers write a
// final report for each closed period, and then the checkpoint that the next one
// starts from. On request it also reports on the open period, and sizes a link.
package solve

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/background"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/share"
	"github.com/qbound/qbound/server/internal/storagepb"
)

const (
	// workersPerCore is so many because a worker mostly waits for the journal.
	workersPerCore = 8
	// timeSlice is how long a worker stays with one link's backlog. It finishes the
	// period that it is on, and then the link goes to the back of the queue.
	timeSlice = 500 * time.Millisecond
)

// A Solver solves the periods of a store's links.
type Solver struct {
	store  *store.Store
	log    *slog.Logger
	solved func(time.Duration)

	// Final reports have a pool of their own. optional is for provisional reports and
	// sizing, which so cannot hold up a final report.
	optional                     *share.Pool
	finalLanes, provisionalLanes *share.Lanes

	backlogs        *store.PerLink[backlog]
	provisionals    *store.PerLink[provisional]
	provisionalWait time.Duration // the constant, but in tests
}

// A backlog is this node's work on one link's closed periods.
type backlog struct {
	taken   atomic.Bool // a worker is on it
	history share.History
}

// New returns a solver with no workers yet. Each provisional report and sizing is a job
// in optional. Unless solved is nil, it is told how long each final report took.
func New(s *store.Store, optional *share.Pool, solved func(time.Duration), log *slog.Logger) *Solver {
	return &Solver{
		store: s, log: log, solved: solved, optional: optional,
		finalLanes:       share.NewLanes(share.NewPool(runtime.GOMAXPROCS(0), share.Limits{})),
		provisionalLanes: share.NewLanes(optional),
		backlogs:         store.NewPerLink[backlog](s.View),
		provisionals:     store.NewPerLink[provisional](s.View),
		provisionalWait:  provisionalWait,
	}
}

// StartWorkers has s take jobs from the journal's queue, until tasks stops.
func (s *Solver) StartWorkers(tasks *background.Group) {
	for range workersPerCore * runtime.GOMAXPROCS(0) {
		s.startWorker(tasks)
	}
}

// SubmitBacklog makes a job of every link that has periods to solve. Ingest does so
// as a period closes, but the queue may lose a job.
func (s *Solver) SubmitBacklog() {
	for _, id := range s.store.View.Backlog() {
		s.store.Journal.Jobs.Submit(id)
	}
}

// startWorker starts a worker, which solves the links that the queue hands out. One that
// meets a slow link starts another in its place, and ends with that job. So slow links
// cannot use up the workers, however many they are.
func (s *Solver) startWorker(tasks *background.Group) {
	tasks.Go(func(ctx context.Context) {
		var replaced atomic.Bool
		replace := sync.OnceFunc(func() {
			replaced.Store(true)
			s.startWorker(tasks)
		})
		jobs, backoff := s.store.Journal.Jobs, retry.ForServer()
		for ctx.Err() == nil && !replaced.Load() {
			var advanced bool
			id, err := jobs.Work(ctx, func(id string) { advanced = s.solveLink(ctx, id, replace) })
			if err != nil {
				background.LogFailure(ctx, s.log, err, "the work queue failed, and will be tried again")
				_ = backoff.Wait(ctx) // if ctx has ended, so does the loop
				continue
			}
			backoff.Reset()
			if advanced && s.store.View.State(id).HasBacklog() {
				jobs.Submit(id)
			}
		}
	})
}

// solveLink does the job of the link with an id, and reports whether it did. It calls
// onSlow if the job turns out to be slow.
func (s *Solver) solveLink(ctx context.Context, id string, onSlow func()) bool {
	// The queue hands out a job again if it takes very long.
	def, b := s.store.View.State(id).Def, s.backlogs.Of(id)
	if def == nil || b.taken.Swap(true) {
		return false
	}
	defer b.taken.Store(false)
	ctx, stop := s.whileDefined(ctx, def)
	defer stop()
	err := background.Recover(func() error {
		return s.finalLanes.Run(ctx, &b.history, onSlow, func(seat *share.Seat) error { return s.solveBacklog(ctx, seat, id) })
	})
	background.LogFailure(ctx, s.log, err, "a period was not solved, and will be tried again", "link", def.Name())
	return err == nil
}

// whileDefined returns a context that ends once any node deletes def's link.
func (s *Solver) whileDefined(ctx context.Context, def *store.Definition) (_ context.Context, stop func()) {
	return s.while(ctx, def, func(store.State) bool { return true })
}

// while is whileDefined, but also ends once the link is no longer as wanted.
func (s *Solver) while(ctx context.Context, def *store.Definition, wanted func(store.State) bool) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	changes := s.store.View.Subscribe(def.Name())
	go func() {
		defer changes.Close()
		for ctx.Err() == nil {
			switch link := s.store.View.State(def.ID()); {
			case link.Def == nil:
				cancel(store.Errorf(store.ErrNotFound, "link %q was deleted during the call", def.Name()))
			case !wanted(link):
				cancel(nil)
			}
			select {
			case <-changes.Changed():
			case <-ctx.Done():
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}

// solveBacklog reports on a link's closed periods, for one time slice. It starts
// from what is in memory if it can. If a write then shows that to be out of date, it
// starts again from the journal.
func (s *Solver) solveBacklog(ctx context.Context, seat *share.Seat, id string) error {
	link := s.store.View.State(id)
	if link.Def == nil {
		return nil
	}
	checkpoint, err := s.store.CheckpointAt(ctx, id, link.Position)
	if err != nil {
		return err
	}
	if checkpoint.Sequence == link.Position.Sequence && link.HasBacklog() {
		err := s.advance(ctx, seat, newCursor(s.store, link.Def, link.Head, checkpoint), reported{link.Latest.Sequence, link.Latest.Period})
		if !errors.Is(err, journal.ErrConflict) {
			return err
		}
	}
	c, err := readCursor(ctx, s.store, link.Def)
	if err != nil || !c.hasClosedPeriod() {
		return err
	}
	last, err := s.store.LastResult(ctx, id)
	if err != nil {
		return err
	}
	return s.advance(ctx, seat, c, reported{last.Sequence, last.Message.GetReport().GetPeriod()})
}

// reported identifies a link's last result. Its Sequence is zero if there is none.
type reported struct {
	Sequence uint64
	Period   uint32
}

// advance takes c on by one period or more, given the link's last result. Reports
// are written first and the checkpoint last. So a crash between them only has the
// periods solved again, to the same state, and their reports are then left out.
func (s *Solver) advance(ctx context.Context, seat *share.Seat, c *cursor, last reported) error {
	start := time.Now()
	for {
		result, err := s.solveFinal(ctx, seat, c)
		if err != nil {
			return err
		}
		if period := result.GetReport().GetPeriod(); last.Sequence == 0 || period > last.Period {
			stored, err := s.store.AppendResult(ctx, c.def.ID(), last.Sequence, result)
			if err != nil {
				return err
			}
			last = reported{stored.Sequence, period}
			if c.lostSlots > 0 {
				s.log.Error("stored samples were damaged, and are taken as unknown", "link", c.def.Name(), "period", period, "slots", c.lostSlots)
			}
		}
		if !c.hasClosedPeriod() || time.Since(start) > timeSlice {
			return c.commit(ctx, s.store)
		}
	}
}

// solveFinal waits for a turn, and solves the whole of c's period.
func (s *Solver) solveFinal(ctx context.Context, seat *share.Seat, c *cursor) (result *storagepb.Result, err error) {
	err = seat.Solve(ctx, func(ctx context.Context) (err error) {
		began := time.Now()
		result, err = c.next(ctx, c.def.PeriodSlots)
		if err == nil && s.solved != nil {
			s.solved(time.Since(began))
		}
		return err
	})
	return result, err
}
