package link

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/wire"
)

const (
	minInterval      = 100 * time.Millisecond
	defaultHeartbeat = 10 * time.Second
	// reportsPerTurn keeps one link's history from holding up the others.
	reportsPerTurn = 32
)

// A watcher serves one call of Watch. Nothing is queued for it: it is only told
// which links have changed, and reads their reports at its own pace, from the
// view if it is keeping up and otherwise from the journal.
type watcher struct {
	node    *Node
	req     *qboundv1.WatchRequest
	send    func(*qboundv1.WatchResponse) error
	cursors map[string]uint32 // the request's, by link id
	feeds   map[*link]*feed
	started bool

	changed map[*link]struct{} // guarded by view.mu
	wake    chan struct{}
}

// mark notes that l has changed. The caller holds view.mu.
func (w *watcher) mark(l *link) {
	w.changed[l] = struct{}{}
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// Watch sends the events that req asks for, until it fails or ctx ends.
func (n *Node) Watch(ctx context.Context, req *qboundv1.WatchRequest, send func(*qboundv1.WatchResponse) error) error {
	heartbeat, err := readInterval("heartbeat_interval", req.GetHeartbeatInterval())
	provisional, other := readInterval("provisional_interval", req.GetProvisionalInterval())
	if err := cmp.Or(err, other, checkWatch(req)); err != nil {
		return err
	}
	heartbeat = cmp.Or(heartbeat, defaultHeartbeat)
	silence := time.NewTimer(heartbeat)
	w := &watcher{
		node: n, req: req, cursors: map[string]uint32{}, feeds: map[*link]*feed{},
		changed: map[*link]struct{}{}, wake: make(chan struct{}, 1),
		send: func(m *qboundv1.WatchResponse) error {
			defer silence.Reset(heartbeat)
			return send(m)
		},
	}
	for _, c := range req.GetCursors() {
		w.cursors[c.GetLinkId()] = c.GetPeriod()
	}
	defer n.view.enrol(w)()
	if err := w.start(ctx); err != nil {
		return err
	}

	var due []*link // a provisional report
	for tick := time.Tick(provisional); err == nil; {
		var idle <-chan time.Time
		if len(due) > 0 {
			idle = time.After(0)
		}
		select {
		case <-ctx.Done():
			err = context.Cause(ctx)
		case <-silence.C:
			err = w.send(&qboundv1.WatchResponse{})
		case <-w.wake:
			err = w.update(ctx)
		case <-tick:
			if len(due) == 0 {
				due = slices.Collect(maps.Keys(w.feeds))
			}
		case <-idle:
			err, due = w.sendProvisional(ctx, due[0]), due[1:]
		}
	}
	return err
}

func readInterval(field string, m *durationpb.Duration) (time.Duration, error) {
	d, err := wire.ReadDuration(field, m)
	if err == nil && d != 0 && d < minInterval {
		err = wire.Invalid(field, "%v is below the limit of %v", d, minInterval)
	}
	return d, err
}

func checkWatch(req *qboundv1.WatchRequest) error {
	switch {
	case req.GetLink() != "" && len(req.GetLabels()) > 0:
		return wire.Invalid("labels", "give a link or labels, not both")
	case qboundv1.Start_name[int32(req.GetStart())] == "":
		return wire.Invalid("start", "%v is not a place to start", req.GetStart())
	case req.GetStart() != qboundv1.Start_START_UNSPECIFIED && req.GetFromPeriod() != 0:
		return wire.Invalid("from_period", "give it or start, not both")
	}
	return cmp.Or(checkText("link", req.GetLink()), checkLabels("labels", req.GetLabels()))
}

// enrol has w told of changes, until the returned function is called.
func (v *view) enrol(w *watcher) (leave func()) {
	name := w.req.GetLink()
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.watchers[name] == nil {
		v.watchers[name] = map[*watcher]struct{}{}
	}
	v.watchers[name][w] = struct{}{}
	return func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		if delete(v.watchers[name], w); len(v.watchers[name]) == 0 {
			delete(v.watchers, name)
		}
	}
}

// start announces the links that are there now, and then sends a heartbeat.
func (w *watcher) start(ctx context.Context) error {
	n := w.node
	var links []*link
	if name := w.req.GetLink(); name != "" {
		d, err := n.existing(ctx, name)
		if err != nil {
			return err
		}
		if _, resumes := w.cursors[d.id()]; !resumes && len(w.cursors) > 0 {
			return fail(ErrNotFound, "link %q was deleted, and the one of that name now is another", name)
		}
		links = append(links, n.view.withID(d.id()))
	} else {
		if err := n.catchUp(ctx); err != nil {
			return err
		}
		links = n.view.all()
	}
	for _, l := range links {
		if _, err := w.announce(ctx, l, n.view.stateOf(l)); err != nil {
			return err
		}
		n.view.mu.Lock()
		w.mark(l)
		n.view.mu.Unlock()
	}
	if w.started = true; w.req.GetLink() != "" && len(w.feeds) == 0 {
		return notFound(w.req.GetLink())
	}
	return w.send(&qboundv1.WatchResponse{})
}

