package store

import (
	"context"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// Erase deletes a link from a store that has no room for a tombstone, by removing its
// definition. It fails with [journal.ErrConflict] if the link has a later revision.
func (s *Store) Erase(ctx context.Context, d *Definition) error {
	if err := s.Journal.Definitions.Purge(ctx, d.key, d.Revision); err != nil {
		return err
	}
	now, err := s.ReadDefinition(ctx, d.Name())
	if err != nil {
		return err
	}
	if now.ID() == d.ID() {
		return journal.ErrConflict
	}
	s.View.erase(d)
	return nil
}

// MarkErased writes the tombstone that Erase had no room for, unless the name is in use again.
func (s *Store) MarkErased(ctx context.Context, d *Definition) error {
	_, err := s.WriteDefinition(ctx, &Definition{key: d.key}, &storagepb.Definition{})
	return err
}

// ForgetErased takes out of the view the links that other nodes have erased, of which
// Follow tells nothing.
func (s *Store) ForgetErased(ctx context.Context) error {
	known := s.View.Definitions()
	stored, err := s.Journal.Definitions.Keys(ctx)
	if err != nil {
		return err
	}
	for _, d := range known {
		if !d.Exists() || stored[d.key] {
			continue
		}
		// A long list comes in pages, which may leave out a key that is there.
		if err := s.forgetIfDeleted(ctx, d); err != nil {
			return err
		}
	}
	return nil
}

// forgetIfDeleted takes a link out of the view, if that has missed its deletion. d may be nil.
func (s *Store) forgetIfDeleted(ctx context.Context, d *Definition) error {
	if d == nil {
		return nil
	}
	stored, err := s.readDefinition(ctx, d.key) // which tells the view of a tombstone
	if err == nil && stored.Revision == 0 {
		s.View.erase(d)
	}
	return err
}

// erase drops d, unless the view has a later revision. It leaves no tombstone, so if the
// answer that it went by was out of date, the next read brings the link back.
func (v *View) erase(d *Definition) {
	v.mu.Lock()
	defer v.mu.Unlock()
	old := v.names[d.key]
	if !old.Exists() || old.Revision > d.Revision {
		return
	}
	delete(v.names, d.key)
	v.undefine(old.ID())
}
