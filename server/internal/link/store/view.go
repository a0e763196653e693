package store

import (
	"maps"
	"slices"
	"sort"
	"strings"
	"sync"
	"time"
)

// A View holds the latest records of every link. They come from the journal, and
// from this node's own reads and writes, in any order: the higher sequence wins.
type View struct {
	mu            sync.Mutex
	names         map[string]*Definition                // by key; tombstones too
	links         map[string]*entry                     // by id
	subscriptions map[string]map[*Subscription]struct{} // by name, or "" for every link
	byName        []*entry                              // those with a definition, in order of name; nil until it is next needed
	onForget      []func(id string)
	defined       int    // how many links have a definition
	followed      uint64 // the definitions up to this sequence have been seen
}

type entry struct {
	State
	used time.Time // when the node last heard of the link, or was asked about it

	// These follow from State. With them, a sweep of many links need not read their messages.
	staleAt    time.Time
	hasBacklog bool
	changed    bool // since the last sweep
}

func newView() *View {
	return &View{names: map[string]*Definition{}, links: map[string]*entry{}, subscriptions: map[string]map[*Subscription]struct{}{}}
}

// State returns the state of the link with an id, which may have no definition.
// Asking keeps such a link from being forgotten for a while longer.
func (v *View) State(id string) State {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.touch(id).State
}

// IDOf returns the id of the link with a name, if there is one.
func (v *View) IDOf(name string) (string, bool) {
	key := keyOf(name)
	v.mu.Lock()
	defer v.mu.Unlock()
	if d := v.names[key]; d.Exists() {
		return d.ID(), true
	}
	return "", false
}

// States returns the state of every link that has a definition.
func (v *View) States() []State {
	v.mu.Lock()
	defer v.mu.Unlock()
	states := make([]State, 0, v.defined)
	for _, l := range v.links {
		if l.Def != nil {
			states = append(states, l.State)
		}
	}
	return states
}

// After returns the states of the first links whose names come after one, in order, and up to
// a limit. It passes over those that lack any of the labels.
func (v *View) After(name string, labels map[string]string, limit int) (states []State) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.byName == nil {
		v.byName = slices.DeleteFunc(slices.Collect(maps.Values(v.links)), func(l *entry) bool { return l.Def == nil })
		slices.SortFunc(v.byName, func(a, b *entry) int { return strings.Compare(a.Def.Name(), b.Def.Name()) })
	}
	first := sort.Search(len(v.byName), func(i int) bool { return v.byName[i].Def.Name() > name })
	for _, l := range v.byName[first:] {
		if len(states) == limit {
			break
		}
		if l.Def.HasLabels(labels) {
			states = append(states, l.State)
		}
	}
	return states
}

// Backlog returns the ids of the links that have a closed period past their checkpoint.
func (v *View) Backlog() (ids []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for id, l := range v.links {
		if l.hasBacklog {
			ids = append(ids, id)
		}
	}
	return ids
}

// Definitions returns the latest definition of every name, tombstones too.
func (v *View) Definitions() []*Definition {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Collect(maps.Values(v.names))
}

// Count returns how many links have a definition.
func (v *View) Count() int {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.defined
}

// touch returns a link's entry, which it makes if need be, and marks it as used.
// The caller holds v.mu.
func (v *View) touch(id string) *entry {
	l := v.links[id]
	if l == nil {
		l = new(entry)
		v.links[id] = l
	}
	l.used = time.Now()
	return l
}

func (v *View) define(d *Definition) {
	v.mu.Lock()
	defer v.mu.Unlock()
	old := v.names[d.key]
	if old != nil && old.Revision >= d.Revision {
		return
	}
	v.names[d.key] = d
	if old.Exists() && old.ID() != d.ID() {
		v.undefine(old.ID())
	}
	if d.Exists() {
		l := v.touch(d.ID())
		if l.Def == nil {
			v.defined++
		}
		if l.Def == nil || l.Def.Name() != d.Name() {
			v.byName = nil
		}
		l.Def = d
		v.update(l)
		v.notify(l)
	}
}

