package watch

import (
	"context"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// maxRereads is how often a result that should be there is asked for again. On
// retry's schedule, that takes from 0.6 to 1.3 s.
const maxRereads = 6

// A cursor is one watcher's place in one link's reports.
type cursor struct {
	id, name string
	period   uint32 // the next one to send
	sequence uint64 // of the last result that was read

	// What the client was last told.
	revision       uint64
	stale          bool
	provisionalEnd uint64 // the slot after the last one in a provisional report
}

// response returns a message that has no event yet, and says where to resume.
func (c *cursor) response() *qboundv1.WatchResponse {
	return &qboundv1.WatchResponse{Link: c.name, Cursor: &qboundv1.Cursor{LinkId: c.id, Period: c.period}}
}

func periodOf(r store.Result) uint32 { return r.Message.GetReport().GetPeriod() }

// isNext reports whether r is the result of c's period, or of the first after it that has one.
func (c *cursor) isNext(r store.Result) bool {
	return r.Message != nil && periodOf(r)-r.Message.GetSkippedPeriods() <= c.period && c.period <= periodOf(r)
}

// oldestPeriod returns a link's oldest retained period, or else the next to be reported.
func (s *Service) oldestPeriod(ctx context.Context, link store.State) (uint32, error) {
	id := link.Def.ID()
	r, err := s.store.ResultFrom(ctx, id, 0)
	if err == nil && r.Message == nil && link.ReportedPeriods() > 0 { // they were trimmed, or the answer is out of date
		if err := s.store.Journal.Results.Confirm(ctx, id); err != nil {
			return 0, err
		}
		r, err = s.store.ResultFrom(ctx, id, 0)
	}
	if r.Message == nil {
		return link.ReportedPeriods(), err
	}
	return periodOf(r), err
}

// nextResult returns the result of c's period, which has been reported, and moves c
// on. The journal passes over a trimmed or damaged record in silence, so the
// period's number is what shows one.
func (s *Service) nextResult(ctx context.Context, c *cursor, link store.State) (*storagepb.Result, error) {
	r := link.Latest.Decode()
	if !c.isNext(r) {
		var err error
		if r, err = s.awaitResult(ctx, c); err != nil {
			return nil, err
		}
		if !c.isNext(r) {
			return nil, s.explainGap(ctx, c, link, r)
		}
	}
	c.period, c.sequence = periodOf(r)+1, r.Sequence
	return r.Message, nil
}

// awaitResult is readResult, but believes in a gap only once the stream's leader has been
// confirmed. Even then it asks again for a while if there is no later result, since a
// leader that was replaced may hear of that a moment after the others.
func (s *Service) awaitResult(ctx context.Context, c *cursor) (store.Result, error) {
	backoff := retry.ForServer()
	for rereads := 0; ; rereads++ {
		r, err := s.readResult(ctx, c)
		if err != nil || c.isNext(r) || rereads > 0 && r.Message != nil || rereads == maxRereads {
			return r, err
		}
		if err := s.store.Journal.Results.Confirm(ctx, c.id); err != nil {
			return r, err
		}
		if err := backoff.Wait(ctx); err != nil {
			return r, err
		}
	}
}

// readResult returns the first result from c's period on, if any. That is usually
// the one after the last, which takes no search.
func (s *Service) readResult(ctx context.Context, c *cursor) (store.Result, error) {
	if c.sequence > 0 {
		r, err := s.store.ResultFrom(ctx, c.id, c.sequence+1)
		if err != nil || r.Message == nil || periodOf(r) >= c.period {
			return r, err
		}
	}
	return s.store.SearchResult(ctx, c.id, c.period)
}

// explainGap says why c's period has no result, given the next that is there, if any.
func (s *Service) explainGap(ctx context.Context, c *cursor, link store.State, later store.Result) error {
	oldest, err := s.oldestPeriod(ctx, link)
	if err != nil {
		return err
	}
	if oldest > c.period {
		return store.Errorf(store.ErrTrimmed, "period %d of link %q is no longer retained; the oldest is period %d", c.period, c.name, oldest)
	}
	whole := link.ReportedPeriods()
	if later.Message != nil {
		whole = periodOf(later)
	}
	err = store.Errorf(store.ErrDamaged, "the stored report of period %d of link %q was damaged; the next that is whole is period %d", c.period, c.name, whole)
	s.log.Error("a stored report is lost", "error", err)
	return err
}
