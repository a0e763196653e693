package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
)

// A transcript is output that can be read while it is being written.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *transcript) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

func (s *transcript) await(t *testing.T, want string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !strings.Contains(s.String(), want); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%q never came in:\n%s", want, s)
		}
	}
}

// A job is a command that runs in the background, on a pipe.
type job struct {
	stdin          io.WriteCloser
	stdout, stderr transcript
	interrupt      func()
	wait           func() result
}

func background(t *testing.T, line string) *job {
	ctx, interrupt := context.WithCancel(t.Context())
	input, stdin := io.Pipe()
	j, code := &job{stdin: stdin, interrupt: interrupt}, make(chan int, 1)
	go func() { code <- run(ctx, strings.Fields(line), input, &j.stdout, &j.stderr) }()
	j.wait = sync.OnceValue(func() result { return result{<-code, j.stdout.String(), j.stderr.String()} })
	t.Cleanup(func() {
		j.wait()
		_ = stdin.Close()
	})
	return j
}

func (j *job) pipe(t *testing.T, text string) {
	t.Helper()
	_, err := io.WriteString(j.stdin, text)
	must(t, err)
}

func firstLines(text string, n int) string {
	return strings.Join(strings.SplitAfter(text, "\n")[:n], "")
}

func hasSlots(t *testing.T, want uint64) {
	t.Helper()
	if got := getLink(t, "a").GetStatus().GetNextSlot(); got != want {
		t.Errorf("link a has %d slots, want %d", got, want)
	}
}

// matchesAnalyze checks a link's first periods, to the byte.
func matchesAnalyze(t *testing.T, name string, periods int, file, flags string) {
	t.Helper()
	want := firstLines(qbound(t, file, "analyze - --output json "+flags).stdout, periods)
	if got := succeed(t, "", fmt.Sprint("watch --from 0 --output json --link ", name, " --count ", periods)).stdout; got != want {
		t.Errorf("with %s, watch prints:\n%sbut analyze:\n%s", flags, got, want)
	}
}

func TestSendGivesTheReportsOfAnalyze(t *testing.T) {
	withLinks(t)
	file, _ := trace(35)
	for i, extra := range []string{
		"",
		"--max-loss 1% --max-delay 1s --delay-quantile 0.9 --headroom --carried-load",
		"--models independent --method coupling --unit 1bit --bins 2 --distributions --flows --points 3",
		"--models correlated --run-length 2s --max-cells 64 --quantiles 0.75",
	} {
		name, flags := fmt.Sprint(i), "--values bits"+small+extra
		contains(t, succeed(t, file, "send - --link "+name+" "+flags).stdout, "35 new slots", "3 closed periods, and 5 of")
		matchesAnalyze(t, name, 3, file, flags)
		contains(t, succeed(t, file, "send - --link "+name+" "+flags).stdout, "no new slot")
	}
	for format, lines := range map[string]int{"csv": 4, "table": 10} {
		want := firstLines(succeed(t, file, "analyze - --values bits --output "+format+small).stdout, lines)
		if got := succeed(t, "", "watch --link 0 --count 3 --output "+format).stdout; got != want {
			t.Errorf("watch prints:\n%sbut analyze:\n%s", got, want)
		}
	}
}

func TestSendStoresNothingTwice(t *testing.T) {
	withLinks(t)
	const flags = "--values bits --slot 1s --capacity 2bit/s --buffer 4bit --period 10000s"
	file, _ := trace(40_000)
	file = firstLines(file, 7) + unknown + unknown + file
	for _, lines := range []int{8, 8, 9, 4000, 20_001, 17, 20_001, 40_000} {
		succeed(t, firstLines(file, lines), "send - --link a "+flags)
	}
	hasSlots(t, 40_000)
	matchesAnalyze(t, "a", 4, file, flags)
	if counts := getLink(t, "a").GetStatus().GetCounts(); counts.GetConflicts()+counts.GetLate()+counts.GetRefused() != 0 {
		t.Errorf("got the counts %v", counts)
	}
}

func TestSendStoresNoneOfAnotherTrace(t *testing.T) {
	withLinks(t)
	succeed(t, "1\n2\n3\n", "send - --link a --values bits"+small)
	fails(t, exitFailure, strings.Repeat("1\n", 50_000), "send - --link a --values bits", `link "a"`, "slot 1 ")
	hasSlots(t, 3)
}

func TestSendChecksItsFlagsAgainstTheLink(t *testing.T) {
	withLinks(t)
	const send = "send - --link a --values bits/s "
	fails(t, exitUsage, "1\n", send, `cannot create link "a"`, "--capacity, --buffer")
	fails(t, exitUsage, "1\n", send+small+"--period 1500ms", "--period: ")
	fails(t, exitFailure, "", "send absent.txt --link a --values bits"+small, "absent.txt")
	fails(t, exitFailure, "", "link get a", "NotFound")

	succeed(t, "1\n", send+"--slot 2s --capacity 2bit/s --buffer 4bit --max-delay 1s --label k=v --stale-after 1h")
	for _, agreeing := range []string{
		"", "--buffer 2s", "--period 1m --capacity 0.002kbps", "--label k=v --stale-after 60m", "--max-delay 1000ms",
		"--method direct --models correlated,independent --max-cells 65536 --points 256 --delay-quantile 0.99",
	} {
		succeed(t, "1\n", send+agreeing)
	}
	for _, differing := range []string{
		"--slot 1s", "--period 2m", "--capacity 2.000000000001bit/s", "--buffer 1s", "--max-loss 1%", "--max-delay 2s",
		"--delay-quantile 0.9", "--models independent", "--run-length 2s", "--carried-load", "--method coupling", "--unit 1bit",
		"--max-cells 9", "--bins 2", "--headroom", "--quantiles 0.99", "--distributions", "--flows", "--points 9",
		"--label k=w", "--label j=", "--stale-after 2h",
	} {
		fails(t, exitUsage, "1\n1\n", send+differing, strings.Fields(differing)[0]+`: link "a" has`, "link update")
	}
	hasSlots(t, 1)
}

