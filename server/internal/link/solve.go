package link

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

const (
	// workersPerCore is so many because a worker mostly waits for the journal.
	workersPerCore = 8
	// turn is how long a worker stays with one link's backlog, once it has solved
	// a period of it.
	turn = 500 * time.Millisecond
)

// work solves the links that the queue hands out, until the node stops.
func (n *Node) work() {
	for n.life.Err() == nil {
		var failed error
		id, err := n.Journal.Jobs.Work(n.life, func(id string) {
			l := n.view.withID(id)
			if s := n.view.stateOf(l); s.def != nil {
				_, failed = guarded(func() (struct{}, error) { return struct{}{}, n.solve(n.life, l, s) })
				n.logFailure(failed, "a period was not solved, and will be tried again", "link", s.def.name())
			}
		})
		if err != nil {
			n.logFailure(err, "the work queue failed, and will be tried again")
			_ = sleep(n.life, time.Second) // the loop sees the end too
		} else if id != "" && failed == nil && n.view.stateOf(n.view.withID(id)).unsolved() {
			n.Journal.Jobs.Submit(id)
		}
	}
}

func (s state) unsolved() bool {
	return s.def != nil && s.closed() > s.position.message.GetNextPeriod()
}

// guarded keeps a panic in one link's work from ending the server.
func guarded[T any](f func() (T, error)) (_ T, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	return f()
}

// solve reports on a link's closed periods. It goes by the view if it can, and by
// the journal if that turns out to be behind.
func (n *Node) solve(ctx context.Context, l *link, s state) error {
	if checkpoint := l.recent.checkpointAt(s.position.sequence); s.unsolved() && (checkpoint != nil || s.position.sequence == 0) {
		if err := n.advance(ctx, n.newCourse(s.def, s.head, s.position, checkpoint), s.result); !errors.Is(err, journal.ErrConflict) {
			return err
		}
	}
	c, err := n.resume(ctx, s.def)
	if err != nil || c.period >= c.closed() {
		return err
	}
	last, err := decodeResult(n.Journal.Results.Last(ctx, s.def.id()))
	if err != nil {
		return err
	}
	return n.advance(ctx, c, last)
}

// advance takes c on by one period or more, given the link's last result. Reports
// are written first and the checkpoint last, so a crash between them only has the
// periods solved again, to the same state.
func (n *Node) advance(ctx context.Context, c *course, last versioned[*storagepb.Result]) error {
	def := c.def
	for start := time.Now(); ; {
		result, err := n.nextInTurn(ctx, c)
		if err != nil {
			return err
		}
		if period := result.GetReport().GetPeriod(); last.sequence == 0 || period > last.message.GetReport().GetPeriod() {
			sequence, err := n.Journal.Results.Append(ctx, def.id(), last.sequence, nil, result)
			if err != nil {
				return err
			}
			last.advance(result, sequence)
			n.view.setResult(def.id(), result, sequence)
			if c.damaged > 0 {
				n.Log.Error("stored samples were damaged, and are taken as unknown", "link", def.name(), "period", period, "slots", c.damaged)
			}
		}
		if c.period >= c.closed() || time.Since(start) > turn {
			return n.commit(ctx, c)
		}
	}
}

func (n *Node) nextInTurn(ctx context.Context, c *course) (*storagepb.Result, error) {
	if err := n.solving.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer n.solving.Release(1)
	began := time.Now()
	result, err := c.next(ctx, c.def.slots)
	if err == nil && n.Solved != nil {
		n.Solved(time.Since(began))
	}
	return result, err
}
