package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/ranges"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/storagepb"
)

const (
	// maxRanges limits each list of what is lost, since every later head repeats it.
	maxRanges = 32
	// warmUp is how many periods before the first that needs a report solving begins again.
	// It begins from any queue at all, so the brackets hold regardless. But a queue nearly
	// always forgets its start within a period, and they are then as narrow as they were.
	warmUp = 16
	// maxConflicts is how often another node may write to a link first. It has then seen to it.
	maxConflicts = 5
)

// Apply repairs the links of a journal, and logs and returns what it found.
func (p *Plan) Apply(ctx context.Context, j *journal.Journal, log *slog.Logger) ([]Finding, error) {
	for _, f := range p.Faults {
		level := slog.LevelError
		if f.Severity == journal.Harmless {
			level = slog.LevelWarn
		}
		log.Log(ctx, level, "a file of the store was repaired", "path", f.Path, "problem", f.Problem)
	}
	all := findings{}
	err := j.UsingReserve(func() error { return p.apply(ctx, store.New(j), all) })
	for _, f := range all.list() {
		if f.Lost.Any() || f.Adopted {
			log.Error("stored records are lost", "link", f.Link, "detail", f.String())
		} else {
			log.Warn("stored records were lost, and are made again", "link", f.Link, "detail", f.String())
		}
	}
	return all.list(), err
}

func (p *Plan) apply(ctx context.Context, s *store.Store, all findings) error {
	for _, d := range p.definitions {
		wasLost, err := s.PutBack(ctx, d.Definition, d.asOf)
		if err != nil {
			return fmt.Errorf("putting back a link's definition: %w", err)
		}
		if wasLost && d.Exists() {
			all.of(d.Name()).PutBack = true
		}
	}
	for id, w := range p.links {
		err := journal.ErrConflict
		for tries := 0; errors.Is(err, journal.ErrConflict) && tries < maxConflicts; tries++ {
			err = w.repair(ctx, s, id, all.of(w.name(id)))
		}
		if err != nil && !errors.Is(err, journal.ErrConflict) {
			return fmt.Errorf("repairing link %q: %w", w.name(id), err)
		}
	}
	return nil
}

// A link is the latest records of one that is being repaired.
type link struct {
	store      *store.Store
	def        *store.Definition
	checkpoint store.Checkpoint
	result     store.Result
	head       store.Head
	last       storagepb.Segment
}

func (w *witness) repair(ctx context.Context, s *store.Store, id string, f *Finding) (err error) {
	// They are read in the reverse of the order that they are written in.
	l := &link{store: s}
	if l.checkpoint, err = s.ReadCheckpoint(ctx, id); err != nil {
		return err
	}
	if l.result, err = s.LastResult(ctx, id); err != nil {
		return err
	}
	if l.head, err = s.ReadHead(ctx, id, &l.last); err != nil {
		return err
	}
	if l.def, err = s.ReadDefinition(ctx, f.Link); err != nil {
		return err
	}
	if w.def == nil && l.def.Revision == 0 && l.last.GetSettings() != nil {
		made := &qboundv1.Link{Name: f.Link, Id: id, Settings: l.last.GetSettings()}
		if l.def, err = s.WriteDefinition(ctx, l.def, &storagepb.Definition{Link: made, Created: timestamppb.Now()}); err != nil {
			return err
		}
		f.Adopted = true
	}
	if l.def.ID() != id { // it has been deleted since
		return nil
	}

	restart, unsolvable, err := w.restart(ctx, l)
	if err != nil {
		return err
	}
	if err := w.restoreHead(ctx, l, unsolvable, f); err != nil {
		return err
	}
	if restart != nil {
		err = l.rewind(ctx, *restart)
		f.SolvedAgain = err == nil
		return err
	}
	// A stream that has gone back gives its sequences again, to segments that must not be passed over.
	if position := l.checkpoint.Position; position.GetSequence() > l.head.Sequence {
		moved := &storagepb.Position{NextPeriod: position.GetNextPeriod(), Sequence: l.head.Sequence}
		return s.WriteCheckpoint(ctx, id, l.checkpoint.Sequence, moved, l.checkpoint.State)
	}
	return nil
}

