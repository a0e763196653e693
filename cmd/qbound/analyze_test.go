package main

import (
	"bufio"
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/client"
)

// decode reads one message from each line of JSON.
func decode[T any, M interface {
	*T
	proto.Message
}](t *testing.T, text string) []M {
	t.Helper()
	var messages []M
	for line := range strings.Lines(text) {
		m := M(new(T))
		if err := protojson.Unmarshal([]byte(line), m); err != nil {
			t.Fatalf("%v in %s", err, line)
		}
		messages = append(messages, m)
	}
	return messages
}

// records reads CSV, and keys each row's cells by the names in the header.
func records(t *testing.T, text string) []map[string]string {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || len(rows) == 0 {
		t.Fatalf("%v in %q", err, text)
	}
	var keyed []map[string]string
	for _, row := range rows[1:] {
		cells := make(map[string]string)
		for i, name := range rows[0] {
			cells[name] = row[i]
		}
		keyed = append(keyed, cells)
	}
	return keyed
}

// trace returns a file of random slots, and the loss ratio of onLink's queue.
func trace(slots int) (file string, lossRatio float64) {
	rng := rand.New(rand.NewPCG(1, 2))
	var text strings.Builder
	var queue, arrived, lost int
	for range slots {
		bits := rng.IntN(5)
		fmt.Fprintln(&text, bits)
		arrived += bits
		queue = max(0, queue+bits-2)
		lost += max(0, queue-4)
		queue = min(queue, 4)
	}
	return text.String(), float64(lost) / float64(arrived)
}

func TestAnalyzeTable(t *testing.T) {
	file, lossRatio := trace(2500)
	r := succeed(t, file, onLink+"--period 1000s")
	contains(t, r.stdout, "capacity 2 bit/s, buffer 4 bit (2 s)", "2,500 slots in 3 periods",
		strconv.FormatFloat(lossRatio, 'g', 10, 64), "0:33:20", "short", "99% wait", "independent")
	contains(t, r.stderr, "note: short (1 of 3 periods)")
	fitsPage(t, r.stdout+r.stderr)

	r = succeed(t, file, onLink+"--distributions --flows --quantiles 0.9,0.9999")
	contains(t, r.stdout, "P(gmin > x)", "P(gcur > x)", "P(gmax > x)", "P(departures > x)", "P(losses > x)", "99.99% wait")
	fitsPage(t, r.stdout)
}

func TestAnalyzeFlagsReachTheServer(t *testing.T) {
	out := succeed(t, "time,in,out\n0,1,100\n0.04,1,300\n", "analyze - --column out --values bytes --slot 40ms "+
		"--capacity 4.1kbit/s --buffer 70ms --period 10m --models independent,correlated --run-length 80ms --max-loss 95% --max-delay 1s "+
		"--delay-quantile 0.9 --headroom --method coupling --unit 1B "+
		"--max-cells 99 --bins 7 --quantiles 0.9,0.95 --distributions --flows --points 11 --output json").stdout
	want := decode[client.Settings](t, `{"slot":"0.04s","capacity_bits_per_second":4100,"buffer_bits":287,`+
		`"period":"600s","models":["MODEL_INDEPENDENT","MODEL_CORRELATED"],"run_length":"0.08s",`+
		`"objective":{"max_loss_ratio":0.95,"max_delay":"1s","delay_quantile":0.9},`+
		`"solver":{"method":"METHOD_COUPLING","unit":8,"max_cells":99,"bins":7},`+
		`"detail":{"quantiles":[0.9,0.95],"queue_distributions":true,"flow_distributions":true,"points":11,"headroom":true}}`)[0]
	if got := decode[client.PeriodReport](t, out)[0]; !proto.Equal(got.GetSettings(), want) || got.GetArrivedBits() != 3200 {
		t.Errorf("got %v bits with settings %v, want 3200 with %v", got.GetArrivedBits(), got.GetSettings(), want)
	}
}

