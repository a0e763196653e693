package main

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/qbound/qbound/client"
)

// saved writes text to a new file, and returns its path.
func saved(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestSolveVariants(t *testing.T) {
	// It steps up with probability 1/3 and down with 2/3, so P(Q > x) = 2^-(x+1).
	const unlimited = "solve --arrivals 1 --service 0,2,2 --buffer inf --levels 3 --transmission 0.5 --quantiles 0.1,0.99 "
	r := decode[client.SolveResponse](t, succeed(t, "", unlimited+"--output json").stdout)[0]
	holds(t, "the mean queue", r.GetMeanQueue(), 1)
	holds(t, "P(queue > 3)", r.GetOverflows()[0].GetProbability(), 1.0/16)
	if got := r.GetResponseSlots().GetQuantiles()[0].GetTime().GetLower(); got != 1.5 {
		t.Errorf("the quickest tenth's response time is %v, want 1.5", got)
	}
	table := succeed(t, "", unlimited+"--distributions").stdout
	contains(t, table, "service from 0 to 2", "an unlimited buffer", "P(queue > 3)", "99% response")
	fitsPage(t, table)

	for format, want := range map[string]string{"table": "is unstable", "json": `"unstable":true`, "csv": "+Inf"} {
		r := succeed(t, "", onWalk+"--buffer inf --output "+format)
		contains(t, r.stdout, want)
		contains(t, r.stderr, "unstable")
	}

	const half = "solve --arrivals 2 --service 2 --buffer 4 --red-curve 0:0.5 "
	holds(t, "RED's loss", decode[client.SolveResponse](t, succeed(t, "", half+"--output json").stdout)[0].GetLossRatio(), 0.5)
	contains(t, succeed(t, "", half).stdout, "RED is on", "0:0.5")
}

func TestAnalyzeWithREDAndResponseTimes(t *testing.T) {
	table := succeed(t, "1\n3\n0\n", onLink+"--aqm red --transmission 5ms").stdout
	contains(t, table, "RED is on", "Transmission: 5 ms", "response time", "99% [")
	fitsPage(t, table)
}

func TestLinkWithRED(t *testing.T) {
	withLinks(t)
	succeed(t, "", "link create a --slot 1s --capacity 2bit/s --buffer 4bit --red-curve 0.25:1,1:0")
	contains(t, succeed(t, "", "link update a --aqm red --transmission 5ms").stdout, "0.25:1,1:0", "5 ms")
	contains(t, succeed(t, "", "link get a --output json").stdout, `"response_time":true`)
	contains(t, qbound(t, "1\n", "send - --link a --values bits --aqm none").stderr, "has red, not none")
	if out := succeed(t, "", "link update a --aqm none").stdout; strings.Contains(out, "RED") {
		t.Errorf("RED is still on:\n%s", out)
	}
}

const onVariable = "analyze - --values bits --slot 2ms --buffer 5bit "

func TestServiceForEachSlot(t *testing.T) {
	dir := t.TempDir()
	// Each pair of slots loses 2 bits, and a service out of step would lose none.
	const pairs = 20_001
	for name, args := range map[string][]string{
		"one table": {"in,out\n" + strings.Repeat("8,1\n0,9\n", pairs), "--column", "in", "--service-column", "out"},
		"two files": {strings.Repeat("8\n0\n", pairs), "--service-values", "bits", "--service", saved(t, dir, "out", strings.Repeat("1\n9\n", pairs))},
	} {
		out := succeed(t, args[0], onVariable+"--models independent --output json", args[1:]...)
		if r := decode[client.PeriodReport](t, out.stdout)[0]; r.GetObserved().GetLostBits() != 2*pairs || strings.Contains(out.stderr, "longer than") {
			t.Errorf("%s: got %v, and %s", name, r.GetObserved(), out.stderr)
		}
	}

	const gaps = "in,out\n8,1\n,9\n8,\n0,9\n1,\n"
	r := decode[client.PeriodReport](t, succeed(t, gaps, onVariable+"--column in --service-column out --output json").stdout)[0]
	if r.GetSlots() != 5 || r.GetMissingSlots() != 3 || r.GetLoad() != 0.8 {
		t.Errorf("with gaps, got %v", r)
	}

	// Its slots serve 3, 0 and 1 packets.
	mahimahi := []string{"--service-values", "mahimahi", "--service", saved(t, dir, "lte", "0\r\n1\r\n1\r\n4\r\n")}
	out := succeed(t, "36000\n12005\n", onVariable+"--output json", mahimahi...)
	if r := decode[client.PeriodReport](t, out.stdout)[0]; math.Abs(r.GetObserved().GetLostBits()-12000) > 1e-6 {
		t.Errorf("with a Mahimahi trace, got %v", r.GetObserved())
	}
	contains(t, out.stderr, "longer than the traffic; all after slot 1")
	out = qbound(t, "1\n1\n1\n1\n", onVariable+"--period 2ms", mahimahi...)
	contains(t, out.stderr, "the service ends after 3 slots")
	if out.code != exitFailure || strings.Count(out.stdout, "a service for each slot") != 1 {
		t.Errorf("with a short service, got %v", out)
	}
	for text, want := range map[string]string{"": "no times", "2\n1\n": "line 2: 1 is before", "1.5\n": "line 1: ", "1700000000000\n": "silence"} {
		contains(t, qbound(t, "1\n1\n1\n", onVariable+"--service-values mahimahi --service", saved(t, dir, "bad", text)).stderr, want)
	}
}

func TestWrongUsageOfVariants(t *testing.T) {
	for line, want := range map[string]string{
		onWalk + "--aqm codel":                                  "--aqm: ",
		onWalk + "--red-curve 0.5":                              "--red-curve: ",
		onWalk + "--red-curve 0:0.5,1:1":                        "--red-curve: ",
		onWalk + "--red-curve 0:1 --aqm none":                   "--red-curve: ",
		onWalk + "--aqm red --buffer inf":                       "--aqm: ",
		onWalk + "--service 1:0.5,2:0.4":                        "--service: ",
		onWalk + "--levels nan":                                 "--levels: ",
		onWalk + "--transmission -1":                            "--transmission: ",
		onWalk + "--slots 2 --levels 1":                         "--levels: ",
		onLink + "--response-time --models correlated":          "--response-time: ",
		onLink + "--service-column 2":                           "--capacity: ",
		onLink + "--service-values bits":                        "--service-values: ",
		onVariable + "--service -":                              "standard input already",
		onVariable + "--service-column 2 --buffer 5ms":          "--buffer: ",
		onVariable + "--service ../../docs/examples/uplink.txt": "pass --service-values",
	} {
		if r := qbound(t, "1\n3\n", line); r.code != exitUsage || !strings.Contains(r.stderr, want) {
			t.Errorf("%s: got exit %d and %q, want exit 2 and %q", line, r.code, r.stderr, want)
		}
	}
}
