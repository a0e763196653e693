package traffic

import (
	"cmp"
	"context"

	"github.com/qbound/qbound/solver/internal/task"
	"github.com/qbound/qbound/solver/queue"
)

// A pipeline solves consecutive periods, each as soon as its start is known.
type pipeline struct {
	Settings
	queue      queue.Queue
	red        *meanRED
	level      float64       // the replay's queue
	levels     queue.Bracket // the real one
	recentPeak float64
	starts     [2]*task.Task[queue.Distribution]
	progress   func(period int, p queue.Progress)
	// skipOrder saves the test of the order, when only a verdict on one model
	// is wanted.
	skipOrder bool
	// slotsOnly takes the slots at their word, with no doubt and no estimate.
	slotsOnly bool
}

func newPipeline(s Settings, from State) *pipeline {
	s.Solver.Objective = s.objective()
	l := &pipeline{Settings: s, queue: s.Queue(), level: from.Observed, recentPeak: from.RecentPeak}
	l.levels = queue.Bracket{Lower: from.LeastQueue, Upper: max(from.MostQueue, from.Observed)}
	if s.RED != nil {
		l.red = newMeanRED(l.queue.Admissions(s.Solver))
	}
	for m, start := range from.Models {
		if len(start.Values) == 0 {
			start = queue.Empty()
		}
		l.starts[m] = task.Done(start)
	}
	return l
}

// A State is what one period leaves for the next. The zero value is an empty
// queue.
type State struct {
	// Observed is the replay's queue, and Models each model's.
	Observed float64
	Models   [2]queue.Distribution
	// LeastQueue and MostQueue bound the real queue, however traffic came inside
	// the slots. If that is not known, they are zero and infinite.
	LeastQueue, MostQueue float64
	// RecentPeak is the highest rate of late, in bit/s. Samples that have been well
	// above the capacity cannot be what the link sent.
	RecentPeak float64
}

// Solve reports on one period, as an Analyzer would, and returns the state that
// it leaves. The settings may differ from the last period's. A model that is not
// solved is left unknown.
func Solve(ctx context.Context, s Settings, from State, p Period) (*Report, State, error) {
	if err := s.Validate(); err != nil {
		return nil, from, err
	}
	if err := p.Counts.validate(p.FirstSlot, len(p.Bits)); err != nil {
		return nil, from, err
	}
	l := newPipeline(s, from)
	r, err := l.launch(ctx, p).Wait()
	if err != nil {
		return nil, from, err
	}
	next := State{Observed: l.level, LeastQueue: l.levels.Lower, MostQueue: l.levels.Upper, RecentPeak: l.recentPeak}
	for m, result := range r.Models {
		next.Models[m] = cmp.Or(result, s.Queue().Unknown()).Next
	}
	return r, next, nil
}

// launch starts on the next period.
func (l *pipeline) launch(ctx context.Context, p Period) *task.Task[*Report] {
	before := *l
	var levels *levelSet
	if !l.slotsOnly {
		levels = newLevelSet(l.Buffer, len(p.Bits))
	}
	v := l.surveyInto(p, levels)
	p, known := v.period, v.period.Load()
	r := &Report{Period: p, Observed: v.observed, Possible: v.possible, Device: v.device}
	var results [2]*task.Task[*queue.Result]
	order := task.Go(func() (Order, error) {
		if before.skipOrder || before.BufferUnknown {
			return Order{}, nil
		}
		return testOrder(ctx, before.queue, v.observed.startQueue, known)
	})
	for _, m := range l.models() {
		results[m], l.starts[m] = before.solve(ctx, m, p, known, order)
	}

	return task.Go(func() (_ *Report, err error) {
		r.Order, err = order.Wait()
		for _, m := range before.models() {
			var failed error
			r.Models[m], failed = results[m].Wait()
			err = cmp.Or(err, failed)
		}
		if err != nil {
			return nil, err
		}
		r.Leading = before.leading(r.Order)
		r.Verdict, r.Evidence, err = before.decide(v, func() (*queue.Result, error) { return r.Models[r.Leading], nil })
		r.Doubts, r.Delay = v.open(before.Solver.Objective), delayCaution(before.Solver.Objective, v.observed, v.device, r.Verdict)
		if err == nil && before.Headroom {
			err = before.headroom(ctx, r, v)
		}
		if err == nil && !before.slotsOnly {
			err = before.estimate(ctx, r, v)
		}
		return r, err
	})
}

// A prepared is one model of a period, solved as far as it can be without its
// start.
type prepared struct {
	run  func(ctx context.Context, start queue.Distribution) (*queue.Result, error)
	next *queue.Distribution // the next start, if every start gives the same
}

func (l *pipeline) prepare(ctx context.Context, m Model, p Period, known queue.Load) (prepared, error) {
	options := l.Solver
	options.Objective = l.withMargin(options.Objective)
	if l.progress != nil {
		options.Progress = func(at queue.Progress) { l.progress(p.Number, at) }
	}
	switch {
	case len(known.Arrivals.Values) == 0:
		r := l.queue.Unknown()
		return prepared{func(context.Context, queue.Distribution) (*queue.Result, error) { return r, nil }, &r.Next}, ctx.Err()
	case m == Correlated:
		period, err := l.queue.CorrelatedPeriod(ctx, known, len(p.Bits), int(l.RunLength/l.Slot), options)
		return prepared{run: period.Run}, err
	}
	period, err := l.queue.Period(ctx, known, len(p.Bits), options)
	if err != nil {
		return prepared{}, err
	}
	if next, ok := period.Next(); ok {
		return prepared{period.Run, &next}, nil
	}
	return prepared{run: period.Run}, nil
}

// solve starts one model's work, and returns its result and the next start.
func (l *pipeline) solve(ctx context.Context, m Model, p Period, known queue.Load, order *task.Task[Order]) (*task.Task[*queue.Result], *task.Task[queue.Distribution]) {
	early := task.Go(func() (prepared, error) {
		if m != Independent || l.Solver.Summary == nil {
			return l.prepare(ctx, m, p, known)
		}
		o, _ := order.Wait() // whose error fails the period
		own := *l
		if l.leading(o) != m {
			own.Solver.Summary = &queue.Summary{Quantiles: l.Solver.Summary.Quantiles, Aside: true}
		}
		return own.prepare(ctx, m, p, known)
	})
	result := task.Go(func() (*queue.Result, error) {
		period, err := early.Wait()
		if err != nil {
			return nil, err
		}
		start, err := l.starts[m].Wait()
		if err != nil {
			return nil, err
		}
		return period.run(ctx, start)
	})
	return result, task.Go(func() (queue.Distribution, error) {
		if period, _ := early.Wait(); period.next != nil {
			return *period.next, nil
		}
		r, err := result.Wait()
		if err != nil {
			return queue.Distribution{}, err
		}
		return r.Next, nil
	})
}
