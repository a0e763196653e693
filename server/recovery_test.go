package server_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	nats "github.com/nats-io/nats-server/v2/server"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

// smallDisk returns a folder on a disk of its own, of so many bytes.
func smallDisk(t *testing.T, size int) string {
	dir := t.TempDir()
	if out, err := exec.Command(outside(t, "mount"), "-t", "tmpfs", "-o", fmt.Sprint("size=", size), "tmpfs", dir).CombinedOutput(); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatalf("making a small disk: %s", out)
		}
		t.Skipf("only root can make a small disk: %s", out)
	}
	t.Cleanup(func() { _ = exec.Command("umount", dir).Run() })
	return dir
}

// fillDisk leaves so many bytes free on the disk of dir, until the call that it returns.
func fillDisk(t *testing.T, dir string, size int, leave int64) (free func()) {
	t.Helper()
	filler := filepath.Join(dir, "filler")
	if os.WriteFile(filler, make([]byte, size), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	info, err := os.Stat(filler)
	if err == nil {
		err = os.Truncate(filler, info.Size()-leave)
	}
	if err != nil {
		t.Fatal(err)
	}
	return func() { _ = os.Remove(filler) }
}

func (l *live) isReady() bool {
	resp, err := healthpb.NewHealthClient(l.conn).Check(l.ctx, &healthpb.HealthCheckRequest{Service: qboundv1.LinkService_ServiceDesc.ServiceName})
	l.must(err)
	return resp.GetStatus() == healthpb.HealthCheckResponse_SERVING
}

// insist sends a batch until the server answers it.
func (l *live) insist(batch *qboundv1.IngestRequest) (answer *qboundv1.IngestResponse) {
	l.t.Helper()
	l.eventually(func() bool {
		answers, err := l.ingest(batch)
		if err == nil {
			answer = answers[0]
		}
		return err == nil
	})
	return answer
}

// The disk is so small that its reserve is less than one record, so that a write gets past the
// server's own check and fails in the kernel.
func TestAWriteThatFindsTheDiskFullWedgesNothing(t *testing.T) {
	const size = 3 << 19
	dir := smallDisk(t, size)
	l := startLive(t, server.Store{Dir: dir})
	l.create("a", "settings {period {seconds: 1000}}")
	l.accept(batchOf("a", 0, 1, 2, 3))
	l.eventually(func() bool {
		_, err := os.Stat(filepath.Join(dir, "ballast"))
		return err == nil
	})
	large := batchOf("a", 3, wavering(1, 1<<16)...)
	free := fillDisk(t, dir, size, size/4)
	_, err := l.ingest(large)
	failsWith(t, err, codes.Unavailable, "")
	if len(status.Convert(err).Details()) == 0 {
		t.Error("a client would take it that no server answered:", err)
	}
	free()

	if a := l.insist(large); a.GetNextSlot() != 3+1<<16 {
		t.Errorf("got %v", a)
	}
	l.eventually(l.isReady)
	got, err := l.contents()
	if err != nil || !slices.Equal(got["a"].slots, append([]float64{1, 2, 3}, large.GetSamples().GetBits()...)) {
		t.Errorf("the link has %d slots, and the backup ends with %v", len(got["a"].slots), err)
	}
}

func TestADiskWithNoByteFreeStillDeletesAndStarts(t *testing.T) {
	const size = 32 << 20
	store := server.Store{Dir: smallDisk(t, size)}
	l := startLive(t, store)
	// Enough that their removal needs new pages of the disk.
	names := strings.Fields("a b c d")
	for _, name := range names {
		l.create(name, "settings {period {seconds: 1000}}")
		for slot := range 200 {
			l.accept(batchOf(name, slot, 1))
		}
	}
	for _, name := range names[:3] {
		fillDisk(t, store.Dir, size, 0)
		l.eventually(func() bool { return !l.isReady() })
		_, err := l.DeleteLink(l.ctx, &qboundv1.DeleteLinkRequest{Name: name})
		l.must(err)
	}
	fillDisk(t, store.Dir, size, 0)
	_ = l.server.Shutdown(l.ctx) // it may have no room to say that it stopped cleanly
	free := fillDisk(t, store.Dir, size, 0)

	l = startLive(t, store)
	if links := l.links(); len(links) != 1 || links[0].GetStatus().GetNextSlot() != 200 || links[0].GetStatus().GetLost() != nil {
		t.Errorf("got %v", links)
	}
	free()
	l.accept(batchOf("d", 200, 1))
}

// With no room to copy a quiet link's open period, retention trims the others link by link.
func TestTrimmingAFullDiskIsNotTakenForDamage(t *testing.T) {
	const size = 32 << 20
	store := server.Store{Dir: smallDisk(t, size)}
	l := startLive(t, store)
	names := strings.Fields("a b c d e f g h")
	for _, name := range names {
		l.create("quiet "+name, "")
		l.accept(batchOf("quiet "+name, 0, 1))
	}
	for _, name := range names {
		l.create(name, "settings {period {seconds: 400}}")
		for period := range 5 {
			l.accept(batchOf(name, 40_000*period, unpackable(40_000)...))
		}
	}
	l.awaitReports()
	l.stop()
	free := fillDisk(t, store.Dir, size, 2<<20)

	store.MaxBytes = 2
	l = startLive(t, store)
	l.eventually(func() bool {
		kept, err := l.contents()
		return err == nil && !slices.ContainsFunc(names, func(name string) bool { return kept[name].has(0) })
	})
	l.stop()
	free()
	if findings, err := server.CheckStore(store.Dir); len(findings) > 0 || err != nil {
		t.Errorf("got %q, %v", findings, err)
	}
}

// A loneNATS is a server that can be stopped, and started again at its address on another folder.
type loneNATS struct {
	t      *testing.T
	port   int
	server *nats.Server
}

func (n *loneNATS) start(dir string) {
	s, err := nats.NewServer(&nats.Options{Host: "127.0.0.1", Port: n.port, NoSigs: true, NoLog: true, JetStream: true, StoreDir: dir})
	if err != nil {
		n.t.Fatal(err)
	}
	s.Start()
	if !s.ReadyForConnections(30 * time.Second) {
		n.t.Fatal("NATS did not start")
	}
	n.server, n.port = s, s.Addr().(*net.TCPAddr).Port
}

func (n *loneNATS) stop() {
	n.server.Shutdown()
	n.server.WaitForShutdown()
}

func TestNodesNoticeAnOlderStore(t *testing.T) {
	for name, test := range map[string]struct {
		empty bool
		lost  string
	}{"an older copy": {false, "first: 25 count: 20"}, "an empty store": {true, "count: 45"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, older, n := t.TempDir(), t.TempDir(), &loneNATS{t: t, port: nats.RANDOM_PORT}
			n.start(dir)
			t.Cleanup(n.stop)
			store := server.Store{Cluster: server.Cluster{URLs: n.server.ClientURL()}}
			l, other, bits := startLive(t, store), startLive(t, store), wavering(3, 60)
			l.create("a", "")
			l.create("deleted", "")
			l.create("idle", "")
			l.store("a", 0, bits[:25])
			l.store("idle", 0, bits[:5])
			l.awaitReports()
			if !test.empty {
				n.stop()
				older = copyStore(t, dir)
				n.start(dir)
			}
			l.insist(batchOf("a", 25, bits[25:45]...))
			l.create("new", "")
			_, err := l.DeleteLink(l.ctx, &qboundv1.DeleteLinkRequest{Name: "deleted"})
			l.must(err)
			l.awaitReports()
			n.stop()
			n.start(older)

			// No write prompts them.
			want := with(t, &qboundv1.IndexRange{}, test.lost)
			for _, node := range []*live{l, other} {
				node.eventually(func() bool {
					page, _ := node.ListLinks(node.ctx, &qboundv1.ListLinksRequest{})
					links := page.GetLinks()
					return len(links) == 3 && links[2].GetName() == "new" &&
						slices.EqualFunc(links[0].GetStatus().GetLost().GetSlots(), []*qboundv1.IndexRange{want}, func(a, b *qboundv1.IndexRange) bool { return proto.Equal(a, b) })
				})
			}
			if a := other.insist(batchOf("a", 45, bits[45:]...)); a.GetNextSlot() != 60 {
				t.Errorf("got %v", a)
			}
			var got map[string]*contents
			l.eventually(func() bool {
				got, err = l.contents()
				return status.Code(err) == codes.DataLoss && got["a"].reports[5] != nil
			})
			if r := got["a"].reports; r[3].GetMissingSlots() != 10 || r[4].GetMissingSlots() != 5 || r[5].GetMissingSlots() != 0 {
				t.Errorf("got %v", r)
			}
			if strings.Contains(err.Error(), `"idle"`) != test.empty {
				t.Errorf("the backup ends with %v", err)
			}
		})
	}
}

