package link

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A view holds the latest records of every link. They come from the journal, and
// from this node's own reads and writes, in any order: the higher sequence wins.
type view struct {
	mu       sync.Mutex
	names    map[string]*definition // by key; deleted ones too
	links    map[string]*link       // by id
	watchers map[string]map[*watcher]struct{}
	defined  int    // the links that have a definition
	followed uint64 // the definitions up to this sequence have been seen
}

// A link is what a node keeps for one link's id.
type link struct {
	id   string
	seen time.Time // when the node last heard of it; guarded by view.mu

	state // guarded by view.mu

	writer      writer
	recent      recent
	provisional provisional
}

// A state is a copy of a link's latest records. The messages never change.
type state struct {
	def      *definition // nil if it is deleted, or not yet known
	head     versioned[*storagepb.Head]
	position versioned[*storagepb.Position]
	result   versioned[*storagepb.Result]
	stale    bool // as watchers were last told
}

type versioned[M proto.Message] struct {
	message  M
	sequence uint64
}

func (v *versioned[M]) advance(m M, sequence uint64) bool {
	if sequence <= v.sequence {
		return false
	}
	*v = versioned[M]{m, sequence}
	return true
}

// closed and reported count periods.
func (s state) closed() uint32 { return uint32(s.head.message.GetNextSlot() / s.def.slots) }

func (s state) reported() uint32 {
	if r := s.result.message.GetReport(); r != nil {
		return max(r.GetPeriod()+1, s.position.message.GetNextPeriod())
	}
	return s.position.message.GetNextPeriod()
}

func (s state) age() time.Duration {
	since := s.def.GetCreated()
	if written := s.head.message.GetWritten(); written != nil {
		since = written
	}
	return max(0, time.Since(since.AsTime()))
}

func (s state) isStale() bool { return s.def != nil && s.age() > s.def.staleAfter() }

func (v *view) follow(ctx context.Context, j *journal.Journal, log *slog.Logger) error {
	v.names, v.links, v.watchers = map[string]*definition{}, map[string]*link{}, map[string]map[*watcher]struct{}{}
	follow := func(l *journal.Log, bodies bool, apply func(*journal.Record) error) error {
		return l.Follow(ctx, bodies, func(r *journal.Record) {
			if err := apply(r); err != nil {
				log.Error("a stored record cannot be read", "error", err)
			}
		})
	}
	return errors.Join(
		follow(j.Definitions, true, func(r *journal.Record) error {
			d, err := decodeDefinition(r)
			if err == nil {
				v.define(d)
			}
			v.mu.Lock()
			defer v.mu.Unlock()
			v.followed = max(v.followed, r.Sequence)
			return err
		}),
		follow(j.Segments, false, func(r *journal.Record) error { return into(r, true, v.setHead) }),
		follow(j.Checkpoints, false, func(r *journal.Record) error { return into(r, true, v.setPosition) }),
		follow(j.Results, true, func(r *journal.Record) error { return into(r, false, v.setResult) }),
	)
}

// into passes a record's summary, or else its body, to set.
func into[T any, M interface {
	*T
	proto.Message
}](r *journal.Record, summary bool, set func(id string, m M, sequence uint64)) (err error) {
	m := M(new(T))
	if summary {
		err = r.Decode(m, nil)
	} else {
		err = r.Decode(nil, m)
	}
	if err == nil {
		set(r.Key, m, r.Sequence)
	}
	return err
}

// link returns the link with an id. The caller holds v.mu.
func (v *view) link(id string) *link {
	if v.links[id] == nil {
		v.links[id] = &link{id: id}
	}
	v.links[id].seen = time.Now()
	return v.links[id]
}

func (v *view) define(d *definition) {
	v.mu.Lock()
	defer v.mu.Unlock()
	old := v.names[d.key]
	if old != nil && old.revision >= d.revision {
		return
	}
	v.names[d.key] = d
	if old.exists() && old.id() != d.id() {
		gone := v.link(old.id())
		v.notify(gone)
		gone.def = nil
		v.defined--
	}
	if d.exists() {
		l := v.link(d.id())
		if l.def == nil {
			v.defined++
		}
		l.def = d
		l.stale = l.isStale()
		v.notify(l)
	}
}

func (v *view) setHead(id string, h *storagepb.Head, sequence uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	l := v.link(id)
	l.head.advance(h, sequence)
	v.checkAge(l)
}

func (v *view) setPosition(id string, p *storagepb.Position, sequence uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	l := v.link(id)
	if before := l.reported(); l.position.advance(p, sequence) && l.reported() > before {
		v.notify(l) // the results are on their way, but need not be waited for
	}
}

func (v *view) setResult(id string, r *storagepb.Result, sequence uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if l := v.link(id); l.result.advance(r, sequence) {
		v.notify(l)
	}
}

// checkAge tells l's watchers if it has gone stale, or got data again. The
// caller holds v.mu.
func (v *view) checkAge(l *link) {
	if stale := l.isStale(); stale != l.stale {
		l.stale = stale
		v.notify(l)
	}
}

// notify wakes whoever may be watching l. The caller holds v.mu.
func (v *view) notify(l *link) {
	if l.def == nil {
		return
	}
	for _, name := range [...]string{l.def.name(), ""} {
		for w := range v.watchers[name] {
			w.mark(l)
		}
	}
}

func (v *view) stateOf(l *link) state {
	v.mu.Lock()
	defer v.mu.Unlock()
	return l.state
}

// named returns the link with a name, or nil.
func (v *view) named(name string) *link {
	key := keyOf(name)
	v.mu.Lock()
	defer v.mu.Unlock()
	if d := v.names[key]; d.exists() {
		return v.link(d.id())
	}
	return nil
}

// withID returns the link with an id, which may have no definition.
func (v *view) withID(id string) *link {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.link(id)
}

// all returns every link, with or without a definition.
func (v *view) all() []*link {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Collect(maps.Values(v.links))
}

// states returns the state of every link that has a definition.
func (v *view) states() []state {
	v.mu.Lock()
	defer v.mu.Unlock()
	states := make([]state, 0, v.defined)
	for _, l := range v.links {
		if l.def != nil {
			states = append(states, l.state)
		}
	}
	return states
}

func (v *view) count() int {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.defined
}

// catchUp returns once the view has every definition made before the call.
func (n *Node) catchUp(ctx context.Context) error {
	for start := time.Now(); time.Since(start) < 5*time.Second; {
		last, err := n.Journal.Definitions.Last(ctx, "*")
		if err != nil {
			return ignore(err, journal.ErrNotFound)
		}
		for range 50 {
			n.view.mu.Lock()
			followed := n.view.followed
			n.view.mu.Unlock()
			if followed >= last.Sequence {
				return nil
			}
			if err := sleep(ctx, 2*time.Millisecond); err != nil {
				return err
			}
		}
	}
	return fail(journal.ErrUnavailable, "this node is behind the store")
}

// ignore returns err, unless it is of that kind.
func ignore(err, kind error) error {
	if errors.Is(err, kind) {
		return nil
	}
	return err
}
