package store

import (
	"context"

	"github.com/qbound/qbound/server/internal/journal"
)

// Warm fills the cache with the segments that links' next periods need, if the store is
// embedded. It reads the log once, in order. Were the workers to read them link by link, each
// segment would cost the loading of another of JetStream's files.
func (s *Store) Warm(ctx context.Context) error {
	wanted, defs := map[string]journal.Range{}, map[string]*Definition{}
	for _, link := range s.View.States() {
		if link.Head.Sequence > 0 {
			defs[link.Def.ID()] = link.Def
			wanted[link.Def.ID()] = journal.Range{First: link.Position.Message.GetSequence(), Last: link.Head.Sequence}
		}
	}
	// Ingest goes on meanwhile, so these are gathered apart, and put before its segments at the end.
	lists, held := map[string]*segmentList{}, 0
	err := s.Journal.Segments.Replay(ctx, wanted, func(id string, sequence, after uint64, body []byte) {
		if !s.cache.fits(held) {
			return
		}
		list := lists[id]
		if list == nil {
			list = new(segmentList)
			lists[id] = list
		}
		held -= list.bytes()
		list.add(sequence, after, body)
		held += list.bytes()
	})
	for id, list := range lists {
		s.cache.with(id, func(l *linkCache) {
			if s.View.State(id).Def == defs[id] { // or it may have been deleted, and even restored
				list.addAll(&l.segments, 0)
				l.segments = *list
			}
		})
	}
	return err
}
