package store

import (
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/server/internal/storagepb"
)

const (
	// maxCacheBytes bounds the cache, over all links. It is tuned, to hold an hour of polls
	// every 30 s for as many links as a server takes by default.
	maxCacheBytes = 512 << 20
	// messageOverhead stands for what a message takes in memory beyond its encoding.
	messageOverhead = 512
)

// A cache holds copies of what this node wrote for each link's next period. A read
// from the journal waits for the writes being synced, and a period takes many
// reads. Any copy may be missing.
type cache struct {
	bytes   atomic.Int64
	crowded atomic.Bool // whether a segment has not fitted since the last sweep
	links   *PerLink[linkCache]
}

type linkCache struct {
	mu         sync.Mutex
	segments   segmentList
	checkpoint cachedCheckpoint
}

type cachedCheckpoint struct {
	Versioned[*storagepb.Checkpoint]
	bytes int
}

func newCache(v *View) *cache { return &cache{links: NewPerLink[linkCache](v)} }

// with calls f on a link's copies, and counts the change in their size.
func (c *cache) with(id string, f func(*linkCache)) {
	l := c.links.Of(id)
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.segments.bytes() + l.checkpoint.bytes
	f(l)
	c.bytes.Add(int64(l.segments.bytes() + l.checkpoint.bytes - before))
}

// fits reports whether there is room for so many more bytes.
func (c *cache) fits(bytes int) bool {
	if c.bytes.Load()+int64(bytes) > maxCacheBytes {
		c.crowded.Store(true)
		return false
	}
	return true
}

// addSegment keeps a link's latest segment, given its record's body. It follows the one with
// the sequence after.
func (c *cache) addSegment(id string, sequence, after uint64, body []byte) {
	if c.fits(len(body)) {
		c.with(id, func(l *linkCache) { l.segments.add(sequence, after, body) })
	}
}

// segmentFrom returns the link's first segment from a sequence on, if it is cached. It has
// no counters.
func (c *cache) segmentFrom(id string, sequence uint64) (s Segment, ok bool) {
	c.with(id, func(l *linkCache) { s, ok = l.segments.from(sequence) })
	return s, ok
}

// findSlot returns the sequence of a cached segment that has a slot.
func (c *cache) findSlot(id string, slot uint64) (sequence uint64, ok bool) {
	c.with(id, func(l *linkCache) { sequence, ok = l.segments.find(slot) })
	return sequence, ok
}

func (c *cache) setCheckpoint(id string, m *storagepb.Checkpoint, sequence uint64) {
	var kept cachedCheckpoint
	// Half of the room is for segments alone: a period has many, and one checkpoint.
	if bytes := proto.Size(m) + messageOverhead; c.bytes.Load()+int64(bytes) <= maxCacheBytes/2 {
		kept = cachedCheckpoint{Versioned[*storagepb.Checkpoint]{m, sequence}, bytes}
	}
	c.with(id, func(l *linkCache) { l.checkpoint = kept })
}

// checkpointAt returns the checkpoint with a sequence above zero, if it is cached.
func (c *cache) checkpointAt(id string, sequence uint64) (m *storagepb.Checkpoint, ok bool) {
	c.with(id, func(l *linkCache) { m, ok = l.checkpoint.Message, l.checkpoint.Sequence == sequence })
	return m, ok
}

// prune drops the copies that a link in this state will not need. If room is short, a stale
// link keeps none.
func (c *cache) prune(id string, state State, crowded bool) {
	c.with(id, func(l *linkCache) {
		if state.Def == nil || state.Stale && crowded {
			l.segments, l.checkpoint = segmentList{}, cachedCheckpoint{}
		}
		l.segments.dropBefore(state.Position.Message.GetSequence())
		if l.checkpoint.Sequence < state.Position.Sequence {
			l.checkpoint = cachedCheckpoint{}
		}
	})
}
