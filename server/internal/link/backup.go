package link

import (
	"cmp"
	"context"
	"io"
	"maps"
	"regexp"
	"slices"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

var endEntry = &storagepb.Entry{Item: &storagepb.Entry_End{End: true}}

// Backup writes a backup file of every link to w.
func (n *Node) Backup(ctx context.Context, w io.Writer) error {
	if err := n.catchUp(ctx); err != nil {
		return err
	}
	if _, err := io.WriteString(w, archiveMagic); err != nil {
		return err
	}
	for _, s := range n.view.states() {
		if err := n.backUp(ctx, s.def, func(e *storagepb.Entry) error { return writeEntry(w, e) }); err != nil {
			return err
		}
	}
	return writeEntry(w, endEntry)
}

// backUp reads a link's records in the reverse of the order that they are written
// in. So the results cover the checkpoint, and the segments cover both.
func (n *Node) backUp(ctx context.Context, def *definition, write func(*storagepb.Entry) error) error {
	if err := write(&storagepb.Entry{Item: &storagepb.Entry_Definition{Definition: def.Definition}}); err != nil {
		return err
	}
	var position storagepb.Position
	if err := eachRecord(ctx, n.Journal.Checkpoints, def.id(), func(r *journal.Record) error {
		checkpoint := new(storagepb.Checkpoint)
		if err := r.Decode(&position, checkpoint); err != nil {
			return err
		}
		return write(&storagepb.Entry{Item: &storagepb.Entry_Checkpoint{Checkpoint: checkpoint}, NextPeriod: position.GetNextPeriod()})
	}); err != nil {
		return err
	}
	if err := eachRecord(ctx, n.Journal.Results, def.id(), func(r *journal.Record) error {
		result, err := decodeResult(r, nil)
		if err != nil {
			return err
		}
		return write(&storagepb.Entry{Item: &storagepb.Entry_Result{Result: result.message}})
	}); err != nil {
		return err
	}

	// Retention may overtake this. The slots past the checkpoint must all be here.
	covered, head, ends := uint64(position.GetNextPeriod())*def.slots, new(storagepb.Head), map[uint64]uint64{}
	if err := eachRecord(ctx, n.Journal.Segments, def.id(), func(r *journal.Record) error {
		segment := new(storagepb.Segment)
		if err := r.Decode(head, segment); err != nil {
			return err
		}
		if first, end := segment.GetFirstSlot(), endOf(segment); first <= covered {
			covered = max(covered, end)
		} else {
			ends[first] = max(ends[first], end)
		}
		return write(&storagepb.Entry{Item: &storagepb.Entry_Segment{Segment: segment}, Head: head})
	}); err != nil {
		return err
	}
	for _, first := range slices.Sorted(maps.Keys(ends)) {
		if first <= covered {
			covered = max(covered, ends[first])
		}
	}
	if covered < head.GetNextSlot() {
		return fail(journal.ErrUnavailable, "samples of link %q were trimmed or lost before they could be copied; try again", def.name())
	}
	return write(endEntry)
}

// eachRecord passes f the records that a key has, up to the one that is last now.
func eachRecord(ctx context.Context, log *journal.Log, key string, f func(*journal.Record) error) error {
	last, err := log.Last(ctx, key)
	if err != nil {
		return ignore(err, journal.ErrNotFound)
	}
	for at := uint64(0); ; {
		r, err := log.From(ctx, key, at)
		if err = ignore(err, journal.ErrNotFound); err != nil {
			return err
		}
		if r == nil || r.Sequence >= last.Sequence {
			return f(last)
		}
		if at, err = r.Sequence+1, f(r); err != nil {
			return err
		}
	}
}

// Restore adds the links of a backup file.
func (n *Node) Restore(ctx context.Context, file io.Reader) (*qboundv1.RestoreResponse, error) {
	r, err := openArchive(file)
	if err != nil {
		return nil, err
	}
	counts := new(qboundv1.RestoreResponse)
	for {
		e, err := readEntry(r)
		if err != nil || e.GetEnd() {
			return counts, err
		}
		switch added, err := n.restore(ctx, e.GetDefinition(), r); {
		case err != nil:
			return nil, err
		case added:
			counts.Restored++
		default:
			counts.Skipped++
		}
	}
}

var validID = regexp.MustCompile(`^[A-Z2-7]{26,64}$`)

// restore reads one link's entries. Its definition is stored last, and until then
// nothing can see or change the rest.
func (n *Node) restore(ctx context.Context, m *storagepb.Definition, r io.Reader) (added bool, _ error) {
	link := m.GetLink()
	if !validID.MatchString(link.GetId()) || normalize(link) != nil {
		return false, spoilt("the backup is damaged: it has no valid link where one should begin")
	}
	old, err := n.lookUp(ctx, link.GetName())
	if err = cmp.Or(err, n.catchUp(ctx)); err != nil {
		return false, err
	}
	there := old.id() == link.GetId()
	if !there {
		if n.view.stateOf(n.view.withID(link.GetId())).def != nil {
			return false, spoilt("link %q has the id of another", link.GetName())
		}
		if err := n.checkRoom(old, link.GetName()); err != nil {
			return false, err
		}
		if err := n.purge(ctx, link.GetId()); err != nil { // an earlier try may have left some records
			return false, err
		}
	}

	last := map[*journal.Log]uint64{}
	for {
		e, err := readEntry(r)
		if err != nil {
			return false, err
		}
		var log *journal.Log
		var summary, body proto.Message
		switch item := e.GetItem().(type) {
		case *storagepb.Entry_Checkpoint:
			log, summary, body = n.Journal.Checkpoints, &storagepb.Position{NextPeriod: e.GetNextPeriod()}, item.Checkpoint
		case *storagepb.Entry_Result:
			log, body = n.Journal.Results, item.Result
		case *storagepb.Entry_Segment:
			log, summary, body = n.Journal.Segments, e.GetHead(), item.Segment
		case *storagepb.Entry_End:
			if there {
				return false, nil
			}
			_, err := n.add(ctx, m)
			return true, err
		default:
			return false, spoilt("the backup is damaged: link %q has no end", link.GetName())
		}
		if !there {
			if last[log], err = log.Append(ctx, link.GetId(), last[log], summary, body); err != nil {
				return false, err
			}
		}
	}
}
