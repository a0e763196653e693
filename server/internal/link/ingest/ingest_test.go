package ingest

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/background"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/store/storetest"
	"github.com/qbound/qbound/server/internal/storagepb"
)

func newSession(t *testing.T, s *store.Store) (*Session, context.Context) {
	tasks := background.NewGroup(storetest.Log)
	t.Cleanup(tasks.Stop)
	return New(s, tasks).NewSession(t.Context())
}

// send submits a request that is given as text, and waits for its answer.
func send(ctx context.Context, t *testing.T, s *Session, link, text string) Answer {
	t.Helper()
	return submit(ctx, t, s, storetest.Parse(t, &qboundv1.IngestRequest{Link: link}, text))
}

func submit(ctx context.Context, t *testing.T, s *Session, req *qboundv1.IngestRequest) Answer {
	t.Helper()
	answers := make(chan Answer, 1)
	s.Submit(req, func(a Answer) { answers <- a })
	select {
	case a := <-answers:
		return a
	case <-ctx.Done():
		t.Fatalf("the session failed: %v", context.Cause(ctx))
		return Answer{}
	}
}

const dropReadings = `samples {flush: true
	readings {time: 10 octets: 0 kind: READING_KIND_DROPPED_PACKETS} readings {time: 13 octets: 6 kind: READING_KIND_DROPPED_PACKETS}}`

