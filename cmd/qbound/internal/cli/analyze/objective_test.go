package analyze_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// onDeepLink is onLink with a buffer of 20 bits: each of bursty's bursts loses 10.
const onDeepLink = clitest.OnLink + "--buffer 20bit "

func TestCorrelatedModelLeadsOnBursts(t *testing.T) {
	report := clitest.Decode[client.PeriodReport](t, clitest.Succeed(t, clitest.Bursty, onDeepLink+"--output json").Stdout)[0]
	var why string
	for _, note := range report.GetNotes() {
		if note.GetKind() == client.NoteOrderMatters {
			why = note.GetText()
		}
	}
	if why == "" {
		t.Fatalf("no note says that order matters: %v", report)
	}

	r := clitest.Succeed(t, clitest.Bursty, onDeepLink)
	clitest.Contains(t, strings.Join(strings.Fields(r.Stdout), " "), why, "correlated model leads", "independent (does not fit)",
		"Worst burst: at 0:00:00 for 29 s, peak queue 20 bit, lost 10 bit.")
	clitest.FitsPage(t, r.Stdout)
	if strings.Contains(r.Stderr, "order matters") {
		t.Errorf("the table's reason is repeated as a note: %s", r.Stderr)
	}

	r = clitest.Succeed(t, clitest.Bursty, onDeepLink+"--models independent")
	clitest.Contains(t, r.Stdout, "unfit", "no guarantee")
	// The replay loses 7.1%, and the independent model far less.
	r = clitest.Run(t, clitest.Bursty, onDeepLink+"--models independent --max-loss 1%")
	clitest.Contains(t, r.Stdout, "violated")
	clitest.Contains(t, r.Stderr, "note: replay (1 of 1 period)")
	r = clitest.Succeed(t, clitest.Bursty, onDeepLink+"--period 1000s --output csv")
	clitest.Contains(t, r.Stderr, "note: order matters (2 of 2 periods)")
}

func TestVerdictsSetTheExitCode(t *testing.T) {
	calm := strings.Repeat("1\n", 2000)
	for _, test := range []struct {
		flags   string
		code    int
		verdict string
	}{
		{"--max-loss 20%", cli.ExitSuccess, "met in 2 of 2 periods"},
		{"--max-loss 1e-3", cli.ExitUnmet, "violated in 1 of 2 periods, met in 1 of 2 periods"},
		{"--max-delay 11s", cli.ExitSuccess, "met in 2 of 2 periods"},
		{"--max-delay 1s --delay-quantile 0.95 --headroom", cli.ExitUnmet, "violated in 1 of 2 periods"},
	} {
		t.Run(test.flags, func(t *testing.T) {
			line := onDeepLink + "--period 2000s " + test.flags
			r := clitest.Run(t, calm+clitest.Bursty, line)
			clitest.Contains(t, r.Stdout, "Verdict: "+test.verdict, "4,000 slots")
			clitest.FitsPage(t, r.Stdout)
			json := clitest.Run(t, calm+clitest.Bursty, line+" --output json")
			if n := len(clitest.Decode[client.PeriodReport](t, json.Stdout)); r.Code != test.code || json.Code != test.code || n != 2 {
				t.Errorf("got exits %d and %d, and %d reports; want exit %d and 2 reports", r.Code, json.Code, n, test.code)
			}
		})
	}
}

func TestWaitIsAtTheObjectivesQuantile(t *testing.T) {
	for _, flags := range []string{"", "--quantiles 0.99"} {
		table := clitest.Succeed(t, "2\n", clitest.OnLink+"--max-delay 1s --delay-quantile 97.5% "+flags).Stdout
		clitest.Contains(t, strings.Join(strings.Fields(table), " "), "97.5% wait", "of the time verdict", "0 s met")
	}
}

