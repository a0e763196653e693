package journal

import (
	"context"
	"errors"
	"math"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	reserveStream  = "QBOUND_RESERVE"
	reserveSubject = "qbound.reserve.filler"
	fillerBytes    = 32 << 10

	// A server takes the write that passes its limit, so the least reserve is that
	// write's size and as much again. Above that it is a sixteenth of the store. That
	// share, and the ceiling, are tuned.
	reserveFloor   = 2 * maxRecordBytes
	reserveCeiling = 64 << 20

	// refillWait is how long after a refusal the reserve is tried again. In a cluster, a
	// server that passes its limit stops its streams for an election, so that case has
	// stallWait.
	refillWait = 2 * time.Second
	stallWait  = 20 * time.Second
)

// A reserve is room set aside in an external store, as a stream of filler. Samples can be
// trimmed only once they have a report, so a store that they had filled would stay full.
// NATS tells no client how near a server is to its limit, and the only way to keep room
// is to take it.
//
//  1. A node whose write is refused tells the others, and all of them refuse samples.
//  2. It deletes the stream. A cluster at its limit can still do that, though it can
//     purge nothing.
//  3. Reports go into the room, and retention trims the logs to below where they were.
//  4. A node takes samples again once it has filled the stream, with room to spare.
type reserve struct {
	*external
	absent bool // whether NATS will not have the stream; the rest works without it

	mu    sync.Mutex
	tight bool // whether there has been a shortage, so that the store may be small
	shortage
}

// A shortage lasts from a refusal until there is room again. It is zero at other times.
type shortage struct {
	cause            jetstream.ErrorCode
	refused, starved time.Time // when a write was last refused, and when a report or checkpoint
	mustRelease      bool      // whether this node met a refusal, and has yet to act on it
	peak             int64     // the most that the logs have held
	triedTrimmed     bool      // whether a refill was tried, once the logs were trimmed
}

// refusal returns why samples are refused, or nil.
func (r *reserve) refusal() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cause == 0 {
		return nil
	}
	return outOfRoom(r.cause)
}

// noteFull begins or prolongs a shortage, for a write of this node's own or of another's.
func (r *reserve) noteFull(cause jetstream.ErrorCode, own bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cause == 0 {
		r.log.Warn("refusing samples, and trimming the oldest history to make room", "error", outOfRoom(cause))
	}
	r.cause, r.refused, r.mustRelease = cause, time.Now(), r.mustRelease || own
}

func (r *reserve) noteStarved() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.starved = time.Now()
}

// size returns how large the reserve should be, beside logs of so many bytes. The caller
// holds r.mu.
func (r *reserve) size(logs int64) int64 {
	floor := int64(reserveFloor)
	if r.tight {
		floor = min(floor, logs/6) // so that ceilings leaves half of the logs
	}
	return min(max(floor, logs/16), reserveCeiling, r.accountBytes()/16)
}

// ceilings returns what the logs are to be trimmed to in a shortage, given their usage:
// both together, and then the level that reports must give way to. Either may be MaxInt64.
func (r *reserve) ceilings(u usage) (logs, forReports int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cause == 0 {
		return math.MaxInt64, math.MaxInt64
	}
	// Going by the peak, history is trimmed once even if it was not what took the room.
	r.peak, r.tight = max(r.peak, u.total()), true
	size := r.size(r.peak)
	forReports = math.MaxInt64
	if time.Since(r.starved) < refillWait {
		forReports = r.peak - size/2
	}
	// Three sizes are the reserve, the room to spare, and a margin.
	return r.peak - max(r.peak/8, 3*size), forReports
}

// open fills the reserve, or finds that the store is full or cannot have one.
func (r *reserve) open(ctx context.Context) error {
	err := r.complaints.unlessDenied(ctx, func(ctx context.Context) error { return r.fill(ctx, r.wanted(), 0) })
	switch {
	case err == nil || r.refusal() != nil:
		return nil //nolint:nilerr // A node must start on a full store, to trim it.
	case patienceFor(err) == joinTimeout && codeOf(err) != codeNoPeers || ctx.Err() != nil:
		return err
	}
	r.absent = true
	r.log.Warn("no room is kept for reports, so samples could fill NATS for good", "stream", reserveStream, "error", explain(err, r.partitions))
	return nil
}

