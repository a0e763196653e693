package main

import (
	"context"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
	"github.com/qbound/qbound/internal/defaults"
)

var (
	fleetLinks   = flag.Int("fleet.links", 2000, "links in BenchmarkFleet")
	fleetPeriod  = flag.Duration("fleet.period", defaults.LinkPeriod, "their period")
	fleetHistory = flag.Duration("fleet.history", 10*time.Minute, "how much BenchmarkFleet first sends, as fast as it is taken")
	fleetTime    = flag.Duration("fleet.time", time.Minute, "how long it then sends in real time")
)

const (
	fleetPoll   = 30 * time.Second
	routerPorts = 50
)

// A fleetPort is a router's port, as SNMP shows it.
type fleetPort struct {
	name                     string
	capacity, load           float64
	dropsOften               bool
	octets, packets, dropped uint64
}

// newFleetPort returns the port with an index, and its link. Half have a known buffer, and a
// tenth drop packets in most polls.
func newFleetPort(rng *rand.Rand, i int) (*fleetPort, *client.Link) {
	p := &fleetPort{
		name:     fmt.Sprintf("edge-%04d.example.net/Ethernet1/%d", i/routerPorts, i%routerPorts),
		capacity: [...]float64{1e9, 10e9, 100e9}[i%3], load: 0.02 + 0.6*rng.Float64()*rng.Float64(), dropsOften: rng.IntN(10) == 0,
		octets: rng.Uint64N(1 << 50), packets: rng.Uint64N(1 << 40), dropped: rng.Uint64N(1 << 16),
	}
	settings := &client.Settings{
		Slot: durationpb.New(fleetPoll), Period: durationpb.New(*fleetPeriod), CapacityBitsPerSecond: p.capacity,
		CarriedLoad: true, PartialDrops: true, DropsCounter: "the interface's discards", BufferUnknown: i%2 == 0,
		Objective: &client.Objective{MaxLossRatio: 1e-3},
	}
	if !settings.BufferUnknown {
		settings.BufferBits = 0.02 * p.capacity
	}
	return p, &client.Link{Name: p.name, Settings: settings, Labels: map[string]string{"site": fmt.Sprint("site-", i/routerPorts/10), "role": "edge"}}
}

// poll moves the counters on by one poll, and reads them.
func (p *fleetPort) poll(rng *rand.Rand, at time.Time) *client.Samples {
	octets := min(p.load*math.Exp(0.2*rng.NormFloat64()), 0.98) * p.capacity / 8 * fleetPoll.Seconds()
	packets := octets / (600 + 400*rng.Float64())
	p.octets, p.packets = p.octets+uint64(octets), p.packets+uint64(packets)
	if p.dropsOften && rng.IntN(4) > 0 || rng.IntN(100) == 0 {
		p.dropped += uint64(packets * 5e-4 * rng.ExpFloat64())
	}
	return &client.Samples{TimeUnit: client.Nanoseconds, Readings: []*client.Reading{
		{Time: at.UnixNano(), Octets: p.octets},
		{Time: at.UnixNano(), Octets: p.dropped, Kind: client.ReadingDroppedPackets},
		{Time: at.UnixNano(), Octets: p.packets + p.dropped, Kind: client.ReadingOfferedPackets},
	}}
}

// A fleet polls routers one after another, and sends each port's readings as a batch, as
// collect does. One watcher follows every link.
type fleet struct {
	b      *testing.B
	client *client.Client
	writer *client.Writer
	rng    *rand.Rand
	ports  []*fleetPort
	began  time.Time // by the routers' clocks
	polls  int

	periods          sync.Map // by link: how many its acknowledged slots have closed
	closed, reported atomic.Int64
}

func newFleet(b *testing.B, c *client.Client) *fleet {
	f := &fleet{b: b, client: c, rng: rand.New(rand.NewPCG(1, 1)), began: time.Now().Add(-*fleetHistory - *fleetTime - 2**fleetPeriod)}
	var creating errgroup.Group
	creating.SetLimit(4)
	for i := range *fleetLinks {
		port, link := newFleetPort(f.rng, i)
		f.ports = append(f.ports, port)
		creating.Go(func() error {
			_, err := c.CreateLink(b.Context(), link)
			return err
		})
	}
	clitest.Must(b, creating.Wait())
	f.writer = c.NewWriter(client.WithAcks(func(ack *client.IngestResponse) {
		periods := int64(ack.GetNextSlot()) / int64(*fleetPeriod/fleetPoll)
		last, _ := f.periods.Swap(ack.GetLink(), periods)
		before, _ := last.(int64)
		f.closed.Add(periods - before)
	}))
	return f
}

// watch counts the reports of every link, until stop is called.
func (f *fleet) watch() (stop func()) {
	ctx, cancel := context.WithCancel(f.b.Context())
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for e, err := range f.client.Watch(ctx, &client.WatchRequest{}) {
			if err != nil && ctx.Err() == nil {
				f.b.Error(err)
			}
			if e.GetReport() != nil {
				f.reported.Add(1)
			}
		}
	})
	return func() {
		cancel()
		watcher.Wait()
	}
}