// afterResult returns the period after that of the link's last result, or zero.
func (l *link) afterResult() uint32 {
	if l.result.Sequence == 0 {
		return 0
	}
	return l.result.Message.GetReport().GetPeriod() + 1
}

// restart returns the period that the link must be solved again from, or nil if its checkpoint
// will do. It also returns the periods before that one which lack both report and samples.
func (w *witness) restart(ctx context.Context, l *link) (_ *uint32, unsolvable ranges.Set, _ error) {
	needed := l.afterResult()
	resultsLost := w.lastResultLost || needed > 0 && needed < l.checkpoint.Position.GetNextPeriod()
	checkpointLost := w.checkpointLost || needed > 0 && l.checkpoint.Sequence == 0
	if !resultsLost && !checkpointLost {
		return nil, nil, nil
	}
	if !resultsLost {
		needed = max(needed, w.reported)
	}
	oldest, _, err := l.store.OldestSlots(ctx, l.def.ID(), l.head)
	if l.head.Sequence == 0 {
		oldest = w.head.GetNextSlot()
	}
	// Part of a period is enough only if it has not closed, or has never had a report.
	period := uint32(oldest / l.def.PeriodSlots)
	if oldest%l.def.PeriodSlots > 0 && period < max(w.reported, l.checkpoint.Position.GetNextPeriod()) {
		period++
	}
	period = max(period, needed-min(needed, warmUp))
	unsolvable.Add(uint64(needed), uint64(period))
	return &period, unsolvable, err
}

// restoreHead writes a segment with no slots, if the link's head must move on to where it was,
// or name more as lost.
func (w *witness) restoreHead(ctx context.Context, l *link, unsolvable ranges.Set, f *Finding) (err error) {
	reported := uint64(max(l.afterResult(), l.checkpoint.Position.GetNextPeriod()))
	stored, acknowledged := l.head.Message.GetNextSlot(), max(w.head.GetNextSlot(), reported*l.def.PeriodSlots)
	head, counters := proto.CloneOf(l.head.Message), l.last.GetCounters()
	switch {
	case w.last != nil:
		head, counters = proto.CloneOf(w.head), w.last.GetCounters()
	case counters == nil && stored+reported > 0:
		// It takes volumes, which a writer may be adding at the head. Readings find their
		// slots by their times, and must go on from the counters that are stored.
		head.NextSlot = max(stored, acknowledged)
	}

	named := ranges.LostOf(head.GetLost())
	lost := named.Union(w.lost).Union(ranges.LostOf(w.head.GetLost())).Union(ranges.Lost{Reports: unsolvable})
	if w.last == nil { // otherwise w.lost has these, but for what was trimmed
		lost.Slots.Add(stored, acknowledged)
	}
	found := lost.Without(named)
	if found.Any() {
		head.Lost = &qboundv1.Lost{Slots: lost.Slots.Messages(maxRanges), Reports: lost.Reports.Messages(maxRanges), FoundTime: timestamppb.Now()}
	}
	if w.last == nil && proto.Equal(head, l.head.Message) {
		return nil
	}
	segment := &storagepb.Segment{FirstSlot: head.GetNextSlot(), Settings: cmp.Or(l.last.GetSettings(), l.def.Settings()), Counters: counters}
	if l.head, err = l.store.AppendSegment(ctx, l.def.ID(), l.head.Sequence, head, segment); err != nil {
		return err
	}
	f.Lost = found
	return nil
}

// rewind has the link solved again from a period. Reports that it has are not repeated.
func (l *link) rewind(ctx context.Context, period uint32) error {
	position := &storagepb.Position{NextPeriod: period, Sequence: l.head.Sequence}
	if slot := uint64(period) * l.def.PeriodSlots; slot < l.head.Message.GetNextSlot() {
		segments := l.store.Scan(l.def.ID(), 0, l.head.Sequence)
		if err := segments.Seek(ctx, slot); err != nil {
			return err
		}
		position.Sequence = segments.Sequence()
	}
	return l.store.WriteCheckpoint(ctx, l.def.ID(), l.checkpoint.Sequence, position, store.StateAt(period))
}
