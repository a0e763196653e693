package link

import (
	"cmp"
	"context"
	"fmt"
	"math/big"
	"runtime/debug"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

// turn is how long a worker stays with one link's backlog, once it has solved a
// period of it.
const turn = 500 * time.Millisecond

// work solves the links that the queue hands out, until the node stops.
func (n *Node) work() {
	for n.life.Err() == nil {
		var failed error
		id, err := n.Journal.Jobs.Work(n.life, func(id string) {
			l := n.view.withID(id)
			if def := n.view.stateOf(l).def; def != nil {
				_, failed = guarded(func() (struct{}, error) { return struct{}{}, n.solve(n.life, def) })
				n.logFailure(failed, "a period was not solved, and will be tried again", "link", def.name())
			}
		})
		if err != nil {
			n.logFailure(err, "the work queue failed, and will be tried again")
			_ = sleep(n.life, time.Second) // the loop sees the end too
		} else if id != "" && failed == nil && n.view.stateOf(n.view.withID(id)).unsolved() {
			n.Journal.Jobs.Submit(id)
		}
	}
}

func (s state) unsolved() bool {
	return s.def != nil && s.closed() > s.position.message.GetNextPeriod()
}

// guarded keeps a panic in one link's work from ending the server.
func guarded[T any](f func() (T, error)) (_ T, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	return f()
}

// solve reports on a link's closed periods, from its checkpoint on. Reports are
// written first and the checkpoint last, so a crash between them only has the
// periods solved again, to the same state.
func (n *Node) solve(ctx context.Context, def *definition) error {
	c, err := n.resume(ctx, def)
	if err != nil {
		return err
	}
	closed := uint32(c.head.GetNextSlot() / def.slots)
	if c.period >= closed {
		return nil
	}
	last, err := decodeResult(n.Journal.Results.Last(ctx, def.id()))
	if err != nil {
		return err
	}

	for start := time.Now(); ; {
		began := time.Now()
		result, err := c.next(ctx, def.slots)
		if err != nil {
			return err
		}
		if n.Solved != nil {
			n.Solved(time.Since(began))
		}
		if period := result.GetReport().GetPeriod(); last.sequence == 0 || period > last.message.GetReport().GetPeriod() {
			sequence, err := n.Journal.Results.Append(ctx, def.id(), last.sequence, nil, result)
			if err != nil {
				return err
			}
			last.advance(result, sequence)
			n.view.setResult(def.id(), result, sequence)
			if c.damaged > 0 {
				n.Log.Error("stored samples were damaged, and are taken as unknown", "link", def.name(), "period", period, "slots", c.damaged)
			}
		}
		if c.period == closed || time.Since(start) > turn {
			return n.commit(ctx, c)
		}
	}
}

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

func (n *Node) resume(ctx context.Context, def *definition) (*course, error) {
	c := &course{def: def, segments: scanner{log: n.Journal.Segments, id: def.id()}}
	if r, err := n.Journal.Checkpoints.Last(ctx, def.id()); err == nil {
		var position storagepb.Position
		var checkpoint storagepb.Checkpoint
		if err := r.Decode(&position, &checkpoint); err != nil {
			return nil, err
		}
		n.view.setPosition(def.id(), &position, r.Sequence)
		c.revision, c.period, c.segments.from = r.Sequence, position.GetNextPeriod(), position.GetSequence()
		c.state.Observed, c.verdict = checkpoint.GetObservedBits(), checkpoint.GetVerdict()
		for m, t := range checkpoint.GetModels() {
			c.state.Models[m] = queue.Distribution{Values: t.GetValues(), Lower: t.GetLower(), Upper: t.GetUpper()}
		}
	} else if err := ignore(err, journal.ErrNotFound); err != nil {
		return nil, err
	}
	head, err := n.readHead(ctx, def.id(), nil)
	c.head, c.segments.last = head.message, head.sequence
	return c, err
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
