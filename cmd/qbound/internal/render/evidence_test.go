package render

import (
	"bytes"
	"encoding/csv"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/qbound/qbound/client"
	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

const settleText = "To settle it, give the device's drops."

// coarse returns a period whose slots show no loss, and could hide much.
func coarse(n uint32) *client.PeriodReport {
	r := period(n, 0, between(0, 1e-30), between(0, 0))
	r.Settings.Slot, r.Slots, r.FirstSlot = durationpb.New(time.Second), 60, 60*uint64(n)
	r.Settings.Objective, r.Settings.Detail = &client.Objective{MaxLossRatio: 0.001}, &client.Detail{Headroom: true}
	r.Observed.MaxWaitSeconds, r.Observed.PossibleLossRatio = 0, between(0, 0.96)
	r.Verdict, r.Evidence = client.VerdictUndecided, client.EvidenceInsufficient
	r.Headroom, r.HeadroomCeiling = wrapperspb.Double(0.02), wrapperspb.Double(1.9)
	r.Notes = []*client.Note{{Kind: client.NoteCoarseSlots, Text: "Slots are coarse."}, {Kind: client.NoteUnproven, Text: settleText}}
	return r
}

// dropping returns such a period, in which the device counted a loss of 2%.
func dropping(n uint32) *client.PeriodReport {
	r := coarse(n)
	r.Settings.DropsCounter = "ifOutDiscards"
	r.Verdict, r.Evidence, r.Notes = client.VerdictViolated, client.EvidenceDevice, r.Notes[:1]
	r.Headroom, r.HeadroomCeiling = wrapperspb.Double(0), wrapperspb.Double(0.99)
	r.Device = &client.Device{
		LossRatio: wrapperspb.Double(0.02), PossibleLossRatio: between(0.02, 0.02), CountedSlots: 60, DroppedBits: 6e7, DroppedPackets: 5000,
		PeakQueueBits: wrapperspb.Double(2e6), PeakWaitSeconds: wrapperspb.Double(0.02),
	}
	r.Estimate = &client.QueueEstimate{
		Source: client.EstimateFromDevice, Slot: durationpb.New(5 * time.Millisecond), LossRatio: 0.02, Headroom: wrapperspb.Double(0.6),
		Quantiles: []*client.EstimatedQuantile{{Quantile: 0.5}, {Quantile: 0.99, WaitSeconds: 0.018}, {Quantile: 0.999, WaitSeconds: 0.02}},
	}
	return r
}

// bufferless returns a period of a link whose buffer is unknown, and that dropped nothing.
func bufferless(n uint32) *client.PeriodReport {
	r := coarse(n)
	r.Settings.BufferBits, r.Settings.BufferUnknown = 0, true
	r.Independent, r.LeadingModel, r.IndependenceHolds = nil, 0, false
	r.Verdict, r.Evidence, r.Notes = client.VerdictMet, client.EvidenceDevice, nil
	r.Headroom, r.HeadroomCeiling = wrapperspb.Double(1), nil
	r.Device = &client.Device{LossRatio: wrapperspb.Double(0), PossibleLossRatio: between(0, 0), CountedSlots: 60}
	return r
}

func TestTablesOfEvidence(t *testing.T) {
	uncounted := coarse(0)
	uncounted.Settings.DropsCounter = "ifOutDiscards"
	for name, test := range map[string]struct {
		reports []*client.PeriodReport
		want    string
	}{
		"coarse slots": {[]*client.PeriodReport{coarse(0)}, `Link: capacity 100 Mbit/s, buffer 2 Mbit (20 ms), slots of 1 s, periods of 1 min
Objective: a loss of at most 0.1%

                         replay
period     start   load  loss     peak wait  possible loss         verdict    rests on
     0   0:00:00    50%  0        0 s        [0, 96%]              undecided  too little
        headroom        proven ×0.02, at most ×1.9

Verdict: undecided, for lack of evidence.
To settle it, give the device's drops.
Headroom: no room to grow is proven. The objective is proven at ×0.02 of the traffic. True headroom:
  at most ×1.9.
Possible loss: anywhere from 0 to 96%.

Traffic: 60 slots in 1 period, at a mean of 50 Mbit/s.
The replay and the model see only each slot's volume, spread evenly, so the port may do worse.
Replay, if even: no loss, and a peak wait of 0 s.
Model, if even: a loss ratio within [0, 1e-30] (independent).
These figures describe this traffic. They are no forecast.
`},
		"counts from the second period": {[]*client.PeriodReport{uncounted, dropping(1)}, `Link: capacity 100 Mbit/s, buffer 2 Mbit (20 ms), slots of 1 s, periods of 1 min
Drops: ifOutDiscards
Objective: a loss of at most 0.1%

                         replay
period     start   load  loss     peak wait  possible loss         verdict    rests on
     0   0:00:00    50%  0        0 s        [0, 96%]              undecided  too little
        headroom        proven ×0.02, at most ×1.9
Estimates: from the device's counts. They are no bounds.

                         replay   device                estimate  estimated 99% wait
period     start   load  loss     loss      peak queue  loss      of the time  verdict    rests on
     1   0:01:00    50%  0        2%        2 Mbit      2%        18 ms        violated   device
        headroom        none proven, estimated ×0.6, at most ×0.99

Verdict: violated in 1 of 2 periods, by the device's own counts (ifOutDiscards); undecided in 1 of 2
  periods, for lack of evidence.
To settle it, give the device's drops.
Headroom: none. Traffic must fall to meet the objective in the tightest period, number 1. True
  headroom: estimated ×0.6, at most ×0.99.
Device: it dropped 5,000 packets, with a loss of 2% in the worst period, number 1.
Device: it had a peak queue of 2 Mbit (20 ms) in the worst period, number 1.
Possible loss: anywhere from 0 to 96% in the worst period, number 0.
Estimated from the device's counts: a loss of 2%, and a wait within 18 ms for 99% of the time in the
  worst period, number 1.

Traffic: 120 slots in 2 periods, at a mean of 50 Mbit/s.
The replay and the model see only each slot's volume, spread evenly, so the port may do worse.
Replay, if even: no loss, and a peak wait of 0 s.
Model, if even: a loss ratio within [0, 1e-30] (independent) in the worst period, number 0.
These figures describe this traffic. They are no forecast.
`},
		"unknown buffer": {[]*client.PeriodReport{bufferless(0)}, `Link: capacity 100 Mbit/s, buffer unknown, slots of 1 s, periods of 1 min
Objective: a loss of at most 0.1%

                         device
period     start   load  loss      peak queue  verdict    rests on
     0   0:00:00    50%  0         -           met        device
        headroom        proven ×1

Verdict: met, by the device's own counts.
Headroom: no room to grow is proven.
Device: it counted no drops.

Traffic: 60 slots in 1 period, at a mean of 50 Mbit/s.
These figures describe this traffic. They are no forecast.
`},
	} {
		if diff := cmp.Diff(test.want, printAll(t, Table, test.reports...)); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
	}
}

func TestWhatAVerdictRestsOn(t *testing.T) {
	for _, test := range []struct {
		verdict       client.Verdict
		evidence      client.Evidence
		replay, model float64
		want          ground
	}{
		{client.VerdictMet, client.EvidenceRange, 0, 0, onRange},
		{client.VerdictMet, client.EvidenceDevice, 0.1, 0.1, onDevice},
		{client.VerdictViolated, client.EvidenceRange, 0.1, 0.1, onReplay},
		{client.VerdictViolated, client.EvidenceRange, 0, 0.1, onModel},
		{client.VerdictUndecided, client.EvidenceRange, 0, 0, onModel},
		{client.VerdictMet, 0, 0, 0, ground{}},
	} {
		r := coarse(0)
		r.Verdict, r.Evidence, r.Observed.LossRatio = test.verdict, test.evidence, test.replay
		r.Independent.Average.LossRatio = between(test.model, test.model)
		if got := groundOf(r); got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestHeadroomClaimsOnlyWhatIsProven(t *testing.T) {
	for _, test := range []struct {
		r      *client.PeriodReport
		proven float64
		want   string
	}{
		{bursty(0, client.VerdictMet, 0), 1.5, "traffic could grow ×1.5 and meet the objective."},
		{bursty(0, client.VerdictMet, 0), math.Inf(1), "traffic could grow by any factor and meet the objective."},
		{bursty(0, client.VerdictUndecided, 0), 0.99, "no room to grow is proven. The objective is proven at ×0.99 of the traffic."},
		{bufferless(0), 1, "no room to grow is proven."},
		{coarse(0), 0, "no room to grow is proven. True headroom: at most ×1.9."},
	} {
		test.r.Headroom = wrapperspb.Double(test.proven)
		if got := headroomSentence(test.r, ""); got != test.want {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}

func TestWhatWouldSettleItComesOnce(t *testing.T) {
	for format, want := range map[Format]int{Table: 1, JSON: 3} {
		var single, several strings.Builder
		reports, events := LiveReports(&single, format, false), Events(&several, format)
		notes, live := NewNotes(format), NewLiveNotes(format)
		for n := range uint32(3) {
			notes.Add(coarse(n))
			live.Add(coarse(n))
			event := &client.WatchResponse{Link: "a", Event: &qboundv1.WatchResponse_Report{Report: coarse(n)}}
			if reports.Print(coarse(n)) != nil || events.Print(event) != nil {
				t.Fatal("cannot print")
			}
		}
		for _, out := range []string{single.String(), several.String()} {
			if strings.Count(out, settleText) != want {
				t.Errorf("format %d: want the line %d times in:\n%s", format, want, out)
			}
		}
		for _, stderr := range []string{notes.String(), live.String()} {
			if strings.Contains(stderr, "note: unproven") == (format == Table) {
				t.Errorf("format %d has the notes:\n%s", format, stderr)
			}
		}
	}
}

func TestEventsAndLinksShowTheDevice(t *testing.T) {
	var out strings.Builder
	events, links := Events(&out, Table), Links(&out, Table)
	for _, r := range []*client.PeriodReport{dropping(0), coarse(1), bufferless(2)} {
		name := verdictNames[r.GetVerdict()]
		if events.Print(&client.WatchResponse{Link: name, Event: &qboundv1.WatchResponse_Report{Report: r}}) != nil ||
			links.Print(&client.Link{Name: name, Status: &client.LinkStatus{Latest: r}}) != nil {
			t.Fatal("cannot print")
		}
	}
	if err := links.Finish(); err != nil {
		t.Fatal(err)
	}
	const want = `                                     observed  leading      upper bounds
link                  period   load  loss      model        loss      traffic wait  verdict
violated                   0    50%  0         device       2%        -             violated
        device          a loss of 2% and a peak queue of 2 Mbit (20 ms)
        estimate        a loss of 2%, and a wait within 18 ms for 99% of the time
undecided                  1    50%  0         range        96%       -             undecided
To settle it, give the device's drops.
met                        2    50%  -         device       0         -             met
        device          no drops
name       labels  verdict    load  loss  device loss  loss bound  data age  stale  backlog  counts
violated   -       violated   50%   0     2%           2%          0s        no     0        -
undecided  -       undecided  50%   0     -            96%         0s        no     0        -
met        -       met        50%   -     0            0           0s        no     0        -
`
	if diff := cmp.Diff(want, out.String()); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestSizeSaysItsBasisFirst(t *testing.T) {
	answer := &client.SizeResponse{
		Resource: client.ResourceCapacity, Observed: 1.8601e6, Floor: 1.8601e6, IndependenceHolds: true, Independent: wrapperspb.Double(2e6),
		Notes: []*client.Note{{Kind: client.NoteUnproven, Text: settleText}},
	}
	for want, more := range map[string]*client.SizeResponse{
		"Needed capacity: at least 1.86 Mbit/s\nThis is only a floor: the need may be far more. No size is proven to be enough.\n" +
			settleText + "\n\n": {Basis: client.BasisFloor, Recommended: 1.8601e6},
		"Proven capacity: 10 Mbit/s\nIt is proven to be enough for this traffic, and less may do. The need is at least 1.86 Mbit/s.\n\n": {
			Basis: client.BasisProven, Recommended: 1e7, Proven: wrapperspb.Double(1e7),
		},
		"Estimated capacity: 4.5 Mbit/s\nIt is estimated from the device's counts, and may be too small.\n" +
			"The need is at least 1.86 Mbit/s. 10 Mbit/s is proven to be enough.\n" +
			"Device: it counted a loss of 2% and a peak queue of 2 Mbit (20 ms) on the present port.\n\n": {
			Basis: client.BasisEstimated, Recommended: 4.5e6, Proven: wrapperspb.Double(1e7),
			EstimateSource: client.EstimateFromDevice, Device: dropping(0).GetDevice(),
		},
	} {
		proto.Merge(more, answer)
		var out strings.Builder
		if err := Size(&out, Table, new(client.SizeRequest)).Print(more); err != nil {
			t.Fatal(err)
		}
		got := out.String()
		if !strings.HasPrefix(got, want) || !strings.Contains(got, "For comparison only") || strings.Contains(got, "Independence holds") {
			t.Errorf("got:\n%s\nwant it to begin:\n%s", got, want)
		}
	}
}

func TestSettingsOfEvidenceAreDescribed(t *testing.T) {
	r := dropping(0)
	proto.Merge(r.Settings, &client.Settings{
		BufferPackets: 1000, IngressBitsPerSecond: 1e9, WithinSlots: client.WithinSlotsEven, PacketBits: 4000,
		PartialDrops: true, DropsCounter: "a\x1b[2J" + strings.Repeat(" long", 50), BurstProfile: make([]byte, 2000),
	})
	got := printAll(t, Table, r)
	for _, want := range []string{"buffer 1,000 packets", "up to 1 Gbit/s", "is even inside each slot", "500 bytes", `a\x1b[2J`, "may leave some out", "Burst profile"} {
		if !strings.Contains(strings.Join(strings.Fields(got), " "), want) {
			t.Errorf("the table lacks %q:\n%s", want, got)
		}
	}
	for line := range strings.Lines(got) {
		if utf8.RuneCountInString(line) > pageWidth+1 || strings.Contains(line, "\x1b") {
			t.Errorf("too wide, or not printable: %q", line)
		}
	}
}

func TestEveryKindOfNoteHasAName(t *testing.T) {
	for kind := range qboundv1.NoteKind_name {
		if label := noteLabel(&client.Note{Kind: client.NoteKind(kind)}); (label == "note") != (kind == 0) || strings.Contains(label, "_") {
			t.Errorf("kind %d has the label %q", kind, label)
		}
	}
}

func TestCSVOfEvidence(t *testing.T) {
	rows, err := csv.NewReader(strings.NewReader(printAll(t, CSV, bufferless(0), coarse(1), dropping(2)))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	header := rows[0]
	for name, want := range map[string][]string{
		"observed.loss_ratio":                      {"", "0", "0"},
		"independence_holds":                       {"", "true", "true"},
		"observed.possible_loss_ratio.upper":       {"0.96", "0.96", "0.96"},
		"independent.average.quantiles.1.quantile": {"", "0.99", "0.99"},
		"device.loss_ratio":                        {"0", "", "0.02"},
		"device.peak_queue_bits":                   {"", "", "2e+06"},
		"estimate.slot":                            {"", "", "0.005"},
		"estimate.quantiles.2.wait_seconds":        {"", "", "0.02"},
	} {
		i := slices.Index(header, name)
		if i < 0 {
			t.Fatalf("no column %s", name)
		}
		if got := []string{rows[1][i], rows[2][i], rows[3][i]}; !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
	for _, name := range header[:slices.Index(header, "notes")] {
		if strings.Contains(name, "possible") {
			t.Errorf("%s moves the columns that scripts count on", name)
		}
	}
}

func TestVerdictsShareWhatTheyRestOn(t *testing.T) {
	calm := dropping(1)
	calm.Verdict = client.VerdictMet
	const want = "Verdict: violated in 1 of 2 periods, met in 1 of 2 periods, by the device's own counts (ifOutDiscards)."
	if got := printAll(t, Table, dropping(0), calm); !strings.Contains(strings.Join(strings.Fields(got), " "), want) {
		t.Errorf("got:\n%s\nwant: %s", got, want)
	}
}

func TestAFasterPortsZeroLossIsNotTheAnswer(t *testing.T) {
	r := bufferless(0)
	r.Verdict, r.Evidence, r.Notes = client.VerdictUndecided, client.EvidenceInsufficient, []*client.Note{{Kind: client.NoteCapacityExceeded}}
	var b bytes.Buffer
	var sum totals
	sum.add(r)
	sum.answer(&b)
	layout{}.with(r).row(r).heading(&b)
	eventRow(&b, &client.WatchResponse{Event: &qboundv1.WatchResponse_Report{Report: r}})
	linkTable(&b, []*client.Link{{Status: &client.LinkStatus{Latest: r}}})
	if got := b.String(); strings.Contains(strings.ToLower(got), "device") || !strings.Contains(got, "anywhere from 0 to 100%") {
		t.Errorf("want any loss to be possible, and nothing of the device:\n%s", got)
	}
}

func TestAnEstimatedCapacityComesWithItsAssumedIngress(t *testing.T) {
	const assumed = "Bursts are taken to arrive at 10 Gbit/s."
	r := &client.SizeResponse{
		Resource: client.ResourceCapacity, Basis: client.BasisEstimated, Recommended: 1e9, Notes: []*client.Note{{Kind: client.NoteAssumedIngress, Text: assumed}},
	}
	var b bytes.Buffer
	recommendation(&b, new(client.SizeRequest), r)
	if !strings.Contains(b.String(), assumed) || SizeNotes(Table, r) != "" || !strings.Contains(SizeNotes(CSV, r), assumed) {
		t.Errorf("want the note once, in the table itself:\n%s%s", &b, SizeNotes(Table, r))
	}
}
