package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"unicode/utf8"
)

type result struct {
	code           int
	stdout, stderr string
}

// qbound runs a command line, which is split at spaces, with more arguments that
// are not.
func qbound(t *testing.T, stdin, line string, verbatim ...string) result {
	t.Helper()
	var stdout, stderr strings.Builder
	code := run(t.Context(), append(strings.Fields(line), verbatim...), strings.NewReader(stdin), &stdout, &stderr)
	return result{code, stdout.String(), stderr.String()}
}

// succeed is qbound for a command that must succeed.
func succeed(t *testing.T, stdin, line string, verbatim ...string) result {
	t.Helper()
	r := qbound(t, stdin, line, verbatim...)
	if r.code != exitSuccess {
		t.Fatalf("qbound %s: exit %d: %s", line, r.code, r.stderr)
	}
	return r
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in:\n%s", want, text)
		}
	}
}

func fitsPage(t *testing.T, text string) {
	t.Helper()
	for line := range strings.SplitSeq(text, "\n") {
		if utf8.RuneCountInString(line) > 100 {
			t.Errorf("wider than 100 columns: %s", line)
		}
	}
}

// startServer runs qbound serve on a free port. Stop ends it as a signal would,
// and returns its exit code and the rest of its log.
func startServer(t *testing.T, flags ...string) (addr string, stop func() result) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	r, w := io.Pipe()
	var exit result
	var wg sync.WaitGroup
	wg.Go(func() {
		exit.code = run(ctx, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...), nil, io.Discard, w)
		_ = w.Close()
	})
	log := bufio.NewReader(r)
	first, err := log.ReadString('\n')
	for err == nil && !strings.Contains(first, "listening") {
		first, err = log.ReadString('\n')
	}
	wg.Go(func() {
		rest, _ := io.ReadAll(log)
		exit.stderr = string(rest)
	})
	stop = func() result {
		cancel()
		wg.Wait()
		return exit
	}
	t.Cleanup(func() { stop() })
	if addr = regexp.MustCompile(`127\.0\.0\.1:[1-9]\d*`).FindString(first); addr == "" {
		t.Fatalf("no address in the log: %s", first)
	}
	return addr, stop
}

const (
	// onLink analyzes standard input, for a link that sends 2 bits a slot and holds 4.
	onLink = "analyze - --values bits --slot 1s --capacity 2bit/s --buffer 4bit "
	// onWalk solves a queue that steps up or down by one, with equal chances.
	onWalk = "solve --arrivals 0:0.5,2:0.5 --service 1 --buffer 4 "
)

