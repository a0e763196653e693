package journal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// surveySize is how many streams a survey looks at, beside those that are failing. It is
// all of them, with the default count of partitions.
const surveySize = 16

// A health knows which of an external store's streams would not take a write. It learns
// from the writes that fail, and from surveys, which alone can show that one is well again.
// A survey also fails the journal if it finds that a stream has gone back.
type health struct {
	*external
	journal *Journal

	mu      sync.Mutex
	streams []*watched
	next    int // where the next survey begins
}

// A watched is a stream's health. The lock guards all but its partition.
type watched struct {
	partition
	info    *jetstream.StreamInfo // as last seen
	fault   error                 // nil if it is well
	refused int                   // the size of the largest write that failed, since it was well
}

// forget drops the streams of an earlier try at opening the journal.
func (h *health) forget() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.streams = nil
}

// watch adds a stream that has just been opened.
func (h *health) watch(p partition) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.streams = append(h.streams, &watched{partition: p, info: p.stream.CachedInfo()})
}

// matching returns the streams for which f is true. The lock is held during f.
func (h *health) matching(f func(*watched) bool) []*watched {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(h.streams), func(s *watched) bool { return !f(s) })
}

// configs returns the streams' settings, as last seen.
func (h *health) configs() (configs []jetstream.StreamConfig) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.streams {
		configs = append(configs, s.info.Config)
	}
	return configs
}

func (h *health) isWell() bool {
	return len(h.matching(func(s *watched) bool { return s.fault != nil })) == 0
}

func (h *health) hasFullStream() bool {
	return len(h.matching(func(s *watched) bool { return errors.Is(s.fault, ErrFull) })) > 0
}

// noteFailure marks the stream that did not take m. It returns err, or an ErrFull if the
// cause is a limit of the stream's.
func (h *health) noteFailure(ctx context.Context, m *nats.Msg, err error) error {
	for _, s := range h.matching(func(s *watched) bool { return strings.HasPrefix(m.Subject, s.prefix) }) {
		if codeOf(err) == codeStoreFailed { // which is JetStream's code for other faults too
			if info, infoErr := h.read(ctx, s); infoErr == nil && (info.Config.MaxBytes > 0 || info.Config.MaxMsgs > 0) {
				err = atLimit(info)
			}
		}
		h.setFault(s, classify(ctx, err), m.Size())
	}
	return err
}

func atLimit(info *jetstream.StreamInfo) error {
	limit := "max_bytes"
	if most := info.Config.MaxMsgs; most > 0 && info.State.Msgs >= uint64(most) {
		limit = "max_msgs"
	}
	return fmt.Errorf("%w: the NATS stream %s is at its %s; raise that, delete a link, or retain less", ErrFull, info.Config.Name, limit)
}

// setFault notes how a stream is, and the size of any write that showed it.
func (h *health) setFault(s *watched, fault error, size int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	// An outage is logged by the work that it stops.
	if errors.Is(fault, ErrFull) && !errors.Is(s.fault, ErrFull) {
		h.log.Warn("a stream is full", "error", fault)
	}
	s.fault, s.refused = fault, max(s.refused, size)
	if fault == nil {
		s.refused = 0
	}
}

