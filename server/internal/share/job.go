package share

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/qbound/qbound/internal/memory"
)

// A Job is one caller's work in a pool, and the context to do it under.
//
// Its Err method is where it pauses: solvers call that every few milliseconds, to learn
// whether to go on, and it waits while the job has lost its turn. Work that does not call
// it, or calls that of a derived context, runs on beside the job that got the turn.
type Job struct {
	context.Context
	cancel context.CancelCauseFunc
	pool   *Pool
	paused atomic.Bool // it has entered a turn, and has none

	// pool.mu guards the rest.
	wanted  int           // the turns that it has entered, or waits to
	entered int           // those that it has entered
	granted int           // those that the pool has dealt it
	changed chan struct{} // closed when one more may enter or go on; nil if none waits
	place   uint64        // in line
	used    time.Duration // the time with a turn
	renewed time.Duration // used, at the last Renew
	held    int64         // bytes
	// onTime, unless nil, is told of used at each tick. An error stops the job.
	onTime func(used time.Duration) error
}

type jobKey struct{}

// Start returns a job that has no turn yet. Call End when it is done.
func (p *Pool) Start(ctx context.Context) *Job {
	j := &Job{pool: p}
	j.Context, j.cancel = context.WithCancelCause(memory.WithAccount(context.WithValue(ctx, jobKey{}, j), j))
	return j
}

// JobOf returns the job that ctx is, or derives from. It must have one.
func JobOf(ctx context.Context) *Job { return ctx.Value(jobKey{}).(*Job) }

// End stops the job, and gives back its memory. It returns the error of the job's work,
// or the cause, if the work failed because the job had been stopped.
func (j *Job) End(err error) error {
	if cause := context.Cause(j.Context); err != nil && cause != nil && !errors.Is(cause, context.Canceled) {
		err = cause
	}
	j.cancel(nil)
	j.pool.mu.Lock()
	defer j.pool.mu.Unlock()
	j.pool.held -= j.held
	j.held = 0
	return err
}

// Enter waits for a turn to compute. Call leave before waiting on the network. A job
// may be in several turns at once.
func (j *Job) Enter() (leave func(), err error) {
	p := j.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	j.want(1)
	if err := j.await(func() bool { return j.entered < j.granted }); err != nil {
		j.want(-1)
		return nil, err
	}
	j.entered++
	return sync.OnceFunc(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		j.entered--
		j.want(-1)
		j.wake()
	}), nil
}

// Err waits while the job is paused, and then returns its context's error.
func (j *Job) Err() error {
	if !j.paused.Load() {
		return j.Context.Err()
	}
	j.pool.mu.Lock()
	defer j.pool.mu.Unlock()
	return j.await(func() bool { return !j.paused.Load() })
}

// Renew starts the job's limit on time afresh.
func (j *Job) Renew() {
	j.pool.mu.Lock()
	defer j.pool.mu.Unlock()
	j.renewed = j.used
}

// The caller of each method below holds pool.mu.

// want changes the number of turns that j wants.
func (j *Job) want(more int) {
	p := j.pool
	p.charge()
	j.checkTime()
	if j.wanted == 0 {
		p.jobs = append(p.jobs, j)
		p.sendBack(j)
	}
	j.wanted += more
	p.schedule()
}

func (j *Job) grant(turns int) {
	if turns > j.granted {
		j.wake()
	}
	j.granted = turns
	j.paused.Store(turns == 0 && j.entered > 0)
}

func (j *Job) wake() {
	if j.changed != nil {
		close(j.changed)
		j.changed = nil
	}
}

// await lets go of pool.mu until ready is true, or the job is stopped.
func (j *Job) await(ready func() bool) error {
	for j.Context.Err() == nil && !ready() {
		if j.changed == nil {
			j.changed = make(chan struct{})
		}
		changed := j.changed
		j.pool.mu.Unlock()
		select {
		case <-changed:
		case <-j.Done():
		}
		j.pool.mu.Lock()
	}
	return j.Context.Err()
}

// checkTime stops j if it has computed for too long.
func (j *Job) checkTime() {
	if limit := j.pool.limits.Time; limit > 0 && j.used-j.renewed > limit {
		j.cancel(tooLong(limit))
	}
	if j.onTime == nil || j.Context.Err() != nil {
		return
	}
	if err := j.onTime(j.used); err != nil {
		j.cancel(err)
	}
}