func TestSendStoresWhatCameBeforeABadLine(t *testing.T) {
	withLinks(t)
	r := qbound(t, "1\n2\n3\nx\n5\n", "send - --link a --values bits"+small)
	if r.code != exitFailure {
		t.Errorf("got exit %d, want 1", r.code)
	}
	contains(t, r.stdout+r.stderr, "3 new slots", "line 4")
	hasSlots(t, 3)
}

// packets returns a list of packets, four to a second.
func packets(n int) string {
	var file strings.Builder
	for i := range n {
		fmt.Fprintln(&file, float64(i)/4, 1+i%3)
	}
	return file.String()
}

func TestSendLeavesAPartlyFilledSlot(t *testing.T) {
	withLinks(t)
	const flags = " --values packets" + small
	fails(t, exitFailure, packets(38)+"9.5 x\n", "send - --link a"+flags, "line 39")
	hasSlots(t, 9)
	contains(t, succeed(t, packets(50), "send - --link a"+flags).stderr, "slot 12")
	hasSlots(t, 12)

	// Here the last slot closes a period, which analyze reports on.
	succeed(t, packets(78), "send - --link a"+flags)
	matchesAnalyze(t, "a", 2, packets(78), flags)
	succeed(t, packets(78), "send - --link a"+flags)
	if counts := getLink(t, "a").GetStatus().GetCounts(); proto.Size(counts) != 0 {
		t.Errorf("got the counts %v", counts)
	}
	contains(t, succeed(t, packets(120), "send - --link a"+flags).stderr, "slot 19 has other traffic")
	succeed(t, packets(38), "send - --link a"+flags)
	hasSlots(t, 30)
}

func TestSendCounters(t *testing.T) {
	withLinks(t)
	var file strings.Builder
	for i := range 36 {
		fmt.Fprintln(&file, 1_700_000_000+i, 5000+100*(i%25)+i%3) // it is reset at 25
	}
	const flags = " --values counter --slot 1s --capacity 1kbit/s --buffer 1kbit --period 10s"
	for _, lines := range []int{15, 15, 36, 36} {
		succeed(t, firstLines(file.String(), lines), "send - --link a"+flags)
	}
	hasSlots(t, 35)
	matchesAnalyze(t, "a", 3, file.String(), flags)
	contains(t, succeed(t, file.String(), "analyze -"+flags).stderr, "note: the readings had", "1 reset")
	if r := succeed(t, firstLines(file.String(), 21), "analyze -"+flags); strings.Contains(r.stderr, "the readings had") {
		t.Errorf("clean readings got a note: %s", r.stderr)
	}
}

func TestSendAndWatchOutliveARestart(t *testing.T) {
	dir := t.TempDir()
	addr, stop := startServer(t, "--data", dir)
	on := " --link a --server " + addr
	succeed(t, "", "link create a --server "+addr+small)
	file, _ := trace(30)
	send, watch := background(t, "send - --values bits"+on), background(t, "watch --count 3 --output json"+on)
	send.pipe(t, firstLines(file, 15))
	watch.stdout.await(t, `"period":0`)

	stop()
	send.pipe(t, strings.TrimPrefix(file, firstLines(file, 15)))
	send.stderr.await(t, "trying again")
	startServer(t, "--data", dir, "--listen", addr)
	must(t, send.stdin.Close())
	want := succeed(t, file, "analyze - --values bits --output json"+small).stdout
	if sent, watched := send.wait(), watch.wait(); sent.code != exitSuccess || watched.code != exitSuccess || watched.stdout != want {
		t.Errorf("send ended with %+v, and watch with %+v; want the reports:\n%s", sent, watched, want)
	}
}

func TestSendGivesUp(t *testing.T) {
	addr, stop := startServer(t, "--data", t.TempDir())
	on := " --link a --server " + addr
	succeed(t, "", "link create a --server "+addr+small)
	hasty, patient := background(t, "send - --values bits --retry 50ms"+on), background(t, "send - --values bits --retry 1h"+on)
	hasty.pipe(t, "1\n2\n3\n")
	patient.pipe(t, "1\n2\n3\n")
	stop()
	hasty.pipe(t, "4\n") // and the pipe stays open
	patient.pipe(t, "4\n")
	patient.interrupt()
	for want, r := range map[string]result{"gave up after 50ms": hasty.wait(), "interrupted": patient.wait()} {
		if contains(t, r.stderr, want); r.code != exitFailure || r.stdout != "" {
			t.Errorf("got %+v, want exit 1 and no word of success", r)
		}
	}

	// A server that was never there is not waited for.
	fails(t, exitFailure, "1\n", "send - --values bits --retry 1h"+on, "no answer from "+addr)
	fails(t, exitFailure, "", "watch"+on, "no answer from "+addr)
	fails(t, exitFailure, "", "watch --server "+addr, "no answer from "+addr)
}
