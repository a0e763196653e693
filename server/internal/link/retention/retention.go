// Package retention removes old samples and reports. It never removes a link's last
// segment, or a slot that has no report yet.
//
// Many links share a partition of the log, which can only be cut at its start. So
// one quiet link's open period would hold back the trimming of all. Such a period is
// first copied to the end of the log, and the link's checkpoint is pointed there. If
// the store is too full for that, the log is purged link by link, which is slower.
package retention

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/internal/ranges"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/background"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/storagepb"
)

const (
	// forgetAfter is how long the traces of a deleted link are kept, which is far
	// longer than any write to it can be under way.
	forgetAfter = 10 * time.Minute
	// maxMergedBytes is the most that a copy of several segments takes. It is far below the
	// limit on a record, and far above a record's own cost.
	maxMergedBytes = 64 << 10
)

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
	needs   *store.PerLink[need]
}

// A need says that a link needs no segment from before a sequence, while it has a checkpoint.
// That spares each pass some reads for every link that is new, or has had no samples.
type need struct{ checkpoint, from uint64 }

// New returns a trimmer, which does nothing until it is run.
func New(s *store.Store, p Policy, log *slog.Logger) *Trimmer {
	if capacity := s.Journal.Capacity(); capacity < p.MaxBytes {
		log.Warn("NATS allows less than --retain-size, so less history is kept", "bytes", capacity)
	}
	return &Trimmer{store: s, policy: p, log: log, needs: store.NewPerLink[need](s.View)}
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
	// In this order, what is read for one link lies near what was read for the last.
	slices.SortFunc(links, func(a, b store.State) int {
		return cmp.Compare(a.Position.Message.GetSequence(), b.Position.Message.GetSequence())
	})
	newest := make([]uint64, len(expired)) // of the sequences seen, by partition
	for _, link := range links {
		p := j.Segments.Partition(link.Def.ID())
		newest[p] = max(newest[p], link.Head.Sequence)
	}
	needs := make([]uint64, len(links))
	for i, link := range links {
		p, known := j.Segments.Partition(link.Def.ID()), t.needs.Of(link.Def.ID())
		if known.checkpoint != link.Position.Sequence {
			*known = need{link.Position.Sequence, link.Position.Message.GetSequence()}
		}
		if known.from < keepSegments[p] && !isFull {
			known.from, err = t.makeWay(ctx, link.Def, keepSegments[p], newest[p])
			background.LogFailure(ctx, t.log, err, "old samples are still needed", "link", link.Def.Name())
			isFull = errors.Is(err, journal.ErrFull)
		}
		needs[i], keepSegments[p] = known.from, min(keepSegments[p], known.from)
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
// newest is that of any segment which its partition has had.
func (t *Trimmer) makeWay(ctx context.Context, def *store.Definition, keep, newest uint64) (needed uint64, err error) {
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
		return max(keep, newest), nil // it has had no samples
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
//
// Small segments share a copy. A polled link has one for each slot, and copying them one by
// one would fill the log as fast as it is trimmed.
func (t *Trimmer) copyOpenPeriod(ctx context.Context, def *store.Definition, from store.Checkpoint, head store.Head, counters *storagepb.Counters) error {
	open := uint64(from.Position.GetNextPeriod()) * def.PeriodSlots
	var (
		next      *storagepb.Segment // the copy that is not yet written
		nextBytes int
		copied    ranges.Set // an attempt that was cut short may have left duplicates
		written   = head
		failed    error
	)
	write := func() {
		next.Counters = counters
		written, failed = t.store.AppendSegment(ctx, def.ID(), written.Sequence, head.Message, next)
	}
	err := t.store.Scan(def.ID(), from.Position.GetSequence(), head.Sequence).Each(ctx, func(s store.Segment) bool {
		part := &storagepb.Segment{FirstSlot: max(s.Message.GetFirstSlot(), open), Stretches: store.Clip(s.Message, open, head.Message.GetNextSlot())}
		hasNewSlots := len(copied.Gaps(part.FirstSlot, store.EndOf(part))) > 0
		lastChance := s.Sequence == head.Sequence && next == nil
		if !hasNewSlots && !lastChance {
			return true
		}
		copied.Add(part.FirstSlot, store.EndOf(part))
		bytes := proto.Size(part)
		part.Settings = s.Message.GetSettings()
		if next != nil && nextBytes+bytes <= maxMergedBytes && store.EndOf(next) == part.FirstSlot && proto.Equal(next.Settings, part.Settings) {
			next.Stretches, nextBytes = append(next.Stretches, part.Stretches...), nextBytes+bytes
			return true
		}
		if next != nil {
			write()
		}
		next, nextBytes = part, bytes
		return failed == nil
	})
	if err == nil && failed == nil && next != nil {
		write()
	}
	return errors.Join(err, failed)
}