func TestAnalyzeJSONAndCSVAgree(t *testing.T) {
	file, _ := trace(300)
	text := succeed(t, file, onLink+"--period 100s --output json").stdout
	contains(t, text, `{"period":0,`, `"missing_slots":0,`, `"short":false,`, `"loss_ratio":{"lower":`)
	if strings.Contains(text, " ") || strings.Contains(text, "gmin") {
		t.Errorf("the JSON has spaces, or distributions that were not asked for:\n%s", text)
	}
	reports := decode[client.PeriodReport](t, text)

	rows := records(t, succeed(t, file, onLink+"--period 100s --output csv").stdout)
	if len(rows) != 3 || len(reports) != 3 {
		t.Fatalf("got %d reports and %d rows, want 3 of each", len(reports), len(rows))
	}
	for i, r := range reports {
		for name, want := range map[string]float64{
			"period":                               float64(i),
			"observed.loss_ratio":                  r.GetObserved().GetLossRatio(),
			"independent.average.loss_ratio.upper": r.GetIndependent().GetAverage().GetLossRatio().GetUpper(),
		} {
			if got, err := strconv.ParseFloat(rows[i][name], 64); got != want || err != nil {
				t.Errorf("row %d: %s is %v, %v; want %v", i, name, got, err, want)
			}
		}
	}
}

func TestAnalyzeRefusesBadData(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, test := range []struct{ name, file, want string }{
		{"negative", "1\n-2\n", "line 2"},
		{"infinite", "1\n+Inf\n", "line 2"},
		{"words", "1\n\x1b[2Jtwo\n", "line 2"},
		{"empty", "", "no samples"},
	} {
		t.Run(test.name, func(t *testing.T) {
			if err := os.WriteFile(test.name+".txt", []byte(test.file), 0o600); err != nil {
				t.Fatal(err)
			}
			r := qbound(t, "", strings.Replace(onLink, " - ", " "+test.name+".txt ", 1))
			if r.code != exitFailure || r.stdout != "" || strings.Contains(r.stderr, "\x1b") {
				t.Errorf("got %+v, want exit 1 and a plain message", r)
			}
			contains(t, r.stderr, test.name+".txt", test.want)
		})
	}

	r := qbound(t, "", strings.Replace(onLink, " - ", " absent\x1b[2J.txt ", 1))
	if r.code != exitFailure {
		t.Errorf("an absent file: got exit %d, want 1", r.code)
	}
	contains(t, r.stderr, `absent\x1b[2J.txt`)
}

func TestAnalyzeTakesEmptyCellsAsUnknown(t *testing.T) {
	r := succeed(t, "n,in\n0,2\n1,\n2,2\n3,\n4,\n5,\n", onLink+"--column in --period 3s")
	contains(t, r.stdout, "100%", "6 slots in 2 periods (4 slots missing), at a mean of 2 bit/s")
	contains(t, r.stderr, "note: missing (2 of 2 periods)")
}

func TestAnalyzeKeepsPeriodsBeforeBadData(t *testing.T) {
	r := qbound(t, "1\n2\n3\n4\n5\n-6\n", onLink+"--period 2s --output json")
	if n := len(decode[client.PeriodReport](t, r.stdout)); r.code != exitFailure || n != 2 {
		t.Errorf("got exit %d and %d reports, want exit 1 and 2 reports", r.code, n)
	}
	contains(t, r.stderr, "standard input", "line 6")
}

// startAnalysis runs analyze on a pipe that stays open, and waits for the first
// report. Wait returns how the command ended.
func startAnalysis(ctx context.Context, t *testing.T, flags string) (stdin io.WriteCloser, wait func() result) {
	t.Helper()
	input, stdin := io.Pipe()
	t.Cleanup(func() { _ = stdin.Close() })
	output, stdout := io.Pipe()
	var stderr strings.Builder
	var code int
	go func() {
		code = run(ctx, strings.Fields(onLink+"--period 2s --output json "+flags), input, stdout, &stderr)
		_ = stdout.Close()
	}()
	go func() { _, _ = io.WriteString(stdin, "1\n2\n3\n") }()
	lines := bufio.NewReader(output)
	if _, err := lines.ReadString('\n'); err != nil {
		t.Fatalf("no report: %s", stderr.String())
	}
	return stdin, func() result {
		rest, _ := io.ReadAll(lines)
		return result{code, string(rest), stderr.String()}
	}
}

func TestInterruptWhileWaitingForInput(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	_, wait := startAnalysis(ctx, t, "")
	interrupt()
	r := wait()
	if r.code != exitFailure || r.stdout != "" {
		t.Errorf("got %+v, want exit 1 and no further report", r)
	}
	contains(t, r.stderr, "interrupted")
}
