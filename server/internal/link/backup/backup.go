// Package backup copies links, with all their records, to and from a file.
// docs/storage.md gives its format.
package backup

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/qbound/qbound/internal/ranges"
	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/catalog"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A Service backs up and restores the links of a store.
type Service struct {
	store   *store.Store
	catalog *catalog.Catalog
	maxAge  time.Duration
}

// New returns a service that adds restored links through c, and so within its limit. maxAge
// is how long records are retained. What was lost longer ago is not missed.
func New(s *store.Store, c *catalog.Catalog, maxAge time.Duration) *Service {
	return &Service{store: s, catalog: c, maxAge: maxAge}
}

var endEntry = &storagepb.Entry{Item: &storagepb.Entry_End{End: true}}

// Backup writes a backup file of every link to w. If the store has lost records, it writes
// all the rest, and then fails with store.ErrDamaged.
func (s *Service) Backup(ctx context.Context, w io.Writer) error {
	if err := s.store.CatchUp(ctx); err != nil {
		return err
	}
	if _, err := io.WriteString(w, fileMagic); err != nil {
		return err
	}
	var damaged []string
	for _, link := range s.store.View.States() {
		c := &linkCopy{Service: s, def: link.Def, w: w, head: new(storagepb.Head)}
		lost, err := c.run(ctx)
		if err != nil {
			return err
		}
		if lost.Any() {
			damaged = append(damaged, fmt.Sprintf("link %q has lost %s", link.Def.Name(), lost))
		}
	}
	if err := writeEntry(w, endEntry); err != nil || len(damaged) == 0 {
		return err
	}
	const shown = 5
	slices.Sort(damaged)
	if len(damaged) > shown {
		damaged = append(damaged[:shown], "and so on for "+wording.Count(len(damaged)-shown, "more link"))
	}
	return store.Errorf(store.ErrDamaged, "the backup is not whole, because the store was damaged: %s", strings.Join(damaged, "; "))
}

// A linkCopy writes one link's entries, and notes what they cover.
type linkCopy struct {
	*Service
	def *store.Definition
	w   io.Writer

	position       storagepb.Position
	head           *storagepb.Head
	slots, periods ranges.Set
}

// run returns what the link has lost. It reads the records in the reverse of the order that
// they are written in. So the results cover the checkpoint, and the segments cover both.
func (c *linkCopy) run(ctx context.Context) (ranges.Lost, error) {
	if err := writeEntry(c.w, &storagepb.Entry{Item: &storagepb.Entry_Definition{Definition: c.def.Definition}}); err != nil {
		return ranges.Lost{}, err
	}
	j := c.store.Journal
	for _, part := range [...]struct {
		log  *journal.Log
		copy func(*journal.Record) error
	}{{j.Checkpoints, c.checkpoint}, {j.Results, c.result}, {j.Segments, c.segment}} {
		if err := eachRecord(ctx, part.log, c.def.ID(), part.copy); err != nil {
			return ranges.Lost{}, err
		}
	}
	lost, err := c.lost(ctx)
	if err != nil {
		return ranges.Lost{}, err
	}
	return lost, writeEntry(c.w, endEntry)
}

func (c *linkCopy) checkpoint(r *journal.Record) error {
	state := new(storagepb.Checkpoint)
	if err := r.Decode(&c.position, state); err != nil {
		return err
	}
	return writeEntry(c.w, &storagepb.Entry{Item: &storagepb.Entry_Checkpoint{Checkpoint: state}, NextPeriod: c.position.GetNextPeriod()})
}

func (c *linkCopy) result(r *journal.Record) error {
	result, err := store.DecodeResult(r)
	if err != nil {
		return err
	}
	period := uint64(result.Message.GetReport().GetPeriod())
	c.periods.Add(period-uint64(result.Message.GetSkippedPeriods()), period+1)
	return writeEntry(c.w, &storagepb.Entry{Item: &storagepb.Entry_Result{Result: result.Message}})
}

// segment copies the samples as they are stored, packed or not.
func (c *linkCopy) segment(r *journal.Record) error {
	segment := new(storagepb.Segment)
	if err := r.Decode(c.head, segment); err != nil {
		return err
	}
	c.slots.Add(segment.GetFirstSlot(), store.EndOf(segment))
	return writeEntry(c.w, &storagepb.Entry{Item: &storagepb.Entry_Segment{Segment: segment}, Head: c.head})
}

// lost returns what the link's head names as lost, and whatever else the copy lacks. Retention
// may have removed records meanwhile, so that counts only from the oldest that are there now.
func (c *linkCopy) lost(ctx context.Context) (missing ranges.Lost, _ error) {
	head, err := c.store.ReadHead(ctx, c.def.ID(), nil)
	if err != nil {
		return missing, err
	}
	_, untrimmed, err := c.store.OldestSlots(ctx, c.def.ID(), head)
	if err != nil {
		return missing, err
	}
	first, err := c.store.ResultFrom(ctx, c.def.ID(), 0)
	if err != nil {
		return missing, err
	}
	named, solved := ranges.LostOf(c.head.GetLost()), uint64(c.position.GetNextPeriod())
	// The backup is of use only if it has every slot from the checkpoint on.
	if len(c.slots.Union(named.Slots).Gaps(solved*c.def.PeriodSlots, min(untrimmed, c.head.GetNextSlot()))) > 0 {
		return missing, store.Errorf(journal.ErrUnavailable, "samples of link %q were trimmed or lost before they could be copied; try again", c.def.Name())
	}
	if head.Sequence > 0 {
		missing.Slots = c.slots.Gaps(untrimmed, max(c.head.GetNextSlot(), solved*c.def.PeriodSlots))
	}
	if first.Message != nil {
		missing.Reports = c.periods.Gaps(uint64(first.Message.GetReport().GetPeriod()), solved)
	}
	if time.Since(c.head.GetLost().GetFoundTime().AsTime()) > c.maxAge {
		return missing.Without(named), nil
	}
	return missing.Union(named), nil
}

// eachRecord passes f the records that a key has, up to the one that is last now.
func eachRecord(ctx context.Context, log *journal.Log, key string, f func(*journal.Record) error) error {
	last, err := log.Last(ctx, key)
	if err != nil {
		return journal.IgnoreNotFound(err)
	}
	var at uint64
	for {
		r, err := log.From(ctx, key, at)
		if journal.IgnoreNotFound(err) != nil {
			return err
		}
		if r == nil || r.Sequence >= last.Sequence {
			return f(last)
		}
		if err := f(r); err != nil {
			return err
		}
		at = r.Sequence + 1
	}
}
