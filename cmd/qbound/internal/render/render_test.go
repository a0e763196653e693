package render

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/qbound/qbound/client"
)

// period returns a one-minute report on a link of 100 Mbit/s at half load.
func period(n uint32, lossRatio float64, modelLoss, modelWait *client.Bracket) *client.PeriodReport {
	const arrived = 3e9
	return &client.PeriodReport{
		Period: n, FirstSlot: 6000 * uint64(n), Slots: 6000, ArrivedBits: arrived, Load: 0.5,
		IndependenceHolds: true, LeadingModel: client.ModelIndependent,
		Settings: &client.Settings{
			Slot: durationpb.New(10 * time.Millisecond), Period: durationpb.New(time.Minute),
			CapacityBitsPerSecond: 1e8, BufferBits: 2e6,
		},
		Observed: &client.Observed{LossRatio: lossRatio, LostBits: lossRatio * arrived, MaxWaitSeconds: 0.02},
		Independent: &client.ModelReport{Coupled: true, Average: &client.Measures{
			LossRatio: modelLoss,
			Quantiles: []*client.Quantile{{Quantile: 0.999}, {Quantile: 0.99, WaitSeconds: modelWait}},
		}},
	}
}

func between(lower, upper float64) *client.Bracket {
	return &client.Bracket{Lower: lower, Upper: upper}
}

func printAll(t *testing.T, f Format, reports ...*client.PeriodReport) string {
	t.Helper()
	var out strings.Builder
	p := Reports(&out, f, true)
	for _, r := range reports {
		if err := p.Print(r); err != nil {
			t.Fatal(err)
		}
	}
	if err := p.Finish(); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestReportTable(t *testing.T) {
	calm := period(0, 0, between(1.2399e-10, 1.2401e-10), between(0.012399, 0.012401))
	unknown := period(1, 0, between(0, 1), between(0, 0.02))
	unknown.MissingSlots, unknown.ArrivedBits = 6000, 0
	troubled := period(2, 0.03, between(1e-4, 2e-3), between(0.0199, 0.02))
	troubled.Short, troubled.Slots, troubled.MissingSlots = true, 3001, 1
	troubled.Independent.Coupled, troubled.Independent.Grid = false, &client.Grid{Limited: true}

	const want = `Link: capacity 100 Mbit/s, buffer 2 Mbit (20 ms), slots of 10 ms, periods of 1 min

                         observed            leading model                      99% wait
period     start   load  loss     peak wait  model        loss                  of the time
     0   0:00:00    50%  0        20 ms      independent  [1.23e-10, 1.25e-10]  [12.3 ms, 12.5 ms]
     1   0:01:00      -  -        -          independent  [0, 100%]             [0 s, 20 ms]
                                                                                           ^ missing
     2   0:02:00    50%  3%       20 ms      independent  [0.01%, 0.2%]         [19.9 ms, 20 ms]
                                                                   ^ short missing uncoupled limited

Traffic: 15,001 slots in 3 periods (6,001 slots missing), at a mean of 66.7 Mbit/s.
Observed: a loss ratio of 0.015 (90 Mbit of 6 Gbit), and a peak wait of 20 ms.
Model: a loss ratio within [0.0001, 0.002] (independent) in the worst period, number 2.

Independence holds: the order of a period's samples makes no clear difference to this queue.
The replay lost over ten times the model's bound in 1 period. Go by the observed loss there.
Bounds are proven for a model of this traffic. They are no forecast.
`
	if diff := cmp.Diff(want, printAll(t, Table, calm, unknown, troubled)); diff != "" {
		t.Errorf("table (-want +got):\n%s", diff)
	}

	notes := NewNotes(Table)
	notes.Add(calm)
	if got := notes.String(); got != "" {
		t.Errorf("a calm period has notes: %q", got)
	}
	notes.Add(unknown)
	notes.Add(troubled)
	for _, want := range []string{"short (1 of 3", "missing (2 of 3", "uncoupled (1 of 3", "limited (1 of 3"} {
		if !strings.Contains(notes.String(), "note: "+want) {
			t.Errorf("the notes lack %q:\n%s", want, notes.String())
		}
	}
}

// bursty returns a period in which order matters, under an objective.
func bursty(n uint32, verdict client.Verdict, headroom float64) *client.PeriodReport {
	r := period(n, 0.002, between(0.00191, 0.002001), between(0.0199, 0.02))
	r.Correlated, r.Independent = r.Independent, period(n, 0, between(1e-9, 2e-9), between(0.001, 0.002)).Independent
	r.IndependenceHolds, r.LeadingModel = false, client.ModelCorrelated
	r.Verdict, r.Headroom = verdict, wrapperspb.Double(headroom)
	r.Settings.Objective = &client.Objective{MaxLossRatio: 0.002}
	r.Settings.Detail = &client.Detail{Headroom: true}
	r.Observed.Bursts = []*client.Burst{{FirstSlot: r.FirstSlot + 105, Slots: 30, PeakQueueBits: 2e6, LostBits: 1e6 * float64(n)}}
	r.Notes = []*client.Note{
		{Kind: client.NoteOrderMatters, Text: "Bursts matter."},
		{Kind: client.NoteCoarseSlots, Text: "Slots are coarse."},
		{Kind: 99, Text: "Something \x1b[2Jnew."},
	}
	return r
}

func TestVerdictTable(t *testing.T) {
	const want = `Link: capacity 100 Mbit/s, buffer 2 Mbit (20 ms), slots of 10 ms, periods of 1 min
Objective: a loss of at most 0.2%

                         observed            leading      bound on  bound on 99% wait
period     start   load  loss     peak wait  model        loss      of the time  verdict    headroom
     0   0:00:00    50%  0.2%     20 ms      correlated   0.201%    20 ms        undecided  ×0.999
        burst at 0:00:01.05       for 300 ms     peak queue 2 Mbit      no loss
     1   0:01:00    50%  0.2%     20 ms      correlated   0.201%    20 ms        violated   ×0.876
        burst at 0:01:01.05       for 300 ms     peak queue 2 Mbit      lost 1 Mbit

Traffic: 12,000 slots in 2 periods, at a mean of 50 Mbit/s.
Observed: a loss ratio of 0.002 (12 Mbit of 6 Gbit), and a peak wait of 20 ms.
Worst burst: at 0:01:01.05 for 300 ms, peak queue 2 Mbit, lost 1 Mbit.
Model: a loss ratio within [0.00191, 0.00201] (correlated) in the worst period, number 0.
Verdict: violated in 1 of 2 periods, undecided in 1 of 2 periods.
Headroom: none. Traffic must fall to ×0.876 to meet the objective in the tightest period, number 1.

Independence does not hold in 2 of 2 periods, so the correlated model leads. In period 0:
Bursts matter.

                              loss                    mean queue                99% wait of the time
  observed                    0.2%                    0 bit                     -
  correlated                  [0.191%, 0.201%]        -                         [19.9 ms, 20 ms]
  independent (does not fit)  [1e-9, 2e-9]            -                         [1 ms, 2 ms]

Bounds are proven for a model of this traffic. They are no forecast.
`
	got := printAll(t, Table, bursty(0, client.VerdictUndecided, 0.9999), bursty(1, client.VerdictViolated, 0.8769))
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("table (-want +got):\n%s", diff)
	}
}

