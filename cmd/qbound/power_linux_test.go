package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

var powerLosses = flag.Int("losses", len(moments), "losses of power in TestPowerLosses")

// A moment is what the server is doing when the power goes.
type moment string

const (
	makingStore  moment = "making the store"
	ingesting    moment = "ingest"
	creatingLink moment = "creating a link"
	changingLink moment = "changing or deleting a link"
	addingBlock  moment = "a new block file"
	trimming     moment = "retention"
)

// moments is the life of one store. The next begins on a new disk.
var moments = []moment{makingStore, ingesting, creatingLink, addingBlock, trimming, changingLink, ingesting, creatingLink, addingBlock, trimming}

const (
	// A bulk link fills block files, which hold 8 MiB, or 21 batches. It stops after three
	// of them, so that the disk never fills.
	bulkSlots   = 50_000 // in a batch, and in a period
	bulkBatches = 63

	streamFolders = "jetstream/*/streams/*"
	segmentBlocks = "jetstream/*/streams/QBOUND_SEGMENTS_*/msgs/*.blk"
)

// TestPowerLosses cuts the power of a server with an embedded store, under writers. The
// server must then start by itself, with all that it had acknowledged.
func TestPowerLosses(t *testing.T) {
	skipIfShort(t)
	binary, done := build(t, "."), map[moment]int{}
	for first := 0; first < *powerLosses; first += len(moments) {
		t.Run(fmt.Sprint("store ", first/len(moments)), func(t *testing.T) {
			m := newMachine(t, binary, uint64(first))
			for i, at := range moments[:min(len(moments), *powerLosses-first)] {
				if err := m.survive(at); err != nil {
					t.Fatalf("loss %d, during %s: %v", first+i, at, err)
				}
				done[at]++
			}
			for _, name := range slices.Sorted(maps.Keys(m.feeds)) {
				clitest.Must(t, m.retire(m.feeds[name]))
			}
			clitest.Must(t, m.server.alarm())
			t.Logf("%d batches and %d changes to links were acknowledged; %d reports equal analyze's", m.acks.Load(), m.changes.Load(), m.compared)
		})
	}
	t.Logf("losses of power: %v", done)
}

func TestPowerLossesNeedSyncing(t *testing.T) {
	syncing := guard{"journal/embedded.go", "SyncAlways: true", "SyncAlways: false"}
	syncing.remove(t) // it must be there, even if the rest is skipped
	if !*faultGuards {
		t.Skip("needs -faults.guards")
	}
	binary := buildWithout(t, syncing)
	for i, at := range moments[1:6] {
		t.Run(string(at), func(t *testing.T) {
			m := newMachine(t, binary, uint64(i))
			// The empty store is put safely on the disk, so that only later writes are at stake.
			clitest.Must(t, m.boot())
			m.server.kill()
			m.disk.unmount()
			m.disk.mount()
			clitest.Must(t, m.boot())
			err := m.survive(at)
			if err == nil {
				t.Fatal("nothing is lost without syncing")
			}
			t.Log(err)
		})
	}
}

// A machine is a server on a disk of its own, and what that server has acknowledged.
type machine struct {
	t      *testing.T
	rng    *rand.Rand
	disk   *disk
	binary string
	server *daemon
	client *client.Client

	links   map[string]*client.Link // without their status
	pending *change                 // the one that got no answer
	feeds   map[string]*poweredFeed

	acks, changes atomic.Int64 // how many batches, and changes to links, were acknowledged
	creations     atomic.Int64 // how many were begun
	isChanging    atomic.Bool  // whether an update or a deletion is under way
	compared      int          // how many reports have been compared with analyze's
}

// A change is a call that sets a link's label "version", or deletes the link if that is empty.
type change struct{ name, version string }

// A poweredFeed is a feed, and the reports that have been read of it.
type poweredFeed struct {
	feed
	periodSlots int
	reports     []*client.PeriodReport
	oldest      uint32 // retention has had no chance to remove the reports from this period on
}

