package link

import (
	"context"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A feed is one watcher's place in one link's reports.
type feed struct {
	id, name string
	cursor   uint32 // the next period
	sequence uint64 // of the last result that was read

	// What the watcher was last told.
	revision    uint64
	stale       bool
	provisional uint64 // the slot after the last one covered
}

func (f *feed) response() *qboundv1.WatchResponse {
	return &qboundv1.WatchResponse{Link: f.name, Cursor: &qboundv1.Cursor{LinkId: f.id, Period: f.cursor}}
}

// decodeResult passes on an error from reading r, other than that there is none.
func decodeResult(r *journal.Record, err error) (versioned[*storagepb.Result], error) {
	if err != nil {
		return versioned[*storagepb.Result]{}, ignore(err, journal.ErrNotFound)
	}
	result := versioned[*storagepb.Result]{new(storagepb.Result), r.Sequence}
	return result, r.Decode(nil, result.message)
}

// oldest returns a link's oldest retained period, or else the next to be reported.
func (n *Node) oldest(ctx context.Context, s state) (uint32, error) {
	r, err := decodeResult(n.Journal.Results.From(ctx, s.def.id(), 0))
	if r.message == nil {
		return s.reported(), err
	}
	return r.message.GetReport().GetPeriod(), err
}

// nextResult returns the result at f's cursor, which has been reported, and moves
// f on. The journal passes over a trimmed or damaged record in silence, so the
// period's number is what shows one.
func (n *Node) nextResult(ctx context.Context, f *feed, s state) (*storagepb.Result, error) {
	r := s.result
	for tries := 0; r.message == nil || r.message.GetReport().GetPeriod() != f.cursor; tries++ {
		if tries > 0 {
			// Only a record that is past the cursor proves a gap: one that is not
			// there may be the answer of a leader that is out of date.
			if r.message != nil || tries > 3 {
				return nil, n.explainGap(ctx, f, s, r.message)
			}
			if err := sleep(ctx, 200*time.Millisecond); err != nil {
				return nil, err
			}
		}
		var err error
		if r, err = n.resultFrom(ctx, f); err != nil {
			return nil, err
		}
	}
	f.cursor, f.sequence = f.cursor+1, r.sequence
	return r.message, nil
}

// resultFrom returns the first result that is at or past f's cursor, if any.
func (n *Node) resultFrom(ctx context.Context, f *feed) (versioned[*storagepb.Result], error) {
	if f.sequence > 0 {
		r, err := decodeResult(n.Journal.Results.From(ctx, f.id, f.sequence+1))
		if err != nil || r.message == nil || r.message.GetReport().GetPeriod() >= f.cursor {
			return r, err
		}
	}
	return decodeResult(n.Journal.Results.Search(ctx, f.id, func(record *journal.Record) (bool, error) {
		r, err := decodeResult(record, nil)
		return r.message.GetReport().GetPeriod() >= f.cursor, err
	}))
}

func (n *Node) explainGap(ctx context.Context, f *feed, s state, later *storagepb.Result) error {
	oldest, err := n.oldest(ctx, s)
	if err != nil {
		return err
	}
	if oldest > f.cursor {
		return fail(ErrTrimmed, "period %d of link %q is no longer retained; the oldest is period %d", f.cursor, f.name, oldest)
	}
	whole := s.reported()
	if later != nil {
		whole = later.GetReport().GetPeriod()
	}
	err = fail(ErrDamaged, "the stored report of period %d of link %q was damaged; the next that is whole is period %d", f.cursor, f.name, whole)
	n.Log.Error("a stored report is lost", "error", err)
	return err
}
