package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

// patience is how long to wait for what should take seconds. It is so long that a busy
// machine fails no test.
const patience = 2 * time.Minute

// eventually tries f until it succeeds, or else returns its last error.
func eventually(f func() error) error {
	for start := time.Now(); ; time.Sleep(min(10*time.Millisecond+time.Since(start)/10, time.Second)) {
		if err := f(); err == nil || time.Since(start) > patience {
			return err
		}
	}
}

// A daemon is a process that can be killed, and started again.
type daemon struct {
	rig       *rig
	host      *host
	command   []string
	addr, web string // of its service, and of its HTTP
	ready     string // the path of its readiness check
	log       string

	process *os.Process
	ended   chan struct{}
}

func (d *daemon) start() {
	log, err := os.OpenFile(d.log, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	clitest.Must(d.rig.t, err)
	cmd, ended := exec.Command(d.command[0], d.command[1:]...), make(chan struct{})
	cmd.Stderr, cmd.SysProcAttr = log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if d.rig.network != nil { // so many daemons would spend much of their time looking for work
		cmd.Env = append(os.Environ(), "GOMAXPROCS=1")
	}
	clitest.Must(d.rig.t, errors.Join(d.host.do(cmd.Start), log.Close()))
	d.process, d.ended = cmd.Process, ended
	go func() {
		_ = cmd.Wait() // the log says why
		close(ended)
	}()
}

func (d *daemon) kill() {
	if d.process != nil {
		_ = d.process.Kill() // it may have ended
		<-d.ended
	}
}

func (d *daemon) hasEnded() bool {
	select {
	case <-d.ended:
		return true
	default:
		return false
	}
}

func (d *daemon) signal(s syscall.Signal) { clitest.Must(d.rig.t, d.process.Signal(s)) }

func (d *daemon) pause(length time.Duration) {
	d.signal(syscall.SIGSTOP)
	time.Sleep(length)
	d.signal(syscall.SIGCONT)
}

// get returns one of the daemon's pages.
func (d *daemon) get(path string) ([]byte, error) {
	transport := &http.Transport{DisableKeepAlives: true, DialContext: d.rig.caller.DialContext}
	resp, err := (&http.Client{Timeout: 10 * time.Second, Transport: transport}).Get("http://" + d.web + path)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", resp.Status, body)
	}
	return body, errors.Join(err, resp.Body.Close())
}

// becomes waits until the daemon is ready, or until it is not.
func (d *daemon) becomes(ready bool) error {
	err := eventually(func() error {
		if _, err := d.get(d.ready); (err == nil) != ready && !d.hasEnded() {
			return fmt.Errorf("is never ready=%v (%w)", ready, err)
		}
		return nil
	})
	if d.hasEnded() {
		err = errors.New("has ended")
	}
	if err != nil {
		log := d.logged()
		return fmt.Errorf("%s %w; its log ends:\n%s", d.addr, err, log[max(0, len(log)-3000):])
	}
	return nil
}

func (d *daemon) await(ready bool) {
	d.rig.t.Helper()
	clitest.Must(d.rig.t, d.becomes(ready))
}

func (d *daemon) logged() string {
	log, err := os.ReadFile(d.log)
	clitest.Must(d.rig.t, err)
	return string(log)
}

// alarm returns the first error or panic that a qbound server has logged, in any of its lives.
func (d *daemon) alarm() error {
	for line := range strings.Lines(d.logged()) {
		if strings.Contains(line, " level=ERROR ") || strings.Contains(line, "panic: ") {
			return fmt.Errorf("%s logged: %s", d.addr, strings.TrimSpace(line))
		}
	}
	return nil
}

// A rig is NATS servers, and qbound nodes that share them.
type rig struct {
	t             testing.TB
	dir           string
	network       *network // nil if all are on loopback
	caller        *host    // where the test's calls come from
	stores, nodes []*daemon
	port          int
}

func skipIfShort(t testing.TB) {
	if testing.Short() {
		t.Skip("builds programs, and runs them")
	}
}

// newRig returns one with no daemons yet. Each gets a host of its own on n, unless that is nil.
func newRig(t testing.TB, n *network) *rig {
	skipIfShort(t)
	r := &rig{t: t, dir: t.TempDir(), network: n, caller: loopback}
	if n != nil {
		r.caller = n.router
	}
	return r
}

// freeAddress returns one below the ports that the system hands out, so that
// nothing takes it while its daemon is down.
func (r *rig) freeAddress(h *host) (addr string) {
	clitest.Must(r.t, eventually(func() error {
		r.port++
		addr = net.JoinHostPort(h.ip, strconv.Itoa(20000+(os.Getpid()*37+r.port)%10000))
		return h.do(func() error {
			l, err := net.Listen("tcp", addr)
			if err != nil {
				return err
			}
			return l.Close()
		})
	}))
	return addr
}

