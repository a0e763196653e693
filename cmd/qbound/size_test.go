package main

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"

	"github.com/qbound/qbound/client"
)

// onTrace sizes for standard input, in slots of a second.
const onTrace = "size - --values bits --slot 1s "

func TestPrintedSizeMeetsTheObjective(t *testing.T) {
	const objective = " --max-loss 1% --period 1000s --max-cells 256 "
	for _, test := range []struct{ given, find string }{
		{"--buffer 20bit", "capacity"},
		{"--buffer 5s", "capacity"},
		{"--buffer 20bit --max-delay 2s --delay-quantile 90%", "capacity"},
		{"--capacity 2bit/s", "buffer"},
	} {
		t.Run(test.given, func(t *testing.T) {
			table := succeed(t, bursty, onTrace+test.given+objective).stdout
			contains(t, table, "observed", "independent", "correlated", "95th percentile", "2,000 slots", "no forecast")
			fitsPage(t, table)
			found := regexp.MustCompile(`^Recommended ` + test.find + `: (\S+) ([a-z/]+)`).FindStringSubmatch(table)
			if found == nil {
				t.Fatalf("the table does not lead with the %s:\n%s", test.find, table)
			}
			succeed(t, bursty, fmt.Sprintf("analyze - --values bits --slot 1s %s --%s %s%s", test.given+objective, test.find, found[1], found[2]))
		})
	}
}

func TestSizeTakesBufferAsTime(t *testing.T) {
	// One burst of 12 bits needs a capacity of c, and a buffer of 12 − c.
	for buffer, want := range map[string]float64{"2bit": 10, "2s": 4, "0": 12, "0ms": 12} {
		out := succeed(t, "12\n", onTrace+"--max-loss 1e-9 --output json --buffer "+buffer).stdout
		if got := decode[client.SizeResponse](t, out)[0].GetObserved(); math.Abs(got/want-1) > 0.002 {
			t.Errorf("--buffer %s: got %v bit/s, want %v", buffer, got, want)
		}
	}
}

func TestSizeCurve(t *testing.T) {
	const line = onTrace + "--capacity 2bit/s --max-loss 1% --curve 4 "
	resp := decode[client.SizeResponse](t, succeed(t, bursty, line+"--output json").stdout)[0]
	rows := records(t, succeed(t, bursty, line+"--output csv").stdout)
	if len(rows) != 4 || len(resp.GetCurve()) != 4 {
		t.Fatalf("got %d rows and %d points, want 4 of each", len(rows), len(resp.GetCurve()))
	}
	for i, p := range resp.GetCurve() {
		for name, want := range map[string]any{
			"resource": "RESOURCE_BUFFER", "recommended": resp.GetRecommended(), "correlated": resp.GetCorrelated().GetValue(),
			"curve.size": p.GetSize(), "curve.correlated.upper": p.GetCorrelated().GetUpper(),
		} {
			if rows[i][name] != fmt.Sprint(want) {
				t.Errorf("row %d: %s is %q, want %v", i, name, rows[i][name], want)
			}
		}
	}
	table := succeed(t, bursty, line).stdout
	contains(t, table, "\nLoss:\n")
	fitsPage(t, table)
}

func TestSizeWhenNoBufferHelps(t *testing.T) {
	// The burst of each 100 slots must wait, or be lost.
	const line = onTrace + "--capacity 2bit/s --max-loss 1e-6 --max-delay 1s "
	r := qbound(t, bursty, line)
	if r.code != exitUnmet || !strings.HasPrefix(r.stdout, "No buffer ") {
		t.Errorf("got %+v, want exit 3 and a table that says so", r)
	}
	r = qbound(t, bursty, line+"--output json")
	if got := decode[client.SizeResponse](t, r.stdout)[0].GetRecommended(); r.code != exitUnmet || !math.IsInf(got, 1) {
		t.Errorf("got exit %d and a size of %v, want exit 3 and no size", r.code, got)
	}
	contains(t, r.stderr, "note: no buffer helps")
}

func TestSizeRefusesBadData(t *testing.T) {
	for file, want := range map[string]string{"1\n-2\n": "line 2", "": "no samples"} {
		r := qbound(t, file, onTrace+"--buffer 2bit --max-loss 1%")
		if r.code != exitFailure || r.stdout != "" {
			t.Errorf("got %+v, want exit 1 and no answer", r)
		}
		contains(t, r.stderr, "standard input", want)
	}
}
