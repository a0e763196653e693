package journal

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// CheckInterval is how often to call Journal.Check.
const CheckInterval = time.Second

// Failed returns a context that ends, with the cause, once the journal is of no more use:
// it has stopped taking writes, or lacks records that it had. Close it, and open it again.
func (j *Journal) Failed() context.Context { return j.failed }

// Fail ends the context of Failed, and returns an error for the request that found out.
func (j *Journal) Fail(cause error) error {
	j.fail(cause)
	return fmt.Errorf("%w: %s", ErrUnavailable, cause.Error())
}

// Check looks for a failure that no request has shown yet, which Failed then tells of.
func (j *Journal) Check(ctx context.Context) error {
	if j.embedded != nil {
		if err := j.embedded.health(); err != nil {
			j.fail(err)
			return nil
		}
		return j.embedded.disk.refill()
	}
	// A stream that does not answer must not keep the others from being checked. Its own
	// requests say that it does not.
	var checks sync.WaitGroup
	for _, l := range j.logs() {
		for _, p := range l.parts {
			checks.Go(func() { _ = j.checkAge(ctx, p) })
		}
	}
	checks.Wait()
	return nil
}

func (j *Journal) logs() []*Log { return []*Log{j.Definitions, j.Segments, j.Checkpoints, j.Results} }