// newDaemon returns one that has its addresses, but no command yet.
func (r *rig) newDaemon(ready string) *daemon {
	d := &daemon{rig: r, host: loopback, ready: ready}
	if r.network != nil {
		d.host = r.network.addHost()
	}
	d.addr, d.web = r.freeAddress(d.host), r.freeAddress(d.host)
	d.log = filepath.Join(r.t.ArtifactDir(), strings.ReplaceAll(d.addr, ":", "-")+".log")
	r.t.Cleanup(d.kill)
	return d
}

func buildNATS(t testing.TB) string { return build(t, "github.com/nats-io/nats-server/v2") }

// A guard is code that a guarantee rests on: a file under server/internal, a text in it,
// and what that is without the guard.
type guard struct{ file, text, broken string }

// remove returns the path of g's file, and its source without g.
func (g guard) remove(t *testing.T) (path, broken string) {
	path, err := filepath.Abs("../../server/internal/" + g.file)
	clitest.Must(t, err)
	source, err := os.ReadFile(path)
	clitest.Must(t, err)
	if strings.Count(string(source), g.text) != 1 {
		t.Fatalf("%s does not have the guard %q once", g.file, g.text)
	}
	return path, strings.Replace(string(source), g.text, g.broken, 1)
}

// buildWithout builds a qbound that lacks a guard.
func buildWithout(t *testing.T, g guard) string {
	path, broken := g.remove(t)
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {path: clitest.FileHolding(t, broken)}})
	clitest.Must(t, err)
	return build(t, "-overlay", clitest.FileHolding(t, string(overlay)), ".")
}

// addStores starts one NATS server, or a cluster of them, syncing every write. Each is
// named by its index.
func (r *rig) addStores(binary string, count int) {
	var peers, routes []string
	for i := range count {
		r.stores = append(r.stores, r.newDaemon("/healthz"))
		peers = append(peers, r.freeAddress(r.stores[i].host))
		routes = append(routes, strconv.Quote("nats://"+peers[i]))
	}
	for i, d := range r.stores {
		path := filepath.Join(r.dir, strconv.Itoa(i))
		config := fmt.Sprintf("server_name: %q\nlisten: %q\nhttp: %q\njetstream {store_dir: %q, sync_interval: always}\n", strconv.Itoa(i), d.addr, d.web, path)
		if count > 1 {
			config += fmt.Sprintf("cluster {name: test, listen: %q, routes: [%s]}\n", peers[i], strings.Join(routes, ","))
		}
		clitest.Must(r.t, os.WriteFile(path+".conf", []byte(config), 0o600))
		d.command = []string{binary, "-c", path + ".conf"}
		d.start()
	}
	for _, d := range r.stores {
		d.await(true)
	}
}

// addNode starts a node. The command ends with the binary.
func (r *rig) addNode(command ...string) {
	d := r.newDaemon("/-/ready")
	d.command = slices.Concat(command, []string{"serve", "--listen", d.addr, "--http", d.web, "--nats", addresses(r.stores, 0)})
	if r.network != nil {
		d.command = append(d.command, "--insecure", "--partitions", strconv.Itoa(faultPartitions))
	}
	d.start()
	d.await(true)
	r.nodes = append(r.nodes, d)
}

// addresses lists those of some daemons, from one of them on.
func addresses(all []*daemon, first int) string {
	var list []string
	for i := range all {
		list = append(list, all[(first+i)%len(all)].addr)
	}
	return strings.Join(list, ",")
}

// dial returns a client of every node, which begins with one of them.
func (r *rig) dial(first int, opts ...client.Option) *client.Client {
	return r.dialOnly(addresses(r.nodes, first), opts...)
}

func (r *rig) dialOnly(addrs string, opts ...client.Option) *client.Client {
	c, err := client.New(addrs, append(opts, client.WithDialer(func(ctx context.Context, addr string) (net.Conn, error) {
		return r.caller.DialContext(ctx, "tcp", addr)
	}))...)
	clitest.Must(r.t, err)
	r.t.Cleanup(func() { _ = c.Close() })
	return c
}

// crashLink returns a link with the settings of crashFlags, and periods of so many slots.
func crashLink(name string, periodSlots int) *client.Link {
	return &client.Link{Name: name, Settings: &client.Settings{
		Slot: durationpb.New(time.Second), Period: durationpb.New(time.Duration(periodSlots) * time.Second),
		CapacityBitsPerSecond: 10, BufferBits: 30, Objective: &client.Objective{MaxLossRatio: 0.01},
		Detail: &client.Detail{}, Solver: &client.SolverOptions{},
	}}
}
