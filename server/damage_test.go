package server_test

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
	"github.com/qbound/qbound/server/internal/link/store/packed"
	"github.com/qbound/qbound/server/internal/storagepb"
)

var (
	damages    = flag.Int("damages", 60, "damage a store at this many places")
	damageSeed = flag.Uint64("damages.seed", 1, "choose the places by this seed")
)

// The links of the stores that are damaged. Each takes filledSlots, and later one period more.
var (
	volumeLinks  = []string{"a", "b", "c", "d", "e", "f"}
	readingLinks = []string{"r", "s"}
)

const (
	filledSlots = 94
	// The link "wide" has periods so long that its stream takes several files.
	wideSlots, widePeriods = 60_000, 20
)

func volumesOf(link string) []float64 { return wavering(uint64(link[0]), filledSlots+20) }

func readingsOf(link string, from, to int) *qboundv1.IngestRequest {
	req := fixtureReadings(from, to, true)
	req.Link = link
	return req
}

func (l *live) accept(batches ...*qboundv1.IngestRequest) {
	l.t.Helper()
	answers, err := l.ingest(batches...)
	l.must(err)
	for _, a := range answers {
		if a.GetRefusal() != nil {
			l.t.Fatal(a)
		}
	}
}

// add stores the slots from one up to another in every link but "wide", a few at a time.
func (l *live) add(from, to int) {
	l.t.Helper()
	for at := from; at < to; at += 7 {
		var batches []*qboundv1.IngestRequest
		for _, link := range volumeLinks {
			batches = append(batches, batchOf(link, at, volumesOf(link)[at:min(at+7, to)]...))
		}
		for _, link := range readingLinks {
			batches = append(batches, readingsOf(link, at, min(at+7, to)+1))
		}
		l.accept(batches...)
	}
}

func (l *live) links() []*qboundv1.Link {
	l.t.Helper()
	page, err := l.ListLinks(l.ctx, &qboundv1.ListLinksRequest{})
	l.must(err)
	return page.GetLinks()
}

func (l *live) awaitReports() {
	l.t.Helper()
	l.eventually(func() bool {
		return !slices.ContainsFunc(l.links(), func(link *qboundv1.Link) bool {
			return link.GetStatus().GetReportedPeriods() < link.GetStatus().GetClosedPeriods()
		})
	})
}

// TestFillStore is the server that TestDamage stops or kills. It runs as a process of its own.
func TestFillStore(t *testing.T) {
	dir, history := os.Getenv("QBOUND_TEST_FILL"), os.Getenv("QBOUND_TEST_HISTORY")
	if dir == "" {
		t.Skip("TestDamage runs it")
	}
	l := startLive(t, server.Store{Dir: dir})
	for _, link := range append(volumeLinks, "deleted") {
		l.create(link, "settings {buffer_bits: 9}")
	}
	for _, link := range readingLinks {
		l.create(link, "settings {capacity_bits_per_second: 1000}")
	}
	l.store("deleted", 0, wavering(1, 25))
	l.add(0, 35)
	_, err := l.DeleteLink(l.ctx, &qboundv1.DeleteLinkRequest{Name: "deleted"})
	l.must(err)
	_, err = l.UpdateLink(l.ctx, with(t, &qboundv1.UpdateLinkRequest{}, "link {name: 'a' labels {key: 'site' value: 'x'}} update_mask {paths: 'labels'}"))
	l.must(err)
	if history == "trimmed" {
		l.awaitReports()
		l.stop()
		l = startLive(t, server.Store{Dir: dir, MaxBytes: 2})
		l.eventually(func() bool {
			kept, _ := l.contents()
			return !slices.ContainsFunc(slices.Collect(maps.Values(kept)), func(c *contents) bool { return c.has(0) || len(c.reports) > 0 })
		})
		l.stop()
		l = startLive(t, server.Store{Dir: dir})
		l.create("wide", fmt.Sprintf("settings {period {seconds: %d}}", wideSlots/100))
		for period := range widePeriods {
			l.accept(batchOf("wide", period*wideSlots, unpackable(wideSlots)...))
		}
		l.awaitReports()
	}
	l.add(35, filledSlots)
	fmt.Println("filled")
	_, _ = io.Copy(io.Discard, os.Stdin)
	l.stop()
}

