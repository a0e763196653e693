package repair

import (
	"errors"
	"time"

	"github.com/qbound/qbound/internal/ranges"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// Assess returns the plan for what the files of an embedded store show.
func Assess(in *journal.Inspection) (*Plan, error) {
	p := &Plan{Faults: in.Faults(), links: map[string]*witness{}}
	definitions, segments := in.Losses(journal.Definitions), in.Losses(journal.Segments)
	checkpoints, results := in.Losses(journal.Checkpoints), in.Losses(journal.Results)
	_, suspectAll := p.Unaccounted()
	if len(definitions)+len(segments)+len(checkpoints)+len(results) == 0 && !suspectAll {
		return p, nil
	}

	heads, positions := in.Receipts(journal.Segments), in.Receipts(journal.Checkpoints)
	for key, r := range in.Receipts(journal.Definitions) {
		def, err := store.DecodeDefinition(r)
		if err != nil {
			return nil, err
		}
		if definitions[key] {
			p.definitions = append(p.definitions, definition{def, time.Now()})
		}
		id := def.ID()
		_, lostSegments := segments[id]
		_, lostResults := results[id]
		if def.Exists() && (suspectAll || lostSegments || lostResults || checkpoints[id]) {
			p.links[id] = &witness{def: def, checkpointLost: checkpoints[id], lastResultLost: results[id]}
		}
	}
	if suspectAll && in.LacksDefinitions() {
		for id := range heads {
			if p.links[id] == nil {
				p.links[id] = new(witness)
			}
		}
	}
	for id, w := range p.links {
		if err := w.read(heads[id], positions[id], segments[id]); err != nil {
			return nil, err
		}
	}
	return p, errors.Join(p.findLostSlots(in), p.findLostReports(in))
}

// read takes in the receipts of a link's last segment and its checkpoint. Either may be nil.
func (w *witness) read(segment, checkpoint *journal.Record, segmentLost bool) error {
	if segment != nil {
		w.head = new(storagepb.Head)
		last := new(storagepb.Segment)
		if err := segment.Decode(w.head, last); err != nil {
			return err
		}
		if segmentLost {
			w.last = last
		}
	}
	if checkpoint == nil {
		return nil
	}
	var position storagepb.Position
	err := checkpoint.Decode(&position, nil)
	w.reported = position.GetNextPeriod()
	return err
}

// A cover gathers the slots that a link's whole segments have.
//
// What is missing between them is lost. What is missing before them was trimmed, unless a
// lost segment could have had it.
type cover struct {
	slots ranges.Set
	seen  bool
	head  uint64 // after the last segment seen
	from  uint64 // the slots that are missing before it were trimmed
}

// add takes the next whole segment.
func (c *cover) add(head *storagepb.Head, s *storagepb.Segment) {
	if !c.seen { // see store.OldestSlots
		c.from = min(c.from, head.GetNextSlot())
	}
	c.slots.Add(s.GetFirstSlot(), store.EndOf(s))
	c.seen, c.head = true, head.GetNextSlot()
}

// lose takes a place where segments are lost. The first slot of the next whole one is next.
func (c *cover) lose(w *witness, next uint64) {
	switch period := w.def.PeriodSlots; {
	case !c.seen && next > 0 && ranges.Of(w.head.GetLost().GetSlots()).Has(next-1): // named at an earlier start
	case !c.seen:
		c.from = 0
	default: // they may have been retention's copies of the open period
		c.from = min(c.from, c.head/period*period)
	}
}

func (p *Plan) findLostSlots(in *journal.Inspection) error {
	covers := map[string]*cover{}
	for id := range in.Losses(journal.Segments) {
		if w := p.links[id]; w != nil && w.def != nil {
			covers[id] = &cover{from: w.head.GetNextSlot()}
		}
	}
	err := in.Survivors(journal.Segments, func(r *journal.Record, followsLoss bool) error {
		c := covers[r.Key]
		if c == nil {
			return nil
		}
		var head storagepb.Head
		var segment storagepb.Segment
		if err := r.Decode(&head, &segment); err != nil {
			return err
		}
		if followsLoss {
			c.lose(p.links[r.Key], segment.GetFirstSlot())
		}
		c.add(&head, &segment)
		return nil
	})
	for id, c := range covers {
		w := p.links[id]
		if w.last != nil {
			c.lose(w, w.head.GetNextSlot())
		}
		w.lost.Slots = c.slots.Gaps(c.from, w.head.GetNextSlot())
	}
	return err
}

// findLostReports finds those that have a whole one after them. Reports are stored in
// order, so these cannot be put back.
func (p *Plan) findLostReports(in *journal.Inspection) error {
	next := map[string]uint64{} // the period after each link's last whole report so far
	return in.Survivors(journal.Results, func(r *journal.Record, followsLoss bool) error {
		w := p.links[r.Key]
		if w == nil {
			return nil
		}
		result, err := store.DecodeResult(r)
		period := uint64(result.Message.GetReport().GetPeriod())
		end := period - uint64(result.Message.GetSkippedPeriods())
		if followsLoss && end > 0 && !ranges.Of(w.head.GetLost().GetReports()).Has(end-1) {
			w.lost.Reports.Add(next[r.Key], end)
		}
		next[r.Key] = period + 1
		return err
	})
}
