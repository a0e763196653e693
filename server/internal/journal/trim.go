package journal

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Expired returns, for each partition, the first sequence to keep if the log is
// to hold nothing from before a time, and about maxBytes at most. It is zero
// where nothing need go. It asks for less if NATS has no room for so much.
func (l *Log) Expired(ctx context.Context, before time.Time, maxBytes int64) ([]uint64, error) {
	if e := l.journal.external(); e != nil {
		allowed, err := e.allowance(ctx, kindOf(l.parts[0].prefix))
		if err != nil {
			return nil, err
		}
		maxBytes = min(maxBytes, allowed)
	}
	infos, total := make([]*jetstream.StreamInfo, len(l.parts)), 0.0
	for i, p := range l.parts {
		info, err := p.stream.Info(ctx)
		if err != nil {
			return nil, classify(ctx, err)
		}
		infos[i] = info
		total += float64(info.State.Bytes)
	}
	keep := make([]uint64, len(l.parts))
	for i, info := range infos {
		s := info.State
		if s.Msgs == 0 {
			continue
		}
		// Each partition gives up the same share of its records, which are taken to be
		// equally large.
		if excess := max(1-float64(maxBytes)/total, excessOverLimits(info)); excess > 0 {
			span := s.LastSeq + 1 - s.FirstSeq
			if l.journal.Full() {
				span = s.Msgs // a full log is purged key by key, which leaves its start sparse
			}
			keep[i] = s.LastSeq + 1 - span + uint64(math.Ceil(excess*float64(span)))
		}
		if !s.FirstTime.Before(before) {
			continue
		}
		r, err := l.parts[i].search(ctx, "*", s.LastSeq, func(r *Record) (bool, error) { return !r.Time.Before(before), nil })
		switch {
		case errors.Is(err, ErrNotFound):
			keep[i] = s.LastSeq + 1
		case err != nil:
			return nil, err
		default:
			keep[i] = max(keep[i], r.Sequence)
		}
	}
	return keep, nil
}

// Keys returns the keys that have a record.
func (l *Log) Keys(ctx context.Context) (map[string]bool, error) {
	keys := map[string]bool{}
	for _, p := range l.parts {
		info, err := p.stream.Info(ctx, jetstream.WithSubjectFilter(p.prefix+"*"))
		if err != nil {
			return nil, classify(ctx, err)
		}
		for subject := range info.State.Subjects {
			keys[keyOf(subject)] = true
		}
	}
	return keys, nil
}

// Trim removes each partition's records from before its sequence in keep.
func (l *Log) Trim(ctx context.Context, keep []uint64) error {
	for i, p := range l.parts {
		if keep[i] <= 1 { // to JetStream, that would mean all of them
			continue
		}
		if err := l.purge(ctx, p, removal{through: keep[i] - 1}, jetstream.WithPurgeSequence(keep[i])); err != nil {
			return err
		}
	}
	return nil
}
