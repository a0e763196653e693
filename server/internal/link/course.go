package link

import (
	"cmp"
	"context"
	"fmt"
	"math/big"

	"google.golang.org/protobuf/types/known/timestamppb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

// A course is a link's analysis, from a checkpoint on.
type course struct {
	def      *definition
	head     *storagepb.Head
	segments scanner
	revision uint64 // the sequence of the checkpoint that it began from

	period  uint32 // the next one
	state   traffic.State
	verdict qboundv1.Verdict
	damaged int // the slots of the last period that were lost
}

func (c *course) closed() uint32 { return uint32(c.head.GetNextSlot() / c.def.slots) }

func (n *Node) newCourse(def *definition, head versioned[*storagepb.Head], at versioned[*storagepb.Position], from *storagepb.Checkpoint) *course {
	c := &course{
		def: def, head: head.message, revision: at.sequence, period: at.message.GetNextPeriod(), verdict: from.GetVerdict(),
		segments: scanner{log: n.Journal.Segments, id: def.id(), from: at.message.GetSequence(), last: head.sequence, recent: &n.view.withID(def.id()).recent},
	}
	c.state.Observed = from.GetObservedBits()
	for m, t := range from.GetModels() {
		c.state.Models[m] = queue.Distribution{Values: t.GetValues(), Lower: t.GetLower(), Upper: t.GetUpper()}
	}
	return c
}

// resume reads a link's course from the journal.
func (n *Node) resume(ctx context.Context, def *definition) (*course, error) {
	at, from := versioned[*storagepb.Position]{message: new(storagepb.Position)}, new(storagepb.Checkpoint)
	r, err := n.Journal.Checkpoints.Last(ctx, def.id())
	if err == nil {
		at.sequence, err = r.Sequence, r.Decode(at.message, from)
	}
	if err := ignore(err, journal.ErrNotFound); err != nil {
		return nil, err
	}
	n.view.setPosition(def.id(), at.message, at.sequence)
	head, err := n.readHead(ctx, def.id(), nil)
	return n.newCourse(def, head, at, from), err
}

// commit stores c as the link's checkpoint, unless another has been stored since
// it began.
func (n *Node) commit(ctx context.Context, c *course) error {
	position := &storagepb.Position{NextPeriod: c.period, Sequence: c.segments.from}
	checkpoint := &storagepb.Checkpoint{ObservedBits: c.state.Observed, Verdict: c.verdict}
	for _, d := range c.state.Models {
		checkpoint.Models = append(checkpoint.Models, &storagepb.Tails{Values: d.Values, Lower: d.Lower, Upper: d.Upper})
	}
	sequence, err := n.Journal.Checkpoints.Append(ctx, c.def.id(), c.revision, position, checkpoint)
	if err == nil {
		c.segments.recent.setCheckpoint(&n.recentBytes, checkpoint, sequence)
		n.view.setPosition(c.def.id(), position, sequence)
	}
	return err
}

// next solves the first so many slots of the next period.
func (c *course) next(ctx context.Context, slots uint64) (*storagepb.Result, error) {
	w, err := c.segments.read(ctx, uint64(c.period)*c.def.slots, slots, nil)
	if err != nil {
		return nil, err
	}
	settings, err := wire.ReadSettings(cmp.Or(w.settings, c.def.GetLink().GetSettings()))
	if err != nil {
		return nil, err
	}
	period := traffic.Period{Number: int(c.period), FirstSlot: w.first, Bits: w.bits, Short: slots < c.def.slots}
	solved, state, err := traffic.Solve(ctx, settings.Settings, c.state, period)
	if err != nil {
		return nil, err
	}
	report, err := settings.Report(ctx, solved, w.resolution)
	if err != nil {
		return nil, err
	}
	if c.damaged = w.missing; c.damaged > 0 {
		report.Notes = append(report.Notes, &qboundv1.Note{
			Kind: qboundv1.NoteKind_NOTE_KIND_DAMAGED,
			Text: fmt.Sprintf("The store was damaged, and %d slots that it had taken are lost. They count as unknown.", c.damaged),
		})
	}
	result := &storagepb.Result{Report: report, PreviousVerdict: c.verdict, StartTime: c.timeOf(w.first)}
	c.period, c.state, c.verdict = c.period+1, state, report.GetVerdict()
	return result, nil
}

// timeOf returns when a slot began, or nil if that is unknown or past the year 9999.
func (c *course) timeOf(slot uint64) *timestamppb.Timestamp {
	start := c.head.GetStartTime()
	nanos := new(big.Int).Mul(new(big.Int).SetUint64(slot), big.NewInt(int64(c.def.slot)))
	seconds, nanos := new(big.Int).DivMod(nanos.Add(nanos, big.NewInt(int64(start.GetNanos()))), big.NewInt(1e9), new(big.Int))
	at := &timestamppb.Timestamp{Seconds: start.GetSeconds() + seconds.Int64(), Nanos: int32(nanos.Int64())}
	if start == nil || !seconds.IsInt64() || !at.IsValid() {
		return nil
	}
	return at
}
