package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

// exporters counts the nodes whose metrics have a text.
func (r *rig) exporters(text string) (n int) {
	for _, d := range r.nodes {
		if metrics, err := d.get("/metrics"); err == nil && strings.Contains(string(metrics), text) {
			n++
		}
	}
	return n
}

func TestClusterTakesABackupAndOutlivesItsQuorum(t *testing.T) {
	r, old := newRig(t, nil), newProcess(t)
	r.addStores(buildNATS(t), 3)
	r.addNode(old.binary)
	r.addNode(old.binary)
	nodes, file := " --server "+addresses(r.nodes, 0), filepath.Join(t.TempDir(), "backup")
	clitest.Succeed(t, strings.Repeat("12\n", 300), "send - --link a --values bits"+crashFlags+"--server "+old.addr)
	clitest.Succeed(t, "", "backup "+file+" --server "+old.addr)
	clitest.Succeed(t, "", "restore "+file+nodes)

	// One node exports the link, and another takes over when that one dies.
	const series = `qbound_loss_ratio{bound="upper",link="a",model="independent"}`
	for _, dies := range []*daemon{r.nodes[0], r.nodes[1]} {
		for start := time.Now(); ; time.Sleep(100 * time.Millisecond) {
			if n := r.exporters(series); n > 1 || time.Since(start) > time.Minute {
				t.Fatalf("%d nodes export the link", n)
			} else if n == 1 {
				break
			}
		}
		dies.kill()
		clitest.Succeed(t, "", "link get a"+nodes)
		dies.start()
		dies.await(true)
	}

	write := func(c *client.Client) error {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
		defer cancel()
		w := c.NewWriter()
		clitest.Must(t, w.Write(ctx, "a", &client.Samples{FirstSlot: 300, Bits: make([]float64, 100)}))
		return w.Close(ctx)
	}
	r.stores[0].kill()
	r.stores[1].kill()
	for _, d := range r.nodes {
		d.await(false)
	}
	if err := write(r.dial(0, client.WithRetryLimit(0))); status.Code(err) != codes.Unavailable {
		t.Errorf("with no quorum, a write gives %v", err)
	}
	r.stores[0].start()
	for _, d := range r.nodes {
		d.await(true)
	}
	clitest.Must(t, write(r.dial(0)))
	if got := clitest.Run(t, "", "watch --link a --from 1 --count 1 --output json"+nodes).Stdout; !strings.Contains(got, `"arrived_bits":1200,`) {
		t.Errorf("the period that spans the move and the outage is %s", got)
	}
}

// BenchmarkTwoNodes reports the periods a second that two nodes solve, over those
// of one. Each has a core, and the periods are slow to solve.
func BenchmarkTwoNodes(b *testing.B) {
	const links, periods, slots = 48, 2, 400
	r, binary := newRig(b, nil), build(b, ".")
	r.addStores(buildNATS(b), 1)
	var took [2]time.Duration
	for core := range took {
		r.addNode("taskset", "-c", strconv.Itoa(core), binary)
		c := r.dial(0)
		w, bits := c.NewWriter(), make([]float64, periods*slots)
		for i := range bits {
			bits[i] = float64(i * 7919 % 2001)
		}
		start, round := time.Now(), map[string]string{"round": strconv.Itoa(core)}
		for i := range links {
			link, err := c.CreateLink(b.Context(), &client.Link{Name: fmt.Sprint(core, "-", i), Labels: round, Settings: &client.Settings{
				Slot: durationpb.New(time.Second), Period: durationpb.New(slots * time.Second), CapacityBitsPerSecond: 1000, BufferBits: 16000,
				Solver: &client.SolverOptions{Unit: 1, Method: client.MethodCoupling},
			}})
			clitest.Must(b, err)
			clitest.Must(b, w.Write(b.Context(), link.GetName(), &client.Samples{Bits: bits}))
		}
		clitest.Must(b, w.Close(b.Context()))
		reports := 0
		for e, err := range c.Watch(b.Context(), &client.WatchRequest{Labels: round}) {
			clitest.Must(b, err)
			if e.GetReport() != nil {
				reports++
				if reports == links*periods {
					break
				}
			}
		}
		took[core] = time.Since(start)
	}
	b.ReportMetric(float64(took[0])/float64(took[1]), "times-one")
}
