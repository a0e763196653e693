package journal

import (
	"context"
	"fmt"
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

// Check looks for a failure of an embedded store that no request has shown yet, which Failed
// then tells of. Lease.Renew does so for an external one.
func (j *Journal) Check() error {
	if j.embedded == nil {
		return nil
	}
	if err := j.embedded.health(); err != nil {
		j.fail(err)
		return nil
	}
	return j.embedded.disk.refill()
}

func (j *Journal) logs() []*Log { return []*Log{j.Definitions, j.Segments, j.Checkpoints, j.Results} }
