// Package repair makes the links of a store whole enough to go on, once it has lost
// records, and names what they have lost.
//
// A [Plan] is what is known of the links from outside their records: from the receipts of
// an embedded store, or from a node's memory when NATS comes back with an older store.
// Applying it compares each link with that, before a node starts:
//
//	a lost definition  is put back
//	lost samples       are named in the link's head, which stays where it was
//	a lost checkpoint  is worked out again, and so are lost reports after the last whole one
//	other reports      are named in the head too
//
// Each step decides by what it reads, and writes on condition that this is still so. So a
// plan may be cut short and applied again, or by several nodes at once.
package repair

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/qbound/qbound/internal/ranges"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A Plan is what is known of the links that may have lost records.
type Plan struct {
	// Faults is what is wrong with the files.
	Faults []journal.Fault

	definitions []definition
	links       map[string]*witness // by id
}

// A definition is one that the store had, and may have lost.
type definition struct {
	*store.Definition
	// asOf is when it was known to be the latest. One written since then stays.
	asOf time.Time
}

// A witness is what is known of one link.
type witness struct {
	// def is nil if the definition is lost beyond recall.
	def *store.Definition
	// head is the last that was acknowledged, and reported counts the periods that had reports.
	head     *storagepb.Head
	reported uint32
	// last is what the receipt kept of the link's last segment, if that is lost.
	last *storagepb.Segment
	// lost is what the files are known to lack.
	lost                           ranges.Lost
	checkpointLost, lastResultLost bool
}

// A Finding is what one link has lost.
type Finding struct {
	Link string
	// Lost is what is gone for good, and was not known to be.
	Lost ranges.Lost
	// The link's definition is put back; it is made up from its samples; its latest periods
	// are solved again.
	PutBack, Adopted, SolvedAgain bool
}

func (f Finding) any() bool { return f.Lost.Any() || f.PutBack || f.Adopted || f.SolvedAgain }

func (f Finding) String() string {
	var parts []string
	if f.Lost.Any() {
		parts = append(parts, "lost "+f.Lost.String())
	}
	if f.PutBack {
		parts = append(parts, "its definition is put back from a copy")
	}
	if f.Adopted {
		parts = append(parts, "its definition is lost, so its samples get this name")
	}
	if f.SolvedAgain {
		parts = append(parts, "its latest periods are solved again, as far as their samples are retained")
	}
	return fmt.Sprintf("link %q: %s", f.Link, strings.Join(parts, "; "))
}

// findings holds a Finding for each link, by name.
type findings map[string]*Finding

func (all findings) of(link string) *Finding {
	all[link] = cmp.Or(all[link], &Finding{Link: link})
	return all[link]
}

// list returns those that have anything to say, in order of name.
func (all findings) list() (list []Finding) {
	for _, link := range slices.Sorted(maps.Keys(all)) {
		if all[link].any() {
			list = append(list, *all[link])
		}
	}
	return list
}

// FromView returns a plan that holds a store to what a node has seen of it.
func FromView(v *store.View) *Plan {
	p := &Plan{links: map[string]*witness{}}
	for _, d := range v.Definitions() {
		p.definitions = append(p.definitions, definition{d, d.Written()})
	}
	for _, link := range v.States() {
		p.links[link.Def.ID()] = &witness{def: link.Def, head: link.Head.Message}
	}
	return p
}

// Findings returns what applying a plan from an inspection will find, or most of it. A
// store that has no receipts may show more once it is open.
func (p *Plan) Findings() []Finding {
	all := findings{}
	for _, d := range p.definitions {
		if d.Exists() {
			all.of(d.Name()).PutBack = true
		}
	}
	for id, w := range p.links {
		f := all.of(w.name(id))
		f.Lost = w.lost.Without(ranges.LostOf(w.head.GetLost()))
		f.Adopted, f.SolvedAgain = w.def == nil, w.checkpointLost || w.lastResultLost
	}
	return all.list()
}

// name returns the link's name, or the one that it gets if its own is lost.
func (w *witness) name(id string) string {
	if w.def == nil {
		return "recovered-" + id
	}
	return w.def.Name()
}

// Unaccounted returns a fault that may have cost more than p knows, if there is one.
func (p *Plan) Unaccounted() (journal.Fault, bool) {
	i := slices.IndexFunc(p.Faults, func(f journal.Fault) bool { return f.Severity == journal.Unaccounted })
	if i < 0 {
		return journal.Fault{}, false
	}
	return p.Faults[i], true
}
