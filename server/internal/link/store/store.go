// Package store reads and writes the four kinds of record that a link has, and
// keeps the latest of each in memory. docs/storage.md gives their format.
//
//	definition  its name, id and settings
//	segment     some of its samples; the summary, or head, says how far they reach
//	result      the report of one period
//	checkpoint  the queue that its next period starts from; the summary, or
//	            position, says which period that is and where its segments begin
//
// Each write names the sequence of the record that it follows, and fails with
// [journal.ErrConflict] if another has been written since.
package store

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A Store is one node's access to the records of a journal.
type Store struct {
	// Journal is for the work queue, and for jobs that handle whole logs. What is
	// written to it directly reaches View only by Follow.
	Journal *journal.Journal
	View    *View

	cache   *cache
	doubted sync.Map // by id, for each link whose head was out of date: at how many checks since
}

// A Versioned is a record's message, and its sequence in the journal. The sequence
// is zero if there is no such record.
type Versioned[M proto.Message] struct {
	Message  M
	Sequence uint64
}

// New returns a store whose view is empty. It learns from the store's own reads
// and writes, and from Follow.
func New(j *journal.Journal) *Store {
	view := newView()
	return &Store{Journal: j, View: view, cache: newCache(view)}
}

// Follow loads the latest records into the view, and returns. It then keeps the
// view up to date with every node's writes, until ctx ends.
func (s *Store) Follow(ctx context.Context, log *slog.Logger) error {
	follow := func(l *journal.Log, bodies bool, apply func(*journal.Record) error) error {
		return l.Follow(ctx, bodies, func(r *journal.Record) {
			if err := apply(r); err != nil {
				log.Error("a stored record cannot be read", "error", err)
			}
		})
	}
	return errors.Join(
		follow(s.Journal.Definitions, true, func(r *journal.Record) error {
			defer s.View.setFollowed(r.Sequence)
			d, err := DecodeDefinition(r)
			if err == nil {
				s.View.define(d)
			}
			return err
		}),
		follow(s.Journal.Segments, false, func(r *journal.Record) error {
			head := Head{new(storagepb.Head), r.Sequence}
			err := r.Decode(head.Message, nil)
			if err == nil {
				s.View.setHead(r.Key, head)
			}
			return err
		}),
		follow(s.Journal.Checkpoints, false, func(r *journal.Record) error {
			position := Position{new(storagepb.Position), r.Sequence}
			err := r.Decode(position.Message, nil)
			if err == nil {
				s.View.setPosition(r.Key, position)
			}
			return err
		}),
		follow(s.Journal.Results, true, func(r *journal.Record) error {
			result, err := DecodeResult(r)
			if err == nil {
				s.View.setLatest(r.Key, Latest{r.Sequence, result.Message.GetReport().GetPeriod(), r.Body()})
			}
			return err
		}),
	)
}

// CatchUp returns once the view has every definition made before the call.
func (s *Store) CatchUp(ctx context.Context) error {
	const timeout, poll, pollsPerRead = 5 * time.Second, 2 * time.Millisecond, 50
	if err := s.Journal.Definitions.Confirm(ctx, "*"); err != nil {
		return err
	}
	for start := time.Now(); time.Since(start) < timeout; {
		// This is read again now and then, since the last record may be purged
		// before Follow gets to it.
		last, err := s.Journal.Definitions.Last(ctx, "*")
		if err != nil {
			return journal.IgnoreNotFound(err)
		}
		for range pollsPerRead {
			if s.View.hasFollowed(last.Sequence) {
				return nil
			}
			if err := retry.Sleep(ctx, poll); err != nil {
				return err
			}
		}
	}
	return Errorf(journal.ErrUnavailable, "this node is behind the store")
}

// Sweep tells subscribers of the links that have gone stale, and drops the cached
// records that will not be needed soon.
func (s *Store) Sweep() {
	crowded := s.cache.crowded.Swap(false)
	for id, state := range s.View.sweep(crowded) {
		s.cache.prune(id, state, crowded)
	}
}

// Purge removes a link's segments, checkpoint and results.
func (s *Store) Purge(ctx context.Context, id string) error {
	j := s.Journal
	return errors.Join(j.Segments.Purge(ctx, id, 0), j.Checkpoints.Purge(ctx, id, 0), j.Results.Purge(ctx, id, 0))
}

// ForgetDeleted removes what is left of the links that were deleted before a
// time: the definition that says so, and any checkpoint that a solve under way
// wrote afterwards. Stray segments and results are trimmed like any others.
func (s *Store) ForgetDeleted(ctx context.Context, before time.Time) error {
	tombstones, ids := s.View.forget(before)
	var err error
	for _, d := range tombstones {
		err = errors.Join(err, s.Journal.Definitions.Purge(ctx, d.key, d.Revision))
	}
	for _, id := range ids {
		err = errors.Join(err, s.Journal.Checkpoints.Purge(ctx, id, 0))
	}
	return err
}
