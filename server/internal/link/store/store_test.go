package store_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/store/storetest"
	"github.com/qbound/qbound/server/internal/storagepb"
)

func TestScannerReadsAnyWindow(t *testing.T) {
	// Two nodes take turns, so each has cached only some of the segments.
	s := storetest.Open(t)
	other := store.New(s.Journal)
	def := storetest.Define(t, s, "a", "")
	storetest.Append(t, s, def, 0, 1, 2)
	second := storetest.Append(t, other, def, 3, 4)
	last := storetest.Append(t, s, def, 5, 6, 7)
	for _, test := range []struct {
		first, count uint64
		want         string
		missing      int
		resume       uint64
	}{
		{0, 8, "[0 1 2 3 4 5 6 7]", 0, last},
		{2, 2, "[2 3]", 0, second},
		{3, 1, "[3]", 0, second},
		{4, 2, "[4 5]", 0, last},
		{7, 3, "[7 NaN NaN]", 2, last},
	} {
		for _, node := range []*store.Store{s, other} {
			scanner := node.Scan(def.ID(), 0, last)
			storetest.Must(t, scanner.Seek(t.Context(), test.first))
			w, err := scanner.Read(t.Context(), test.first, test.count)
			storetest.Must(t, err)
			if fmt.Sprint(w.Bits) != test.want || w.Missing != test.missing || scanner.Sequence() != test.resume {
				t.Errorf("got %v with %d missing, resuming at %d; want %+v", w.Bits, w.Missing, scanner.Sequence(), test)
			}
		}
	}
}

func TestClip(t *testing.T) {
	const text = "first_slot: 10 stretches {slots: 3 bits: [1, 2, 3]} stretches {slots: 2} stretches {slots: 4 bits: 7 resolution_nanos: 9 cached: true}"
	segment := storetest.Parse(t, &storagepb.Segment{}, text)
	for _, test := range []struct {
		first, end uint64
		want       string
	}{
		{0, 10, ""},
		{11, 14, "stretches {slots: 2 bits: [2, 3]} stretches {slots: 1}"},
		{17, 99, "stretches {slots: 2 bits: 7 resolution_nanos: 9 cached: true}"},
		{19, 99, ""},
	} {
		got := &storagepb.Segment{Stretches: store.Clip(segment, test.first, test.end)}
		if !proto.Equal(got, storetest.Parse(t, &storagepb.Segment{}, test.want)) {
			t.Errorf("got {%v}, want %+v", got, test)
		}
	}
}

func TestSubscribersHearOfChanges(t *testing.T) {
	s := store.New(storetest.Open(t).Journal) // it follows nothing, so only its own writes count
	a, b := storetest.Define(t, s, "a", ""), storetest.Define(t, s, "b", "")
	named, all := s.View.Subscribe("a"), s.View.Subscribe("")
	defer named.Close()
	defer all.Close()
	for _, step := range []struct {
		name       string
		do         func()
		named, all int
	}{
		{"samples", func() { storetest.Append(t, s, a, 1) }, 0, 0},
		{"two results", func() { storetest.Report(t, s, a, 0, 1) }, 1, 1},
		{"their checkpoint", func() { storetest.Checkpoint(t, s, a, 2, 1, 0) }, 0, 0},
		{"a checkpoint ahead of the results", func() { storetest.Checkpoint(t, s, a, 3, 1, 0) }, 1, 1},
		{"another link's result", func() { storetest.Report(t, s, b, 0) }, 0, 1},
		{"deletion", func() { storetest.Delete(t, s, "a") }, 1, 1},
	} {
		step.do()
		gotNamed, gotAll := named.Take(), all.Take()
		if len(gotNamed) != step.named || len(gotAll) != step.all {
			t.Errorf("%s: got %v by name and %v in all; want %d and %d", step.name, gotNamed, gotAll, step.named, step.all)
		}
	}
}

func TestCatchUpShowsOtherNodesLinks(t *testing.T) {
	s := storetest.Open(t)
	def := storetest.Define(t, store.New(s.Journal), "a", "")
	storetest.Must(t, s.CatchUp(t.Context()))
	if id, _ := s.View.IDOf("a"); id != def.ID() {
		t.Errorf("got the id %q, want %q", id, def.ID())
	}
}

func TestStaleness(t *testing.T) {
	s := storetest.Open(t)
	for _, test := range []struct {
		link  string
		age   time.Duration
		stale bool
	}{
		{"", 30 * time.Second, false},
		{"", 90 * time.Second, true},
		{"settings {slot {seconds: 60} period {seconds: 60}}", 90 * time.Second, false},
		{"stale_after {seconds: 10}", 30 * time.Second, true},
	} {
		head := store.Head{Message: &storagepb.Head{Written: timestamppb.New(time.Now().Add(-test.age))}}
		state := store.State{Def: storetest.Define(t, s, "a", test.link), Head: head}
		if state.Describe().GetStatus().GetStale() != test.stale {
			t.Errorf("not so: %+v", test)
		}
	}
}

func TestDeletedLinksAreForgottenInTime(t *testing.T) {
	s := store.New(storetest.Open(t).Journal)
	own := store.NewPerLink[int](s.View)
	kept, deleted := storetest.Define(t, s, "kept", ""), storetest.Define(t, s, "deleted", "")
	storetest.Delete(t, s, "deleted")
	for _, def := range []*store.Definition{kept, deleted} {
		storetest.Checkpoint(t, s, def, 1, 1, 0)
		*own.Of(def.ID()) = 1
	}
	for _, test := range []struct {
		before  time.Duration
		name    string
		id      string
		remains bool
	}{
		{-time.Hour, "deleted", deleted.ID(), true},
		{time.Hour, "deleted", deleted.ID(), false},
		{time.Hour, "kept", kept.ID(), true},
	} {
		storetest.Must(t, s.ForgetDeleted(t.Context(), time.Now().Add(test.before)))
		def, err := s.ReadDefinition(t.Context(), test.name)
		storetest.Must(t, err)
		checkpoint, err := s.ReadCheckpoint(t.Context(), test.id)
		storetest.Must(t, err)
		got := []bool{def.Revision > 0, checkpoint.Sequence > 0, *own.Of(test.id) > 0}
		if slices.Contains(got, !test.remains) {
			t.Errorf("%+v: whether its definition, checkpoint and own state remain is %v", test, got)
		}
	}
}

func TestTheViewKeepsItsLinksInOrder(t *testing.T) {
	s := storetest.Open(t)
	const red = "labels {key: 'colour' value: 'red'}"
	for _, step := range []struct{ define, text, remove, all, redAfterA string }{
		{define: "c", text: red, all: "c", redAfterA: "c"},
		{define: "a", text: red, all: "ac", redAfterA: "c"},
		{define: "b", all: "ab", redAfterA: "c"},
		{define: "b", text: red, all: "ab", redAfterA: "bc"},
		{remove: "b", all: "ac", redAfterA: "c"},
	} {
		if step.remove != "" {
			storetest.Delete(t, s, step.remove)
		} else {
			storetest.Define(t, s, step.define, step.text)
		}
		names := func(after string, labels map[string]string) (names string) {
			for _, link := range s.View.After(after, labels, 2) {
				names += link.Def.Name()
			}
			return names
		}
		if all, some := names("", nil), names("a", map[string]string{"colour": "red"}); all != step.all || some != step.redAfterA {
			t.Errorf("got %s and %s; want %+v", all, some, step)
		}
	}
}
