package ingest

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/background"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/slots"
	"github.com/qbound/qbound/server/internal/storagepb"
)

const (
	// batchOverhead is what a batch's own stretches add to a record, in values.
	batchOverhead = 8
	// maxConflicts is how often another node may write first before a group of
	// batches fails. With the pauses between tries, that is about a second.
	maxConflicts = 20
	// readAhead is the fewest slots that are read back at once, to compare repeats with.
	readAhead = 4096
)

// A writer stores one link's batches. Those that queue up while it waits for the
// disk share its next record.
type writer struct {
	mu      sync.Mutex
	queue   []batch
	running bool // whether a goroutine is in drain; only that one uses the rest

	// head and counters are of the link's last segment, as far as this node knows.
	// The head's message is nil if they must be read.
	head     store.Head
	counters encodedCounters
	// confirmedFor is the writerID of the session that the link was last known to exist for.
	confirmedFor uint64
	// compared is where the last comparison ended. A file that is sent again goes
	// on from there, so its next batch needs no search.
	compared struct{ sequence, slot uint64 }
	// ahead is the slots last read back. Stored slots never change, so small batches
	// that follow each other can share them. An idle writer keeps none.
	ahead *store.Window
}

// enqueue adds a batch. If the writer was idle, the caller must start drain.
func (w *writer) enqueue(b batch) (wasIdle bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.queue = append(w.queue, b)
	wasIdle, w.running = !w.running, true
	return wasIdle
}

// take returns the next batches that can share a record. If there are none, it
// returns nil and the writer is idle.
func (w *writer) take() (group []batch) {
	w.mu.Lock()
	defer w.mu.Unlock()
	values, readings := 0, 0
	for len(w.queue) > 0 {
		b := w.queue[0]
		values += slots.Values(b.samples) + batchOverhead
		readings += len(b.samples.GetReadings())
		if len(group) > 0 && (values > maxBatchSlots || readings > maxBatchReadings) {
			break
		}
		w.queue[0] = batch{} // or the queue's array would keep its samples
		w.queue = w.queue[1:]
		if b.session.ctx.Err() == nil {
			group = append(group, b)
		}
	}
	w.running = group != nil
	if !w.running {
		w.ahead = nil
	}
	return group
}

// drain stores and answers batches until none is waiting.
func (w *writer) drain(ctx context.Context, s *store.Store, id, name string) {
	for {
		group := w.take()
		if group == nil {
			return
		}
		w.storeGroup(ctx, s, id, name, group)
	}
}

// storeGroup answers each batch of a group, or fails its session.
func (w *writer) storeGroup(ctx context.Context, s *store.Store, id, name string, group []batch) {
	conflicts, backoff := 0, retry.Schedule{First: 5 * time.Millisecond, Longest: 80 * time.Millisecond}
	for len(group) > 0 {
		var answers []Answer
		err := background.Recover(func() (err error) {
			answers, err = w.appendSegment(ctx, s, id, name, group)
			return err
		})
		if err == nil {
			for i, a := range answers {
				group[i].answer(a)
			}
			group = group[len(answers):]
			continue
		}

		w.head.Message = nil
		conflicts++
		if !errors.Is(err, journal.ErrConflict) || conflicts >= maxConflicts {
			for _, b := range group {
				b.session.fail(err)
			}
			return
		}
		// One conflict only shows that the head was out of date.
		if conflicts > 1 {
			_ = backoff.Wait(ctx) // if ctx has ended, the next write says so
		}
	}
}

// appendSegment writes one record with the first of some batches, and as many more
// as it can. It returns their answers. A batch that is too large for one record gets
// none until its last part is written: each call takes it as sent again, and adds more.
func (w *writer) appendSegment(ctx context.Context, s *store.Store, id, name string, group []batch) ([]Answer, error) {
	// The view may have missed the link's deletion. That purges its segments, so a write that
	// follows one then fails. But the purge may come late, so each session asks once as well.
	follows := w.head.Message != nil && w.head.Sequence > 0
	confirm := !follows || slices.ContainsFunc(group, func(b batch) bool { return b.session.writerID != w.confirmedFor })
	state, err := stateOf(ctx, s, id, name, confirm)
	if err != nil || state.Def == nil {
		return []Answer{{Refusal: store.NotFound(name)}}, err
	}
	w.confirmedFor = group[len(group)-1].session.writerID
	if w.head.Message == nil || w.head.Sequence < state.Head.Sequence {
		var last storagepb.Segment
		head, err := s.ReadHead(ctx, id, &last)
		if err != nil {
			return nil, err
		}
		w.head, w.counters = head, encodeCounters(&last)
	}

	next := newBuilder(state.Def, w.head.Message, w.counters)
	readBack := func(first, count uint64) (*store.Window, error) { return w.readBack(ctx, s, id, first, count) }
	var answers []Answer
	for i, b := range group {
		// A repeat is compared with what is on disk, so the batches before it must
		// get there first.
		if i > 0 && next.repeats(b.samples) {
			break
		}
		answer, err := next.add(b, readBack)
		if err != nil {
			return nil, err
		}
		if answer.Refusal == nil && next.lacksPartOf(b.samples) {
			break
		}
		answers = append(answers, answer)
	}
	segment := next.finish()
	counters := encodeCounters(segment)
	if bytes.Equal(counters, w.counters) && proto.Equal(next.head, w.head.Message) {
		// They were all repeats, so there is no write to show that the link is still there.
		if state, err := stateOf(ctx, s, id, name, !confirm); err != nil || state.Def == nil {
			return []Answer{{Refusal: store.NotFound(name)}}, err
		}
		return answers, nil
	}

	head, err := s.AppendSegment(ctx, id, w.head.Sequence, next.head, segment)
	if err != nil {
		return nil, err
	}
	if state.Def.ClosedPeriods(head.Message) > state.Def.ClosedPeriods(w.head.Message) {
		s.Journal.Jobs.Submit(id)
	}
	w.head, w.counters = head, counters
	return answers, nil
}

// stateOf returns a link's state, having first read its definition if told to confirm it. It
// fails if the link has been deleted and another has its name.
func stateOf(ctx context.Context, s *store.Store, id, name string, confirm bool) (store.State, error) {
	if confirm {
		if _, err := s.ReadDefinition(ctx, name); err != nil {
			return store.State{}, err
		}
	}
	state := s.View.State(id)
	if state.Def != nil {
		return state, nil
	}
	if _, replaced := s.View.IDOf(name); replaced {
		return state, store.Errorf(journal.ErrUnavailable, "link %q has just been made anew; send the samples again", name)
	}
	return state, nil
}

// readBack returns slots that the link already has, as far as they are retained.
func (w *writer) readBack(ctx context.Context, s *store.Store, id string, first, count uint64) (*store.Window, error) {
	if stored := w.ahead.Part(first, count); stored != nil {
		return stored, nil
	}
	segments := s.Scan(id, w.compared.sequence, w.head.Sequence)
	cached := segments.SeekCached(first)
	if continues := first > 0 && first == w.compared.slot; !cached && !continues {
		if err := segments.Seek(ctx, first); err != nil {
			return nil, err
		}
	}
	stored, err := segments.ReadInOrder(ctx, first, min(max(count, readAhead), w.head.Message.GetNextSlot()-first))
	if err != nil {
		return nil, err
	}
	w.ahead, w.compared.sequence, w.compared.slot = stored, segments.Sequence(), first+uint64(len(stored.Bits))
	return stored.Part(first, count), nil
}