func TestRules(t *testing.T) {
	const readings = "samples {flush: true readings {time: 10 octets: 0} readings {time: 11 octets: 1} readings {time: 12 octets: 3} readings {time: 13 octets: 6}}"
	const dropped = "samples {bits: [1, 2] dropped_packets: [0, 5]}"
	s := storetest.Open(t)
	for _, test := range []struct {
		name          string
		batches       []string
		slots, counts string
		refusal       error  // of the last batch
		bad           string // or else the field that it is refused for
	}{
		{name: "in order", batches: []string{"samples {bits: [1, 2]}", "samples {first_slot: 2 bits: 3}"}, slots: "[1 2 3]"},
		{name: "sent again", batches: []string{"samples {bits: [1, 2]}", "samples {bits: [1, 2]}"}, slots: "[1 2]"},
		{name: "overlap", batches: []string{"samples {bits: [1, 2]}", "samples {first_slot: 1 bits: [2, 3]}"}, slots: "[1 2 3]"},
		{name: "gap", batches: []string{"samples {bits: 1}", "samples {first_slot: 3 bits: 4}"}, slots: "[1 NaN NaN 4]", counts: "gaps: 1"},
		{
			name: "other values", batches: []string{"samples {bits: [1, 2]}", "samples {bits: [1, 9, 3]}"},
			slots: "[1 2]", counts: "conflicts: 1", refusal: store.ErrExists,
		},
		{
			name: "into a gap", batches: []string{"samples {first_slot: 1 bits: 2}", "samples {bits: 1}"},
			slots: "[NaN 2]", counts: "gaps: 1 late: 1", refusal: store.ErrExists,
		},
		{name: "a new writer", batches: []string{"writer: 'x' samples {bits: 1}", "writer: 'y' samples {first_slot: 1 bits: 2}"}, slots: "[1 2]"},
		{
			name:    "the old writer returns",
			batches: []string{"writer: 'x' samples {bits: 1}", "writer: 'y' samples {first_slot: 1 bits: 2}", "writer: 'x' samples {first_slot: 2 bits: 3}"},
			slots:   "[1 2]", counts: "writer_clashes: 1", refusal: store.ErrClash,
		},
		{
			name: "counts", batches: []string{"samples {bits: [1, 2] dropped_bits: [0, 5]}", "samples {first_slot: 3 bits: 4 sent_packets: 6 peak_queue_bits: 7}"},
			slots: "[1 2 NaN 4] dropped_bits [0 5 NaN NaN] sent_packets [NaN NaN NaN 6] peak_queue_bits [NaN NaN NaN 7]", counts: "gaps: 1",
		},
		{
			name: "counts overlap", batches: []string{dropped, "samples {first_slot: 1 bits: [2, 3] dropped_packets: [5, 6]}"},
			slots: "[1 2 3] dropped_packets [0 5 6]",
		},
		{
			name: "other counts", batches: []string{dropped, "samples {bits: [1, 2, 3] dropped_packets: [0, 4, 0]}"},
			slots: "[1 2] dropped_packets [0 5]", counts: "conflicts: 1", refusal: store.ErrExists,
		},
		{
			name: "counts left out", batches: []string{dropped, "samples {bits: 1}"},
			slots: "[1 2] dropped_packets [0 5]", counts: "conflicts: 1", refusal: store.ErrExists,
		},
		{name: "counts added", batches: []string{"samples {bits: [1, 2]}", dropped}, slots: "[1 2]", counts: "conflicts: 1", refusal: store.ErrExists},
		{name: "too few counts", batches: []string{"samples {bits: [1, 2] dropped_bits: 1}"}, slots: "[]", counts: "refused: 1", bad: "samples.dropped_bits"},
		{name: "counts alone", batches: []string{"samples {sent_packets: 1}"}, slots: "[]", counts: "refused: 1", bad: "samples.sent_packets"},
		{name: "a negative count", batches: []string{"samples {bits: 1 dropped_packets: -1}"}, slots: "[]", counts: "refused: 1", bad: "samples.dropped_packets"},
		{name: "a count of NaN", batches: []string{"samples {bits: 1 peak_queue_bits: nan}"}, slots: "[]", counts: "refused: 1", bad: "samples.peak_queue_bits"},
		{name: "counts after readings", batches: []string{readings, "samples {dropped_bits: 1}"}, slots: "[8 16 24]", counts: "refused: 1", bad: "samples.bits"},
		{name: "drops before traffic", batches: []string{dropReadings, readings}, slots: "[8 16 24] dropped_packets [2 2 2]"},
		{name: "no samples", batches: []string{""}, slots: "[]", counts: "refused: 1", bad: "samples"},
		{name: "negative", batches: []string{"samples {bits: -1}"}, slots: "[]", counts: "refused: 1", bad: "samples.bits"},
		{name: "too long a gap", batches: []string{"samples {first_slot: 400004 bits: 1}"}, slots: "[]", counts: "refused: 1", bad: "samples.first_slot"},
		{name: "readings, twice", batches: []string{readings, readings}, slots: "[8 16 24]"},
		{
			name: "counters outlast a refusal", batches: []string{readings, "samples {bits: 1}", "samples {flush: true readings {time: 14 octets: 10}}"},
			slots: "[8 16 24 32]", counts: "refused: 1",
		},
		{name: "readings after volumes", batches: []string{"samples {bits: 1}", readings}, slots: "[1]", counts: "refused: 1", bad: "samples.readings"},
		{name: "volumes after readings", batches: []string{readings, "samples {bits: 1}"}, slots: "[8 16 24]", counts: "refused: 1", bad: "samples.bits"},
	} {
		// With two nodes, each finds that the other has written since it last did.
		for nodes := 1; nodes <= 2; nodes++ {
			t.Run(fmt.Sprint(test.name, " on ", nodes), func(t *testing.T) {
				def := storetest.Define(t, s, t.Name(), "")
				first, firstCtx := newSession(t, store.New(s.Journal))
				second, secondCtx := newSession(t, store.New(s.Journal))
				var a Answer
				for i, text := range test.batches {
					if i%nodes == 0 {
						a = send(firstCtx, t, first, def.Name(), text)
					} else {
						a = send(secondCtx, t, second, def.Name(), text)
					}
				}
				if test.bad == "" && !errors.Is(a.Refusal, test.refusal) || test.bad != "" && storetest.BadField(t, a.Refusal) != test.bad {
					t.Errorf("the last batch has the refusal %v", a.Refusal)
				}
				got := storetest.Slots(t, s, def)
				if got != test.slots || !proto.Equal(a.Counts, storetest.Parse(t, &qboundv1.SampleCounts{}, test.counts)) {
					t.Errorf("got %s and {%v}, want %s and {%s}", got, a.Counts, test.slots, test.counts)
				}
			})
		}
	}
}

