package network_test

import (
	"encoding/csv"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

// walkNetwork holds the queue of onWalk.
const walkNetwork = "sources:\n  in: {arrivals: [0, 2]}\nqueues:\n  a: {input: in, service: 1, buffer: 4}\n"

func solveNetwork(t *testing.T, stdin, path string) (r *client.SolveNetworkResponse, notes string) {
	t.Helper()
	out := clitest.Succeed(t, stdin, "network --output json", path)
	return clitest.Decode[client.SolveNetworkResponse](t, out.Stdout)[0], out.Stderr
}

func TestNetworkSpellings(t *testing.T) {
	for _, text := range []string{
		walkNetwork,
		strings.Replace(walkNetwork, "[0, 2]", "{0: 50%, 2: 0.5}", 1),
		strings.Replace(walkNetwork, "[0, 2]", `"0:0.5,2:0.5"`, 1),
		"slot: 10ms\nsources: {in: {arrivals: [0, 2bit]}}\nqueues: {a: {input: in, service: 100bps, buffer: 40ms}}",
		"sources: {in: {arrivals: [0, 2]}}\nlinks: {l: {service: 1, by: priority, classes: {a: {input: in, buffer: 4}}}}",
	} {
		r, _ := solveNetwork(t, text, "-")
		clitest.Holds(t, text+": the mean queue", r.GetFlows()[1].GetMeanQueue(), 2)
		clitest.Holds(t, text+": the path's loss", r.GetPaths()[0].GetLossRatio(), 0.1)
	}
}

func TestNetworkExamples(t *testing.T) {
	clitest.AtRoot(t)
	for name, paths := range map[string]int{"tandem": 1, "tree": 2, "feed-forward": 2, "shared": 2} {
		rows, err := csv.NewReader(strings.NewReader(clitest.Succeed(t, "", "network --output csv docs/examples/"+name+".yaml").Stdout)).ReadAll()
		clitest.Must(t, err)
		clitest.Contains(t, strings.Join(rows[0], " "), "kind name decomposed", "response_slots.quantiles.1.time.upper")
		if rows[len(rows)-paths][0] != "path" || rows[len(rows)-paths-1][0] != "node" {
			t.Errorf("%s: want %d paths in %v", name, paths, rows)
		}
	}
}

func TestNetworkTraces(t *testing.T) {
	dir := t.TempDir()
	path := clitest.Saved(t, dir, "n.yaml", strings.Replace(walkNetwork, "arrivals: [0, 2]", "trace: in.csv, column: x", 1))
	clitest.Saved(t, dir, "in.csv", "x,y\n7,1\n0,1\n")
	if r, _ := solveNetwork(t, "", path); r.GetReplayedSlots() != 2 || math.Abs(r.GetFlows()[1].GetObserved().GetLossRatio()-2.0/7) > 1e-12 {
		t.Errorf("got %v, want a replay that loses 2 of 7", r)
	}

	clitest.Saved(t, dir, "in.csv", "x,y\n0,1\n,1\n2,1\n")
	r, notes := solveNetwork(t, "", path)
	clitest.Contains(t, notes, "unknown slots", "no replay")
	clitest.Holds(t, "the mean queue", r.GetFlows()[1].GetIndependent().GetMeanQueue(), 2)
	if r.GetReplayedSlots() != 0 {
		t.Error("there was a replay of unknown slots")
	}

	// These slots do not fit one message.
	clitest.Saved(t, dir, "in.csv", "x\n"+strings.Repeat("7\n0\n0\n0\n0\n0\n0\n0\n", 76_800))
	r, _ = solveNetwork(t, "", path)
	clitest.Holds(t, "the path's loss", r.GetPaths()[0].GetCorrelated().GetLossRatio(), 2.0/7)
	if r.GetReplayedSlots() != 614_400 || math.Abs(r.GetPaths()[0].GetObserved().GetLossRatio()-2.0/7) > 1e-9 {
		t.Errorf("got %v, want a replay of every slot", r)
	}
}

func TestNetworkSaysWhatItsFiguresAre(t *testing.T) {
	const text = `
sources: {often: {arrivals: [3]}, seldom: {arrivals: {0: 0.998, 50: 0.002}}}
merges: {both: {inputs: [often, seldom]}}
queues: {a: {input: both, service: 4, buffer: 8}, b: {input: a, service: {4: 0.5, 5: 0.5}, buffer: 1}}`
	clitest.Contains(t, clitest.Succeed(t, text, "network -").Stdout,
		"independent model", "usually too low", "dropped first", `no correlated model, since the service of "b" varies`)
	r, _ := solveNetwork(t, text, "-")
	clitest.Contains(t, fmt.Sprint(r.GetNotes()), "DECOMPOSITION_USUALLY_TOO_LOW", "NO_CORRELATED_MODEL")
	// Of a burst of 50, at most 12 find room.
	seldom := r.GetPaths()[1]
	if seldom.GetLossRatio().GetLower() < 0.759 || seldom.GetIndependent().GetLossRatio().GetLower() < 0.759 {
		t.Errorf("got %v, want a loss of at least 76%%", seldom)
	}
}

func TestNetworkSaysWhichFiguresToGoBy(t *testing.T) {
	dir := t.TempDir()
	clitest.Saved(t, dir, "in.txt", strings.Repeat("7\n0\n0\n0\n0\n0\n0\n0\n", 100))
	const queue = "sources: {in: {trace: in.txt}}\nqueues: {a: {input: in, service: 1, buffer: %s}}"
	for text, want := range map[string]string{
		fmt.Sprintf(queue, "4"):   "leaves out the traces' bursts",
		fmt.Sprintf(queue, "1e9"): "Some are wide", // from full, it never drains
		"sources: {a: {arrivals: [1]}, b: {arrivals: [1]}, c: {arrivals: [1]}, d: {arrivals: [1]}, e: {arrivals: [1]}}": "2 more causes",
	} {
		clitest.Contains(t, clitest.Succeed(t, "", "network", clitest.Saved(t, dir, "n.yaml", text)).Stdout, "Go by the whole network's figures.", want)
	}
}

func TestNetworkCSVGivesAPathOnlyItsOwnFigures(t *testing.T) {
	dir := t.TempDir()
	clitest.Saved(t, dir, "in.txt", "7\n0\n")
	path := clitest.Saved(t, dir, "n.yaml", strings.Replace(walkNetwork, "arrivals: [0, 2]", "trace: in.txt", 1))
	rows, err := csv.NewReader(strings.NewReader(clitest.Succeed(t, "", "network --output csv", path).Stdout)).ReadAll()
	clitest.Must(t, err)
	for column, filled := range map[string]bool{
		"observed.loss_ratio": true, "observed.mean_wait_slots": true, "correlated.loss_ratio.upper": true,
		"observed.throughput": false, "independent.loss_ratio.upper": false,
	} {
		if i := slices.Index(rows[0], column); i < 0 || (rows[len(rows)-1][i] != "") != filled {
			t.Errorf("%s is wrong in %v", column, rows)
		}
	}
}

func TestNetworkTableKeepsNamesAsText(t *testing.T) {
	text := walkNetwork + fmt.Sprintf("  \"=\\e%s\": {input: a, service: 1, buffer: 1}\n", strings.Repeat("x", 70))
	table := clitest.Succeed(t, text, "network -").Stdout
	clitest.Contains(t, table, `=\x1b`, "* Decomposed")
	clitest.FitsPage(t, table)
	clitest.Contains(t, clitest.Succeed(t, text, "network - --output csv").Stdout, `'=\x1b`)
}

func TestBadNetworks(t *testing.T) {
	queue := func(keys string) string { return walkNetwork + "  b: {" + keys + "}\n" }
	for text, want := range map[string]string{
		"queues: {}":                                    "no sources",
		walkNetwork + "nodes: {}":                       "line 5: nodes: the file has no such key",
		queue("input: a, service: 1"):                   "line 5: b: it has no buffer",
		queue("input: a, rate: 1"):                      "line 5: rate: a queue has no such key",
		queue("input: a, service: 1Gbps, buffer: 1"):    "give the file a slot",
		queue("input: a, service: 1, buffer: -1"):       "line 5: buffer: ",
		queue(`input: a, service: "1,5", buffer: 1`):    "line 5: service: ",
		queue("input: a, service: {1: 0.5}, buffer: 1"): "line 5: b: ",
		queue("input: c, service: 1, buffer: 1"):        `line 5: "b": its input "c" is not`,
		queue("input: c, service: 1, buffer: 1") + "  c: {input: b, service: 1, buffer: 1}": "in a cycle",
		walkNetwork + "splitters:\n  s: {input: a, by: ratio, branches: {x: 0.5, y: 0.4}}":  `line 6: "s": the shares sum to 0.9`,
		walkNetwork + "merges:\n  m: {inputs: [a], capacity: 0}":                            "line 6: capacity: ",
		"slot: 1s\n" + walkNetwork:                "bits or bytes",
		"sources: {a: {trace: t, values: bytes}}": "line 1: values: with no slot",
	} {
		if r := clitest.Run(t, text, "network -"); r.Code != cli.ExitUsage || !strings.Contains(r.Stderr, want) {
			t.Errorf("%s\ngot exit %d and %q, want exit 2 and %q", text, r.Code, r.Stderr, want)
		}
	}
}
