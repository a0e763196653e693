package link

import (
	"context"
	"errors"
	"hash/fnv"
	"math/rand/v2"
	"sync"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
)

// The limits on a batch, which are also those on a segment.
const (
	maxBatchSlots    = 1 << 16
	maxBatchReadings = 1 << 12
	maxWriterName    = 64
)

// A Session is one stream of batches.
//
// When the journal fails it, the whole session fails. Were a later batch stored
// without the one before, that one's slots would be settled as unknown.
type Session struct {
	node   *Node
	ctx    context.Context
	fail   context.CancelCauseFunc
	writer uint64 // for batches that name none
}

// NewSession returns a session, and a context that ends with the cause if it
// fails. Cancelling ctx drops the batches that are still waiting.
func (n *Node) NewSession(ctx context.Context) (*Session, context.Context) {
	s := &Session{node: n, writer: rand.Uint64()}
	s.ctx, s.fail = context.WithCancelCause(ctx)
	return s, s.ctx
}

// An Answer says that a batch is on disk, or why it was refused.
type Answer struct {
	NextSlot uint64
	Counts   *qboundv1.SampleCounts
	Refusal  error
}

type batch struct {
	session *Session
	samples *qboundv1.Samples
	writer  uint64
	invalid error // if it is refused whatever the link's state
	answer  func(Answer)
}

// Submit queues a batch. Unless the session fails, answer is then called, in
// order for each link; it must not block.
func (s *Session) Submit(req *qboundv1.IngestRequest, answer func(Answer)) {
	if err := checkName("link", req.GetLink()); err != nil {
		answer(Answer{Refusal: err})
		return
	}
	n := s.node
	l := n.view.named(req.GetLink())
	if l == nil { // another node may have just made it
		if _, err := n.lookUp(s.ctx, req.GetLink()); err != nil {
			s.fail(err)
			return
		}
		if l = n.view.named(req.GetLink()); l == nil {
			answer(Answer{Refusal: notFound(req.GetLink())})
			return
		}
	}

	b := batch{session: s, samples: req.GetSamples(), writer: s.writer, invalid: checkBatch(req), answer: answer}
	if req.GetWriter() != "" {
		h := fnv.New64a()
		h.Write([]byte(req.GetWriter()))
		b.writer = h.Sum64()
	}
	w := &l.writer
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.queue = append(w.queue, b); !w.running {
		w.running = true
		n.tasks.Go(func() { n.drain(l, req.GetLink()) })
	}
}

func checkBatch(req *qboundv1.IngestRequest) error {
	switch s := req.GetSamples(); {
	case s == nil:
		return wire.Invalid("samples", "required")
	case len(s.GetBits()) > maxBatchSlots:
		return wire.Invalid("samples.bits", "there are %d, and the limit is %d in a batch", len(s.GetBits()), maxBatchSlots)
	case len(s.GetReadings()) > maxBatchReadings:
		return wire.Invalid("samples.readings", "there are %d, and the limit is %d in a batch", len(s.GetReadings()), maxBatchReadings)
	case len(s.GetServiceBits()) > 0:
		return wire.Invalid("samples.service_bits", "a link needs a constant capacity")
	case len(req.GetWriter()) > maxWriterName:
		return wire.Invalid("writer", "it has %d bytes, and the limit is %d", len(req.GetWriter()), maxWriterName)
	}
	return nil
}

// A writer stores one link's batches. Those that queue up while it waits for the
// disk share its next record.
type writer struct {
	mu      sync.Mutex
	queue   []batch
	running bool

	// Only the running goroutine uses the rest. It is the link's last segment, as
	// far as this node knows; a nil message if it must be read.
	head     versioned[*storagepb.Head]
	counters *storagepb.Counters
	// compared is where the last repeat was found, and the slot after it.
	compared struct{ sequence, slot uint64 }
}

