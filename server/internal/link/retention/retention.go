// Package retention removes old samples and reports. It never removes a link's last
// segment, or a slot that has no report yet.
//
// Many links share a partition of the log, which can only be cut at its start. So
// one quiet link's open period would hold back the trimming of all. Such a period is
// first copied to the end of the log, and the link's checkpoint is pointed there. If
// the store is too full for that, the log is purged link by link, which is slower.
package retention

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/background"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/store/packed"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// forgetAfter is how long the traces of a deleted link are kept, which is far
// longer than any write to it can be under way.
const forgetAfter = 10 * time.Minute

// A Policy limits the samples and reports that are retained. Reports may use half
// of the size, and samples the other half.
type Policy struct {
	MaxAge   time.Duration
	MaxBytes int64
}

// Interval returns how often to run a Trimmer, which is as often as a full store needs.
func (p Policy) Interval() time.Duration { return min(p.passInterval(), time.Second) }

// passInterval returns how often to apply p to a store that has room.
func (p Policy) passInterval() time.Duration {
	return min(max(p.MaxAge/10, 100*time.Millisecond), 10*time.Second)
}

// A Trimmer applies a policy to a store.
type Trimmer struct {
	store  *store.Store
	policy Policy
	log    *slog.Logger

	passed  time.Time // when the last pass began
	wasFull bool      // whether the store was full then
}

// New returns a trimmer, which does nothing until it is run.
func New(s *store.Store, p Policy, log *slog.Logger) *Trimmer {
	if capacity := s.Journal.Capacity(); capacity < p.MaxBytes {
		log.Warn("NATS allows less than --retain-size, so less history is kept", "bytes", capacity)
	}
	return &Trimmer{store: s, policy: p, log: log}
}

// Run makes one pass, if one is due. Every node forgets deleted links, but only the
// leader trims: two at once would be safe, but wasteful.
func (t *Trimmer) Run(ctx context.Context, isLeader bool) error {
	isFull := t.store.Journal.Full()
	if !isFull && !t.wasFull && time.Since(t.passed) < t.policy.passInterval() {
		return nil
	}
	if isFull || t.wasFull {
		if err := t.store.ForgetErased(ctx); err != nil {
			return err
		}
	}
	t.passed, t.wasFull = time.Now(), isFull
	var err error
	if isLeader {
		err = t.trim(ctx, isFull)
	}
	return errors.Join(err, t.store.ForgetDeleted(ctx, time.Now().Add(-forgetAfter)))
}

// trim removes what is past the limits on age and size.
func (t *Trimmer) trim(ctx context.Context, isFull bool) error {
	j, before := t.store.Journal, time.Now().Add(-t.policy.MaxAge)
	keepResults, err := j.Results.Expired(ctx, before, t.policy.MaxBytes/2)
	if err != nil {
		return err
	}
	keepSegments, err := j.Segments.Expired(ctx, before, t.policy.MaxBytes/2)
	if err != nil {
		return err
	}
	// Any link with an expired segment was made before now, so this leaves none of
	// them out of the view.
	if err := t.store.CatchUp(ctx); err != nil {
		return err
	}
	links, expired := t.store.View.States(), slices.Clone(keepSegments)
	needs := make([]uint64, len(links))
	for i, link := range links {
		p := j.Segments.Partition(link.Def.ID())
		needs[i] = link.Position.Message.GetSequence()
		if needs[i] < keepSegments[p] && !isFull {
			needs[i], err = t.makeWay(ctx, link.Def, keepSegments[p])
			background.LogFailure(ctx, t.log, err, "old samples are still needed", "link", link.Def.Name())
			isFull = errors.Is(err, journal.ErrFull)
		}
		keepSegments[p] = min(keepSegments[p], needs[i])
	}
	err = errors.Join(j.Results.Trim(ctx, keepResults), j.Segments.Trim(ctx, keepSegments))
	if err != nil || !isFull {
		return err
	}

	// There is no room for copies, so each link's segments go apart from the others'.
	for i, link := range links {
		p := j.Segments.Partition(link.Def.ID())
		if keep := min(needs[i], expired[p]); keep > max(keepSegments[p], 1) {
			if err := j.Segments.Purge(ctx, link.Def.ID(), keep-1); err != nil {
				return err
			}
		}
	}
	return nil
}

// makeWay tries to leave a link needing no segment from before the sequence keep.
// Whether it fails or not, it returns a sequence before which the link needs none.
func (t *Trimmer) makeWay(ctx context.Context, def *store.Definition, keep uint64) (needed uint64, err error) {
	checkpoint, err := t.store.ReadCheckpoint(ctx, def.ID())
	if err != nil {
		return 0, err
	}
	var last storagepb.Segment
	head, err := t.store.ReadHead(ctx, def.ID(), &last)
	if err != nil {
		return 0, err
	}
	first, err := t.store.Journal.Segments.From(ctx, def.ID(), checkpoint.Position.GetSequence())
	if errors.Is(err, journal.ErrNotFound) && head.Sequence == 0 {
		return keep, nil // it has had no samples
	}
	if err != nil {
		return 0, err
	}
	// A backlog is not worth copying, since the workers will soon move past it.
	hasBacklog := def.ClosedPeriods(head.Message) > checkpoint.Position.GetNextPeriod()
	if first.Sequence >= keep || hasBacklog {
		return first.Sequence, nil
	}

	if err := t.copyOpenPeriod(ctx, def, checkpoint, head, last.GetCounters()); err != nil {
		return first.Sequence, err
	}
	moved := &storagepb.Position{NextPeriod: checkpoint.Position.GetNextPeriod(), Sequence: head.Sequence + 1}
	if err := t.store.WriteCheckpoint(ctx, def.ID(), checkpoint.Sequence, moved, checkpoint.State); err != nil {
		return first.Sequence, err
	}
	return moved.GetSequence(), nil
}

// copyOpenPeriod appends the slots past a checkpoint to the log again. Each copy has
// the link's head and counters, so that ingest can go on from whichever is last. For
// the same reason it writes one record even if there are no slots.
func (t *Trimmer) copyOpenPeriod(ctx context.Context, def *store.Definition, from store.Checkpoint, head store.Head, counters *storagepb.Counters) error {
	open := uint64(from.Position.GetNextPeriod()) * def.PeriodSlots
	after := head.Sequence
	copied := map[uint64]bool{} // by first slot; an attempt that was cut short may have left duplicates
	var failed error
	err := t.store.Scan(def.ID(), from.Position.GetSequence(), head.Sequence).Each(ctx, func(s store.Segment) bool {
		part := &storagepb.Segment{
			FirstSlot: max(s.Message.GetFirstSlot(), open), Stretches: store.Clip(s.Message, open, head.Message.GetNextSlot()),
			Settings: s.Message.GetSettings(), Counters: counters,
		}
		hasNewSlots := len(part.Stretches) > 0 && !copied[part.FirstSlot]
		lastChance := s.Sequence == head.Sequence && len(copied) == 0
		if hasNewSlots || lastChance {
			copied[part.FirstSlot] = true
			// This goes past the store's cache, which is for links that are busy.
			after, failed = t.store.Journal.Segments.Append(ctx, def.ID(), after, head.Message, packed.Segment(part))
		}
		return failed == nil
	})
	return errors.Join(err, failed)
}