// update gives each link that has changed a turn.
func (w *watcher) update(ctx context.Context) error {
	v := &w.node.view
	v.mu.Lock()
	changed := slices.Collect(maps.Keys(w.changed))
	clear(w.changed)
	v.mu.Unlock()
	for _, l := range changed {
		s := v.stateOf(l)
		f, err := w.announce(ctx, l, s)
		for sent := 0; err == nil && f != nil && f.cursor < s.reported(); sent++ {
			if sent == reportsPerTurn {
				v.mu.Lock()
				w.mark(l)
				v.mu.Unlock()
				break
			}
			err = w.sendReport(ctx, f, s)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// announce tells the client if l has joined, changed or left. It returns l's
// feed, or nil if l is not selected.
func (w *watcher) announce(ctx context.Context, l *link, s state) (*feed, error) {
	f, byName := w.feeds[l], w.req.GetLink() != ""
	switch selected := s.def != nil && s.def.has(w.req.GetLabels()); {
	case f == nil && (!selected || byName && w.started):
		return nil, nil
	case !selected:
		delete(w.feeds, l)
		if s.def != nil { // its labels may match again
			w.cursors[l.id] = f.cursor
		}
		m := f.response()
		m.Event = &qboundv1.WatchResponse_Removed{Removed: true}
		if err := w.send(m); err != nil || !byName {
			return nil, err
		}
		return nil, fail(ErrNotFound, "link %q was deleted", f.name)
	case f == nil:
		f = &feed{id: l.id, name: s.def.name()}
		if err := w.place(ctx, f, s); err != nil {
			return nil, err
		}
		w.feeds[l] = f
	case f.revision == s.def.revision && f.stale == s.stale:
		return f, nil
	}
	f.revision, f.stale = s.def.revision, s.stale
	m, described := f.response(), s.describe()
	described.Status.Stale = s.stale
	m.Event = &qboundv1.WatchResponse_State{State: described}
	return f, w.send(m)
}

// place sets a new feed's cursor.
func (w *watcher) place(ctx context.Context, f *feed, s state) (err error) {
	cursor, resumes := w.cursors[f.id]
	switch start := w.req.GetStart(); {
	case resumes:
		f.cursor = cursor
	case w.started || start == qboundv1.Start_START_OLDEST:
		f.cursor, err = w.node.oldest(ctx, s)
	case start == qboundv1.Start_START_UNSPECIFIED:
		f.cursor = w.req.GetFromPeriod()
	case start == qboundv1.Start_START_LATEST && s.result.message != nil:
		f.cursor = s.result.message.GetReport().GetPeriod()
	default:
		f.cursor = s.reported()
	}
	return err
}

func (w *watcher) sendReport(ctx context.Context, f *feed, s state) error {
	r, err := w.node.nextResult(ctx, f, s)
	if errors.Is(err, ErrTrimmed) || errors.Is(err, ErrDamaged) {
		if d, _ := w.node.lookUp(ctx, f.name); d != nil && d.revision > s.def.revision && d.id() != f.id {
			f.cursor = s.reported() // it was deleted, which its next turn will say
			return nil
		}
	}
	if err != nil {
		return err
	}
	m := f.response()
	if w.req.GetVerdictChangesOnly() && r.GetPreviousVerdict() == r.GetReport().GetVerdict() {
		if f.cursor%reportsPerTurn != 0 {
			return nil
		}
		return w.send(m) // or the client's cursor would fall behind what is retained
	}
	m.Event, m.StartTime, m.PreviousVerdict = &qboundv1.WatchResponse_Report{Report: r.GetReport()}, r.GetStartTime(), r.GetPreviousVerdict()
	return w.send(m)
}

func (w *watcher) sendProvisional(ctx context.Context, l *link) error {
	f := w.feeds[l]
	if f == nil {
		return nil
	}
	r, err := w.node.provisionalOf(ctx, l)
	report := r.GetReport()
	end := report.GetFirstSlot() + uint64(report.GetSlots())
	if r == nil || report.GetPeriod() != f.cursor || end <= f.provisional {
		return err
	}
	f.provisional = end
	m := f.response()
	m.Event, m.StartTime = &qboundv1.WatchResponse_Provisional{Provisional: report}, r.GetStartTime()
	return w.send(m)
}
