package backup

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/catalog"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/store/storetest"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// newService returns a service with room for one link.
func newService(s *store.Store) *Service {
	return New(s, catalog.New(s, 1, storetest.Log), time.Hour)
}

// backedUp returns a link that has records of each kind, and its backup.
func backedUp(t *testing.T) (*store.Definition, []byte) {
	s := storetest.Open(t)
	def := storetest.Define(t, s, "a", "")
	storetest.Append(t, s, def, 0, 1, 2, 3, 4, 5, 6, 7)
	last := storetest.Append(t, s, def, 8)
	storetest.Report(t, s, def, 0, 1)
	storetest.Checkpoint(t, s, def, 2, last, 3)
	var file bytes.Buffer
	storetest.Must(t, newService(s).Backup(t.Context(), &file))
	return def, file.Bytes()
}

func TestRestoreBringsBackEveryRecordOnce(t *testing.T) {
	def, file := backedUp(t)
	s := storetest.Open(t)
	service := newService(s)
	// This leaves the link's records, but for its definition.
	_, err := service.Restore(t.Context(), bytes.NewReader(file[:len(file)-15]))
	if storetest.BadField(t, err) != "chunk" || s.View.Count() != 0 {
		t.Fatalf("a file that is cut short gives %v, and %d links", err, s.View.Count())
	}
	for _, want := range []*qboundv1.RestoreResponse{{Restored: 1}, {Skipped: 1}} {
		got, err := service.Restore(t.Context(), bytes.NewReader(file))
		if !proto.Equal(got, want) {
			t.Fatalf("got {%v}, %v; want {%v}", got, err, want)
		}
		restored, err := s.Find(t.Context(), "a")
		storetest.Must(t, err)
		checkpoint, err := s.ReadCheckpoint(t.Context(), def.ID())
		storetest.Must(t, err)
		records := fmt.Sprint(storetest.Slots(t, s, def), storetest.Periods(t, s, def), checkpoint.Position.GetNextPeriod(), checkpoint.State.GetObservedBits())
		if records != "[0 1 2 3 4 5 6 7 8][0 1]2 3" || !proto.Equal(restored.Definition, def.Definition) {
			t.Errorf("got {%v} with %s", restored.Definition, records)
		}
	}
}

func TestRestoreRefuses(t *testing.T) {
	def, file := backedUp(t)
	changed := func(at int) []byte {
		file := slices.Clone(file)
		file[at] ^= 1
		return file
	}
	made := func(link *qboundv1.Link, stretch string) []byte {
		file := bytes.NewBufferString(fileMagic)
		for _, e := range []*storagepb.Entry{
			{Item: &storagepb.Entry_Definition{Definition: &storagepb.Definition{Link: link}}},
			{Item: &storagepb.Entry_Segment{Segment: storetest.Parse(t, &storagepb.Segment{}, "stretches {"+stretch+"}")}},
			endEntry, endEntry,
		} {
			storetest.Must(t, writeEntry(file, e))
		}
		return file.Bytes()
	}
	for _, test := range []struct {
		name        string
		file        []byte
		there, text string // a link that is in the store already
		want        error  // if nil, the file is at fault
	}{
		{name: "a later format", file: changed(len(fileMagic) - 2)},
		{name: "a huge entry", file: changed(len(fileMagic))},
		{name: "a wrong checksum", file: changed(len(fileMagic) + 4)},
		{name: "an id that is a pattern", file: made(storetest.Link(t, "a", "id: '*'"), "slots: 1")},
		{name: "too few samples", file: made(def.GetLink(), "slots: 3 bits: [1, 2]")},
		{name: "packed samples cut short", file: made(def.GetLink(), `slots: 3 packed: "\003"`)},
		{name: "the id is taken", file: file, there: "b", text: fmt.Sprintf("id: %q", def.ID())},
		{name: "the name is taken", file: file, there: "a", want: store.ErrExists},
		{name: "no room", file: file, there: "b", want: store.ErrLimit},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := storetest.Open(t)
			if test.there != "" {
				storetest.Define(t, s, test.there, test.text)
			}
			_, err := newService(s).Restore(t.Context(), bytes.NewReader(test.file))
			if test.want == nil && storetest.BadField(t, err) != "chunk" || test.want != nil && !errors.Is(err, test.want) {
				t.Errorf("got %v", err)
			}
			if got := storetest.Slots(t, s, def); got != "[]" {
				t.Errorf("the slots %s were stored", got)
			}
		})
	}
}

// A writer may cut short retention's copy of an open period. Part of the copy is later the
// link's oldest segment, with a gap after it.
func TestTrimmedSlotsAreNotMissed(t *testing.T) {
	s := storetest.Open(t)
	def := storetest.Define(t, s, "a", "")
	storetest.Append(t, s, def, 0)
	trimmed := storetest.Append(t, s, def, 1, 2)
	part := &storagepb.Segment{Settings: def.Settings(), Stretches: []*storagepb.Stretch{{Slots: 1, Bits: []float64{0}}}}
	_, err := s.AppendSegment(t.Context(), def.ID(), trimmed, &storagepb.Head{NextSlot: 3}, part)
	storetest.Must(t, err)
	last := storetest.Append(t, s, def, 3, 4)
	storetest.Report(t, s, def, 0)
	storetest.Checkpoint(t, s, def, 1, last, 0)
	storetest.Must(t, s.Journal.Segments.Purge(t.Context(), def.ID(), trimmed))
	storetest.Must(t, newService(s).Backup(t.Context(), io.Discard))
}

func TestBackupNeedsEverySlotPastTheCheckpoint(t *testing.T) {
	for solved, want := range map[uint32]error{0: journal.ErrUnavailable, 1: nil} {
		s := storetest.Open(t)
		def := storetest.Define(t, s, "a", "")
		trimmed := storetest.Append(t, s, def, 0, 1, 2)
		storetest.Checkpoint(t, s, def, solved, storetest.Append(t, s, def, 3, 4), 0)
		storetest.Must(t, s.Journal.Segments.Purge(t.Context(), def.ID(), trimmed))
		if err := newService(s).Backup(t.Context(), io.Discard); !errors.Is(err, want) {
			t.Errorf("with %d periods solved: got %v, want %v", solved, err, want)
		}
	}
}