// take returns the next batches that can share a record, or nil after stopping
// the writer.
func (w *writer) take() (group []batch) {
	w.mu.Lock()
	defer w.mu.Unlock()
	slots, readings := 0, 0
	for ; len(w.queue) > 0; w.queue[0], w.queue = (batch{}), w.queue[1:] {
		b := w.queue[0]
		// Each also counts for the stretches that it makes.
		slots, readings = slots+len(b.samples.GetBits())+8, readings+len(b.samples.GetReadings())
		if len(group) > 0 && (slots > maxBatchSlots || readings > maxBatchReadings) {
			break
		}
		if b.session.ctx.Err() == nil {
			group = append(group, b)
		}
	}
	w.running = group != nil
	return group
}

func (n *Node) drain(l *link, name string) {
	for group := l.writer.take(); group != nil; group = l.writer.take() {
		for conflicts := 0; len(group) > 0; {
			answers, err := guarded(func() ([]Answer, error) { return n.store(l, name, group) })
			for i, a := range answers {
				group[i].answer(a)
			}
			if group = group[len(answers):]; err == nil {
				continue
			}
			l.writer.head.message = nil
			if conflicts++; errors.Is(err, journal.ErrConflict) && conflicts < 20 {
				_ = sleep(n.life, time.Duration(conflicts-1)*5*time.Millisecond) // store sees the end too
				continue
			}
			for _, b := range group {
				b.session.fail(err)
			}
			break
		}
	}
}

// store writes one record with the first of some batches, and as many more as it
// can. It returns their answers.
func (n *Node) store(l *link, name string, group []batch) ([]Answer, error) {
	w, now := &l.writer, n.view.stateOf(l)
	if now.def == nil {
		return []Answer{{Refusal: notFound(name)}}, nil
	}
	if w.head.message == nil || w.head.sequence < now.head.sequence {
		var last storagepb.Segment
		head, err := n.readHead(n.life, l.id, &last)
		if err != nil {
			return nil, err
		}
		w.head, w.counters = head, last.GetCounters()
	}

	d := newDraft(now, w)
	var answers []Answer
	for i, b := range group {
		if i > 0 && d.repeats(b.samples) { // it must be compared with what is on disk
			break
		}
		refusal, err := d.add(b, func(first uint64, bits []float64) (error, error) { return n.compare(l, first, bits) })
		if err != nil {
			return nil, err
		}
		answers = append(answers, Answer{NextSlot: d.head.GetNextSlot(), Counts: d.head.GetCounts(), Refusal: refusal})
	}
	if !d.changed(w) {
		return answers, nil
	}
	sequence, err := n.Journal.Segments.Append(n.life, l.id, w.head.sequence, d.head, d.segment)
	if err != nil {
		return nil, err
	}
	closes := d.head.GetNextSlot()/now.def.slots > w.head.message.GetNextSlot()/now.def.slots
	l.recent.addSegment(&n.recentBytes, d.segment, w.head.sequence, sequence)
	w.head, w.counters = versioned[*storagepb.Head]{d.head, sequence}, d.segment.GetCounters()
	n.view.setHead(l.id, d.head, sequence)
	if closes {
		n.Journal.Jobs.Submit(l.id)
	}
	return answers, nil
}

// compare refuses bits unless they repeat what is stored, as far as it is retained.
func (n *Node) compare(l *link, first uint64, bits []float64) (refusal, err error) {
	w, end := &l.writer, first+uint64(len(bits))
	s := scanner{log: n.Journal.Segments, id: l.id, from: w.compared.sequence, last: w.head.sequence, recent: &l.recent}
	if sequence := l.recent.holding(first); sequence > 0 {
		s.from = sequence
	} else if w.compared.slot != first || first == 0 {
		if err := s.seek(n.life, first); err != nil {
			return nil, err
		}
	}
	stored, err := s.read(n.life, first, uint64(len(bits)), func(s *storagepb.Segment) bool { return endOf(s) >= end })
	if err != nil {
		return nil, err
	}
	w.compared.sequence, w.compared.slot = s.from, end
	for i, v := range bits {
		if stored.stored[i] && stored.bits[i] != v {
			return &mismatch{first + uint64(i), stored.bits[i], v}, nil
		}
	}
	return nil, nil
}
