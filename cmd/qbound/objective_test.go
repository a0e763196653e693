package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/qbound/qbound/client"
	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// bursty is 2,000 slots. Each hundred has ten of 5 bits, and then ninety of 1.
var bursty = strings.Repeat(strings.Repeat("5\n", 10)+strings.Repeat("1\n", 90), 20)

// onDeepLink is onLink with a buffer of 20 bits: each of bursty's bursts loses 10.
const onDeepLink = onLink + "--buffer 20bit "

func TestCorrelatedModelLeadsOnBursts(t *testing.T) {
	report := decode[client.PeriodReport](t, succeed(t, bursty, onDeepLink+"--output json").stdout)[0]
	var why string
	for _, note := range report.GetNotes() {
		if note.GetKind() == client.NoteOrderMatters {
			why = note.GetText()
		}
	}
	if why == "" {
		t.Fatalf("no note says that order matters: %v", report)
	}

	r := succeed(t, bursty, onDeepLink)
	contains(t, strings.Join(strings.Fields(r.stdout), " "), why, "correlated model leads", "independent (does not fit)",
		"Worst burst: at 0:00:00 for 29 s, peak queue 20 bit, lost 10 bit.")
	fitsPage(t, r.stdout)
	if strings.Contains(r.stderr, "order matters") {
		t.Errorf("the table's reason is repeated as a note: %s", r.stderr)
	}

	r = succeed(t, bursty, onDeepLink+"--models independent")
	contains(t, r.stdout, "unfit", "no guarantee")
	// The replay loses 7.1%, and the independent model far less.
	r = qbound(t, bursty, onDeepLink+"--models independent --max-loss 1%")
	contains(t, r.stdout, "violated")
	contains(t, r.stderr, "note: replay (1 of 1 period)")
	r = succeed(t, bursty, onDeepLink+"--period 1000s --output csv")
	contains(t, r.stderr, "note: order matters (2 of 2 periods)")
}

func TestVerdictsSetTheExitCode(t *testing.T) {
	calm := strings.Repeat("1\n", 2000)
	for _, test := range []struct {
		flags   string
		code    int
		verdict string
	}{
		{"--max-loss 20%", exitSuccess, "met in 2 of 2 periods"},
		{"--max-loss 1e-3", exitUnmet, "violated in 1 of 2 periods, met in 1 of 2 periods"},
		{"--max-delay 11s", exitSuccess, "met in 2 of 2 periods"},
		{"--max-delay 1s --delay-quantile 0.95 --headroom", exitUnmet, "violated in 1 of 2 periods"},
	} {
		t.Run(test.flags, func(t *testing.T) {
			line := onDeepLink + "--period 2000s " + test.flags
			r := qbound(t, calm+bursty, line)
			contains(t, r.stdout, "Verdict: "+test.verdict, "4,000 slots")
			fitsPage(t, r.stdout)
			json := qbound(t, calm+bursty, line+" --output json")
			if n := len(decode[client.PeriodReport](t, json.stdout)); r.code != test.code || json.code != test.code || n != 2 {
				t.Errorf("got exits %d and %d, and %d reports; want exit %d and 2 reports", r.code, json.code, n, test.code)
			}
		})
	}
}

func TestWaitIsAtTheObjectivesQuantile(t *testing.T) {
	for _, flags := range []string{"", "--quantiles 0.99"} {
		table := succeed(t, "2\n", onLink+"--max-delay 1s --delay-quantile 97.5% "+flags).stdout
		contains(t, strings.Join(strings.Fields(table), " "), "97.5% wait verdict", "0 s met")
	}
}

func TestEnvelopeIsTheLastLine(t *testing.T) {
	out := succeed(t, bursty, onDeepLink+"--period 1000s --envelope --output json").stdout
	lines := strings.SplitAfterN(out, "\n", 3)
	if e := decode[qboundv1.AnalyzeResponse](t, lines[2])[0].GetEnvelope(); e.GetPeriods() != 2 {
		t.Errorf("got %v, want an envelope of 2 periods", e)
	}
	table := succeed(t, bursty, onDeepLink+"--period 1000s --envelope --distributions").stdout
	contains(t, table, "Envelope: one bound over 2 periods", "no guarantee", "P(queue > x)")
	fitsPage(t, table)
}

func TestBursts(t *testing.T) {
	const file = "1\n1\n1\n1\n1\n1\n" + "3\n1\n1\n9\n0\n0\n"
	table := succeed(t, file, onLink+"--period 6s --bursts").stdout
	contains(t, strings.Join(strings.Fields(table), " "),
		"burst at 0:00:09 for 2 s peak queue 4 bit lost 3 bit burst at 0:00:06 for 1 s peak queue 1 bit no loss")

	// The first row has no burst, and must leave columns for those of the second.
	rows := records(t, succeed(t, file, onLink+"--period 6s --output csv").stdout)
	const column = "observed.bursts.1.first_slot"
	if got := fmt.Sprintf("%q %q", rows[0][column], rows[1][column]); got != `"" "6"` {
		t.Errorf("%s is %s, want nothing and then 6", column, got)
	}
}
