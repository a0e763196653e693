package journal

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/singleflight"
	"google.golang.org/protobuf/proto"
)

// A Log holds records by key. A key is letters and digits, and all of its
// records are in one partition, which is a stream. Every read asks the stream's
// leader.
type Log struct {
	journal     *Journal
	kind        Kind
	parts       []partition
	usesReserve bool // whether it may write to half of the disk space that is kept free

	confirming singleflight.Group // by partition
	followers  followers
}

type partition struct {
	stream jetstream.Stream
	name   string // the stream's
	prefix string // of its subjects
	tip    *tip
}

// Partition returns the index of the partition that holds key.
func (l *Log) Partition(key string) int {
	h := fnv.New32a()
	h.Write([]byte(key))
	return int(h.Sum32() % uint32(len(l.parts)))
}

func (l *Log) part(key string) partition { return l.parts[l.Partition(key)] }

// Append adds a record, on condition that key's last one has the sequence after,
// or that after is zero and it has none. It returns the new sequence once the
// record is on disk.
func (l *Log) Append(ctx context.Context, key string, after uint64, summary, body proto.Message) (uint64, error) {
	encoded, err := proto.Marshal(body)
	if err != nil {
		return 0, err
	}
	return l.AppendEncoded(ctx, key, after, summary, encoded)
}

// AppendEncoded is Append for a caller that has the body's encoding, which may not change afterwards.
func (l *Log) AppendEncoded(ctx context.Context, key string, after uint64, summary proto.Message, body []byte) (uint64, error) {
	j, p := l.journal, l.part(key)
	m, err := encode(p.prefix+key, summary, body)
	if err != nil {
		return 0, err
	}
	// An empty definition deletes a link, which a full disk must allow.
	if len(m.Data) == 0 && l.kind == Definitions || j.urgent.Load() {
		j.embedded.makeRoom()
	} else if err := j.embedded.checkSpace(l.usesReserve); err != nil {
		return 0, err
	}
	if j.embedded != nil && ctx.Err() == nil {
		// A write that was given up on would go on unseen, and no follower would hear of it. So
		// only the journal's failure ends the wait, and a timeout is such a failure.
		ctx = j.failed
	}
	defer j.ledger.hold(p.prefix)()
	sequence, err := j.publish(ctx, p, m, jetstream.WithExpectLastSequencePerSubject(after))
	if errors.Is(err, context.Canceled) && j.failed.Err() != nil {
		return 0, j.Fail(context.Cause(j.failed))
	}
	if err != nil {
		return 0, err
	}
	if err := l.wrote(p, &Record{key, sequence, time.Now(), m.Header, m.Data}); err != nil {
		return 0, err
	}
	return sequence, nil
}

// wrote gives a record that is on the disk of an embedded store its receipt, and tells the followers.
func (l *Log) wrote(p partition, r *Record) error {
	if l.journal.embedded == nil {
		return nil
	}
	if err := l.journal.ledger.wrote(p.prefix, r); err != nil {
		return l.journal.Fail(err)
	}
	l.followers.tell(r)
	return nil
}

// publish stores a message, unless its stream proves to have gone back.
func (j *Journal) publish(ctx context.Context, p partition, m *nats.Msg, opts ...jetstream.PublishOpt) (uint64, error) {
	if err := j.checkIdentity(ctx, p); err != nil {
		return 0, err
	}
	seen := p.tip.highestSeen()
	ack, err := j.js.PublishMsg(ctx, m, opts...)
	if j.embedded != nil && ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded) { // see Log.Append
		return 0, j.Fail(fmt.Errorf("the stream %s has not answered a write in %v", p.name, embeddedTimeout))
	}
	if err != nil {
		return 0, j.writeFailed(ctx, err)
	}
	if ack.Sequence <= seen && !ack.Duplicate {
		return 0, j.failOlder(p, fmt.Sprintf("is back from sequence %d to %d", seen, ack.Sequence-1))
	}
	p.tip.wrote(ack.Sequence)
	return ack.Sequence, nil
}

// writeFailed classifies the error of a request that changes a stream.
func (j *Journal) writeFailed(ctx context.Context, err error) error {
	classified := classify(ctx, err)
	// An embedded stream that has refused a write takes no more.
	if _, refused := errors.AsType[*jetstream.APIError](err); refused && j.embedded != nil && !errors.Is(classified, ErrConflict) && ctx.Err() == nil {
		return j.Fail(err)
	}
	return classified
}