func TestEnvelopeIsTheLastLine(t *testing.T) {
	out := clitest.Succeed(t, clitest.Bursty, onDeepLink+"--period 1000s --envelope --output json").Stdout
	lines := strings.SplitAfterN(out, "\n", 3)
	if e := clitest.Decode[qboundv1.AnalyzeResponse](t, lines[2])[0].GetEnvelope(); e.GetPeriods() != 2 {
		t.Errorf("got %v, want an envelope of 2 periods", e)
	}
	table := clitest.Succeed(t, clitest.Bursty, onDeepLink+"--period 1000s --envelope --distributions").Stdout
	clitest.Contains(t, table, "Envelope: one bound over 2 periods", "no guarantee", "P(queue > x)")
	clitest.FitsPage(t, table)
}

func TestBursts(t *testing.T) {
	const file = "1\n1\n1\n1\n1\n1\n" + "3\n1\n1\n9\n0\n0\n"
	table := clitest.Succeed(t, file, clitest.OnLink+"--period 6s --bursts").Stdout
	clitest.Contains(t, strings.Join(strings.Fields(table), " "),
		"burst at 0:00:09 for 2 s peak queue 4 bit lost 3 bit burst at 0:00:06 for 1 s peak queue 1 bit no loss")

	// The first row has no burst, and must leave columns for those of the second.
	rows := clitest.Records(t, clitest.Succeed(t, file, clitest.OnLink+"--period 6s --output csv").Stdout)
	const column = "observed.bursts.1.first_slot"
	if got := fmt.Sprintf("%q %q", rows[0][column], rows[1][column]); got != `"" "6"` {
		t.Errorf("%s is %s, want nothing and then 6", column, got)
	}
}

// counters writes readings of a port's sent and dropped octets, from the rises at each
// time. A negative rise is a missed poll, and is added to the next.
func counters(times []float64, sent, dropped func(i int) int) string {
	file := "time,sent,dropped\n"
	totalSent, totalDropped := 1_000_000, 0
	for i, at := range times {
		rise := dropped(i)
		totalSent, totalDropped = totalSent+sent(i), totalDropped+max(rise, -rise)
		cell := fmt.Sprint(totalDropped)
		if rise < 0 {
			cell = ""
		}
		file += fmt.Sprintf("%.1f,%d,%s\n", 1772355600+at, totalSent, cell)
	}
	return file
}

const onPort = "analyze - --values counter --column sent --slot 1s --capacity 100Mbit/s --buffer 128KiB --max-loss 0.1% --output json "

func TestDropsThatMayBelongToEitherPeriodProveNeither(t *testing.T) {
	// The poll at the end of period 0 is missed. In one period, these drops are 0.15%.
	dropped := func(i int) int { return map[int]int{4: -6000}[i] }
	file := counters([]float64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}, func(int) int { return 1e6 }, dropped)
	var got []client.Verdict
	for _, r := range clitest.Decode[client.PeriodReport](t, clitest.Run(t, file, onPort+"--period 4s --drops-column dropped --drops-unit octets").Stdout) {
		got = append(got, r.GetVerdict())
	}
	if want := []client.Verdict{client.VerdictUndecided, client.VerdictUndecided, client.VerdictMet}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestReadingsInsideSlotsDoNotHideABurst(t *testing.T) {
	// Two rises of 80 kB may be one burst, either side of a poll, but are spread over three slots.
	sent := func(i int) int { return map[int]int{3: 80_000, 4: 80_000}[i] }
	file := counters([]float64{0, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5}, sent, func(int) int { return 0 })
	r := clitest.Decode[client.PeriodReport](t, clitest.Run(t, file, onPort+"--offered-load").Stdout)[0]
	if worst := 1 - 131072.0/160_000; r.GetVerdict() != client.VerdictUndecided || r.GetObserved().GetPossibleLossRatio().GetUpper() < worst {
		t.Errorf("got %v, with a possible loss of %v; it may be %v", r.GetVerdict(), r.GetObserved().GetPossibleLossRatio(), worst)
	}
}
