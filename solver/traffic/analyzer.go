package traffic

import (
	"cmp"
	"context"
	"runtime"

	"github.com/qbound/qbound/solver/internal/task"
	"github.com/qbound/qbound/solver/queue"
)

// maxInFlight bounds the periods being solved at once, and so the memory.
const maxInFlight = 8

// An Analyzer reports on each period of a link as it closes. The first begins
// with an empty queue.
//
// Periods are solved in parallel, and their reports do not depend on that.
// An Analyzer's methods must not be called at the same time.
type Analyzer struct {
	cutter   cutter
	pipeline *pipeline
	emit     func(*Report) error
	gate     func(context.Context) (release func(), err error)
	pending  []*task.Task[struct{}] // each ends once its report is emitted; oldest first
}

// NewAnalyzer returns an Analyzer that passes reports to emit, one at a time and
// in order, from other goroutines. An error from emit ends the analysis.
func NewAnalyzer(s Settings, emit func(*Report) error) (*Analyzer, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	return &Analyzer{
		cutter: newCutter(s), pipeline: newPipeline(s, State{}), emit: emit,
		gate: func(context.Context) (func(), error) { return func() {}, nil },
	}, nil
}

// Gate has each later period wait for enter before it is solved, and call
// release before it is emitted. That lets many Analyzers share a limit.
func (a *Analyzer) Gate(enter func(context.Context) (release func(), err error)) { a.gate = enter }

// OnProgress has f told how far the stepping of each later period has come. It
// is called from the solver's goroutines.
func (a *Analyzer) OnProgress(f func(period int, p queue.Progress)) { a.pipeline.progress = f }

// NextSlot returns the index of the slot after the last one added.
func (a *Analyzer) NextSlot() uint64 { return a.cutter.next() }

// Add takes a batch, and starts solving the periods that it closes, under ctx. It
// waits only while too many are under way. A refused batch changes nothing.
func (a *Analyzer) Add(ctx context.Context, b Batch) error {
	return a.cutter.add(b, func(p Period) error { return a.start(ctx, p) })
}

// Finish reports the open period, if it has any slot, and then waits.
func (a *Analyzer) Finish(ctx context.Context) error {
	err := a.cutter.finish(func(p Period) error { return a.start(ctx, p) })
	return cmp.Or(a.Wait(), err)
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
	previous := task.Done(struct{}{})
	if len(a.pending) > 0 {
		previous = a.pending[len(a.pending)-1]
	}
	if len(a.pending) >= min(runtime.GOMAXPROCS(0), maxInFlight) {
		if _, err := a.pending[0].Wait(); err != nil {
			return err
		}
		a.pending = append(a.pending[:0], a.pending[1:]...)
	}
	release, err := a.gate(ctx)
	if err != nil {
		return err
	}
	report := a.pipeline.launch(ctx, p)
	a.pending = append(a.pending, task.Go(func() (done struct{}, _ error) {
		r, err := report.Wait()
		release()
		if _, err := previous.Wait(); err != nil {
			return done, err
		}
		if err != nil {
			return done, err
		}
		return done, a.emit(r)
	}))
	return nil
}
