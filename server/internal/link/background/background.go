// Package background runs the goroutines of a node that belong to no call. They
// have no caller to return an error to, so they log it and carry on.
package background

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/server/internal/journal"
)

const reminderInterval = time.Minute

// A Group is some goroutines that stop together.
type Group struct {
	ctx    context.Context
	cancel context.CancelFunc
	log    *slog.Logger

	mu    sync.Mutex // keeps Go from adding to tasks once Stop is waiting for them
	tasks sync.WaitGroup
}

// NewGroup returns a group that runs until Stop.
func NewGroup(log *slog.Logger) *Group {
	ctx, cancel := context.WithCancel(context.Background())
	return &Group{ctx: ctx, cancel: cancel, log: log}
}

// Context returns the context that Stop ends.
func (g *Group) Context() context.Context { return g.ctx }

// Go runs f in a goroutine. It must return soon after its context ends. A call may outlast
// its node, so f runs even after Stop, but its context has then ended and nothing waits for it.
func (g *Group) Go(f func(context.Context)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		go f(g.ctx)
		return
	}
	g.tasks.Go(func() { f(g.ctx) })
}

// Every runs f now, and again an interval after each run, until the group stops.
// The log calls it by name if it fails, and while it goes on failing, once in each
// reminderInterval.
func (g *Group) Every(interval time.Duration, name string, f func(context.Context) error) {
	g.Go(func(ctx context.Context) {
		var logged time.Time
		for {
			switch err := Recover(func() error { return f(ctx) }); {
			case err == nil || errors.Is(err, journal.ErrConflict):
				logged = time.Time{}
			case time.Since(logged) > reminderInterval:
				LogFailure(ctx, g.log, err, "a background task failed, and will be tried again", "task", name)
				logged = time.Now()
			}
			if retry.Sleep(ctx, interval) != nil {
				return
			}
		}
	})
}

// Stop ends the group's context, and waits for its goroutines.
func (g *Group) Stop() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.tasks.Wait()
}

// Recover calls f, and turns a panic into an error, so that a fault in one link's
// work does not end the server.
func Recover(f func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	return f()
}

// LogFailure logs err as a warning, unless it is nil or to be expected: the node
// is stopping, or another node did the same work first.
func LogFailure(ctx context.Context, log *slog.Logger, err error, msg string, args ...any) {
	if err != nil && ctx.Err() == nil && !errors.Is(err, journal.ErrConflict) {
		log.Warn(msg, append(args, "error", err)...)
	}
}