// undefine empties the state of a link that has been deleted, and tells its subscribers. The
// caller holds v.mu.
func (v *View) undefine(id string) {
	deleted := v.touch(id)
	v.notify(deleted)
	deleted.State = State{}
	v.update(deleted)
	v.defined, v.byName = v.defined-1, nil
}

func (v *View) setHead(id string, head Head) {
	v.mu.Lock()
	defer v.mu.Unlock()
	l := v.touch(id)
	if head.Sequence > l.Head.Sequence {
		l.Head = head
	}
	v.update(l)
}

func (v *View) setPosition(id string, position Position) {
	v.mu.Lock()
	defer v.mu.Unlock()
	l := v.touch(id)
	if position.Sequence <= l.Position.Sequence {
		return
	}
	before := l.ReportedPeriods()
	l.Position = position
	v.update(l)
	// A checkpoint is written after its results, so subscribers can read those from
	// the journal even if the view has not had them yet.
	if l.ReportedPeriods() > before {
		v.notify(l)
	}
}

func (v *View) setLatest(id string, latest Latest) {
	v.mu.Lock()
	defer v.mu.Unlock()
	l := v.touch(id)
	if latest.Sequence > l.Latest.Sequence {
		l.Latest = latest
		v.notify(l)
	}
}

func (v *View) setFollowed(sequence uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.followed = max(v.followed, sequence)
}

func (v *View) hasFollowed(sequence uint64) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.followed >= sequence
}

// update brings what follows from l's records up to date. The caller holds v.mu.
func (v *View) update(l *entry) {
	l.hasBacklog, l.changed = l.HasBacklog(), true
	if l.Def != nil {
		l.staleAt = l.lastFed().Add(l.Def.StaleAfter())
	}
	v.updateStale(l, time.Now())
}

// updateStale tells l's subscribers if it has gone stale, or got data again. The
// caller holds v.mu.
func (v *View) updateStale(l *entry, now time.Time) {
	if stale := l.Def != nil && now.After(l.staleAt); stale != l.Stale {
		l.Stale = stale
		v.notify(l)
	}
}

// sweep brings each link's Stale up to date. It returns the states of those that have changed
// since the last sweep, by id, and if told to those of the stale ones too.
func (v *View) sweep(withStale bool) map[string]State {
	v.mu.Lock()
	defer v.mu.Unlock()
	states, now := map[string]State{}, time.Now()
	for id, l := range v.links {
		v.updateStale(l, now)
		if l.changed || withStale && l.Stale {
			states[id], l.changed = l.State, false
		}
	}
	return states
}

// forget drops the tombstones written before a time, and the links with no
// definition that have not been used since. It returns both.
func (v *View) forget(before time.Time) (tombstones []*Definition, ids []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for key, d := range v.names {
		if !d.Exists() && d.written.Before(before) {
			delete(v.names, key)
			tombstones = append(tombstones, d)
		}
	}
	for id, l := range v.links {
		if l.Def == nil && l.used.Before(before) {
			delete(v.links, id)
			ids = append(ids, id)
			for _, drop := range v.onForget {
				drop(id)
			}
		}
	}
	return tombstones, ids
}

// A PerLink holds a job's own state for each link, until the view forgets the link.
type PerLink[T any] struct {
	mu     sync.Mutex
	values map[string]*T
}

// NewPerLink returns a PerLink for the links of a view.
func NewPerLink[T any](v *View) *PerLink[T] {
	p := &PerLink[T]{values: map[string]*T{}}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.onForget = append(v.onForget, p.drop)
	return p
}

// Of returns the value for the link with an id. It starts as the zero value.
func (p *PerLink[T]) Of(id string) *T {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.values[id] == nil {
		p.values[id] = new(T)
	}
	return p.values[id]
}

func (p *PerLink[T]) drop(id string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.values, id)
}