// run polls every router for a time, with so much real time for each poll. It returns once all is
// stored and every closed period is reported, with the most periods that awaited a report.
// The routers join over the first period, so that theirs do not all close at once.
func (f *fleet) run(length, pace time.Duration) (backlog int64) {
	ctx, start := f.b.Context(), time.Now()
	routers := slices.Collect(slices.Chunk(f.ports, routerPorts))
	for poll := range length / fleetPoll {
		for i, ports := range routers {
			if f.polls < i%int(*fleetPeriod/fleetPoll) {
				continue
			}
			turn := func(d time.Duration) time.Duration { return d * time.Duration(i) / time.Duration(len(routers)) }
			time.Sleep(time.Until(start.Add(poll*pace + turn(pace))))
			delay := time.Duration(f.rng.ExpFloat64() * float64(20*time.Millisecond))
			at := f.began.Add(time.Duration(f.polls)*fleetPoll + turn(fleetPoll) + delay)
			for _, p := range ports {
				clitest.Must(f.b, f.writer.Write(ctx, p.name, p.poll(f.rng, at)))
			}
			backlog = max(backlog, f.closed.Load()-f.reported.Load())
		}
		// So each poll is a record of its own, however fast they come.
		clitest.Must(f.b, f.writer.Flush(ctx))
		f.polls++
	}
	for last, since := int64(-1), time.Now(); f.reported.Load() < f.closed.Load(); time.Sleep(10 * time.Millisecond) {
		if n := f.reported.Load(); n > last {
			last, since = n, time.Now()
		} else if time.Since(since) > 2*time.Minute {
			f.b.Fatalf("%d periods have closed, and only %d reports have come", f.closed.Load(), n)
		}
	}
	return backlog
}

// list reads every link, and fails unless they have all that was acknowledged. It has a connection
// of its own, which no restart has broken.
func (f *fleet) list(addr string) {
	c, err := client.New(addr)
	clitest.Must(f.b, err)
	defer c.Close() //nolint:errcheck // it only read
	var links, closed int64
	for link, err := range c.ListLinks(f.b.Context(), nil) {
		clitest.Must(f.b, err)
		links, closed = links+1, closed+int64(link.GetStatus().GetClosedPeriods())
	}
	if links != int64(len(f.ports)) || closed != f.closed.Load() {
		f.b.Fatalf("the list has %d links and %d closed periods, want %d and %d", links, closed, len(f.ports), f.closed.Load())
	}
}

func megabytesIn(b *testing.B, dir string) (total float64) {
	clitest.Must(b, filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			total += float64(info.Size()) / 1e6
		}
		return err
	}))
	return total
}

// BenchmarkFleet runs the real binary for a fleet of routers, whose counters of octets, packets
// and drops are polled every 30 s. It sends some history, and then measures in real time. It
// times a start after the server is killed, the first polls after that, and a start after SIGTERM.
func BenchmarkFleet(b *testing.B) {
	p := newMeasuredProcess(b)
	c, err := client.New(p.addr)
	clitest.Must(b, err)
	defer c.Close() //nolint:errcheck // the benchmark is over
	var peak float64
	// measure returns the seconds that a step takes, and those of the server's CPU.
	measure := func(name string, step func()) (seconds, cpu float64) {
		start, before := time.Now(), 0.0
		if p.pid != 0 {
			_, _, before = usage(b, p.pid)
		}
		step()
		resident, most, after := usage(b, p.pid)
		seconds, cpu, peak = time.Since(start).Seconds(), after-before, max(peak, most)
		b.Logf("%s: %.1f s, %.1f s of CPU; %.0f MB resident, and %.0f at the peak", name, seconds, cpu, resident, most)
		return seconds, cpu
	}

	var f *fleet
	measure("creating the links", func() { f = newFleet(b, c) })
	defer f.watch()()
	measure("history", func() { f.run(*fleetHistory, 0) })
	var backlog int64
	reports := f.reported.Load()
	seconds, cpu := measure("real time", func() { backlog = f.run(*fleetTime, fleetPoll) })
	if reports = f.reported.Load() - reports; reports == 0 {
		b.Fatal("no period closed; raise -fleet.history")
	}
	_, listCPU := measure("listing", func() { f.list(p.addr) })

	// A server listens once it is ready.
	p.kill()
	stored := megabytesIn(b, p.dir)
	afterKill, afterKillCPU := measure("start after a kill", p.start)
	_, coldCPU := measure("two polls more", func() { f.run(2*fleetPoll, 0) })
	p.stop()
	afterStop, afterStopCPU := measure("start after a stop", p.start)
	clitest.Must(b, f.writer.Close(b.Context()))
	f.list(p.addr)

	for unit, v := range map[string]float64{
		"cores":               cpu / fleetTime.Seconds(),
		"cores-after-restart": coldCPU / (2 * fleetPoll).Seconds(),
		"late-s":              max(0, seconds-fleetTime.Seconds()),
		"reports":             float64(reports),
		"backlog-max":         float64(backlog),
		"list-CPU-s":          listCPU,
		"MB-peak":             peak,
		"MB-stored":           stored,
		"restart-s":           afterStop,
		"restart-CPU-s":       afterStopCPU,
		"recovery-s":          afterKill,
		"recovery-CPU-s":      afterKillCPU,
	} {
		b.ReportMetric(v, unit)
	}
}
