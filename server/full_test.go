package server_test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/natstest"
	"github.com/qbound/qbound/server"
)

// A node is a server on an external NATS, as a client and a monitor see it.
type node struct {
	*live
	web browser
}

func startNode(t *testing.T, urls string) node {
	t.Helper()
	l := startLive(t, server.Store{Cluster: server.Cluster{URLs: urls, Partitions: 2}})
	return node{l, browse(t, l.server)}
}

func (n node) isReady() bool {
	return n.web.open("/-/ready", "").StatusCode == http.StatusOK //nolint:bodyclose // open does
}

func (n node) exports(link string) bool {
	text, err := io.ReadAll(n.web.open("/metrics", "").Body) //nolint:bodyclose // open does
	n.must(err)
	return strings.Contains(string(text), fmt.Sprintf("link=%q", link))
}

func (n node) links() (names []string) {
	resp, err := n.ListLinks(n.ctx, &qboundv1.ListLinksRequest{})
	n.must(err)
	for _, l := range resp.GetLinks() {
		names = append(names, l.GetName())
	}
	return names
}

// unpackable returns an even number of samples that take 8 bytes each in a store, being fractions.
func unpackable(slots int) []float64 { return slices.Repeat([]float64{0.5, 1.5}, slots/2) }

// bulk is a batch of 256 KiB, which is one period of a link made with bulkPeriods.
var bulk = unpackable(1 << 15)

const bulkPeriods = "settings {period {seconds: 327 nanos: 680000000}}"

// sendBulk sends a link its next batch, and counts it if it is taken.
func (n node) sendBulk(link string, batches *int) error {
	answers, err := n.ingest(batchOf(link, *batches*len(bulk), bulk...))
	if err == nil && answers[0].GetRefusal() != nil {
		n.t.Fatal(answers[0])
	}
	if err == nil {
		*batches++
	}
	return err
}

// fill sends batches until one is refused for a limit.
func (n node) fill(link string, batches *int, limit string) {
	n.t.Helper()
	for range 200 {
		if err := n.sendBulk(link, batches); err != nil {
			failsWith(n.t, err, codes.ResourceExhausted, limit)
			return
		}
	}
	n.t.Fatal("the store never filled")
}

// limited starts a NATS that has room for about 8 MB, under each kind of limit.
var limited = map[string]func(*testing.T) *natstest.Server{
	"max_file_store": func(t *testing.T) *natstest.Server { return natstest.Start(t, "max_file_store: 8MB", "") },
	"max_file": func(t *testing.T) *natstest.Server {
		return natstest.Start(t, "", natstest.Account("max_file: 8MB", ""))
	},
	"max_bytes": func(t *testing.T) *natstest.Server {
		return natstest.Start(t, "", natstest.Account("max_file: 16MB, max_bytes_required: true", ""))
	},
}

func TestSamplesGoOnPastALimitOfNATS(t *testing.T) {
	for limit, start := range limited {
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			url := start(t).URL()
			leader, other := startNode(t, url), startNode(t, url)
			for i := range 4 { // their open periods are at the start of the log
				leader.create(fmt.Sprint("quiet", i), "")
				leader.store(fmt.Sprint("quiet", i), 0, []float64{1, 2, 3})
			}
			leader.create("a", bulkPeriods)
			batches := 0
			for range 2 {
				other.fill("a", &batches, limit)
				if other.isReady() {
					t.Error("a node that refuses samples is ready")
				}
				other.eventually(func() bool {
					if !leader.exports("a") || other.exports("a") {
						t.Fatal("the leader has changed")
					}
					return other.isReady() && leader.isReady()
				})
				other.must(other.sendBulk("a", &batches))
			}

			other.eventually(func() bool { return int(other.status("a").GetReportedPeriods()) == batches })
			for i := range 4 {
				name := fmt.Sprint("quiet", i)
				w := leader.watch(name, "")
				leader.eventually(func() bool {
					_, err := leader.ingest(batchOf(name, 3, 1, 1, 1, 1, 1, 1, 1))
					return err == nil
				})
				if r := w.reports(0, 1)[0]; strings.Contains(r.String(), "DAMAGED") {
					t.Errorf("samples with no report were trimmed: %v", r.GetNotes())
				}
			}
		})
	}
}

