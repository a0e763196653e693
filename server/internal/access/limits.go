package access

import (
	"context"
	"fmt"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"
)

// A Rate limits the calls begun in a second. A second's worth may come at once.
type Rate struct {
	bucket *rate.Limiter
}

// NewRate returns a Rate whose bucket is full.
func NewRate(perSecond int) Rate {
	return Rate{rate.NewLimiter(rate.Limit(perSecond), perSecond)}
}

// Limit counts a call, or returns an error that names the limit. It never waits.
func (r Rate) Limit(context.Context) error {
	if !r.bucket.Allow() {
		return fmt.Errorf("the server's limit on the request rate is %d a second; slow down, or raise --max-rate", r.bucket.Burst())
	}
	return nil
}

// A Quota limits the calls of one kind that are open at once.
type Quota struct {
	open *semaphore.Weighted
	full error
}

// NewQuota returns a Quota of n calls. The kind is a plural, such as "streams".
func NewQuota(kind string, n int) Quota {
	return Quota{
		open: semaphore.NewWeighted(int64(n)),
		full: fmt.Errorf("the server's limit on open %s is %d; retry once one has ended, or raise --max-%[1]s", kind, n),
	}
}

// Enter counts a call until Leave, or returns an error that names the limit. It
// never waits.
func (q Quota) Enter() error {
	if !q.open.TryAcquire(1) {
		return q.full
	}
	return nil
}

// Leave ends a call that Enter let in.
func (q Quota) Leave() { q.open.Release(1) }
