// Package catalog creates, lists, changes and deletes links.
package catalog

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
)

// A Catalog is the links of a store, by name.
type Catalog struct {
	store    *store.Store
	maxLinks int
	log      *slog.Logger

	adding sync.Mutex // makes maxLinks exact on one node
}

// New returns a catalog that refuses to hold more than maxLinks.
func New(s *store.Store, maxLinks int, log *slog.Logger) *Catalog {
	return &Catalog{store: s, maxLinks: maxLinks, log: log}
}

// redefine replaces a name's definition by what change makes of it, and returns
// that. If another write comes first, it calls change again on that one.
func (c *Catalog) redefine(ctx context.Context, name string, change func(*store.Definition) (*storagepb.Definition, error)) (*store.Definition, error) {
	for {
		old, err := c.store.ReadDefinition(ctx, name)
		if err != nil {
			return nil, err
		}
		m, err := change(old)
		if err != nil {
			return nil, err
		}
		changed, err := c.store.WriteDefinition(ctx, old, m)
		if !errors.Is(err, journal.ErrConflict) {
			return changed, err
		}
	}
}

// Create makes a link.
func (c *Catalog) Create(ctx context.Context, l *qboundv1.Link) (*qboundv1.Link, error) {
	l = proto.CloneOf(l)
	if err := Normalize(l); err != nil {
		return nil, err
	}
	l.Id = rand.Text()
	d, err := c.Add(ctx, &storagepb.Definition{Link: l, Created: timestamppb.Now()})
	if err != nil {
		return nil, err
	}
	return c.describe(d), nil
}

// Add stores the definition of a link that has been normalized, and has its id.
func (c *Catalog) Add(ctx context.Context, m *storagepb.Definition) (*store.Definition, error) {
	c.adding.Lock()
	defer c.adding.Unlock()
	name := m.GetLink().GetName()
	return c.redefine(ctx, name, func(old *store.Definition) (*storagepb.Definition, error) { return m, c.CheckRoom(old, name) })
}

// CheckRoom fails unless a link can be added under a name, whose last revision is old.
func (c *Catalog) CheckRoom(old *store.Definition, name string) error {
	if old.Exists() {
		return store.Errorf(store.ErrExists, "there is already a link %q", name)
	}
	if c.store.View.Count() >= c.maxLinks {
		return store.Errorf(store.ErrLimit, "the server has its limit of %s; delete one, or raise the limit", wording.Count(c.maxLinks, "link"))
	}
	return nil
}

// Get returns a link, with a status that covers every write acknowledged so far.
func (c *Catalog) Get(ctx context.Context, name string) (*qboundv1.Link, error) {
	d, err := c.store.Find(ctx, name)
	if err != nil {
		return nil, err
	}
	if err := c.store.Journal.Segments.Confirm(ctx, d.ID()); err != nil {
		return nil, err
	}
	if _, err := c.store.ReadHead(ctx, d.ID(), nil); err != nil {
		return nil, err
	}
	return c.describe(d), nil
}

// Update sets the fields of a link that are at some paths.
func (c *Catalog) Update(ctx context.Context, l *qboundv1.Link, paths []string) (*qboundv1.Link, error) {
	if err := store.CheckName("link.name", l.GetName()); err != nil {
		return nil, err
	}
	if len(paths) == 0 {
		return nil, wire.Invalid("update_mask", `required; name the fields to set, such as "settings.buffer_bits"`)
	}
	d, err := c.redefine(ctx, l.GetName(), func(old *store.Definition) (*storagepb.Definition, error) {
		if !old.Exists() {
			return nil, store.NotFound(l.GetName())
		}
		if l.GetRevision() != 0 && l.GetRevision() != old.Revision {
			return nil, store.Errorf(store.ErrClash, "link %q is at revision %d, not %d; read it again", l.GetName(), old.Revision, l.GetRevision())
		}
		head, err := c.store.ReadHead(ctx, old.ID(), nil)
		if err != nil {
			return nil, err
		}
		patched, err := patch(old.GetLink(), l, paths, head.Message.GetNextSlot() == 0 && head.Message.GetWritten() == nil)
		return &storagepb.Definition{Link: patched, Created: old.GetCreated()}, err
	})
	if err != nil {
		return nil, err
	}
	return c.describe(d), nil
}

// Delete removes a link and its records, even from a store that is full. The definition
// goes first, so a link that is still there after a failure has all of its records.
func (c *Catalog) Delete(ctx context.Context, name string) error {
	for {
		old, err := c.store.Find(ctx, name)
		if err != nil {
			return err
		}
		_, err = c.store.WriteDefinition(ctx, old, &storagepb.Definition{})
		isFull := errors.Is(err, journal.ErrFull)
		if isFull {
			err = c.store.Erase(ctx, old)
		}
		if errors.Is(err, journal.ErrConflict) {
			continue
		}
		if err != nil {
			return err
		}
		if err := c.store.Purge(ctx, old.ID()); err != nil {
			c.log.Warn("a deleted link's records will go later", "link", name, "error", err)
		}
		if isFull {
			// There may be room now. If not, other nodes find out by ForgetErased.
			_ = c.store.MarkErased(ctx, old)
		}
		return nil
	}
}

// describe returns a revision of a link, with its burst profile and the status that the view has.
func (c *Catalog) describe(d *store.Definition) *qboundv1.Link {
	s := c.store.View.State(d.ID())
	s.Def = d
	l := s.Describe()
	l.Settings = d.WithProfile(l.GetSettings())
	return l
}
