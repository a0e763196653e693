package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// The delay before another try starts at the first of these, and grows to the second.
const (
	firstRetryDelay = 20 * time.Millisecond
	maxRetryDelay   = 2 * time.Second
)

type retryPolicy struct {
	limit  time.Duration
	notice func(error) // may be nil
}

// WithRetryLimit makes a [Writer] or a [Client.Watch] give up once it has been
// failing for d with no answer in between. Zero gives up at the first failure.
// By default they never give up.
func WithRetryLimit(d time.Duration) Option {
	return func(o *options) { o.retry.limit = d }
}

// WithRetryNotice has f called when a [Writer] or a [Client.Watch] that was
// working fails and is going to try again. Calls of f may overlap.
func WithRetryNotice(f func(error)) Option {
	return func(o *options) { o.retry.notice = f }
}

// An outage is the failures of a stream since it last had an answer. Every stream
// that resumes goes through one between attempts. The zero value has none.
type outage struct {
	began time.Time
	delay time.Duration
}

// pause takes the error that ended an attempt. It returns nil once it is time
// for the next, or else the error to give up with.
func (c *Client) pause(ctx context.Context, o *outage, err error) error {
	err = c.explain(ctx, err)
	if !transient(err) || c.retry.limit <= 0 {
		return err
	}
	if o.began.IsZero() {
		*o = outage{began: time.Now(), delay: firstRetryDelay}
		if c.retry.notice != nil {
			c.retry.notice(err)
		}
	}
	left := c.retry.limit - time.Since(o.began)
	if left <= 0 {
		return fmt.Errorf("gave up after %v: %w", c.retry.limit, err)
	}
	delay := o.delay/2 + rand.N(o.delay/2) // so that clients do not come back in step
	o.delay = min(2*o.delay, maxRetryDelay)
	select {
	case <-time.After(min(delay, left)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// transient reports whether trying again could mend err.
func transient(err error) bool {
	code := status.Code(err)
	return code == codes.Unavailable || code == codes.ResourceExhausted
}

// A watchdog ends an attempt whose server keeps it waiting too long. Pings do
// not find that: a server whose disk has hung still answers them.
type watchdog struct {
	ctx      context.Context // the attempt's
	cancel   context.CancelCauseFunc
	patience time.Duration
	timer    *time.Timer
}

var errSilent = errors.New("silent")

// newWatchdog returns one that is already waiting. Call end after the attempt.
func newWatchdog(ctx context.Context, patience time.Duration) *watchdog {
	d := &watchdog{patience: patience}
	d.ctx, d.cancel = context.WithCancelCause(ctx)
	d.timer = time.AfterFunc(patience, func() { d.cancel(errSilent) })
	return d
}

func (d *watchdog) wait() { d.timer.Reset(d.patience) }
func (d *watchdog) rest() { d.timer.Stop() }

func (d *watchdog) end() {
	d.rest()
	d.cancel(nil)
}

// blame returns why the attempt ended, given its stream's error.
func (d *watchdog) blame(err error) error {
	switch {
	case errors.Is(context.Cause(d.ctx), errSilent):
		return status.Errorf(codes.Unavailable, "it was silent for %v", d.patience)
	case errors.Is(err, io.EOF):
		return status.Error(codes.Unavailable, "it ended the stream")
	}
	return err
}
