package watch

import (
	"context"
	"errors"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/link/store"
)

// reportsPerTurn keeps one link's history from holding up the others.
const reportsPerTurn = 32

// A watcher serves one call of Watch.
type watcher struct {
	*Service
	req     *qboundv1.WatchRequest
	send    func(*qboundv1.WatchResponse) error
	changes *store.Subscription

	// Both maps are by link id. resumeAt has the period to begin with, for the links
	// that the request has a cursor for, and those whose labels have ceased to match.
	resumeAt map[string]uint32
	cursors  map[string]*cursor // of the links being watched
	started  bool               // whether the links that were there at first have been announced
}

func (w *watcher) byName() bool { return w.req.GetLink() != "" }

func (w *watcher) sendHeartbeat() error { return w.send(&qboundv1.WatchResponse{}) }

// start announces the links that are there now, and then sends a heartbeat.
func (w *watcher) start(ctx context.Context) error {
	ids, err := w.candidates(ctx)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if _, err := w.announce(ctx, id, w.store.View.State(id)); err != nil {
			return err
		}
		w.changes.Mark(id)
	}
	w.started = true
	if w.byName() && len(w.cursors) == 0 {
		return store.NotFound(w.req.GetLink())
	}
	return w.sendHeartbeat()
}

// candidates returns the ids of the links that the request may select.
func (w *watcher) candidates(ctx context.Context) (ids []string, err error) {
	if !w.byName() {
		if err := w.store.CatchUp(ctx); err != nil {
			return nil, err
		}
		for _, link := range w.store.View.States() {
			ids = append(ids, link.Def.ID())
		}
		return ids, nil
	}
	d, err := w.store.Find(ctx, w.req.GetLink())
	if err != nil {
		return nil, err
	}
	if _, resumes := w.resumeAt[d.ID()]; !resumes && len(w.resumeAt) > 0 {
		return nil, store.Errorf(store.ErrNotFound, "link %q was deleted, and the one of that name now is another", d.Name())
	}
	return []string{d.ID()}, nil
}

// update gives each link that has changed a turn.
func (w *watcher) update(ctx context.Context) error {
	for _, id := range w.changes.Take() {
		if err := w.takeTurn(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

// takeTurn sends what is new of one link. If that is much, it leaves some for the
// next turn.
func (w *watcher) takeTurn(ctx context.Context, id string) error {
	link := w.store.View.State(id)
	c, err := w.announce(ctx, id, link)
	if err != nil || c == nil {
		return err
	}
	for sent := 0; c.period < link.ReportedPeriods(); sent++ {
		if sent == reportsPerTurn {
			w.changes.Mark(id)
			break
		}
		if err := w.sendReport(ctx, c, link); err != nil {
			return err
		}
	}
	return nil
}

// announce tells the client if a link has joined, changed or left. It returns the
// link's cursor, or nil if it is not being watched.
func (w *watcher) announce(ctx context.Context, id string, link store.State) (*cursor, error) {
	c := w.cursors[id]
	selected := link.Def != nil && link.Def.HasLabels(w.req.GetLabels())
	switch {
	case c == nil && !selected:
		return nil, nil
	case c == nil && w.byName() && w.started: // another link has taken the name
		return nil, nil
	case !selected:
		return nil, w.remove(c, link)
	case c == nil:
		period, err := w.firstPeriod(ctx, link)
		if err != nil {
			return nil, err
		}
		c = &cursor{id: id, name: link.Def.Name(), period: period}
		w.cursors[id] = c
	case c.revision == link.Def.Revision && c.stale == link.Stale:
		return c, nil
	}
	c.revision, c.stale = link.Def.Revision, link.Stale
	m, described := c.response(), link.Describe()
	described.Status.Stale = link.Stale
	m.Event = &qboundv1.WatchResponse_State{State: described}
	return c, w.send(m)
}

// remove tells the client that a link was deleted, or has lost the labels asked for.
// That ends a watch by name.
func (w *watcher) remove(c *cursor, link store.State) error {
	delete(w.cursors, c.id)
	if link.Def != nil { // its labels may match again
		w.resumeAt[c.id] = c.period
	}
	m := c.response()
	m.Event = &qboundv1.WatchResponse_Removed{Removed: true}
	if err := w.send(m); err != nil || !w.byName() {
		return err
	}
	return store.Errorf(store.ErrNotFound, "link %q was deleted", c.name)
}

// firstPeriod returns where to begin in a link's reports. A link that joins after
// the start is sent from its oldest, whatever the request says.
func (w *watcher) firstPeriod(ctx context.Context, link store.State) (uint32, error) {
	if period, resumes := w.resumeAt[link.Def.ID()]; resumes {
		return period, nil
	}
	switch start := w.req.GetStart(); {
	case w.started || start == qboundv1.Start_START_OLDEST:
		return w.oldestPeriod(ctx, link)
	case start == qboundv1.Start_START_UNSPECIFIED:
		return w.req.GetFromPeriod(), nil
	case start == qboundv1.Start_START_LATEST && link.Latest.Sequence > 0:
		return link.Latest.Period, nil
	}
	return link.ReportedPeriods(), nil
}

func (w *watcher) sendReport(ctx context.Context, c *cursor, link store.State) error {
	r, err := w.nextResult(ctx, c, link)
	if (errors.Is(err, store.ErrTrimmed) || errors.Is(err, store.ErrDamaged)) && w.wasDeleted(ctx, link.Def) {
		c.period = link.ReportedPeriods() // its next turn will tell the client
		return nil
	}
	if err != nil {
		return err
	}
	m := c.response()
	if w.req.GetVerdictChangesOnly() && r.GetPreviousVerdict() == r.GetReport().GetVerdict() {
		// The cursor alone is sent now and then, or the client's would fall behind what
		// is retained.
		if c.period%reportsPerTurn != 0 {
			return nil
		}
		return w.send(m)
	}
	m.Event, m.StartTime, m.PreviousVerdict = &qboundv1.WatchResponse_Report{Report: r.GetReport()}, r.GetStartTime(), r.GetPreviousVerdict()
	return w.send(m)
}

// wasDeleted reports whether the journal shows that a link has been deleted.
func (w *watcher) wasDeleted(ctx context.Context, def *store.Definition) bool {
	d, err := w.store.ReadDefinition(ctx, def.Name())
	return err == nil && d.Revision > def.Revision && d.ID() != def.ID()
}

// sendProvisional sends the report so far of a link's open period, if the client has
// had all the final ones and this covers more than the last.
func (w *watcher) sendProvisional(ctx context.Context, id string) error {
	c := w.cursors[id]
	if c == nil {
		return nil
	}
	r, err := w.solver.Provisional(ctx, id)
	if r == nil {
		return err
	}
	report := r.GetReport()
	end := report.GetFirstSlot() + uint64(report.GetSlots())
	if report.GetPeriod() != c.period || end <= c.provisionalEnd {
		return nil
	}
	c.provisionalEnd = end
	m := c.response()
	m.Event, m.StartTime = &qboundv1.WatchResponse_Provisional{Provisional: report}, r.GetStartTime()
	return w.send(m)
}
