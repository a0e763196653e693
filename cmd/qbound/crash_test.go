package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

// A process is the real binary, serving one folder on one port.
type process struct {
	t                 testing.TB
	pid               int // zero once it has ended
	binary, dir, addr string
	flags             []string // beside --listen and --data
	kill, stop        func()   // with SIGKILL, and with SIGTERM
}

func newProcess(t testing.TB) *process {
	t.Helper()
	p := &process{t: t, binary: build(t, "."), dir: t.TempDir(), addr: "127.0.0.1:0"}
	p.start()
	return p
}

// build runs go build, and returns the program's path.
func build(t testing.TB, args ...string) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "program.exe")
	if out, err := exec.CommandContext(t.Context(), "go", append([]string{"build", "-o", binary}, args...)...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return binary
}

var listening = regexp.MustCompile(`listening.*?(127\.0\.0\.1:\d+)`)

func (p *process) start() {
	p.t.Helper()
	cmd := exec.Command(p.binary, append([]string{"serve", "--listen", p.addr, "--data", p.dir}, p.flags...)...)
	stderr, err := cmd.StderrPipe()
	clitest.Must(p.t, err)
	clitest.Must(p.t, cmd.Start())
	p.pid = cmd.Process.Pid
	var once sync.Once
	end := func(signal os.Signal) {
		once.Do(func() {
			_ = cmd.Process.Signal(signal)
			_ = cmd.Wait()
			p.pid = 0
		})
	}
	p.kill, p.stop = func() { end(os.Kill) }, func() { end(syscall.SIGTERM) }
	p.t.Cleanup(p.kill)

	var log strings.Builder
	for lines := bufio.NewReader(stderr); ; {
		line, err := lines.ReadString('\n')
		log.WriteString(line)
		if err != nil {
			p.t.Fatalf("the server did not start:\n%s", &log)
		}
		if m := listening.FindStringSubmatch(line); m != nil {
			p.addr = m[1]
			go func() { _, _ = io.Copy(io.Discard, lines) }()
			return
		}
	}
}

const (
	crashPeriodSlots = 200
	crashFlags       = " --slot 1s --period 200s --capacity 10bit/s --buffer 30bit --max-loss 1% "
)

// A feed is one link's samples, and how far they have got.
type feed struct {
	name  string
	bits  []float64 // all that have been written
	acked atomic.Uint64
	// fraction is taken off each slot. A half keeps the store from packing them.
	fraction float64
}

// grow adds n random slots, and returns them. Whole numbers and halves keep sums exact, and
// none is zero, so a slot that is lost or counted twice changes its period's total.
func (f *feed) grow(rng *rand.Rand, n int) *client.Samples {
	first := len(f.bits)
	for range n {
		f.bits = append(f.bits, float64(1+rng.IntN(18))-f.fraction)
	}
	return &client.Samples{FirstSlot: uint64(first), Bits: f.bits[first:]}
}

func (f *feed) write(t *testing.T, w *client.Writer, rng *rand.Rand, n int) {
	t.Helper()
	clitest.Must(t, w.Write(t.Context(), f.name, f.grow(rng, n)))
}

// A witness keeps the final reports of one watch.
type witness struct {
	mu      sync.Mutex
	reports map[string][]*client.PeriodReport
	err     error
}

func (w *witness) watch(ctx context.Context, c *client.Client, req *client.WatchRequest) {
	for event, err := range c.Watch(ctx, req) {
		w.mu.Lock()
		w.err = err
		if event.GetReport() != nil {
			w.reports[event.GetLink()] = append(w.reports[event.GetLink()], event.GetReport())
		}
		w.mu.Unlock()
	}
}

// await returns a link's reports, once the one for the last period has come.
func (w *witness) await(name string, periods int) ([]*client.PeriodReport, error) {
	for start := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		w.mu.Lock()
		got, err := w.reports[name], w.err
		w.mu.Unlock()
		if err != nil || len(got) > 0 && int(got[len(got)-1].GetPeriod()) >= periods-1 {
			return got, err
		}
		if time.Since(start) > 90*time.Second {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.err = fmt.Errorf("only %d reports of %s came", len(got), name)
			return got, w.err
		}
	}
}

