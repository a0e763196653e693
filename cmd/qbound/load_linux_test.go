package main

import (
	"context"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

var (
	loadLinks = flag.Int("load.links", 100, "links, and watchers, in BenchmarkLoad")
	loadTime  = flag.Duration("load.time", 30*time.Second, "how long BenchmarkLoad sends")

	serverBinary = flag.String("server.binary", "", "the program that BenchmarkLoad and BenchmarkFleet run, if not the working tree's")
	serverFlags  = flag.String("server.flags", "", "more flags for it to serve with")
)

// newMeasuredProcess starts the server that a benchmark measures.
func newMeasuredProcess(b *testing.B) *process {
	p := &process{t: b, binary: *serverBinary, flags: strings.Fields(*serverFlags), dir: b.TempDir(), addr: "127.0.0.1:0"}
	if p.binary == "" {
		p.binary = build(b, ".")
	}
	p.start()
	return p
}

// The load: slots of 1 ms on 10 Gbit/s links, a batch a second, and a buffer of
// ten slots' service.
const (
	loadService     = 1e7
	loadBatchSlots  = 1000
	loadPeriodSlots = 10_000
)

// A loadRun is what the watchers of BenchmarkLoad have seen.
type loadRun struct {
	mu         sync.Mutex
	closedAt   map[string][]time.Time // when each period's last sample was handed over
	reports    int
	latencies  []float64 // in ms
	queueWidth []float64 // of the independent model's brackets, in percent
	lossWidth  []float64
	limited    int
}

func (r *loadRun) watch(ctx context.Context, b *testing.B, c *client.Client, name string) {
	for e, err := range c.Watch(ctx, &client.WatchRequest{Link: name}) {
		if err != nil && ctx.Err() == nil {
			b.Error(err)
		}
		report := e.GetReport()
		if report == nil {
			continue
		}
		r.mu.Lock()
		r.reports++
		r.latencies = append(r.latencies, time.Since(r.closedAt[name][report.GetPeriod()]).Seconds()*1e3)
		average := report.GetIndependent().GetAverage()
		if q := average.GetMeanQueueBits(); q.GetUpper() > 1e-4*loadService {
			r.queueWidth = append(r.queueWidth, 100*(q.GetUpper()/q.GetLower()-1))
		}
		if loss := average.GetLossRatio(); loss.GetUpper() > 1e-12 {
			r.lossWidth = append(r.lossWidth, 100*(loss.GetUpper()/loss.GetLower()-1))
		}
		if report.GetIndependent().GetGrid().GetLimited() || report.GetCorrelated().GetGrid().GetLimited() {
			r.limited++
		}
		r.mu.Unlock()
	}
}

// usage returns a process's resident megabytes, their peak, and its seconds of CPU.
func usage(b *testing.B, pid int) (resident, peak, cpu float64) {
	field := func(file, after string, index int) float64 {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
		clitest.Must(b, err)
		_, rest, _ := strings.Cut(string(text), after)
		v, err := strconv.ParseFloat(strings.Fields(rest)[index], 64)
		clitest.Must(b, err)
		return v
	}
	return field("status", "VmRSS:", 0) / 1e3, field("status", "VmHWM:", 0) / 1e3, (field("stat", ")", 11) + field("stat", ")", 12)) / 100
}

// BenchmarkLoad feeds the real binary in real time, with both models on and loads
// from 0.3 to 0.95. Each link has a watcher. The links begin evenly over the first
// period, so theirs do not all close at once.
func BenchmarkLoad(b *testing.B) {
	if *loadTime < 2*loadPeriodSlots*time.Millisecond {
		b.Fatal("-load.time must be two periods or more, which is 20s")
	}
	p, links, run := newMeasuredProcess(b), *loadLinks, &loadRun{closedAt: map[string][]time.Time{}}
	c, err := client.New(p.addr)
	clitest.Must(b, err)
	defer c.Close() //nolint:errcheck // the benchmark is over
	ctx, cancel := context.WithCancel(b.Context())
	var watchers sync.WaitGroup
	defer watchers.Wait()
	defer cancel()
	for i := range links {
		_, err := c.CreateLink(ctx, &client.Link{Name: strconv.Itoa(i), Settings: &client.Settings{
			Slot: durationpb.New(time.Millisecond), Period: durationpb.New(loadPeriodSlots * time.Millisecond),
			CapacityBitsPerSecond: loadService * 1000, BufferBits: 10 * loadService,
		}})
		clitest.Must(b, err)
		watchers.Go(func() { run.watch(ctx, b, c, strconv.Itoa(i)) })
	}
	// Batches are cut from one series, so that making them costs little.
	rng, shape := rand.New(rand.NewPCG(1, 1)), make([]float64, 1<<20)
	for i := range shape {
		shape[i] = math.Exp(0.3*rng.NormFloat64() - 0.045)
	}

	w, closed, start := c.NewWriter(), 0, time.Now()
	var backlog, memory, used []float64 // each second
	for second := 0; time.Duration(second)*time.Second < *loadTime; second++ {
		for i := range links {
			time.Sleep(time.Until(start.Add(time.Duration(second*links+i) * time.Second / time.Duration(links)).Truncate(10 * time.Millisecond)))
			name, first := strconv.Itoa(i), (second-i%10)*loadBatchSlots
			if first < 0 {
				continue
			}
			bits, mean := slices.Clone(shape[rng.IntN(len(shape)-loadBatchSlots):][:loadBatchSlots]), loadService*(0.3+0.65*float64(i)/float64(links-1))
			for j := range bits {
				bits[j] = math.Round(bits[j] * mean)
			}
			if (first+loadBatchSlots)%loadPeriodSlots == 0 {
				run.mu.Lock()
				run.closedAt[name], closed = append(run.closedAt[name], time.Now()), closed+1
				run.mu.Unlock()
			}
			clitest.Must(b, w.Write(ctx, name, &client.Samples{FirstSlot: uint64(first), Bits: bits}))
		}
		resident, _, cpu := usage(b, p.pid)
		used = append(used, cpu)
		run.mu.Lock()
		backlog, memory = append(backlog, float64(closed-run.reports)), append(memory, resident)
		run.mu.Unlock()
	}
	clitest.Must(b, w.Close(ctx))
	elapsed := time.Since(start)
	_, peak, cpu := usage(b, p.pid)

	run.mu.Lock()
	defer run.mu.Unlock()
	quantile := func(p float64, all []float64) float64 {
		return stat.Quantile(p, stat.Empirical, slices.Sorted(slices.Values(all)), nil)
	}
	fifth := len(memory) / 5
	// From the end of the first period, every link is sending, and a tenth close a period each second.
	const steadyFrom = loadPeriodSlots/loadBatchSlots - 1
	steady := (used[len(used)-1] - used[steadyFrom]) / float64(len(used)-1-steadyFrom)
	for unit, v := range map[string]float64{
		"late-s":             (elapsed - *loadTime).Seconds(),
		"reports":            float64(run.reports),
		"limited":            float64(run.limited),
		"backlog-max":        slices.Max(backlog),
		"backlog-last-fifth": stat.Mean(backlog[4*fifth:], nil),
		"latency-p50-ms":     quantile(0.5, run.latencies),
		"latency-p99-ms":     quantile(0.99, run.latencies),
		"queue-width-p50-%":  quantile(0.5, run.queueWidth),
		"queue-width-max-%":  slices.Max(run.queueWidth),
		"loss-width-p50-%":   quantile(0.5, run.lossWidth),
		"loss-width-max-%":   slices.Max(run.lossWidth),
		"MB-second-fifth":    stat.Mean(memory[fifth:2*fifth], nil),
		"MB-last-fifth":      stat.Mean(memory[4*fifth:], nil),
		"MB-peak":            peak,
		"millicores/link":    1e3 * steady / float64(links),
		"cores":              cpu / elapsed.Seconds(),
	} {
		b.ReportMetric(v, unit)
	}
}