func newMachine(t *testing.T, binary string, seed uint64) *machine {
	return &machine{
		t: t, rng: rand.New(rand.NewPCG(*faultSeed, seed)), disk: newDisk(t), binary: binary, server: newRig(t, nil).newDaemon("/-/ready"),
		links: map[string]*client.Link{}, feeds: map[string]*poweredFeed{},
	}
}

func (m *machine) start(flags ...string) {
	m.server.command = append([]string{m.binary, "serve", "--listen", m.server.addr, "--http", m.server.web, "--data", filepath.Join(m.disk.dir, "data")}, flags...)
	m.server.start()
}

// boot starts the server, and waits for it.
func (m *machine) boot(flags ...string) error {
	m.start(flags...)
	m.client = m.server.rig.dialOnly(m.server.addr, client.WithRetryLimit(0))
	return m.server.becomes(true)
}

// survive cuts the power at a moment, starts the server again, and checks what it has.
func (m *machine) survive(at moment) error {
	stopWork := func() {}
	if at == makingStore {
		m.start()
	} else {
		stopWork = m.work(at)
	}
	defer stopWork()
	m.await(at)
	m.freeze()
	if m.rng.IntN(2) == 0 {
		m.disk.commit()
	}
	m.disk.losePower(m.server.kill)
	stopWork()

	if err := m.boot(); err != nil {
		return err
	}
	if err := m.checkLinks(); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(m.feeds)) {
		f := m.feeds[name]
		if err := m.checkSlots(f, at == trimming); err != nil {
			return fmt.Errorf("link %s: %w", name, err)
		}
		if f.periodSlots == bulkSlots && at == trimming {
			if err := m.retire(f); err != nil {
				return err
			}
		}
	}
	return m.server.alarm()
}

// await returns when a moment has come.
func (m *machine) await(at moment) {
	files := func(pattern string) []string {
		found, err := filepath.Glob(filepath.Join(m.disk.dir, "data", pattern))
		clitest.Must(m.t, err)
		return found
	}
	until := func(done func() bool) {
		for start := time.Now(); !done(); time.Sleep(100 * time.Microsecond) {
			if time.Since(start) > patience {
				m.t.Fatalf("the server never comes to %s; its log:\n%s", at, m.server.logged())
			}
		}
	}
	grows := func(count *atomic.Int64, by int) {
		target := count.Load() + int64(by)
		until(func() bool { return count.Load() >= target })
	}
	switch at {
	case makingStore:
		streams := 1 + m.rng.IntN(13)
		until(func() bool { return len(files(streamFolders)) >= streams })
	case ingesting:
		grows(&m.acks, 20+m.rng.IntN(100))
	case creatingLink:
		grows(&m.creations, 3+m.rng.IntN(10))
	case changingLink:
		grows(&m.changes, 10+m.rng.IntN(30))
		until(m.isChanging.Load)
	case addingBlock:
		before := files(segmentBlocks)
		until(func() bool { return lacksAny(before, files(segmentBlocks)) })
	case trimming:
		grows(&m.acks, 20)
		seen := files(segmentBlocks)
		until(func() bool {
			before := seen
			seen = files(segmentBlocks)
			return lacksAny(seen, before)
		})
	}
	// Half of the losses come at once, and the rest within the next few writes.
	time.Sleep(time.Duration(max(0, m.rng.IntN(4000)-2000)) * time.Microsecond)
}

func lacksAny(list, of []string) bool {
	return slices.ContainsFunc(of, func(s string) bool { return !slices.Contains(list, s) })
}

// freeze pauses the server, and waits until each of its threads is out of its system call.
func (m *machine) freeze() {
	m.server.signal(syscall.SIGSTOP)
	clitest.Must(m.t, eventually(func() error {
		threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", m.server.process.Pid))
		for _, thread := range threads {
			if text, _ := os.ReadFile(thread); !strings.Contains(string(text), "T (stopped)") {
				return errors.New("the server does not stop")
			}
		}
		return err
	}))
}