// fillStore returns the folder of a server that has been stopped or killed.
func fillStore(t *testing.T, history string, kill bool) string {
	dir := t.TempDir()
	cmd := exec.Command(os.Args[0], "-test.run=^TestFillStore$")
	cmd.Env = append(os.Environ(), "QBOUND_TEST_FILL="+dir, "QBOUND_TEST_HISTORY="+history)
	stop, _ := cmd.StdinPipe()
	out, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(out).ReadString('\n')
	if kill {
		_ = cmd.Process.Kill()
	}
	_ = stop.Close()
	rest, _ := io.ReadAll(out)
	if err := cmd.Wait(); line != "filled\n" || (err != nil) != kill {
		t.Fatalf("filling the store: %v\n%s%s", err, line, rest)
	}
	// It holds nothing, and would only slow down the copies.
	if err := os.Truncate(filepath.Join(dir, "ballast"), 0); err != nil && !errors.Is(err, fs.ErrNotExist) {
		t.Fatal(err)
	}
	return dir
}

// contents is what a backup has of a link.
type contents struct {
	link    *qboundv1.Link
	slots   []float64 // -1 for one that is absent
	reports map[uint32]*qboundv1.PeriodReport
}

func (c *contents) has(slot int) bool { return slot < len(c.slots) && c.slots[slot] != -1 }

// contents reads a backup, by name of link. It also returns how the call ended.
func (l *live) contents() (map[string]*contents, error) {
	var file []byte
	stream, err := l.Backup(l.ctx, &qboundv1.BackupRequest{})
	for err == nil {
		var resp *qboundv1.BackupResponse
		resp, err = stream.Recv()
		file = append(file, resp.GetChunk()...)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	all := map[string]*contents{}
	var c *contents
	for _, file, _ = bytes.Cut(file, []byte("\n")); len(file) > 0; {
		e, end := new(storagepb.Entry), 8+binary.BigEndian.Uint32(file)
		l.must(proto.Unmarshal(file[8:end], e))
		file = file[end:]
		if link := e.GetDefinition().GetLink(); link != nil {
			c = &contents{link: link, reports: map[uint32]*qboundv1.PeriodReport{}}
			all[link.GetName()] = c
		}
		if report := e.GetResult().GetReport(); report != nil {
			c.reports[report.GetPeriod()] = report
		}
		l.must(packed.Unpack(e.GetSegment()))
		slot := int(e.GetSegment().GetFirstSlot())
		for _, s := range e.GetSegment().GetStretches() {
			for i := range int(s.GetSlots()) {
				for len(c.slots) <= slot {
					c.slots = append(c.slots, -1)
				}
				c.slots[slot] = math.Inf(1) // unknown
				if bits := s.GetBits(); len(bits) > 0 {
					c.slots[slot] = bits[i%len(bits)]
				}
				slot++
			}
		}
	}
	return all, err
}

// goOn closes the open period of each link and one more, and returns what the server then has.
func (l *live) goOn() (map[string]*contents, error) {
	l.t.Helper()
	l.add(filledSlots, filledSlots+20)
	if slices.ContainsFunc(l.links(), func(link *qboundv1.Link) bool { return link.GetName() == "wide" }) {
		l.accept(batchOf("wide", widePeriods*wideSlots, make([]float64, wideSlots)...))
	}
	l.awaitReports()
	return l.contents()
}

func copyStore(t *testing.T, from string) string {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(from)); err != nil {
		t.Fatal(err)
	}
	return dir
}