func TestWrongUsage(t *testing.T) {
	for _, test := range []struct{ line, want string }{
		{"analyse", "Did you mean this? analyze"},
		{"analyze", "one FILE"},
		{"analyze - --slot 1s --buffer 1bit", "missing --capacity;"},
		{onLink + "--colour", "unknown flag: --colour"},
		{onLink + "--values octets", "--values: "},
		{onLink + "--slot 0s", "--slot: "},
		{onLink + "--slot 40", "--slot: "},
		{onLink + "--capacity 1000", `--capacity: "1000" could be bits or bytes`},
		{onLink + "--buffer 1000", `--buffer: "1000" could be bits or bytes`},
		{onLink + "--unit 1", `--unit: "1" could be bits or bytes`},
		{onLink + "--method fast", "--method: "},
		{onLink + "--models psychic", "--models: "},
		{onLink + "--bins -1", "--bins: "},
		{onLink + "--output xml", "--output: "},
		{onLink + "--output csv --distributions", "--output: "},
		{onLink + "--server http://127.0.0.1:7433", "--server: "},
		{onLink + "--max-loss 0", "such as 1e-9"},
		{onLink + "--max-loss 5", "--max-loss: "},
		{onLink + "--max-delay 0", "--max-delay: "},
		{onLink + "--max-delay 1s --delay-quantile 99", "--delay-quantile: "},
		{onLink + "--delay-quantile 0.9", "add --max-delay"},
		{onLink + "--headroom", "--headroom: "},
		{onLink + "--envelope --output csv", "--output: "},
		{"size", "one FILE"},
		{onTrace + "--buffer 1bit", "missing --max-loss;"},
		{onTrace + "--capacity 1bit/s --max-delay 1s", "missing --max-loss;"},
		{onTrace + "--max-loss 1%", "missing --buffer or --capacity;"},
		{onTrace + "--max-loss 1% --buffer 1bit --capacity 1bit/s", "nothing to find"},
		{onTrace + "--max-loss 1% --buffer 1000", "could be bits or bytes"},
		{"solve", "missing --arrivals, --service, --buffer;"},
		{onWalk + "extra", "only flags"},
		{onWalk + "--arrivals 1:0.5,2", "--arrivals: "},
		{onWalk + "--buffer 3Mbit", "--buffer: "},
		{onWalk + "--every 2", "--every: "},
		{onWalk + "--slots 2 --flows", "--flows: "},
		{"serve --listen 7433", "--listen: "},
		{"send", "one FILE"},
		{"send - --slot 1s", "missing --link;"},
		{"send - --link= --values bits", "--link: "},
		{"send - --link a --values bits --capacity 1000", "--capacity: "},
		{"send - --link a --values bits --label site", "--label: "},
		{"send - --link a --values bits --label k=1 --label k=2", "two values"},
		{"watch --link a --label k=v", "drop one"},
		{"watch --from soon", "--from: "},
		{"watch --count 0", "--count: "},
		{"watch --tls-cert cert.pem", "--tls-key"},
		{"watch --token secret", "unknown flag: --token"},
		{"link remove a", "write create, get"},
		{"link get", "one NAME"},
		{"link delete two words", "quote a name"},
		{"link create a --slot 1s", "missing --capacity, --buffer;"},
		{"link create a --start-time noon", "--start-time: "},

		// Only the server can refuse these.
		{onLink + "--period 1500ms", "--period: "},
		{onLink + "--run-length 1500ms", "--run-length: "},
		{onTrace + "--max-loss 1% --buffer 1bit --curve 1", "--curve: "},
		{onTrace + "--max-loss 1% --buffer 1bit --period 1500ms", "--period: "},
		{onLink + "--unit 1e-9bit", "--unit: "},
		{onLink + "--max-cells 4000000000", "--max-cells: "},
		{onLink + "--quantiles 0.5,99", "--quantiles: "},
		{onWalk + "--arrivals 1:0.5,2:0.4", "--arrivals: "},
		{onWalk + "--arrivals NaN,1", "--arrivals: "},
		{onWalk + "--arrivals -1,1", "--arrivals: "},
		{onWalk + "--arrivals inf,1", "--arrivals: "},
		{onWalk + "--service -1", "--service: "},
		{onWalk + "--buffer NaN", "--buffer: "},
		{onWalk + "--unit 1e-9", "--unit: "},
		{onWalk + "--slots 0", "--slots: "},
		{onWalk + "--slots 1 --start 5", "--start: "},
	} {
		t.Run(test.line, func(t *testing.T) {
			r := qbound(t, "1\n3\n", test.line)
			if r.code != exitUsage || r.stdout != "" {
				t.Errorf("got exit %d and output %q, want exit 2 and none", r.code, r.stdout)
			}
			contains(t, r.stderr, test.want, "--help")
		})
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("the disk is full") }

func TestWriteErrorsFail(t *testing.T) {
	for _, line := range []string{onLink, onTrace + "--buffer 1bit --max-loss 1% ", onWalk, onWalk + "--slots 2 "} {
		for _, format := range []string{"table", "json", "csv"} {
			var stderr strings.Builder
			args := strings.Fields(line + "--output " + format)
			if code := run(t.Context(), args, strings.NewReader("1\n"), fullDisk{}, &stderr); code != exitFailure {
				t.Errorf("%v: got exit %d, want 1", args, code)
			}
			contains(t, stderr.String(), "the disk is full")
		}
	}
}

// TestManual runs each command that the manual shows after a prompt, and checks
// that it prints what the manual shows under it.
func TestManual(t *testing.T) {
	t.Chdir("../..")
	followPage(t, "docs/commands.md")
	followPage(t, "docs/networks.md")
	withLinks(t)
	followPage(t, "docs/links.md")
}

func followPage(t *testing.T, path string) {
	t.Helper()
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	sessions := regexp.MustCompile("(?s)\\$ qbound (.*?[^\\\\])\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	if len(sessions) == 0 {
		t.Fatal("the manual shows no command")
	}
	// The last digits of a bracket may differ between processors.
	brackets := regexp.MustCompile(`\[.*\] *`)
	for _, session := range sessions {
		line := strings.ReplaceAll(session[1], "\\\n", " ")
		r := qbound(t, "", line)
		got := r.stdout
		if r.code != exitSuccess && r.code != exitUnmet {
			t.Fatalf("qbound %s: exit %d: %s", line, r.code, r.stderr)
		}
		if brackets.ReplaceAllString(got, "") != brackets.ReplaceAllString(session[2], "") {
			t.Errorf("qbound %s\nprints:\n%s\nbut the manual shows:\n%s", line, got, session[2])
		}
	}
}