// work writes samples and changes links, until the server has gone and stop is called.
func (m *machine) work(at moment) (stop func()) {
	busy, quiet := []*poweredFeed{m.feed("a", crashPeriodSlots), m.feed("b", crashPeriodSlots), m.feed("c", crashPeriodSlots)}, m.feed("quiet", crashPeriodSlots)
	var bulk *poweredFeed
	if at == addingBlock || at == trimming {
		bulk = m.feed("bulk", bulkSlots)
		bulk.fraction = 0.5
	}
	if at == trimming {
		m.server.kill()
		clitest.Must(m.t, m.boot("--retain-age", "1s"))
	}

	ctx, cancel := context.WithCancel(m.t.Context())
	var workers sync.WaitGroup
	run := func(f func(*rand.Rand) error) {
		rng := rand.New(rand.NewPCG(m.rng.Uint64(), 0))
		workers.Go(func() {
			if err := f(rng); ctx.Err() == nil && err != nil && status.Code(err) != codes.Unavailable {
				m.t.Errorf("before the loss of power: %v", err)
			}
		})
	}
	w := m.newWriter()
	run(func(rng *rand.Rand) error {
		// Retention must copy this link's open period, to get past it.
		err := w.Write(ctx, quiet.name, quiet.grow(rng, 1+rng.IntN(80)))
		for ; err == nil; time.Sleep(4 * time.Millisecond) {
			f := busy[rng.IntN(len(busy))]
			err = w.Write(ctx, f.name, f.grow(rng, 1+rng.IntN(40)))
		}
		return err
	})
	run(func(rng *rand.Rand) (err error) {
		for i := 0; bulk != nil && i < bulkBatches && err == nil; i++ {
			err = errors.Join(w.Write(ctx, bulk.name, bulk.grow(rng, bulkSlots)), w.Flush(ctx))
			time.Sleep(20 * time.Millisecond)
		}
		return err
	})
	run(func(rng *rand.Rand) (err error) {
		for ; err == nil; time.Sleep(10 * time.Millisecond) {
			err = m.changeLink(ctx, rng)
		}
		return err
	})
	return sync.OnceFunc(func() {
		cancel()
		workers.Wait()
		_ = w.Close(ctx) // its server has gone
	})
}

func (m *machine) newWriter() *client.Writer {
	return m.client.NewWriter(client.WithAnswerTimeout(patience), client.WithAcks(func(ack *client.IngestResponse) {
		m.feeds[ack.GetLink()].acked.Store(ack.GetNextSlot())
		m.acks.Add(1)
	}))
}

// feed returns the feed with a name, and first creates its link if there is none.
func (m *machine) feed(name string, periodSlots int) *poweredFeed {
	if m.feeds[name] == nil {
		link, err := m.client.CreateLink(m.t.Context(), crashLink(name, periodSlots))
		clitest.Must(m.t, err)
		link.Status = nil
		m.links[name], m.feeds[name] = link, &poweredFeed{feed: feed{name: name}, periodSlots: periodSlots}
	}
	return m.feeds[name]
}

// changeLink creates, updates or deletes one of some links that get no samples.
func (m *machine) changeLink(ctx context.Context, rng *rand.Rand) (err error) {
	name, version := fmt.Sprint("idle ", rng.IntN(20)), strconv.FormatUint(rng.Uint64(), 36)
	link := crashLink(name, crashPeriodSlots)
	link.Labels, m.pending = map[string]string{"version": version}, &change{name, version}
	m.isChanging.Store(m.links[name] != nil)
	switch {
	case m.links[name] == nil:
		m.creations.Add(1)
		link, err = m.client.CreateLink(ctx, link)
	case rng.IntN(2) == 0:
		link, err = m.client.UpdateLink(ctx, link, "labels")
	default:
		link, m.pending.version = nil, ""
		err = m.client.DeleteLink(ctx, name)
	}
	m.isChanging.Store(false)
	if err != nil {
		return err
	}
	delete(m.links, name)
	if link != nil {
		link.Status, m.links[name] = nil, link
	}
	m.pending = nil
	m.changes.Add(1)
	return nil
}

