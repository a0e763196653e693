package traffic

import (
	"context"
	"runtime"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/task"
	"github.com/qbound/qbound/solver/queue"
)

// A Report is what is known about one period.
type Report struct {
	Period
	Observed Observed
	// Independent bounds the queue if each slot draws afresh from the period's
	// known samples.
	Independent *queue.Result
}

// Histogram returns the period's known samples.
func (p Period) Histogram() histogram.Histogram { return histogram.Histogram{Values: p.known()} }

// An Analyzer reports on each period of a link as it closes. The first begins
// with an empty queue.
//
// Periods are solved in parallel, and their reports do not depend on that.
// An Analyzer's methods must not be called at the same time.
type Analyzer struct {
	// Progress, if set before the first Add, is told how far a period's stepping
	// has come. It is called from the solver's goroutines.
	Progress func(period int, p queue.Progress)

	settings Settings
	queue    queue.Queue
	emit     func(*Report) error
	cutter   cutter

	level       float64 // the replay's queue
	independent *task.Task[queue.Distribution]
	pending     []*task.Task[struct{}] // each ends once its report is emitted; oldest first
}

// NewAnalyzer returns an Analyzer that passes reports to emit, one at a time and
// in order, from other goroutines. An error from emit ends the analysis.
func NewAnalyzer(s Settings, emit func(*Report) error) (*Analyzer, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	return &Analyzer{
		settings: s, queue: s.Queue(), emit: emit, cutter: cutter{slots: int(s.Period / s.Slot)},
		independent: task.Go(func() (queue.Distribution, error) { return queue.Empty(), nil }),
	}, nil
}

// NextSlot returns the index of the slot after the last one added.
func (a *Analyzer) NextSlot() uint64 { return a.cutter.next() }

// Add takes the samples of consecutive slots, from the slot first. Slots that it
// skips are unknown. It starts solving the periods that they close, under ctx,
// and waits only while too many are under way. A refused batch changes nothing.
func (a *Analyzer) Add(ctx context.Context, first uint64, bits []float64) error {
	return a.cutter.add(first, bits, func(p Period) error { return a.start(ctx, p) })
}

// Finish reports the open period, if it has any slot, and then waits.
func (a *Analyzer) Finish(ctx context.Context) error {
	if p := a.cutter.open; len(p.Bits) > 0 {
		p.Short = a.cutter.slots > 0
		a.cutter.open = Period{Number: p.Number + 1, FirstSlot: a.cutter.next()}
		if err := a.start(ctx, p); err != nil {
			_ = a.Wait() // it fails with the same error
			return err
		}
	}
	return a.Wait()
}

// Wait returns once every closed period has been reported, or has failed.
func (a *Analyzer) Wait() error {
	if len(a.pending) == 0 {
		return nil
	}
	_, err := a.pending[len(a.pending)-1].Wait()
	return err
}

func (a *Analyzer) start(ctx context.Context, p Period) error {
	if len(a.pending) >= min(runtime.GOMAXPROCS(0), maxInFlight) {
		if _, err := a.pending[0].Wait(); err != nil {
			return err
		}
		a.pending = append(a.pending[:0], a.pending[1:]...)
	}
	arrivals, options := p.Histogram(), a.settings.Solver
	if a.Progress != nil {
		options.Progress = func(at queue.Progress) { a.Progress(p.Number, at) }
	}
	r := &Report{Period: p, Observed: replay(a.queue, a.level, arrivals.Values)}
	a.level = r.Observed.EndQueue

	var independent *task.Task[*queue.Result]
	independent, a.independent = solve(ctx, a.independent, func() (model, error) {
		if len(arrivals.Values) == 0 {
			return unknown{a.queue}, nil
		}
		return a.queue.Period(ctx, arrivals, len(p.Bits), options)
	})

	var previous *task.Task[struct{}]
	if len(a.pending) > 0 {
		previous = a.pending[len(a.pending)-1]
	}
	a.pending = append(a.pending, task.Go(func() (done struct{}, err error) {
		r.Independent, err = independent.Wait()
		if previous != nil {
			if _, err := previous.Wait(); err != nil {
				return done, err
			}
		}
		if err != nil {
			return done, err
		}
		return done, a.emit(r)
	}))
	return nil
}

// maxInFlight bounds the periods being solved at once, and so the memory.
const maxInFlight = 8

// A model is a period that is solved as far as it can be without its start.
type model interface {
	Next() (queue.Distribution, bool)
	Run(ctx context.Context, start queue.Distribution) (*queue.Result, error)
}

// solve starts a model's work. The next start is ready early if the period's end
// does not depend on its own.
func solve(ctx context.Context, start *task.Task[queue.Distribution], prepare func() (model, error)) (*task.Task[*queue.Result], *task.Task[queue.Distribution]) {
	prepared := task.Go(prepare)
	result := task.Go(func() (*queue.Result, error) {
		m, err := prepared.Wait()
		if err != nil {
			return nil, err
		}
		from, err := start.Wait()
		if err != nil {
			return nil, err
		}
		return m.Run(ctx, from)
	})
	return result, task.Go(func() (queue.Distribution, error) {
		if m, err := prepared.Wait(); err == nil {
			if next, ok := m.Next(); ok {
				return next, nil
			}
		}
		r, err := result.Wait()
		if err != nil {
			return queue.Distribution{}, err
		}
		return r.Next, nil
	})
}

// unknown is the model of a period with no known slot.
type unknown struct{ queue queue.Queue }

func (u unknown) Next() (queue.Distribution, bool) { return u.queue.Unknown().Next, true }

func (u unknown) Run(ctx context.Context, _ queue.Distribution) (*queue.Result, error) {
	return u.queue.Unknown(), ctx.Err()
}
