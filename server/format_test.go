package server_test

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

var newFixture = flag.String("new-fixture", "", "write a store of today's format to this folder")

// fixtureTraffic is the samples of a fixture's link "volumes". The first 35 are stored.
var fixtureTraffic = slices.Repeat([]float64{0, 9, 4, 1, 2, 6, 3, 3}, 5)

// fixtureReadings is the same for its link "readings", whose counter rises by 1 a slot.
func fixtureReadings(from, to int, flush bool) *qboundv1.IngestRequest {
	s := &qboundv1.Samples{Flush: flush}
	for i := from; i < to; i++ {
		s.Readings = append(s.Readings, &qboundv1.Reading{Time: 1_700_000_000_000 + 10*int64(i), Octets: 1000 + uint64(i)})
	}
	return &qboundv1.IngestRequest{Link: "readings", Samples: s}
}

// copiesOf returns a copy of each fixture that matches a pattern, by the fixture's path.
func copiesOf(t *testing.T, pattern string) map[string]string {
	t.Helper()
	fixtures, err := filepath.Glob(pattern)
	if len(fixtures) == 0 {
		t.Fatal("no fixture", err)
	}
	dirs := map[string]string{}
	for _, fixture := range fixtures {
		dirs[fixture] = t.TempDir()
		if err := os.CopyFS(dirs[fixture], os.DirFS(fixture)); err != nil {
			t.Fatal(err)
		}
	}
	return dirs
}

// TestEveryFormatOpens opens the store that each format's first version wrote.
// Never change one: a new format adds another, with -new-fixture.
func TestEveryFormatOpens(t *testing.T) {
	if *newFixture != "" {
		l := startLive(t, server.Store{Dir: *newFixture})
		l.create("volumes", "labels {key: 'site' value: '東京'} settings {buffer_bits: 12 objective {max_loss_ratio: 0.01}}")
		l.create("readings", "settings {capacity_bits_per_second: 1000}")
		l.create("deleted", "")
		_, err := l.DeleteLink(l.ctx, &qboundv1.DeleteLinkRequest{Name: "deleted"})
		l.must(err)
		l.store("volumes", 0, fixtureTraffic[:35])
		_, err = l.ingest(fixtureReadings(0, 35, false))
		l.must(err)
		l.watch("volumes", "").reports(0, 3)
		l.watch("readings", "").reports(0, 2)
		time.Sleep(time.Second) // for the checkpoints
		l.stop()
		l.must(errors.Join(os.Remove(filepath.Join(*newFixture, "lock")), os.Remove(filepath.Join(*newFixture, "ballast"))))
	}
	for fixture, dir := range copiesOf(t, "testdata/format-*") {
		if findings, err := server.CheckStore(dir); len(findings) > 0 || err != nil {
			t.Errorf("%s: the check gives %q, %v", fixture, findings, err)
		}
		l := startLive(t, server.Store{Dir: dir, MaxAge: math.MaxInt64})
		page, err := l.ListLinks(l.ctx, &qboundv1.ListLinksRequest{})
		if links := page.GetLinks(); len(links) != 2 || links[1].GetLabels()["site"] != "東京" || links[1].GetStatus().GetReportedPeriods() != 3 {
			t.Fatalf("%s: got %v, %v", fixture, links, err)
		}
		_, err = l.GetLink(l.ctx, &qboundv1.GetLinkRequest{Name: "deleted"})
		if status.Code(err) != codes.NotFound {
			t.Errorf("%s: the deleted link gives %v", fixture, err)
		}

		// The open periods must close as if nothing had happened.
		// The first is stored partly in each format, and samples that come again are compared.
		l.store("volumes", 0, fixtureTraffic[:38])
		l.stop()
		l = startLive(t, server.Store{Dir: dir, MaxAge: math.MaxInt64})
		l.store("volumes", 0, fixtureTraffic)
		want, err := finish(startAnalyze(t, l.conn, &qboundv1.AnalyzeRequest{Settings: page.GetLinks()[1].GetSettings(), Samples: volumes(0, fixtureTraffic...)}))
		l.must(err)
		for i, r := range l.watch("volumes", "").reports(0, 4) {
			what := fmt.Sprint(fixture, " period ", i)
			near(t, what, r.GetIndependent().GetAverage().GetLossRatio(), want[i].GetIndependent().GetAverage().GetLossRatio().GetUpper())
			near(t, what, r.GetCorrelated().GetAverage().GetMeanQueueBits(), want[i].GetCorrelated().GetAverage().GetMeanQueueBits().GetUpper())
			if r.GetObserved().GetLostBits() != want[i].GetObserved().GetLostBits() || r.GetVerdict() != want[i].GetVerdict() {
				t.Errorf("%s: got %v, want %v", what, r, want[i])
			}
		}
		_, err = l.ingest(fixtureReadings(35, 41, true))
		l.must(err)
		for _, r := range l.watch("readings", "").reports(0, 4) {
			if r.GetArrivedBits() != 80 {
				t.Errorf("%s: got %v", fixture, r)
			}
		}
	}
}

// Only the receipts can tell that a link's last segments are gone.
func TestEveryFormatsReceiptsNameALoss(t *testing.T) {
	for fixture, dir := range copiesOf(t, "testdata/format-*") {
		if _, err := os.Stat(filepath.Join(dir, "receipts")); filepath.Base(fixture) == "format-1" && err != nil {
			continue // Its version kept none.
		}
		blocks, err := filepath.Glob(filepath.Join(dir, "jetstream/*/streams/QBOUND_SEGMENTS_*/msgs/*.blk"))
		for _, block := range blocks {
			err = errors.Join(err, os.Truncate(block, 0))
		}
		checked, checkErr := server.CheckStore(dir)
		repaired, repairErr := server.RepairStore(t.Context(), dir)
		if err := errors.Join(err, checkErr, repairErr); err != nil {
			t.Fatal(fixture, err)
		}
		const want = `link "volumes": lost slots 0 to 34`
		if !slices.Contains(checked, want) || !slices.Contains(repaired, want) {
			t.Errorf("%s: the check gives %q, and the repair %q", fixture, checked, repaired)
		}
		if next := startLive(t, server.Store{Dir: dir}).status("volumes").GetNextSlot(); next != 35 {
			t.Errorf("%s: the link goes on from slot %d", fixture, next)
		}
	}
}

func TestWholeBytesTakeThreeOnDisk(t *testing.T) {
	const batches, slots = 30, 1000
	dir, rng := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	l := startLive(t, server.Store{Dir: dir})
	l.create("a", "settings {period {seconds: 1000}}")
	for i := range batches {
		bits := make([]float64, slots)
		for j := range bits {
			bits[j] = 8 * float64(rng.IntN(1_250_001)) // up to what 10 Gbit/s brings in 1 ms
		}
		_, err := l.ingest(batchOf("a", i*slots, bits...))
		l.must(err)
	}
	stored, backup := l.status("a").GetNextSlot(), l.backup()
	l.stop()

	var bytes int
	l.must(filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if strings.Contains(path, "QBOUND_SEGMENTS") && filepath.Ext(path) == ".blk" {
			data, failed := os.ReadFile(path)
			bytes, err = bytes+len(data), failed
		}
		return err
	}))
	if stored != batches*slots || bytes < 2*batches*slots || max(bytes, len(backup)) > 3*batches*slots {
		t.Errorf("%d samples take %d bytes in the store, and %d in a backup", stored, bytes, len(backup))
	}
}