func TestBatchesThatWaitShareARecord(t *testing.T) {
	s := storetest.Open(t)
	live, _ := newSession(t, s)
	failed, _ := newSession(t, s)
	failed.fail(nil)
	type sent struct {
		session *Session
		samples string
	}
	for _, test := range []struct {
		name      string
		batches   []sent
		nextSlots string // in the answers
		records   int
	}{
		{"in order", []sent{{live, "bits: 1"}, {live, "first_slot: 1 bits: 2"}}, "[1 2]", 1},
		{"a repeat", []sent{{live, "bits: 1"}, {live, "bits: 1"}}, "[1 1]", 1},
		{"an overlap", []sent{{live, "bits: 1"}, {live, "bits: [1, 2]"}}, "[1 2]", 2},
		{"a failed session", []sent{{failed, "bits: [5, 6, 7]"}, {live, "bits: 1"}}, "[1]", 1},
		{"too many slots", []sent{{live, strings.Repeat("bits: 1 ", maxBatchSlots)}, {live, "first_slot: 65536 bits: 1"}}, "[65536 65537]", 2},
	} {
		def := storetest.Define(t, s, test.name, "")
		var w writer
		var nextSlots []uint64
		for _, b := range test.batches {
			w.enqueue(batch{session: b.session, samples: storetest.Parse(t, &qboundv1.Samples{}, b.samples), answer: func(a Answer) {
				storetest.Must(t, a.Refusal)
				nextSlots = append(nextSlots, a.NextSlot)
			}})
		}
		w.drain(t.Context(), s, def.ID(), def.Name())
		records := 0
		storetest.Must(t, s.Scan(def.ID(), 0, w.head.Sequence).Each(t.Context(), func(store.Segment) bool {
			records++
			return true
		}))
		if fmt.Sprint(nextSlots) != test.nextSlots || records != test.records {
			t.Errorf("%s: got %v in %d records, want %s in %d", test.name, nextSlots, records, test.nextSlots, test.records)
		}
	}
}

func TestTheLargestBatchesFitTheJournal(t *testing.T) {
	s := storetest.Open(t)
	session, ctx := newSession(t, s)
	ramp := make([]float64, maxBatchSlots)
	for i := range ramp {
		ramp[i] = float64(i)
	}
	def := storetest.Define(t, s, "volumes", "")
	volumes := &qboundv1.Samples{FirstSlot: 1, Bits: ramp, DroppedBits: ramp, DroppedPackets: ramp, SentPackets: ramp, PeakQueueBits: ramp}
	for range 2 {
		a := submit(ctx, t, session, &qboundv1.IngestRequest{Link: def.Name(), Samples: volumes})
		if a.Refusal != nil || a.NextSlot != maxBatchSlots+1 || !proto.Equal(a.Counts, &qboundv1.SampleCounts{Gaps: 1}) {
			t.Fatalf("got %+v", a)
		}
	}
	if got := strings.Count(storetest.Slots(t, s, def), fmt.Sprint(append([]float64{math.NaN()}, ramp...))); got != 5 {
		t.Errorf("%d lists are stored whole, want 5", got)
	}

	// Each reading begins a span inside a slot of its own, and so makes two stretches.
	def = storetest.Define(t, s, "readings", "settings {capacity_bits_per_second: 1e12}")
	readings := &qboundv1.Samples{TimeUnit: qboundv1.TimeUnit_TIME_UNIT_MICROSECONDS, Flush: true}
	for i := range maxBatchReadings {
		readings.Readings = append(readings.Readings, &qboundv1.Reading{Time: int64(i) * 10_000_001, Octets: uint64(i * i), Kind: qboundv1.ReadingKind(i % 6)})
	}
	if a := submit(ctx, t, session, &qboundv1.IngestRequest{Link: def.Name(), Samples: readings}); a.Refusal != nil || a.NextSlot < 40_000 {
		t.Errorf("got %+v", a)
	}
}

