package journal

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// What nodes tell each other when there may be no room to store it.
const (
	nodeSubjects = "qbound.nodes.*"
	claimSubject = "qbound.nodes.claim" // see Lease
	fullSubject  = "qbound.nodes.full"  // see reserve
)

// The kinds of stream that hold nothing of a link's.
const (
	leases   Kind = "leases"
	jobs     Kind = "jobs"
	reserved Kind = "reserve"
)

// kindOf returns the kind of stream that takes a subject.
func kindOf(subject string) Kind { return Kind(strings.Split(subject, ".")[1]) }

// streamCount returns how many streams an external store has: three kinds have one for
// each partition, and four have one in all.
func streamCount(partitions int) int { return 3*partitions + 4 }

// maxRecordBytes is above the size of any record.
const maxRecordBytes = 1 << 20

// An external is a JetStream that an operator runs, under limits of their own. Every
// write passes through it, so that it can tell which ones would be taken.
type external struct {
	jetstream.JetStream
	conn       *nats.Conn
	log        *slog.Logger
	complaints *complaints

	health  *health
	reserve *reserve
	lease   atomic.Pointer[Lease]                 // which is told of claims
	account atomic.Pointer[jetstream.AccountInfo] // nil if it may not be read

	// These are set while the journal is opened.
	partitions, replicas int
	budget               atomic.Int64 // what the streams' max_bytes add up to, once one is required
}

func newExternal(j *Journal, complaints *complaints) *external {
	e := &external{JetStream: j.js, conn: j.conn, log: j.log, complaints: complaints}
	e.health, e.reserve = &health{external: e, journal: j}, &reserve{external: e}
	return e
}

// external returns nil for an embedded store.
func (j *Journal) external() *external {
	e, _ := j.js.(*external)
	return e
}

// Full reports whether an external store is refusing samples for lack of room.
func (j *Journal) Full() bool {
	e := j.external()
	return e != nil && (e.reserve.refusal() != nil || e.health.hasFullStream())
}

// setShape notes how the streams are laid out. It does nothing on nil.
func (e *external) setShape(partitions, replicas int) {
	if e != nil {
		e.partitions, e.replicas = partitions, replicas
	}
}

// takesWrites reports whether samples would be taken, on every partition.
func (e *external) takesWrites() bool { return e.reserve.refusal() == nil && e.health.isWell() }

// listen has e hear the other nodes, until the connection is closed.
func (e *external) listen() error {
	_, err := e.conn.Subscribe(nodeSubjects, func(m *nats.Msg) {
		switch l := e.lease.Load(); {
		case m.Subject == claimSubject && l != nil:
			l.hear(string(m.Data))
		case m.Subject == fullSubject:
			if code, err := strconv.ParseUint(string(m.Data), 10, 16); err == nil && isOutOfRoom(jetstream.ErrorCode(code)) {
				e.reserve.noteFull(jetstream.ErrorCode(code), false)
			}
		}
	})
	return err
}

// isOutOfRoom reports whether a code tells of a limit on all the streams together.
func isOutOfRoom(code jetstream.ErrorCode) bool {
	return code == codeInsufficientResources || code == codeAccountLimit
}

// PublishMsg is JetStream's, but notes the outcome, and keeps samples out of the reserve.
func (e *external) PublishMsg(ctx context.Context, m *nats.Msg, opts ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	kind := kindOf(m.Subject)
	if refusal := e.reserve.refusal(); refusal != nil && kind == Segments {
		return nil, refusal
	}
	ack, err := e.JetStream.PublishMsg(ctx, m, opts...)
	switch code := codeOf(err); {
	case err == nil || ctx.Err() != nil || isConflict(err):
	case isOutOfRoom(code):
		e.reserve.noteFull(code, true)
		if kind == Results || kind == Checkpoints {
			e.reserve.noteStarved()
		}
	default:
		err = e.health.noteFailure(ctx, m, err)
	}
	return ack, err
}

// CreateStream is JetStream's, but gives the stream a max_bytes if the account requires one.
func (e *external) CreateStream(ctx context.Context, c jetstream.StreamConfig) (jetstream.Stream, error) {
	s, err := e.JetStream.CreateStream(ctx, c)
	if codeOf(err) != codeMaxBytesRequired {
		return s, err
	}
	if c.MaxBytes, err = e.maxBytesFor(ctx, kindOf(c.Subjects[0])); err != nil {
		return nil, fmt.Errorf("choosing a size, for max_bytes_required: %w", err)
	}
	c.Storage = jetstream.FileStorage // which is what the budget is of
	return e.JetStream.CreateStream(ctx, c)
}
