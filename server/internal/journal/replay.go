package journal

import (
	"context"
	"math"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/qbound/qbound/server/internal/journal/filestore"
)

// A Range is the sequences from First up to and including Last.
type Range struct{ First, Last uint64 }

// Replay passes f each key's records in a range, in order, with the sequence of the key's one
// before. A body lasts only as long as the call.
//
// It is for filling a cache. It reads an embedded store's files, which is far quicker than
// asking for each record, and does nothing on an external one. It passes over what is damaged
// in silence, and may give records that have been removed.
func (l *Log) Replay(ctx context.Context, wanted map[string]Range, f func(key string, sequence, after uint64, body []byte)) error {
	if l.journal.embedded == nil {
		return nil
	}
	firsts := make([]uint64, len(l.parts))
	for i := range firsts {
		firsts[i] = math.MaxUint64
	}
	for key, r := range wanted {
		i := l.Partition(key)
		firsts[i] = min(firsts[i], r.First)
	}
	for i, p := range l.parts {
		err := l.journal.ledger.streams[p.prefix].files.ScanFrom(ctx, firsts[i], func(m filestore.Message) {
			key := keyOf(string(m.Subject))
			if r, ok := wanted[key]; ok && r.First <= m.Sequence && m.Sequence <= r.Last {
				f(key, m.Sequence, parseSequence(rawHeader(m.Header, jetstream.ExpectedLastSubjSeqHeader)), m.Body)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}