// readFiles returns the files under dir that are not empty, by their paths within it.
func readFiles(t *testing.T, dir string) map[string][]byte {
	files := map[string][]byte{}
	if err := fs.WalkDir(os.DirFS(dir), ".", func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			files[path], err = os.ReadFile(filepath.Join(dir, path))
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	maps.DeleteFunc(files, func(_ string, data []byte) bool { return len(data) == 0 })
	return files
}

var subjectPattern = regexp.MustCompile(`qbound\.[a-z]+\.[0-9]\.([A-Z2-7]{26})`)

// idsIn returns the ids of the links whose samples, checkpoints or reports a block file has
// in the bytes from first up to end. A record begins 22 bytes before its subject.
func idsIn(file []byte, first, end int) (ids []string) {
	found := subjectPattern.FindAllSubmatchIndex(file, -1)
	for i, at := range found {
		if at[0]-22 < end && (i+1 == len(found) || found[i+1][0]-22 > first) {
			ids = append(ids, string(file[at[2]:at[3]]))
		}
	}
	return ids
}

// A damageCase is a store before it is damaged, and what it comes to if it is not.
type damageCase struct {
	name, dir string
	trimmed   bool
	files     map[string][]byte
	want      map[string]*contents
}

// TestDamage flips a bit or cuts a file short, at seeded places, and holds each store that is
// left against one that had no damage.
func TestDamage(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs other processes")
	}
	var cases []damageCase
	for _, history := range []string{"whole", "trimmed"} {
		for _, end := range []string{"stopped", "killed"} {
			c := damageCase{name: history + "," + end, dir: fillStore(t, history, end == "killed"), trimmed: history == "trimmed"}
			c.files = readFiles(t, c.dir)
			l := startLive(t, server.Store{Dir: copyStore(t, c.dir)})
			var err error
			c.want, err = l.goOn()
			l.must(err)
			l.stop()
			for _, link := range volumeLinks {
				if got := c.want[link].slots; !slices.Equal(got[35:], volumesOf(link)[35:]) || c.want[link].has(0) == c.trimmed {
					t.Fatalf("%s: link %s has %v with no damage", c.name, link, got)
				}
			}
			cases = append(cases, c)
		}
	}

	rng, outcomes := rand.New(rand.NewPCG(*damageSeed, 0)), map[string]int{}
	targets := []string{
		"DEFINITIONS.*blk$", "SEGMENTS.*blk$", "CHECKPOINTS.*blk$", "RESULTS.*blk$", "SEGMENTS.*blk$", "index.db$|meta\\.|^receipts$", "SEGMENTS.*blk$",
	}
	for i := range *damages {
		c, target := cases[i%len(cases)], regexp.MustCompile(targets[i%len(targets)])
		paths := slices.DeleteFunc(slices.Sorted(maps.Keys(c.files)), func(path string) bool { return !target.MatchString(path) })
		path := paths[rng.IntN(len(paths))]
		file := slices.Clone(c.files[path])
		at, kind := rng.IntN(len(file)), [...]string{"flip", "cut", "flip", "cut"}[rng.IntN(4)]
		// Chance would seldom pick the first bytes of a record, which say where the rest are.
		if starts := subjectPattern.FindAllIndex(file, -1); len(starts) > 0 && strings.HasSuffix(path, ".blk") && rng.IntN(3) == 0 {
			at = starts[rng.IntN(len(starts))][0] - 22 + rng.IntN(2)*rng.IntN(72)
		}
		hit := idsIn(file, at, len(file))
		if kind == "flip" {
			hit = idsIn(file, at, at+1)
			file[at] ^= 1 << rng.IntN(8)
		} else {
			file = file[:at]
		}
		if !strings.HasSuffix(path, ".blk") {
			hit = nil
		}
		t.Run(fmt.Sprintf("%d,%s,%s,%s,%d", i, c.name, kind, strings.TrimPrefix(path, "jetstream/$G/streams/QBOUND_"), at), func(t *testing.T) {
			dir := copyStore(t, c.dir)
			if err := os.WriteFile(filepath.Join(dir, path), file, 0o600); err != nil {
				t.Fatal(err)
			}
			outcomes[c.check(t, dir, hit)]++
		})
	}
	t.Log(outcomes)
}

