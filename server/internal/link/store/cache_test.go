package store

import (
	"math/rand/v2"
	"testing"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/link/store/packed"
	"github.com/qbound/qbound/server/internal/storagepb"
)

func TestPruneFreesWhatIsNotNeeded(t *testing.T) {
	at := func(segment, checkpoint uint64) State {
		return State{Def: &Definition{}, Position: Position{&storagepb.Position{Sequence: segment}, checkpoint}}
	}
	stale := State{Def: &Definition{}, Stale: true}
	for _, test := range []struct {
		name    string
		state   State
		crowded bool
		want    [3]bool // whether each segment is left, and the checkpoint
	}{
		{"nothing solved", at(0, 7), true, [...]bool{true, true, true}},
		{"the first segment solved", at(2, 7), false, [...]bool{false, true, true}},
		{"a later checkpoint from another node", at(2, 8), false, [...]bool{false, true, false}},
		{"stale, with room to spare", stale, false, [...]bool{true, true, true}},
		{"stale, and in the way", stale, true, [3]bool{}},
		{"deleted", State{}, false, [3]bool{}},
	} {
		c := newCache(newView())
		c.addSegment("a", 1, 0, nil)
		c.addSegment("a", 2, 1, nil)
		c.setCheckpoint("a", &storagepb.Checkpoint{}, 6)
		c.setCheckpoint("a", &storagepb.Checkpoint{}, 7)
		c.prune("a", test.state, test.crowded)
		var got [3]bool
		_, got[0] = c.segmentFrom("a", 1)
		_, got[1] = c.segmentFrom("a", 2)
		_, got[2] = c.checkpointAt("a", 7)
		if got != test.want || (c.bytes.Load() == 0) != (got == [3]bool{}) {
			t.Errorf("%s: got %v in %d bytes, want %v", test.name, got, c.bytes.Load(), test.want)
		}
	}
}

func TestAFullCacheTakesNothing(t *testing.T) {
	c := newCache(newView())
	c.bytes.Store(maxCacheBytes)
	c.addSegment("a", 1, 0, []byte{0x08, 1}) // first_slot: 1
	if _, ok := c.segmentFrom("a", 1); ok || c.bytes.Load() != maxCacheBytes || !c.crowded.Load() {
		t.Errorf("cached is %v, with %d bytes in all", ok, c.bytes.Load())
	}
}

func TestAListGivesBackItsSegmentsButForTheirCounters(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var list segmentList
	var segments []*storagepb.Segment // each has the sequence 10·(its index + 1)
	settings, slot := (*qboundv1.Settings)(nil), uint64(0)
	for i := range uint64(200) {
		if rng.IntN(20) == 0 {
			settings = &qboundv1.Settings{BufferBits: rng.Float64()}
		}
		s := &storagepb.Segment{FirstSlot: slot, Settings: settings, Counters: &storagepb.Counters{Started: true}}
		for range rng.IntN(3) {
			s.Stretches = append(s.Stretches, &storagepb.Stretch{Slots: 3, Bits: []float64{8, 16, float64(rng.IntN(99))}, DroppedBits: []float64{rng.Float64()}})
		}
		body, err := proto.Marshal(packed.Segment(s))
		if err != nil {
			t.Fatal(err)
		}
		list.add(10*(i+1), 10*i, body)
		s.Counters, segments, slot = nil, append(segments, s), EndOf(s)
	}
	const dropped = 50
	list.dropBefore(10*dropped + 1)
	for i, want := range segments {
		sequence := 10 * uint64(i+1)
		got, ok := list.from(sequence - 9)
		if ok != (i >= dropped) || ok && (got.Sequence != sequence || !proto.Equal(got.Message, want)) {
			t.Fatalf("segment %d: got %v, %v; want {%v}", i, got, ok, want)
		}
		for slot := want.GetFirstSlot(); slot < EndOf(want); slot++ {
			if found, has := list.find(slot); has != ok || has && found != sequence {
				t.Fatalf("slot %d of segment %d: got %d, %v", slot, i, found, has)
			}
		}
	}

	list.add(5000, 0, nil) // as after a link is deleted and restored
	if got, _ := list.from(1); got.Sequence != 5000 {
		t.Errorf("the first segment is %v, which was purged", got)
	}
}