func TestSIGKILLLosesAndRepeatsNothing(t *testing.T) {
	const kills, batchesPerLife = 50, 60
	if testing.Short() {
		t.Skip("builds the binary, and starts it 50 times")
	}
	p, rng := newProcess(t), rand.New(rand.NewPCG(4, 50))
	addr := p.addr
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	var watchers sync.WaitGroup
	defer watchers.Wait()
	defer cancel()

	feeds := make(map[string]*feed)
	names := []string{"a", "b.*", "c/>", "д"}
	for _, name := range names {
		feeds[name] = &feed{name: name}
		clitest.Succeed(t, "", "link create "+name+crashFlags+"--label test=crash --server "+addr)
	}
	// One watcher follows every link by its label, and each link has one of its own.
	watching := clitest.Dial(t, addr)
	witnessOf := func(req *client.WatchRequest) *witness {
		w := &witness{reports: make(map[string][]*client.PeriodReport)}
		watchers.Go(func() { w.watch(ctx, watching, req) })
		return w
	}
	all, own := witnessOf(&client.WatchRequest{Labels: map[string]string{"test": "crash"}}), make(map[string]*witness)
	for _, name := range names {
		own[name] = witnessOf(&client.WatchRequest{Link: name})
	}

	// The writer cannot connect while the gate is shut, so what a restarted server
	// has then is what it kept, and not what was sent again.
	var shut atomic.Bool
	gate := client.WithDialer(func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err == nil && shut.Load() {
			return nil, errors.Join(net.ErrClosed, conn.Close())
		}
		return conn, err
	})
	var acks atomic.Int64
	w := clitest.Dial(t, addr, gate).NewWriter(client.WithAcks(func(ack *client.IngestResponse) {
		feeds[ack.GetLink()].acked.Store(ack.GetNextSlot())
		acks.Add(1)
	}))
	defer func() {
		cancel() // after a failure, the gate may still be shut
		_ = w.Close(ctx)
	}()

	var written int64
	var inFlight, storedUnacked int
	for life := range kills {
		// Kill it a seeded time after a seeded answer, with batches still being written.
		killAt, delay := written+int64(rng.IntN(batchesPerLife/2)), time.Duration(rng.IntN(2000))*time.Microsecond
		killed := make(chan struct{})
		go func() {
			defer close(killed)
			for acks.Load() <= killAt && ctx.Err() == nil {
				time.Sleep(50 * time.Microsecond)
			}
			time.Sleep(delay)
			shut.Store(true)
			p.kill()
		}()
		for i := range int64(batchesPerLife) {
			// The second half waits for the first answers, so that it meets the kill.
			for i == batchesPerLife/2 && acks.Load() <= killAt && ctx.Err() == nil {
				time.Sleep(50 * time.Microsecond)
			}
			feeds[names[rng.IntN(len(names))]].write(t, w, rng, 1+rng.IntN(80))
			if i >= batchesPerLife/2 {
				time.Sleep(100 * time.Microsecond)
			}
		}
		written += batchesPerLife
		<-killed
		clitest.Must(t, ctx.Err())

		p.start()
		c := clitest.Dial(t, addr)
		for _, f := range feeds {
			link, err := c.GetLink(ctx, f.name)
			clitest.Must(t, err)
			switch kept, acked := link.GetStatus().GetNextSlot(), f.acked.Load(); {
			case kept < acked || kept > uint64(len(f.bits)):
				t.Fatalf("after kill %d, %s has %d slots, but %d were acknowledged of %d written", life, f.name, kept, acked, len(f.bits))
			case kept > acked:
				storedUnacked++
			}
		}
		clitest.Must(t, c.Close())
		if acks.Load() < written {
			inFlight++
		}
		shut.Store(false)
	}
	for _, name := range names {
		f := feeds[name]
		f.write(t, w, rng, crashPeriodSlots-len(f.bits)%crashPeriodSlots)
		written++
	}
	clitest.Must(t, w.Flush(ctx))
	t.Logf("%d of %d kills left batches unanswered; %d times a link had stored slots that were not acknowledged", inFlight, kills, storedUnacked)
	if acks.Load() != written || inFlight < kills/2 {
		t.Errorf("%d of %d batches were acknowledged, and %d kills came during ingest", acks.Load(), written, inFlight)
	}

	for _, f := range feeds {
		periods := len(f.bits) / crashPeriodSlots
		t.Logf("%s: %d slots in %d periods", f.name, len(f.bits), periods)
		want := analyzed(t, f.bits, crashPeriodSlots)
		late := witnessOf(&client.WatchRequest{Link: f.name})
		for who, w := range map[string]*witness{"its label's": all, "its own": own[f.name], "a late": late} {
			got, err := w.await(f.name, periods)
			clitest.Must(t, err)
			checkReports(t, fmt.Sprintf("%s, to %s watcher", f.name, who), f.bits, got, want)
		}
		link, err := clitest.Dial(t, addr).GetLink(ctx, f.name)
		clitest.Must(t, err)
		if s := link.GetStatus(); s.GetNextSlot() != uint64(len(f.bits)) || proto.Size(s.GetCounts()) != 0 {
			t.Errorf("%s has %d slots and the counts %v, want %d and none", f.name, s.GetNextSlot(), s.GetCounts(), len(f.bits))
		}
	}
}

// analyzed returns what qbound analyze reports, for periods of so many slots.
func analyzed(t *testing.T, bits []float64, periodSlots int) []*client.PeriodReport {
	t.Helper()
	var file strings.Builder
	for _, v := range bits {
		fmt.Fprintln(&file, v)
	}
	r := clitest.Run(t, file.String(), fmt.Sprintf("analyze - --values bits --output json%s--period %ds", crashFlags, periodSlots))
	if r.Code != cli.ExitSuccess && r.Code != cli.ExitUnmet {
		t.Fatalf("analyze: exit %d: %s", r.Code, r.Stderr)
	}
	return clitest.Decode[client.PeriodReport](t, r.Stdout)
}

func checkReports(t *testing.T, where string, bits []float64, got, want []*client.PeriodReport) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%s: got %d reports, want %d", where, len(got), len(want))
	}
	for i, r := range got {
		var sum float64
		for _, v := range bits[i*crashPeriodSlots:][:crashPeriodSlots] {
			sum += v
		}
		switch {
		case int(r.GetPeriod()) != i:
			t.Fatalf("%s: report %d is of period %d", where, i, r.GetPeriod())
		case r.GetArrivedBits() != sum || r.GetMissingSlots() != 0:
			t.Fatalf("%s: period %d has %v bits and %d missing slots, want %v and none", where, i, r.GetArrivedBits(), r.GetMissingSlots(), sum)
		case !proto.Equal(r, want[i]):
			t.Fatalf("%s: period %d (-analyze +watch):\n%s", where, i, cmp.Diff(want[i], r, protocmp.Transform()))
		}
	}
}
