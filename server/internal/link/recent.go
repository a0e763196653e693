package link

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/server/internal/storagepb"
)

// maxRecentBytes bounds the copies that a node keeps, over all links.
const maxRecentBytes = 128 << 20

// A recent holds copies of what this node wrote for a link's next period. A read
// from the journal waits for the writes being synced, and a period takes many.
// Any copy may be missing.
type recent struct {
	mu         sync.Mutex
	segments   []written[*storagepb.Segment]
	checkpoint written[*storagepb.Checkpoint]
}

// A written is a record, which was the next of its key after a sequence.
type written[M proto.Message] struct {
	versioned[M]
	after uint64
	bytes int64
}

// keep charges a record to a budget. It returns the zero value if it does not fit.
func keep[M proto.Message](used *atomic.Int64, m M, after, sequence uint64) written[M] {
	bytes := int64(proto.Size(m)) + 256
	if used.Add(bytes) > maxRecentBytes {
		used.Add(-bytes)
		return written[M]{}
	}
	return written[M]{versioned[M]{m, sequence}, after, bytes}
}

func (r *recent) addSegment(used *atomic.Int64, s *storagepb.Segment, after, sequence uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if w := keep(used, s, after, sequence); w.message != nil {
		r.segments = append(r.segments, w)
	}
}

func (r *recent) setCheckpoint(used *atomic.Int64, c *storagepb.Checkpoint, sequence uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	used.Add(-r.checkpoint.bytes)
	r.checkpoint = keep(used, c, 0, sequence)
}

// segmentFrom returns the first segment from a sequence on, or the zero value.
func (r *recent) segmentFrom(sequence uint64) versioned[*storagepb.Segment] {
	r.mu.Lock()
	defer r.mu.Unlock()
	i, _ := slices.BinarySearchFunc(r.segments, sequence, func(w written[*storagepb.Segment], at uint64) int { return cmp.Compare(w.sequence, at) })
	if i == len(r.segments) || r.segments[i].after >= sequence {
		return versioned[*storagepb.Segment]{}
	}
	return r.segments[i].versioned
}

// holding returns the sequence of a segment that has a slot, or zero.
func (r *recent) holding(slot uint64) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, w := range r.segments {
		if w.message.GetFirstSlot() <= slot && slot < endOf(w.message) {
			return w.sequence
		}
	}
	return 0
}

// checkpointAt returns the checkpoint with a sequence, or nil.
func (r *recent) checkpointAt(sequence uint64) *storagepb.Checkpoint {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.checkpoint.sequence != sequence {
		return nil
	}
	return r.checkpoint.message
}

// prune drops the copies that a link in state s will not need soon.
func (r *recent) prune(used *atomic.Int64, s state) {
	r.mu.Lock()
	defer r.mu.Unlock()
	idle := s.def == nil || s.stale
	r.segments = slices.DeleteFunc(r.segments, func(w written[*storagepb.Segment]) bool {
		done := idle || w.sequence < s.position.message.GetSequence()
		if done {
			used.Add(-w.bytes)
		}
		return done
	})
	if idle || r.checkpoint.sequence < s.position.sequence {
		used.Add(-r.checkpoint.bytes)
		r.checkpoint = written[*storagepb.Checkpoint]{}
	}
}
