package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

// A host is a network namespace with one address. It lasts as long as its file is
// open, or a process is in it, so nothing outlives the test.
type host struct {
	ip        string
	namespace *os.File // nil for the test's own
}

var loopback = &host{ip: "127.0.0.1"}

// onThread runs move and then f on one thread, which then goes back to its namespace.
func onThread(move, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return err
	}
	defer home.Close() //nolint:errcheck // It was only read.
	if err := move(); err != nil {
		return err
	}
	return errors.Join(f(), unix.Setns(int(home.Fd()), unix.CLONE_NEWNET))
}

// do runs f on h. The sockets and processes that f makes stay there.
func (h *host) do(f func() error) error {
	if h.namespace == nil {
		return f()
	}
	return onThread(func() error { return unix.Setns(int(h.namespace.Fd()), unix.CLONE_NEWNET) }, f)
}

// DialContext connects from h to an IP address and a port.
func (h *host) DialContext(ctx context.Context, network, addr string) (conn net.Conn, _ error) {
	err := h.do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, addr)
		return err
	})
	return conn, err
}

// Dial is DialContext in the form that NATS takes.
func (h *host) Dial(network, addr string) (net.Conn, error) {
	return h.DialContext(context.Background(), network, addr)
}

// A network is hosts that each have a cable to one router. The router cuts a path by
// dropping its packets, so neither end is told. The test calls from the router itself,
// and no cut is ever in its way.
type network struct {
	t      testing.TB
	router *host
	hosts  int
	rules  int      // how many the router has had
	cuts   []string // those that it has now
}

func newNetwork(t *testing.T) *network {
	clitest.NeedPrograms(t, "ip")
	n := &network{t: t}
	n.router = n.newHost()
	n.set(n.router, "ip_forward", "1")
	// Or a cut one way would fail the check of the way back, and so cut both.
	n.set(n.router, "conf/all/rp_filter", "0")
	n.set(n.router, "conf/default/rp_filter", "0")
	return n
}

// needRoot skips the test if err says that it lacks the right to make a namespace.
func needRoot(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, unix.EPERM) && os.Getenv("CI") != "true" {
		t.Skip("namespaces need root")
	}
	clitest.Must(t, err)
}

func (n *network) newHost() *host {
	n.hosts++
	h := &host{ip: fmt.Sprint("192.0.2.", n.hosts)}
	needRoot(n.t, onThread(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		h.namespace, err = os.Open("/proc/thread-self/ns/net")
		return err
	}))
	n.t.Cleanup(func() { _ = h.namespace.Close() })
	n.ip(h, "link set dev lo up")
	return h
}

// addHost returns a new host on the network.
func (n *network) addHost() *host {
	h := n.newHost()
	port := fmt.Sprint("port", n.hosts)
	n.ip(n.router,
		fmt.Sprintf("link add name %s type veth peer name uplink netns /proc/%d/fd/%d", port, os.Getpid(), h.namespace.Fd()),
		fmt.Sprintf("address add %s peer %s dev %s", n.router.ip, h.ip, port),
		fmt.Sprintf("link set dev %s up", port))
	n.ip(h,
		fmt.Sprintf("address add %s peer %s dev uplink", h.ip, n.router.ip),
		"link set dev uplink up",
		"route add default via "+n.router.ip)
	// TCP would take as long again as a cut to find that it has ended. This has it try
	// each second, and no more ready to give up.
	n.set(h, "tcp_rto_max_ms", "1000")
	n.set(h, "tcp_retries2", "255")
	return h
}

// set changes one of a host's IPv4 settings, if this kernel has it.
func (n *network) set(h *host, name, value string) {
	n.t.Helper()
	err := h.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/"+name, []byte(value), 0) })
	if !errors.Is(err, os.ErrNotExist) {
		clitest.Must(n.t, err)
	}
}

// ip runs lines of the program ip on a host.
func (n *network) ip(h *host, lines ...string) {
	n.t.Helper()
	var out strings.Builder
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin, cmd.Stderr = strings.NewReader(strings.Join(lines, "\n")+"\n"), &out
	if err := h.do(cmd.Run); err != nil {
		n.t.Fatalf("ip %q: %v: %s", lines, err, &out)
	}
}

// A route is the way from one host to another, and not the way back.
type route struct{ from, to *host }

// cut drops the packets on these routes from now on, and on no others.
func (n *network) cut(routes ...route) {
	n.t.Helper()
	var lines, cuts []string
	for _, r := range routes {
		// Each rule has a priority of its own, so a route that stays cut is never open.
		rule := fmt.Sprintf("from %s to %s blackhole priority %d", r.from.ip, r.to.ip, 1+n.rules%30_000)
		n.rules++
		lines, cuts = append(lines, "rule add "+rule), append(cuts, rule)
	}
	for _, rule := range n.cuts {
		lines = append(lines, "rule delete "+rule)
	}
	n.ip(n.router, lines...)
	n.cuts = cuts
}

func (n *network) heal() { n.cut() }

func TestACutIsSilentAndOneWay(t *testing.T) {
	n := newNetwork(t)
	a, b := n.addHost(), n.addHost()
	sockets := map[*host]net.PacketConn{}
	for _, h := range []*host{a, b} {
		clitest.Must(t, h.do(func() (err error) {
			sockets[h], err = net.ListenPacket("udp4", h.ip+":0")
			return err
		}))
		t.Cleanup(func() { _ = sockets[h].Close() })
	}
	send := func(from, to *host, text string) {
		_, err := sockets[from].WriteTo([]byte(text), sockets[to].LocalAddr())
		clitest.Must(t, err)
	}
	expect := func(h *host, want string) {
		t.Helper()
		got := make([]byte, 100)
		clitest.Must(t, sockets[h].SetDeadline(time.Now().Add(time.Minute)))
		if size, _, err := sockets[h].ReadFrom(got); err != nil || string(got[:size]) != want {
			t.Fatalf("got %q and %v, want %q", got[:size], err, want)
		}
	}

	n.cut(route{a, b})
	send(a, b, "dropped")
	send(b, a, "the way back")
	expect(a, "the way back")
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	_, err := a.DialContext(ctx, "tcp", sockets[b].LocalAddr().String())
	if failure, ok := errors.AsType[net.Error](err); !ok || !failure.Timeout() {
		t.Errorf("a call across the cut gives %v, want silence", err)
	}
	n.heal()
	send(a, b, "healed")
	expect(b, "healed")
}