// checkLinks compares the server's links with those that it acknowledged. The change that
// got no answer may have been made or not.
func (m *machine) checkLinks() error {
	stored := map[string]*client.Link{}
	for link, err := range m.client.ListLinks(m.t.Context(), nil) {
		if err != nil {
			return err
		}
		if link.GetStatus().GetLost() != nil {
			return fmt.Errorf("link %s names slots as lost: {%v}", link.GetName(), link.GetStatus())
		}
		link.Status, stored[link.GetName()] = nil, link
	}
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(m.links)), slices.Sorted(maps.Keys(stored))) {
		wasPending := m.pending != nil && *m.pending == change{name, stored[name].GetLabels()["version"]}
		if !wasPending && !proto.Equal(stored[name], m.links[name]) {
			return fmt.Errorf("link %s is {%v}, but {%v} was acknowledged", name, stored[name], m.links[name])
		}
	}
	m.links, m.pending = stored, nil
	return nil
}

// checkSlots checks that a link has every slot that was acknowledged. It then sends the
// others again, and reads the reports.
func (m *machine) checkSlots(f *poweredFeed, trimmed bool) error {
	link, err := m.client.GetLink(m.t.Context(), f.name)
	if err != nil {
		return err
	}
	if kept, acked := link.GetStatus().GetNextSlot(), f.acked.Load(); kept < acked || kept > uint64(len(f.bits)) {
		return fmt.Errorf("it has %d slots, but %d were acknowledged of %d written", kept, acked, len(f.bits))
	}
	// Ending the open period puts its slots into a report, and one that is too new to have been trimmed.
	f.grow(m.rng, f.periodSlots-len(f.bits)%f.periodSlots)
	acked, w := f.acked.Load(), m.newWriter()
	if err := errors.Join(w.Write(m.t.Context(), f.name, &client.Samples{FirstSlot: acked, Bits: f.bits[acked:]}), w.Close(m.t.Context())); err != nil {
		return err
	}
	return m.readReports(f, trimmed)
}

// readReports reads all of a link's retained reports, which must follow each other up to
// its last slot, and count each of their slots once.
func (m *machine) readReports(f *poweredFeed, trimmed bool) error {
	ctx, cancel := context.WithTimeout(m.t.Context(), patience)
	defer cancel()
	next := f.oldest
	for event, err := range m.client.Watch(ctx, &client.WatchRequest{Link: f.name, Start: client.StartOldest}) {
		if err != nil {
			return fmt.Errorf("reading period %d: %w", next, err)
		}
		r := event.GetReport()
		if r == nil {
			continue
		}
		if trimmed {
			f.oldest, next, trimmed = r.GetPeriod(), r.GetPeriod(), false
		}
		var sum float64
		for _, v := range f.bits[int(next)*f.periodSlots:][:f.periodSlots] {
			sum += v
		}
		if r.GetPeriod() != next || r.GetArrivedBits() != sum {
			return fmt.Errorf("want period %d with %v bits, got period %d with %v", next, sum, r.GetPeriod(), r.GetArrivedBits())
		}
		f.reports, next = append(f.reports, r), next+1
		if int(next)*f.periodSlots == len(f.bits) {
			break
		}
	}
	return nil
}

// retire compares each report that was read of a link with analyze's, and deletes the link.
func (m *machine) retire(f *poweredFeed) error {
	want, periods := analyzed(m.t, f.bits, f.periodSlots), map[uint32]bool{}
	for _, r := range f.reports {
		if !proto.Equal(r, want[r.GetPeriod()]) {
			return fmt.Errorf("link %s, period %d (-analyze +watch):\n%s", f.name, r.GetPeriod(), cmp.Diff(want[r.GetPeriod()], r, protocmp.Transform()))
		}
		periods[r.GetPeriod()] = true
	}
	m.compared += len(periods)
	delete(m.feeds, f.name)
	delete(m.links, f.name)
	return m.client.DeleteLink(m.t.Context(), f.name)
}