// Nothing can be trimmed from a store that holds one open period.
func TestDeletingALinkMendsAFullNATS(t *testing.T) {
	for limit, start := range limited {
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			url := start(t).URL()
			leader, other := startNode(t, url), startNode(t, url)
			leader.create("a", "settings {period {seconds: 10000}}")
			leader.create("b", "")
			batches := 0
			other.fill("a", &batches, limit)
			leader.eventually(func() bool { return !leader.isReady() })
			if got := int(leader.status("a").GetNextSlot()); got != batches*len(bulk) {
				t.Errorf("the link has %d slots, want %d", got, batches*len(bulk))
			}
			_, err := other.DeleteLink(other.ctx, &qboundv1.DeleteLinkRequest{Name: "a"})
			other.must(err)
			other.eventually(func() bool { return leader.isReady() && other.isReady() })
			other.store("b", 0, wavering(1, 10))
			other.watch("b", "start: START_OLDEST").reports(0, 1)
		})
	}
}

// Here the reserve is of no help, and not one byte can be written.
func TestNodesCarryOnWhileAnotherProgramFillsNATS(t *testing.T) {
	t.Parallel()
	nats := natstest.Start(t, "", natstest.Account("", ""))
	first := startNode(t, nats.URL())
	first.create("a", "")
	first.create("b", "")
	first.store("b", 0, []float64{1, 2, 3})
	js := nats.Operate()
	_, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "OTHER", Subjects: []string{"other"}})
	first.must(err)
	for range 4 {
		_, err = js.Publish(t.Context(), "other", make([]byte, 1<<19))
		first.must(err)
	}
	nats.Reconfigure("", natstest.Account("max_file: 1MB", ""))
	first.eventually(func() bool { return !first.isReady() })
	first.stop()

	// These never saw the lease written.
	x, y := startNode(t, nats.URL()), startNode(t, nats.URL())
	x.eventually(func() bool { return x.exports("b") || y.exports("b") })
	_, err = x.DeleteLink(x.ctx, &qboundv1.DeleteLinkRequest{Name: "a"})
	x.must(err)
	y.eventually(func() bool { return fmt.Sprint(x.links(), y.links()) == "[b] [b]" })
	if x.exports("b") == y.exports("b") || x.isReady() || y.isReady() {
		t.Errorf("the nodes lead: %t, %t; they are ready: %t, %t", x.exports("b"), y.exports("b"), x.isReady(), y.isReady())
	}

	x.must(js.DeleteStream(t.Context(), "OTHER"))
	x.eventually(func() bool { return x.isReady() && y.isReady() })
	y.create("a", "")
	x.store("b", 3, wavering(1, 7))
	if r := y.watch("b", "start: START_OLDEST").reports(0, 1)[0]; strings.Contains(r.String(), "DAMAGED") {
		t.Errorf("samples with no report were trimmed: %v", r.GetNotes())
	}
}

func TestReadinessFollowsEveryPartition(t *testing.T) {
	t.Parallel()
	nats := natstest.Start(t, "", "")
	n := startNode(t, nats.URL())
	for _, name := range []string{"QBOUND_SEGMENTS_0", "QBOUND_SEGMENTS_1"} {
		js := nats.Operate()
		_, err := js.Publish(t.Context(), "qbound.segments."+name[len(name)-1:]+".x", make([]byte, 1000))
		n.must(err)
		nats.Edit(name, func(c *jetstream.StreamConfig) { c.MaxMsgs = 1 })
		n.eventually(func() bool { return !n.isReady() })
		nats.Edit(name, func(c *jetstream.StreamConfig) { c.MaxMsgs = -1 })
		n.eventually(n.isReady)
	}
	nats.Edit("QBOUND_RESULTS_1", func(c *jetstream.StreamConfig) { c.Sealed = true })
	n.eventually(func() bool { return !n.isReady() })
}

func TestAClusterComesBackFromItsServersLimit(t *testing.T) {
	t.Parallel()
	n := startNode(t, startClusterWith(t, "max_file_store: 12MB").newStore(t).Cluster.URLs)
	n.create("a", bulkPeriods)
	batches := 0
	// The servers stop their streams, so the refusal may be of either kind.
	var err error
	for err == nil && batches < 200 {
		err = n.sendBulk("a", &batches)
	}
	if code := status.Code(err); code != codes.ResourceExhausted && code != codes.Unavailable {
		t.Fatalf("after %d batches: %v", batches, err)
	}
	for goal := batches + 2; batches < goal; {
		n.eventually(func() bool { return n.isReady() && n.sendBulk("a", &batches) == nil })
	}
	n.eventually(func() bool { return n.exports("a") })
}
