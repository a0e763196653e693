package solve

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/qbound/qbound/server/internal/link/background"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/share"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// provisionalWait is how long a watcher waits for a provisional report, and so holds up
// its final ones. It is tuned.
const provisionalWait = 250 * time.Millisecond

// A provisional holds the last report of a link's open period, so that its
// watchers share the work.
type provisional struct {
	history share.History

	mu       sync.Mutex
	solving  bool
	nextSlot uint64 // the link's, when the last one was made or refused
	result   *storagepb.Result
}

// Provisional returns the latest report of the open period of the link with an id, or
// nil if it has none: that period is empty, say, or an earlier one is not yet solved.
//
// If the link has had samples since, it starts on a new report, under ctx. One that takes
// long is left for a later call to return.
func (s *Solver) Provisional(ctx context.Context, id string) (*storagepb.Result, error) {
	link := s.store.View.State(id)
	nextSlot := link.Head.Message.GetNextSlot()
	if link.Def == nil || link.HasBacklog() || nextSlot%link.Def.PeriodSlots == 0 {
		return nil, nil
	}
	p, period := s.provisionals.Of(id), link.Def.ClosedPeriods(link.Head.Message)
	if p.begin(nextSlot) {
		done := make(chan error, 1)
		go func() { done <- s.refresh(ctx, link.Def, period, p) }()
		select {
		case err := <-done:
			if err != nil {
				return nil, err
			}
		case <-time.After(s.provisionalWait):
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.result.GetReport().GetPeriod() != period {
		return nil, nil
	}
	return p.result, nil
}

// begin reports whether the caller is to refresh p, for a link that has reached nextSlot.
func (p *provisional) begin(nextSlot uint64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.solving || p.nextSlot == nextSlot {
		return false
	}
	p.solving = true
	return true
}

// refresh solves a link's open period so far, and keeps the report in p. It gives up if
// the link is deleted, or that period gets its final report.
func (s *Solver) refresh(ctx context.Context, def *store.Definition, period uint32, p *provisional) error {
	wanted, stop := s.while(ctx, def, func(link store.State) bool { return link.ReportedPeriods() <= period })
	defer stop()
	var result *storagepb.Result
	var nextSlot uint64
	err := background.Recover(func() error {
		return s.provisionalLanes.Run(wanted, &p.history, func() {}, func(seat *share.Seat) error {
			c, err := readCursor(wanted, s.store, def)
			if err != nil {
				return err
			}
			// The journal may be ahead of the view.
			open := c.head.GetNextSlot() - uint64(c.period)*def.PeriodSlots
			if open == 0 || open >= def.PeriodSlots {
				return nil
			}
			nextSlot = c.head.GetNextSlot()
			return seat.Solve(wanted, func(ctx context.Context) (err error) {
				result, err = c.next(ctx, open)
				return err
			})
		})
	})

	p.mu.Lock()
	defer p.mu.Unlock()
	p.solving = false
	switch {
	case result != nil:
		p.nextSlot, p.result = nextSlot, result
	case errors.Is(err, share.ErrLimit): // not tried again until there are more samples
		p.nextSlot = nextSlot
	case wanted.Err() == nil:
		return err
	}
	return ctx.Err()
}