func TestOnlyTrafficKeepsALinkFromGoingStale(t *testing.T) {
	s := storetest.Open(t)
	session, ctx := newSession(t, s)
	def := storetest.Define(t, s, "a", "")
	for i, text := range []string{dropReadings, "samples {readings {time: 10}}"} {
		storetest.Must(t, send(ctx, t, session, "a", text).Refusal)
		if head := s.View.State(def.ID()).Head.Message; (head.GetWritten() != nil) != (i == 1) {
			t.Errorf("after %s, the head is {%v}", text, head)
		}
	}
}

func TestSegmentsLeaveTheProfileOut(t *testing.T) {
	s := storetest.Open(t)
	session, ctx := newSession(t, s)
	def := storetest.Define(t, s, "a", "settings {burst_profile: 'large'}")
	storetest.Must(t, send(ctx, t, session, "a", "samples {bits: 1}").Refusal)
	var segment storagepb.Segment
	_, err := s.ReadHead(ctx, def.ID(), &segment)
	if !proto.Equal(segment.GetSettings(), storetest.Link(t, "a", "").GetSettings()) {
		t.Errorf("got {%v}, %v", &segment, err)
	}
}

func TestAClosedPeriodMakesAJob(t *testing.T) {
	s := storetest.Open(t)
	session, ctx := newSession(t, s)
	storetest.Define(t, s, "open", "")
	closed := storetest.Define(t, s, "closed", "")
	send(ctx, t, session, "open", "samples {bits: [1, 2, 3]}")
	send(ctx, t, session, "closed", "samples {bits: [1, 2, 3, 4]}")
	id, err := s.Journal.Jobs.Work(ctx, func(string) {})
	if id != closed.ID() {
		t.Errorf("the first job is %q, %v; want %q", id, err, closed.ID())
	}
	if a := send(ctx, t, session, "absent", "samples {bits: 1}"); !errors.Is(a.Refusal, store.ErrNotFound) {
		t.Errorf("a batch for no link has the refusal %v", a.Refusal)
	}
}

func TestANodeThatMissedADeletionAcknowledgesNothingToTheOldLink(t *testing.T) {
	s := storetest.Open(t)
	const batch = "samples {bits: [7, 2]}"
	for what, test := range map[string]struct {
		had      string // the old link's batch
		unpurged bool   // and a new session sends the batch
	}{
		"no samples":       {},
		"some samples":     {had: "samples {bits: 7}"},
		"the same samples": {had: batch},
		"a late purge":     {had: "samples {bits: 7}", unpurged: true},
	} {
		t.Run(what, func(t *testing.T) {
			name := t.Name()
			old, cutOff := storetest.Define(t, s, name, ""), store.New(s.Journal) // which follows nothing
			_, err := cutOff.ReadDefinition(t.Context(), name)
			storetest.Must(t, err)
			session, ctx := newSession(t, cutOff)
			if test.had != "" {
				send(ctx, t, session, name, test.had)
			}
			storetest.Delete(t, s, name)
			if test.unpurged {
				session, ctx = session.ingester.NewSession(t.Context())
			} else {
				storetest.Must(t, s.Purge(t.Context(), old.ID()))
			}
			anew := storetest.Define(t, s, name, "")

			answers := make(chan Answer, 1)
			session.Submit(storetest.Parse(t, &qboundv1.IngestRequest{Link: name}, batch), func(a Answer) { answers <- a })
			select {
			case a := <-answers:
				t.Fatalf("the batch is answered with %+v", a)
			case <-ctx.Done():
			}
			if err := context.Cause(ctx); !errors.Is(err, journal.ErrUnavailable) {
				t.Fatalf("the session fails with %v, which a client would not try again", err)
			}
			session, ctx = newSession(t, cutOff)
			send(ctx, t, session, name, batch)
			if head, err := s.ReadHead(t.Context(), anew.ID(), nil); err != nil || head.Message.GetNextSlot() != 2 {
				t.Errorf("the new link has the head {%v} and %v, want 2 slots", head.Message, err)
			}
		})
	}
}
