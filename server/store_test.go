package server_test

import (
	"bytes"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/qbound/qbound/server"
)

func TestSecondServerOnAFolderIsRefused(t *testing.T) {
	store := server.Store{Dir: t.TempDir()}
	startLive(t, store)
	if _, err := server.New(server.Config{Store: store}); err == nil || !strings.Contains(err.Error(), "in use by another server") {
		t.Errorf("got %v", err)
	}
}

// holds reports whether any file under dir has a slot of so many bits.
func holds(t *testing.T, dir string, bits float64) (found bool) {
	editFiles(t, dir, func(data []byte) bool {
		found = found || bytes.Contains(data, protowire.AppendFixed64(nil, math.Float64bits(bits)))
		return false
	})
	return found
}

// editFiles passes each file under dir to edit, and saves it if told to.
func editFiles(t *testing.T, dir string, edit func(data []byte) bool) {
	t.Helper()
	if err := filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		var data []byte
		if err == nil && !d.IsDir() {
			if data, err = os.ReadFile(path); err == nil && edit(data) {
				err = os.WriteFile(path, data, 0o600)
			}
		}
		if errors.Is(err, fs.ErrNotExist) { // the server removed it meanwhile
			return nil
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
}

func TestRetentionKeepsWhatHasNoReportYet(t *testing.T) {
	for name, store := range map[string]server.Store{"age": {MaxAge: 500 * time.Millisecond}, "size": {MaxBytes: 2}} {
		t.Run(name, func(t *testing.T) {
			const solved, open = 1.2345, 2.3456
			kept, bits := newStore(t), append(slices.Repeat([]float64{solved}, 30), open, open, open, open, open, open, open, open)
			l := startLive(t, kept)
			l.create("a", "")
			l.store("a", 0, bits)
			l.watch("a", "").reports(0, 3)
			l.stop()

			store.Dir, store.Cluster = kept.Dir, kept.Cluster
			l = startLive(t, store)
			var err error
			l.eventually(func() bool {
				_, err = l.watch("a", "").until(isReport)
				return err != nil
			})
			failsWith(t, err, codes.OutOfRange, "the oldest is period")
			// Once the samples are gone, other ones can no longer be told from them.
			l.eventually(func() bool {
				answers, err := l.ingest(batchOf("a", 21, 9))
				return err == nil && answers[0].GetRefusal() == nil
			})
			l.stop()

			l = startLive(t, kept)
			l.store("a", 38, []float64{0, 0})
			if r := l.watch("a", "from_period: 3").reports(3, 1)[0]; r.GetMissingSlots() != 0 || math.Abs(r.GetArrivedBits()-8*open) > 1e-9 {
				t.Errorf("got %v", r)
			}
		})
	}
}

// spoil changes one byte of each stored copy of a number.
func spoil(t *testing.T, dir string, number float64) {
	t.Helper()
	if !holds(t, dir, number) {
		t.Fatalf("%v is not stored", number)
	}
	pattern := protowire.AppendFixed64(nil, math.Float64bits(number))
	editFiles(t, dir, func(data []byte) (found bool) {
		for at := bytes.Index(data, pattern); at >= 0; at = bytes.Index(data, pattern) {
			data[at]++
			found = true
		}
		return found
	})
}

func TestDamageIsReported(t *testing.T) {
	store := server.Store{Dir: t.TempDir()}
	l := startLive(t, store)
	l.create("a", "")
	for period := range 4 {
		l.store("a", 10*period, slices.Repeat([]float64{1.0625 + float64(period)}, 10))
	}
	for slot, bits := range []float64{1, 1.234567, 1} {
		l.store("a", 40+slot, []float64{bits})
	}
	l.watch("a", "").reports(0, 4)
	l.stop()
	spoil(t, store.Dir, 20.625) // what arrived in period 1
	spoil(t, store.Dir, 1.234567)

	l = startLive(t, store)
	w := l.watch("a", "")
	w.reports(0, 1)
	_, err := w.until(isReport)
	failsWith(t, err, codes.DataLoss, "period 1 ")
	l.store("a", 43, make([]float64, 7))
	if r := l.watch("a", "from_period: 2").reports(2, 3)[2]; r.GetMissingSlots() != 1 || !slices.Contains(noteKinds(r.GetNotes()), "DAMAGED") {
		t.Errorf("got %v", r)
	}
}

func TestFullDiskRefusesWritesAndLosesNothing(t *testing.T) {
	dir := smallDisk(t, 16<<20)
	l := startLive(t, server.Store{Dir: dir})
	l.create("a", "settings {period {seconds: 100}}")
	filler := filepath.Join(dir, "filler")
	l.must(os.WriteFile(filler, make([]byte, 9<<20), 0o600))

	bits, stored := unpackable(10_010), 0
	var err error
	for ; err == nil; stored++ {
		_, err = l.ingest(batchOf("a", stored*len(bits), bits...))
	}
	failsWith(t, err, codes.ResourceExhausted, "the disk has")
	stored--
	if l.status("a").GetNextSlot() != uint64(stored*len(bits)) {
		t.Errorf("%d batches were acknowledged, and the status is %v", stored, l.status("a"))
	}
	if os.WriteFile(filler, make([]byte, 16<<20), 0o600) == nil { // takes the last byte
		t.Fatal("the disk is not full")
	}
	_, err = l.ingest(batchOf("a", stored*len(bits), bits...))
	failsWith(t, err, codes.ResourceExhausted, "0 MiB free")
	l.must(os.Remove(filler))
	l.store("a", stored*len(bits), bits)
	for _, r := range l.watch("a", "").reports(0, stored+1) {
		if r.GetArrivedBits() != 10_010 {
			t.Errorf("got %v", r)
		}
	}
}

func TestDamagedStreamStopsTheServer(t *testing.T) {
	store := server.Store{Dir: t.TempDir()}
	l := startLive(t, store)
	l.create("a", "")
	l.stop()
	editFiles(t, store.Dir, func(data []byte) bool {
		at := bytes.Index(data, []byte("qbound.format"))
		if at >= 0 {
			data[at]++
		}
		return at >= 0
	})
	if _, err := server.New(server.Config{Store: store}); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("got %v", err)
	}
}