func (r *reserve) wanted() int64 {
	logs := r.health.lastUsage().total()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.size(max(logs, r.peak))
}

// tend takes the next step. What fails is tried again by the next call.
func (r *reserve) tend(ctx context.Context) {
	r.mu.Lock()
	s := r.shortage
	r.mustRelease = false
	r.mu.Unlock()
	switch {
	case s.mustRelease:
		r.release(ctx, s.cause)
	case s.cause != 0:
		r.recover(ctx, s)
	case !r.absent:
		_ = r.fill(ctx, r.wanted(), 0)
	}
}

func (r *reserve) release(ctx context.Context, cause jetstream.ErrorCode) {
	err := r.conn.Publish(fullSubject, []byte(strconv.Itoa(int(cause))))
	if err == nil && !r.absent {
		err = r.DeleteStream(ctx, reserveStream)
	}
	if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		r.noteFull(cause, true)
	}
}

// recover ends a shortage, if it is time to try and there is room.
func (r *reserve) recover(ctx context.Context, s shortage) {
	u, err := r.health.measure(ctx)
	if err != nil {
		return
	}
	ceiling, _ := r.ceilings(u)
	isTrimmed, waited := u.total() <= ceiling, time.Since(s.refused)
	if waited < refillWait {
		return
	}
	if s.cause == codeInsufficientResources && r.replicas > 1 && waited < stallWait && (!isTrimmed || s.triedTrimmed) {
		if _, err := r.Stream(ctx, reserveStream); err != nil { // or else another node is trying
			return
		}
	}

	size := r.wanted()
	spare := min(max(size, fillerBytes), maxRecordBytes-fillerBytes)
	if r.absent {
		err = r.tryWithout(ctx, spare)
	} else {
		err = r.fill(ctx, size, spare)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.triedTrimmed = r.triedTrimmed || isTrimmed && isOutOfRoom(codeOf(err))
	if err == nil && r.refused.Equal(s.refused) {
		r.shortage = shortage{}
		r.log.Info("NATS has room again, and samples are taken")
	}
}

// fill makes the stream hold so many bytes, and shows that some more would fit. Nodes that
// do so at once share the work.
func (r *reserve) fill(ctx context.Context, size, spare int64) error {
	stream, err := r.Stream(ctx, reserveStream)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		stream, err = r.CreateStream(ctx, jetstream.StreamConfig{Name: reserveStream, Subjects: []string{reserveSubject}, Replicas: r.replicas})
	}
	if code := codeOf(err); code == codeStorageLimit || code == codeInsufficientResources {
		r.noteFull(codeInsufficientResources, true)
	}
	if err != nil {
		return err
	}
	info := stream.CachedInfo()
	if most := info.Config.MaxBytes; most > 0 {
		size, spare = min(size, most/3), min(spare, most/3)
	}
	keep, held := uint64(size/fillerBytes), info.State.Msgs
	goal := keep
	if spare > 0 {
		// The write that passes a server's limit is taken, so it needs one more to tell.
		goal += uint64(spare/fillerBytes) + 2
	}
	for before := info.State.LastSeq - held; held < goal; {
		ack, err := r.PublishMsg(ctx, &nats.Msg{Subject: reserveSubject, Data: make([]byte, fillerBytes)})
		if err != nil {
			return err
		}
		held = ack.Sequence - min(before, ack.Sequence)
	}
	if spare == 0 {
		return nil
	}
	return stream.Purge(ctx, jetstream.WithPurgeKeep(keep))
}

// tryWithout shows that so many bytes would fit, by way of the leases' stream.
func (r *reserve) tryWithout(ctx context.Context, spare int64) error {
	stream, err := r.Stream(ctx, streamName(leases, 0))
	if err != nil {
		return err
	}
	if most := stream.CachedInfo().Config.MaxBytes; most > 0 {
		spare = min(spare, most/2)
	}
	const subject = "qbound.leases.0.room"
	_, err = r.PublishMsg(ctx, &nats.Msg{Subject: subject, Data: make([]byte, spare)})
	if err == nil {
		_, err = r.PublishMsg(ctx, &nats.Msg{Subject: subject}) // which takes the other's place
	}
	if err != nil {
		return errors.Join(err, stream.Purge(ctx, jetstream.WithPurgeSubject(subject)))
	}
	return nil
}