// The committed store of format 1 has no receipts, so nothing says whose a damaged record was.
func TestDamageWithoutReceiptsNeedsARepair(t *testing.T) {
	for _, test := range []struct {
		file, text string // the first byte of the text is spoiled
		want       string // a link's name, and its next slot and lost slots
	}{
		{"DEFINITIONS_0", "東京", "recovered-72UWGIL3H5JC364D42ML2BRR7Z 35 []"},
		{"SEGMENTS_2", "Qbound-Summary", "volumes 30 [count:30]"},
	} {
		t.Run(test.file, func(t *testing.T) {
			store := server.Store{Dir: copyStore(t, "testdata/format-1"), MaxAge: math.MaxInt64}
			editFiles(t, filepath.Join(store.Dir, "jetstream/$G/streams/QBOUND_"+test.file), func(data []byte) bool {
				at := bytes.Index(data, []byte(test.text))
				if at >= 0 {
					data[at]++
				}
				return at >= 0
			})
			before := readFiles(t, store.Dir)
			_, err := server.New(server.Config{Store: store})
			if err == nil || !strings.Contains(err.Error(), "qbound store repair") || !maps.EqualFunc(before, readFiles(t, store.Dir), bytes.Equal) {
				t.Fatalf("got %v", err)
			}
			if _, err := server.RepairStore(t.Context(), store.Dir); err != nil {
				t.Fatal(err)
			}
			l := startLive(t, store)
			links := l.links()
			if got := fmt.Sprint(links[1].GetName(), " ", links[1].GetStatus().GetNextSlot(), links[1].GetStatus().GetLost().GetSlots()); got != test.want {
				t.Errorf("got %s, want %s", got, test.want)
			}
			l.store(links[1].GetName(), 35, fixtureTraffic[35:])
			l.watch(links[1].GetName(), "from_period: 3").reports(3, 1)
			if links[0].GetName() != "readings" || links[0].GetStatus().GetLost() != nil {
				t.Errorf("got %v", links[0])
			}
		})
	}
}

