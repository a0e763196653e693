package share

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/qbound/qbound/internal/wording"
)

// ErrLimit is in the error of a job that one of its pool's [Limits] has stopped.
var ErrLimit = errors.New("the server's limit")

// BytesPerSlot is the memory that a slot of a trace is counted as: its samples, and the
// copies that replays, sorts and searches make. It is tuned to measured peaks.
const BytesPerSlot = 128

// askForLess is the caller's own mend for either limit.
const askForLess = "ask for less, such as a coarser grid, fewer slots or fewer states"

func tooLong(limit time.Duration) error {
	return fmt.Errorf("%w on an analysis's time is %s, and this one has computed for that long; %s, or raise --max-analysis-time",
		ErrLimit, wording.Duration(limit), askForLess)
}

// Reserve counts so many bytes as the job's, until release or End. If they do not fit,
// it stops the job. It does not wait: jobs that each held some could wait for ever.
func (j *Job) Reserve(bytes int64) (release func(), err error) {
	p := j.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	switch limit := p.limits.Memory; {
	case j.Context.Err() != nil:
		return nil, j.Context.Err()
	case limit > 0 && j.held+bytes > limit:
		err = fmt.Errorf("%w on the memory of analyses is %s, and this one needs at least %s; %s, or raise --max-analysis-memory",
			ErrLimit, size(limit), size(j.held+bytes), askForLess)
	case limit > 0 && p.held+bytes > limit:
		err = fmt.Errorf("%w on the memory of analyses is %s; this one needs at least %s, and others hold %s; retry once one has ended, or raise --max-analysis-memory",
			ErrLimit, size(limit), size(j.held+bytes), size(p.held-j.held))
	}
	if err != nil {
		j.cancel(err)
		return nil, err
	}
	j.held, p.held = j.held+bytes, p.held+bytes
	return sync.OnceFunc(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		freed := min(bytes, j.held) // none after End
		j.held, p.held = j.held-freed, p.held-freed
	}), nil
}

// size writes bytes as the flag takes them, rounded up.
func size(bytes int64) string {
	unit, name := int64(1<<20), "MiB"
	if bytes < 10*unit {
		unit, name = 1<<10, "KiB"
	}
	return fmt.Sprint((bytes+unit-1)/unit, name)
}