// Last returns key's last record. In a log with one partition, "*" is any key.
func (l *Log) Last(ctx context.Context, key string) (*Record, error) {
	j, p := l.journal, l.part(key)
	defer j.ledger.hold(p.prefix)()
	acknowledged := j.ledger.acknowledged(p.prefix, key)
	r, err := p.last(ctx, key)
	if IgnoreNotFound(err) != nil {
		return nil, err
	}
	if err := j.ledger.checkPassed(p.prefix, key, r.sequence()+1, acknowledged); err != nil {
		return nil, j.Fail(err)
	}
	// The answer to its write may have been missed. The caller may now acknowledge it.
	if key != "*" && r.sequence() > acknowledged {
		if err := l.wrote(p, r); err != nil {
			return nil, err
		}
	}
	return r, err
}

func (p partition) last(ctx context.Context, key string) (*Record, error) {
	m, err := p.stream.GetLastMsgForSubject(ctx, p.prefix+key)
	if err != nil {
		return nil, classify(ctx, err)
	}
	return newRecord(m.Subject, m.Sequence, m.Time, m.Header, m.Data), nil
}

// From returns key's first record from a sequence on. It passes over trimmed
// and lost records in silence, so a caller that cares must check the contents
// for a gap.
func (l *Log) From(ctx context.Context, key string, sequence uint64) (*Record, error) {
	j, p := l.journal, l.part(key)
	defer j.ledger.hold(p.prefix)()
	passed := j.ledger.acknowledged(p.prefix, key)
	r, err := p.from(ctx, key, sequence)
	if IgnoreNotFound(err) != nil || r != nil && !l.kind.keepsAll() {
		return r, err
	}
	if r != nil {
		passed = r.after()
	}
	if err := j.ledger.checkPassed(p.prefix, key, sequence, passed); err != nil {
		return nil, j.Fail(err)
	}
	return r, err
}

func (p partition) from(ctx context.Context, key string, sequence uint64) (*Record, error) {
	m, err := p.stream.GetMsg(ctx, max(sequence, 1), jetstream.WithGetMsgSubject(p.prefix+key))
	if err != nil {
		return nil, classify(ctx, err)
	}
	return newRecord(m.Subject, m.Sequence, m.Time, m.Header, m.Data), nil
}

// Search returns key's first record that satisfies farEnough, by bisection. Once
// a record does, all later ones must.
func (l *Log) Search(ctx context.Context, key string, farEnough func(*Record) (bool, error)) (*Record, error) {
	last, err := l.Last(ctx, key)
	if err != nil {
		return nil, err
	}
	return l.part(key).search(ctx, key, last.Sequence, farEnough)
}

func (p partition) search(ctx context.Context, key string, last uint64, farEnough func(*Record) (bool, error)) (*Record, error) {
	var found *Record
	// The first record is tried first: it is often the one, and the sequences
	// before it were trimmed long ago.
	for lo, hi, at := uint64(1), last, uint64(1); lo <= hi; at = lo + (hi-lo)/2 {
		r, err := p.from(ctx, key, at)
		far := true
		if err == nil {
			far, err = farEnough(r)
			if far {
				found = r
			}
		}
		switch {
		case err != nil && !errors.Is(err, ErrNotFound):
			return nil, err
		case far:
			hi = at - 1
		default:
			lo = r.Sequence + 1
		}
	}
	if found == nil {
		return nil, ErrNotFound
	}
	return found, nil
}

// Purge removes key's records up to and including a sequence, or all of them if
// it is zero.
func (l *Log) Purge(ctx context.Context, key string, through uint64) error {
	p := l.part(key)
	opts := []jetstream.StreamPurgeOpt{jetstream.WithPurgeSubject(p.prefix + key)}
	if through > 0 {
		opts = append(opts, jetstream.WithPurgeSequence(through+1))
	}
	return l.purge(ctx, p, removal{key, through}, opts...)
}

// purge removes records from a partition.
func (l *Log) purge(ctx context.Context, p partition, what removal, opts ...jetstream.StreamPurgeOpt) error {
	j := l.journal
	j.embedded.makeRoom()
	if j.embedded != nil {
		// A purge that was given up on would go on unseen, and take a record that has since got a receipt.
		ctx = context.WithoutCancel(ctx)
	}
	return j.ledger.remove(p.prefix, what, func() error {
		if err := p.stream.Purge(ctx, opts...); err != nil {
			return j.writeFailed(ctx, err)
		}
		return nil
	})
}
