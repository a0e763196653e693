package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

// TestObservedLossMatchesTheKernels forwards bursts through a tbf qdisc:
//
//	sender's namespace      router's namespace
//	socket → out ────────── in → tbf → shaped ── sink
//	                        ↑ tcpdump
//
// The capture records when packets really came, so a sender that is held up
// changes both sides of the comparison alike.
func TestObservedLossMatchesTheKernels(t *testing.T) {
	const (
		frameBytes  = 1000
		headerBytes = 14 + 20 + 8
		rate        = 4_000_000 // bit/s
		limit       = 25_000    // bytes that may wait
		bucket      = 15_000    // bytes of tokens: a timer that is up to 28 ms late costs no service
	)
	clitest.NeedPrograms(t, "ip", "tc", "tcpdump")

	// The thread is never unlocked, so it ends with the test and the namespaces go with it.
	runtime.LockOSThread()
	sender := enterNewNamespace(t)
	router := enterNewNamespace(t)
	clitest.Must(t, os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0))
	configure(t,
		fmt.Sprintf("ip link add name in address 02:00:00:00:00:01 type veth peer name out netns /proc/%d/fd/%d", os.Getpid(), sender.Fd()),
		"ip link add name shaped type veth peer name sink",
		"ip address add 192.0.2.1/24 dev in",
		"ip address add 198.51.100.1/24 dev shaped",
		"ip link set dev in up", "ip link set dev sink up", "ip link set dev shaped up",
		"ip neighbour add 198.51.100.2 lladdr 02:00:00:00:00:02 dev shaped",
		fmt.Sprintf("tc qdisc add dev shaped root tbf rate %dbit burst %d limit %d", rate, bucket, limit),
	)
	clitest.Must(t, unix.Setns(int(sender.Fd()), unix.CLONE_NEWNET))
	configure(t,
		"ip address add 192.0.2.2/24 dev out",
		"ip link set dev out up",
		"ip neighbour add 192.0.2.1 lladdr 02:00:00:00:00:01 dev out",
		"ip route add 198.51.100.0/24 via 192.0.2.1",
	)
	socket, err := net.DialUDP("udp4", nil, &net.UDPAddr{IP: net.IPv4(198, 51, 100, 2), Port: 9})
	clitest.Must(t, err)
	defer socket.Close() //nolint:errcheck // Nothing is buffered.
	clitest.Must(t, unix.Setns(int(router.Fd()), unix.CLONE_NEWNET))

	rng := rand.New(rand.NewPCG(7, 8))
	bursts, sent := make([]int, 30), 0
	for i := range bursts {
		bursts[i] = 5 + rng.IntN(70)
		sent += bursts[i]
	}
	captured := startTcpdump(t, "in", sent)
	for _, burst := range bursts {
		for range burst {
			_, err := socket.Write(make([]byte, frameBytes-headerBytes))
			clitest.Must(t, err)
		}
		time.Sleep(time.Duration(10+rng.IntN(100)) * time.Millisecond)
	}
	capture := captured()

	dropped := countsOf(t, "shaped").Drops
	if dropped == 0 {
		t.Fatal("the qdisc dropped nothing")
	}

	lost := func(buffer int) float64 {
		r := clitest.Succeed(t, capture, fmt.Sprintf("analyze - --slot 1ms --capacity %dbit/s --buffer %dB --output json", rate, buffer))
		report := clitest.Decode[client.PeriodReport](t, r.Stdout)[0]
		if got := report.GetArrivedBits(); got != float64(8*frameBytes*sent) {
			t.Fatalf("%v bits arrived in %d frames", got, sent)
		}
		return report.GetObserved().GetLossRatio() * float64(sent)
	}
	// A full bucket passes its bytes at once, which is that much more room for a burst.
	got, withoutBucket := lost(limit+bucket), lost(limit)
	t.Logf("of %d packets the kernel dropped %.0f; observed loss is %.1f, or %.1f without the bucket", sent, dropped, got, withoutBucket)
	if math.Abs(got-dropped) > 0.1*dropped {
		t.Error("the observed loss is not within 10% of the kernel's")
	}
	if math.Abs(withoutBucket-dropped) <= 0.1*dropped {
		t.Error("the wrong buffer agrees as well, so this traffic shows nothing")
	}
}

// configure runs command lines.
func configure(t *testing.T, lines ...string) {
	t.Helper()
	for _, line := range lines {
		clitest.OutputOf(t, strings.Fields(line)...)
	}
}

// qdiscCounts are the packets that a qdisc has sent and dropped.
type qdiscCounts struct{ Packets, Drops float64 }

// countsOf asks tc about an interface's one qdisc.
func countsOf(t *testing.T, iface string) qdiscCounts {
	t.Helper()
	var qdiscs []qdiscCounts
	clitest.Must(t, json.Unmarshal([]byte(clitest.OutputOf(t, "tc", "-statistics", "-json", "qdisc", "show", "dev", iface)), &qdiscs))
	if len(qdiscs) != 1 {
		t.Fatalf("want one qdisc, got %v", qdiscs)
	}
	return qdiscs[0]
}

// enterNewNamespace moves the calling thread, and the programs that it starts,
// into an empty network namespace without IPv6.
func enterNewNamespace(t *testing.T) *os.File {
	t.Helper()
	needRoot(t, unix.Unshare(unix.CLONE_NEWNET))
	if err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0); !errors.Is(err, os.ErrNotExist) {
		clitest.Must(t, err)
	}
	namespace, err := os.Open("/proc/thread-self/ns/net")
	clitest.Must(t, err)
	t.Cleanup(func() { _ = namespace.Close() })
	return namespace
}

// startTcpdump returns once tcpdump is listening. Wait returns its capture of n UDP packets.
func startTcpdump(t *testing.T, device string, n int) (wait func() string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	var capture bytes.Buffer
	cmd := exec.CommandContext(ctx, "tcpdump", "-i", device, "-s", "96", "-B", "16384", "-c", strconv.Itoa(n), "-w", "-", "udp")
	cmd.Stdout = &capture
	stderr, err := cmd.StderrPipe()
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // in case the test failed before wait
	})
	clitest.Must(t, err)
	clitest.Must(t, cmd.Start())
	log := bufio.NewReader(stderr)
	for said := ""; !strings.Contains(said, "listening on"); {
		line, err := log.ReadString('\n')
		said += line
		if err != nil {
			t.Fatalf("tcpdump did not start: %s", said)
		}
	}
	return func() string {
		said, _ := io.ReadAll(log)
		if err := cmd.Wait(); err != nil {
			t.Fatalf("tcpdump: %v: %s", err, said)
		}
		return capture.String()
	}
}