func TestNotesComeOnceWithACount(t *testing.T) {
	const others = "note: coarse slots (2 of 3 periods): Slots are coarse.\n" + `note (2 of 3 periods): Something \x1b[2Jnew.` + "\n"
	for format, want := range map[Format]string{
		Table: others,
		JSON:  "note: order matters (2 of 3 periods): Bursts matter.\n" + others,
	} {
		notes := NewNotes(format)
		notes.Add(bursty(0, client.VerdictMet, 1))
		notes.Add(period(1, 0, nil, nil))
		notes.Add(bursty(2, client.VerdictMet, 1))
		if diff := cmp.Diff(want, notes.String()); diff != "" {
			t.Errorf("format %d (-want +got):\n%s", format, diff)
		}
	}
}

func TestSizesRoundUp(t *testing.T) {
	var out strings.Builder
	req := &client.SizeRequest{BufferTime: durationpb.New(10 * time.Millisecond)}
	resp := &client.SizeResponse{Resource: client.ResourceCapacity, Recommended: 100.001e6}
	if err := Size(&out, Table, req).Print(resp); err != nil {
		t.Fatal(err)
	}
	if want := "Recommended capacity: 100.1 Mbit/s, with a buffer of 1.001 Mbit\n"; !strings.HasPrefix(out.String(), want) {
		t.Errorf("got:\n%s\nwant it to begin: %s", out.String(), want)
	}
}

func TestExtremeFiguresFitThePage(t *testing.T) {
	r := period(math.MaxUint32, 1.23e-100, between(1.23e-300, 4.56e-299), between(1.23e-12, math.Inf(1)))
	r.Load, r.Short = 1.23e45, true
	r.Settings.CapacityBitsPerSecond, r.Settings.BufferBits = 1.23456789e300, 1.23456789e-20
	for line := range strings.Lines(printAll(t, Table, r)) {
		if utf8.RuneCountInString(line) > pageWidth+1 {
			t.Errorf("too wide: %s", line)
		}
	}
}

func TestCSVLeavesAbsentFiguresEmpty(t *testing.T) {
	bare := period(1, 0, nil, nil)
	bare.Independent.Average.Quantiles = nil
	lines := strings.Fields(printAll(t, CSV, period(0, 0, between(0, 1), between(0.25, 0.5)), bare))
	column := slices.Index(strings.Split(lines[0], ","), "independent.average.quantiles.1.wait_seconds.upper")
	if first, second := strings.Split(lines[1], ",")[column], strings.Split(lines[2], ",")[column]; first != "0.5" || second != "" {
		t.Errorf("got %q and %q, want 0.5 and nothing", first, second)
	}
}

func TestTailAt(t *testing.T) {
	d := &client.Distribution{Values: []float64{2, 5}, Tail: []float64{0.25, 0}}
	for x, want := range map[float64]float64{0: 1, 2: 0.25, 4.9: 0.25, 5: 0, 6: 0} {
		if got := tailAt(d, x); got != want {
			t.Errorf("P(> %v) = %v, want %v", x, got, want)
		}
	}
}

func TestRoundLevels(t *testing.T) {
	for top, want := range map[float64][]float64{
		0:    {0},
		0.35: {0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3},
		10:   {0, 1, 2, 3, 4, 5, 6, 7, 8, 9},
		11:   {0, 2, 4, 6, 8, 10},
		6e6:  {0, 1e6, 2e6, 3e6, 4e6, 5e6},
	} {
		if got := roundLevels(top); !slices.Equal(got, want) {
			t.Errorf("up to %v: got %v, want %v", top, got, want)
		}
	}
}