// check opens a damaged store, where the links with the ids in hit may have lost records.
// It returns a few words on how that went.
func (c damageCase) check(t *testing.T, dir string, hit []string) (outcome string) {
	before := readFiles(t, dir)
	findings, err := server.CheckStore(dir)
	if err != nil {
		t.Fatal(err)
	}
	s, refusal := server.New(server.Config{Store: server.Store{Dir: dir}})
	if refusal == nil {
		err = s.Shutdown(t.Context())
	} else {
		if !strings.Contains(refusal.Error(), "qbound store repair") || len(findings) == 0 || !maps.EqualFunc(before, readFiles(t, dir), bytes.Equal) {
			t.Fatalf("a refusal must offer a repair, and change no file: %v; the check found %q", refusal, findings)
		}
		outcome = "refused, then whole"
		_, err = server.RepairStore(t.Context(), dir)
	}
	if err != nil {
		t.Fatal(err)
	}

	l := startLive(t, server.Store{Dir: dir})
	for _, link := range append(volumeLinks, readingLinks...) {
		if got := l.status(link).GetNextSlot(); got != filledSlots {
			t.Errorf("link %s goes on from slot %d", link, got)
		}
	}
	got, backupErr := l.goOn()
	if !slices.Equal(slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(c.want))) {
		t.Fatalf("the links are %v; the backup ends with %v", slices.Sorted(maps.Keys(got)), backupErr)
	}
	wantBackup := codes.OK
	for name, want := range c.want {
		lost, wasHit := l.status(name).GetLost(), slices.Contains(hit, want.link.GetId())
		if lost != nil {
			wantBackup, outcome = codes.DataLoss, "named a loss"
			if !wasHit || !slices.ContainsFunc(findings, func(line string) bool { return strings.HasPrefix(line, fmt.Sprintf("link %q: ", name)) }) {
				t.Errorf("link %s has lost %v; it was hit: %v; the check found %q", name, lost, wasHit, findings)
			}
		}
		// Without the samples that a link began with, solving again gives wider brackets.
		want.compare(t, got[name], lost, len(lost.GetSlots()) == 0 && (!wasHit || !c.trimmed))
	}
	if status.Code(backupErr) != wantBackup {
		t.Errorf("the backup ends with %v, want %v", backupErr, wantBackup)
	}
	l.stop()
	if again, err := server.CheckStore(dir); len(again) > 0 || err != nil {
		t.Errorf("a second check finds %q, %v", again, err)
	}
	return cmp.Or(outcome, "whole")
}

// compare fails unless got has each slot and report of c, or else lost names it.
func (c *contents) compare(t *testing.T, got *contents, lost *qboundv1.Lost, sameReports bool) {
	t.Helper()
	names := func(list []*qboundv1.IndexRange, index int) bool {
		return slices.ContainsFunc(list, func(r *qboundv1.IndexRange) bool { return uint64(index)-r.GetFirst() < r.GetCount() })
	}
	name := c.link.GetName()
	if !proto.Equal(got.link, c.link) {
		t.Errorf("link %s is %v, want %v", name, got.link, c.link)
	}
	for slot, bits := range c.slots {
		if named := names(lost.GetSlots(), slot); c.has(slot) && (named == got.has(slot) || !named && got.slots[slot] != bits) {
			t.Fatalf("link %s: slot %d is there: %v, and is named as lost: %v", name, slot, got.has(slot), named)
		}
	}
	for period, want := range c.reports {
		switch r := got.reports[period]; {
		case (r == nil) != names(lost.GetReports(), int(period)):
			t.Errorf("link %s: the report of period %d is there: %v, and it has lost %v", name, period, r != nil, lost)
		case r != nil && sameReports && !proto.Equal(r, want):
			t.Errorf("link %s: the report of period %d is %v, want %v", name, period, r, want)
		}
	}
}

// A damaged record that the server has read before must not pass for one that never was.
func TestDamageWhileRunningIsFound(t *testing.T) {
	const marker = 1.234567
	store := server.Store{Dir: t.TempDir()}
	l := startLive(t, store)
	l.create("a", "")
	l.accept(batchOf("a", 0, 1, 2, 3))
	l.accept(batchOf("a", 3, marker))
	l.stop()
	l = startLive(t, store)
	spoil(t, filepath.Join(store.Dir, "jetstream"), marker)

	// JetStream keeps a block in memory for ten seconds after it was last read.
	var got *qboundv1.LinkStatus
	for got.GetLost() == nil {
		l.must(l.ctx.Err())
		resp, err := l.GetLink(l.ctx, &qboundv1.GetLinkRequest{Name: "a"})
		got = resp.GetLink().GetStatus()
		switch {
		case err != nil:
			time.Sleep(20 * time.Millisecond)
		case got.GetNextSlot() != 4:
			t.Fatalf("got %v", got)
		case got.GetLost() == nil:
			time.Sleep(12 * time.Second)
		}
	}
	if want := with(t, &qboundv1.IndexRange{}, "first: 3 count: 1"); !proto.Equal(got.GetLost().GetSlots()[0], want) {
		t.Errorf("got %v", got)
	}
	l.store("a", 4, make([]float64, 6))
	if r := l.watch("a", "").reports(0, 1)[0]; r.GetMissingSlots() != 1 || r.GetArrivedBits() != 6 {
		t.Errorf("got %v", r)
	}
}
