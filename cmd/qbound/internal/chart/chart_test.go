package chart

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
)

func TestManyPeriodsKeepTheirPeakAndTheirGap(t *testing.T) {
	const periods, peak, gapFrom, gapTo = 100_000, 77_777, 20_000, 30_000
	settings := &client.Settings{Slot: durationpb.New(time.Second)}
	var p Periods
	for i := range uint64(periods) {
		r := &client.PeriodReport{FirstSlot: i, Slots: 1, ArrivedBits: 1, Settings: settings}
		if i == peak {
			r.ArrivedBits = 50
		} else if gapFrom <= i && i < gapTo {
			r.MissingSlots, r.ArrivedBits = 1, 0
		}
		p.Add(r)
	}
	if n := len(p.columns); n > maxColumns || n < maxColumns/2 {
		t.Fatalf("got %d columns", n)
	}
	var end float64
	for _, c := range p.columns {
		want := exactly(1)
		if c.time.lower <= peak && peak < c.time.upper {
			want.upper = 50
		} else if gapFrom <= c.time.lower && c.time.upper <= gapTo {
			want = unknown
		}
		touchesGap := c.time.lower < gapTo && c.time.upper > gapFrom
		if c.time.lower != end || c.values[meanRate] != want || c.values[missing].known() != touchesGap {
			t.Errorf("after %g s got %+v, want a rate of %v", end, c, want)
		}
		end = c.time.upper
	}
	if end != periods {
		t.Errorf("the columns end at %g s", end)
	}
}

func TestManySlotsAreThinnedEvenly(t *testing.T) {
	var c Coupling
	for slot := range uint32(10_000) {
		c.Add(&client.TransientResponse{Slot: slot + 1})
	}
	if n := len(c.kept); n > 2*maxColumns || n < maxColumns {
		t.Fatalf("kept %d slots", n)
	}
	for i, m := range c.kept {
		if want := float64(1 + 32*i); m.slot != want {
			t.Fatalf("point %d is slot %g, want %g", i, m.slot, want)
		}
	}
}

func TestTailAndMean(t *testing.T) {
	d := &client.Distribution{Values: []float64{2, 6}, Tail: []float64{0.25, 0}}
	if got := mean(d); got != 0.75*2+0.25*6 {
		t.Errorf("got a mean of %g", got)
	}
	for x, want := range map[float64]float64{0: 1, 2: 0.25, 5: 0.25, 6: 0, 7: 0} {
		if got := exceeds(d, x); got != want {
			t.Errorf("P(> %g) = %g, want %g", x, got, want)
		}
	}
}

// drawn returns the text of a figure: its subtitle, and each panel's title and legend.
func drawn(f Figure) string {
	text := []string{f.subtitle}
	for _, p := range f.panels {
		text = append(text, p.title)
		for _, s := range p.series {
			if slices.ContainsFunc(s.points, point.known) {
				text = append(text, s.name)
			}
		}
	}
	return strings.Join(text, "\n")
}

func TestPicturesFollowTheEvidence(t *testing.T) {
	periods := func(text string) Figure {
		r := new(client.PeriodReport)
		if err := prototext.Unmarshal([]byte("slots: 1 "+text), r); err != nil {
			t.Fatal(err)
		}
		var p Periods
		p.Add(r)
		return p.Figure("")
	}
	const coarse = `settings {slot {seconds: 1} buffer_bits: 8} observed {possible_loss_ratio {upper: 0.9}}
		independence_holds: true independent {average {loss_ratio {upper: 1e-30}}} notes {kind: NOTE_KIND_COARSE_SLOTS} `
	const counts = `verdict: VERDICT_VIOLATED evidence: EVIDENCE_DEVICE device {loss_ratio {value: 0.02} possible_loss_ratio {lower: 0.02 upper: 0.02}} `
	for name, test := range map[string]struct {
		figure       Figure
		want, absent []string
	}{
		"coarse slots": {
			periods(coarse + "verdict: VERDICT_UNDECIDED evidence: EVIDENCE_INSUFFICIENT"),
			[]string{"undecided, for lack of evidence", "possible: [0, 90%]", "replay, if even: 0", "(if traffic is even)"},
			[]string{"model", "proven", "device"},
		},
		"an estimate": {
			periods(coarse + counts + "estimate {loss_ratio: 0.02 quantiles {quantile: 0.99 wait_seconds: 0.5} gcur {}}"),
			[]string{"by the device's own counts", "counted by the device: 2%", "estimated, 99% of the time: 500 ms", "(estimated)"},
			[]string{"model", "possible"},
		},
		"an unknown buffer": {
			periods(counts + "settings {slot {seconds: 1} buffer_unknown: true}"),
			[]string{"Buffer unknown", "counted by the device: 2%", "not modelled"},
			[]string{"replay", "observed"},
		},
		"a faster port": {
			periods(coarse + "notes {kind: NOTE_KIND_CAPACITY_EXCEEDED} device {loss_ratio {} possible_loss_ratio {}}"),
			[]string{"possible: [0, 100%]"},
			[]string{"device"},
		},
		"an assumed ingress rate": {
			Size("", &client.SizeResponse{
				Resource: client.ResourceCapacity, Basis: client.BasisEstimated, Recommended: 1e6, Notes: []*client.Note{{Kind: client.NoteAssumedIngress}},
			}),
			[]string{"Estimated capacity", "assumes an ingress rate"},
			nil,
		},
		"a floor": {
			Size("", &client.SizeResponse{Resource: client.ResourceCapacity, Basis: client.BasisFloor, Recommended: 1e6, Floor: 1e6}),
			[]string{"at least 1 Mbit/s", "if the samples were even"},
			[]string{"ecommended"},
		},
	} {
		got := drawn(test.figure)
		for _, word := range slices.Concat(test.want, test.absent) {
			if want := slices.Contains(test.want, word); strings.Contains(got, word) != want {
				t.Errorf("%s: %q should be there: %t\n%s", name, word, want, got)
			}
		}
		if _, err := test.figure.Encode(SVG); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