func TestMissingFilesAreNamed(t *testing.T) {
	for pattern, refused := range map[string]bool{"QBOUND_SEGMENTS_*/msgs/*.blk": false, "QBOUND_SEGMENTS_*": true, "*": true} {
		store := server.Store{Dir: t.TempDir()}
		l := startLive(t, store)
		l.create("a", "")
		l.store("a", 0, wavering(1, 25))
		l.stop()
		paths, err := filepath.Glob(filepath.Join(store.Dir, "jetstream/$G/streams", pattern))
		for _, path := range paths {
			err = errors.Join(err, os.RemoveAll(path))
		}
		l.must(err)
		if refused {
			if _, err := server.New(server.Config{Store: store}); err == nil {
				t.Fatalf("the server starts without %s", pattern)
			}
			_, err = server.RepairStore(t.Context(), store.Dir)
			l.must(err)
		}
		l = startLive(t, store)
		if got := l.status("a"); got.GetNextSlot() != 25 || len(got.GetLost().GetSlots()) != 1 || got.GetLost().GetSlots()[0].GetCount() != 25 {
			t.Errorf("without %s: got %v", pattern, got)
		}
		l.store("a", 25, wavering(2, 15))
		l.watch("a", "from_period: 3").reports(3, 1)
	}
}

// A link that loses its checkpoint is solved again from a few periods back, and from any queue.
func TestSolvingAgainFromAnUnknownQueueStillHolds(t *testing.T) {
	const periods = 30
	store := server.Store{Dir: t.TempDir()}
	l := startLive(t, store)
	// The queue fills once, and then stays as it is. So it never forgets its start.
	link := l.create("a", "settings {buffer_bits: 1000}")
	bits := slices.Repeat([]float64{3}, 10*(periods+1))
	bits[0] = 503
	l.store("a", 0, bits[:10*periods])
	l.watch("a", "").reports(0, periods)
	l.stop()
	blocks, err := filepath.Glob(filepath.Join(store.Dir, "jetstream/$G/streams/QBOUND_CHECKPOINTS_*/msgs/*.blk"))
	for _, path := range blocks {
		err = errors.Join(err, os.Truncate(path, 0))
	}
	l.must(err)

	l = startLive(t, store)
	l.store("a", 10*periods, bits[10*periods:])
	got := l.watch("a", "").reports(0, periods+1)[periods]
	whole, err := finish(startAnalyze(t, l.conn, &qboundv1.AnalyzeRequest{Settings: link.GetSettings(), Samples: volumes(0, bits...)}))
	l.must(err)
	queue, want := got.GetIndependent().GetAverage().GetMeanQueueBits(), whole[periods].GetIndependent().GetAverage().GetMeanQueueBits()
	if want.GetLower() < 100 || queue.GetLower() > want.GetLower() || queue.GetUpper() < want.GetUpper() {
		t.Errorf("the mean queue is %v, which does not hold %v", queue, want)
	}
}