// read asks a stream's leader for its state.
func (h *health) read(ctx context.Context, s *watched) (*jetstream.StreamInfo, error) {
	stream, err := h.Stream(ctx, s.name)
	if err != nil {
		return nil, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	s.info = stream.CachedInfo()
	return s.info, nil
}

// survey looks at the streams that are failing, and at the next few of the others.
func (h *health) survey(ctx context.Context) {
	h.mu.Lock()
	var checks sync.WaitGroup
	for i, s := range h.streams {
		failing, refused := s.fault != nil, s.refused
		if failing || (i-h.next+len(h.streams))%len(h.streams) < surveySize {
			checks.Go(func() {
				// A write may fail meanwhile, so only a failing stream is declared well.
				if fault := h.check(ctx, s, refused); fault != nil || failing {
					h.setFault(s, fault, 0)
				}
			})
		}
	}
	h.next = (h.next + surveySize) % len(h.streams)
	h.mu.Unlock()
	checks.Wait()
}

// check returns why a stream would not take a write, if it would not. Unless refused is
// zero, it has failed to take one of that size.
func (h *health) check(ctx context.Context, s *watched, refused int) error {
	seen := s.tip.highestSeen()
	info, err := h.read(ctx, s)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return h.journal.failOlder(s.partition, "is gone")
	}
	if err != nil {
		return classify(context.WithoutCancel(ctx), err)
	}
	_ = h.journal.checkAge(ctx, s.partition, info.State.LastSeq, seen) // if it cannot tell, the next survey tries again
	if dropsOld(info.Config) {
		_ = h.discardNew(ctx, info.Config) // the next survey tries again
	}
	switch c, state := info.Config, info.State; {
	case c.Sealed || info.Cluster != nil && c.Replicas > 1 && info.Cluster.Leader == "":
		return fmt.Errorf("%w: the NATS stream %s is sealed, or has no leader", ErrUnavailable, c.Name)
	case c.MaxMsgs > 0 && state.Msgs >= uint64(c.MaxMsgs),
		c.MaxBytes > 0 && c.MaxBytes-int64(state.Bytes) < min(max(int64(refused), min(c.MaxBytes/16, maxRecordBytes)), c.MaxBytes/2):
		return atLimit(info)
	case refused == 0:
		return nil
	}
	// What failed was a write, so only a write's answer shows that it is mended.
	_, err = h.JetStream.PublishMsg(ctx, doomed(s.prefix+probeKey))
	if isConflict(err) || isOutOfRoom(codeOf(err)) {
		return nil
	}
	return classify(context.WithoutCancel(ctx), err)
}

// doomed returns a write whose condition cannot hold, so that it is never stored.
func doomed(subject string) *nats.Msg {
	m := nats.NewMsg(subject)
	m.Header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatInt(1<<50, 10))
	return m
}

// dropsOld reports whether a stream has a limit, and keeps to it by dropping records that
// may be needed. An earlier version made its streams so, but for the limit.
func dropsOld(c jetstream.StreamConfig) bool {
	return c.Discard == jetstream.DiscardOld && (c.MaxBytes > 0 || c.MaxMsgs > 0)
}

func (h *health) discardNew(ctx context.Context, c jetstream.StreamConfig) error {
	c.Discard = jetstream.DiscardNew
	_, err := h.UpdateStream(ctx, c)
	return err
}

// refuseAtLimits has every stream refuse a write at a limit, rather than drop old records.
// It warns of the settings that lose records, and that it cannot or should not change.
func (h *health) refuseAtLimits(ctx context.Context) {
	for _, c := range h.configs() {
		if c.Discard == jetstream.DiscardOld {
			err := h.complaints.unlessDenied(ctx, func(ctx context.Context) error { return h.discardNew(ctx, c) })
			if err != nil && dropsOld(c) {
				h.log.Warn("at its limit, a NATS stream will drop records that are needed; set its discard policy to new", "stream", c.Name, "error", err)
			}
		}
		if c.MaxAge > 0 {
			h.log.Warn("a NATS stream's max_age will drop records that are needed; remove it", "stream", c.Name)
		}
		if c.PersistMode == jetstream.AsyncPersistMode {
			h.log.Warn("a NATS stream does not sync every write, for its persist_mode is async", "stream", c.Name)
		}
	}
}

// A usage is the bytes of samples and of reports that one replica holds.
type usage struct{ segments, results int64 }

func (u usage) total() int64 { return u.segments + u.results }

// lastUsage returns the usage as last seen.
func (h *health) lastUsage() (u usage) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.streams {
		switch kindOf(s.prefix) {
		case Segments:
			u.segments += int64(s.info.State.Bytes)
		case Results:
			u.results += int64(s.info.State.Bytes)
		}
	}
	return u
}

// measure returns the usage as it is.
func (h *health) measure(ctx context.Context) (usage, error) {
	for _, s := range h.matching(func(s *watched) bool { return kindOf(s.prefix) == Segments || kindOf(s.prefix) == Results }) {
		if _, err := h.read(ctx, s); err != nil {
			return usage{}, classify(ctx, err)
		}
	}
	return h.lastUsage(), nil
}
