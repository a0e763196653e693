package chart

import (
	"testing"
	"time"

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
