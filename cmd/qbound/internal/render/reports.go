package render

import (
	"bytes"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
)

var (
	reportGroups  = layout{24, -19, -40}
	reportColumns = layout{6, 9, 5, -8, -9, -20, -18, -11}
)

// A reportTable prints a line on the link, a row for each period, and a summary.
type reportTable struct {
	settings *client.Settings

	periods, slots, missingSlots uint64
	arrivedBits, lostBits        float64
	maxWaitSeconds               float64
	// worst is the period with the highest bound on loss, of those that have a
	// known slot.
	worst *client.PeriodReport
	// beyondModel counts the periods that lost over ten times their bound.
	beyondModel uint64
	// parted is set if distributions stand between the last row and the next.
	parted bool
}

func (t *reportTable) row(b *bytes.Buffer, r *client.PeriodReport) {
	model, observed := r.GetIndependent(), r.GetObserved()
	quantile := leadingQuantile(model.GetAverage().GetQuantiles())
	if t.periods == 0 {
		t.settings = r.GetSettings()
		t.link(b)
	}
	if t.periods == 0 || t.parted {
		b.WriteByte('\n')
		reportGroups.print(b, "", "observed", "independent model")
		reportColumns.print(b, "period", "start", "load", "loss", "peak wait", "loss", percent(quantile.GetQuantile())+" wait")
	}
	t.add(r)

	load, loss, wait := "-", "-", "-"
	if known(r) {
		load = quantity.Ratio.Format(r.GetLoad())
		loss = quantity.Ratio.Format(observed.GetLossRatio())
		wait = quantity.Seconds.Format(observed.GetMaxWaitSeconds())
	}
	cells := []string{
		fmt.Sprint(r.GetPeriod()), t.clock(r.GetFirstSlot()), load, loss, wait,
		bracket(quantity.Ratio, modelLoss(r)), bracket(quantity.Seconds, quantile.GetWaitSeconds()),
	}
	marks := strings.Join(marksOf(r), " ")
	if line := reportColumns.join(append(cells, marks)...); utf8.RuneCountInString(line) <= pageWidth {
		fmt.Fprintln(b, line)
	} else {
		fmt.Fprintf(b, "%s\n%*s\n", reportColumns.join(cells...), pageWidth, marks)
	}

	rowEnd := b.Len()
	tails(b, quantity.Bits, named{"gmin", model.GetGmin()}, named{"gcur", model.GetGcur()}, named{"gmax", model.GetGmax()})
	tails(b, quantity.Bits, named{"departures", model.GetDepartures()})
	tails(b, quantity.Bits, named{"losses", model.GetLosses()})
	t.parted = b.Len() > rowEnd
}

func (t *reportTable) link(b *bytes.Buffer) {
	const digits = 9
	s := t.settings
	capacity, buffer := s.GetCapacityBitsPerSecond(), s.GetBufferBits()
	text := fmt.Sprintf("Link: capacity %s, buffer %s",
		quantity.BitsPerSecond.Digits(digits).Format(capacity), quantity.Bits.Digits(digits).Format(buffer))
	if capacity > 0 && buffer > 0 {
		text += " (" + quantity.Seconds.Format(buffer/capacity) + ")"
	}
	text += ", slots of " + span(s.GetSlot().AsDuration())
	if period := s.GetPeriod().AsDuration(); period > 0 {
		text += ", periods of " + span(period)
	}
	paragraph(b, text)
}

func (t *reportTable) add(r *client.PeriodReport) {
	observed := r.GetObserved()
	t.periods++
	t.slots += uint64(r.GetSlots())
	t.missingSlots += uint64(r.GetMissingSlots())
	t.arrivedBits += r.GetArrivedBits()
	t.lostBits += observed.GetLostBits()
	t.maxWaitSeconds = max(t.maxWaitSeconds, observed.GetMaxWaitSeconds())
	if loss := modelLoss(r); loss != nil && known(r) {
		if t.worst == nil || loss.GetUpper() > modelLoss(t.worst).GetUpper() {
			t.worst = r
		}
		if observed.GetLossRatio() > 10*loss.GetUpper() {
			t.beyondModel++
		}
	}
}

func (t *reportTable) summary(b *bytes.Buffer) {
	b.WriteByte('\n')
	text := fmt.Sprintf("Traffic: %s in %s", counted(t.slots, "slot"), counted(t.periods, "period"))
	if t.missingSlots > 0 {
		text += " (" + counted(t.missingSlots, "slot") + " missing)"
	}
	if t.missingSlots == t.slots {
		paragraph(b, text+". Nothing is known of the link.")
		return
	}
	knownSeconds := float64(t.slots-t.missingSlots) * t.settings.GetSlot().AsDuration().Seconds()
	paragraph(b, text+", at a mean of "+quantity.BitsPerSecond.Format(t.arrivedBits/knownSeconds)+".")

	loss := "no loss"
	if t.lostBits > 0 {
		loss = fmt.Sprintf("a loss ratio of %s (%s of %s)", quantity.Plain.Digits(10).Format(t.lostBits/t.arrivedBits),
			quantity.Bits.Format(t.lostBits), quantity.Bits.Format(t.arrivedBits))
	}
	paragraph(b, fmt.Sprintf("Observed: %s, and a peak wait of %s.", loss, quantity.Seconds.Format(t.maxWaitSeconds)))

	if t.worst == nil {
		return
	}
	text = "Model: a loss ratio within " + bracket(quantity.Plain, modelLoss(t.worst))
	if t.periods > 1 {
		text += fmt.Sprintf(" in the worst period, number %d", t.worst.GetPeriod())
	}
	paragraph(b, text+".")
	paragraph(b, "The model takes a period's slots to be independent. Real bursts can lose more.")
	if t.beyondModel > 0 {
		paragraph(b, fmt.Sprintf("Here they did: over ten times the model's bound, in %s. Go by the observed loss.",
			counted(t.beyondModel, "period")))
	}
}

// clock writes the time from the first slot to the given one: h:mm:ss, or
// seconds if periods do not begin on whole seconds.
func (t *reportTable) clock(slot uint64) string {
	seconds := float64(slot) * t.settings.GetSlot().AsDuration().Seconds()
	if t.settings.GetPeriod().GetNanos() != 0 {
		return quantity.Seconds.Digits(7).Format(seconds)
	}
	s := uint64(seconds + 0.5)
	return fmt.Sprintf("%d:%02d:%02d", s/3600, s/60%60, s%60)
}

// span writes d exactly, in the largest unit that suits it.
func span(d time.Duration) string {
	switch {
	case d >= time.Hour && d%time.Hour == 0:
		return fmt.Sprintf("%d h", d/time.Hour)
	case d >= time.Minute && d%time.Minute == 0:
		return fmt.Sprintf("%d min", d/time.Minute)
	}
	return quantity.Seconds.Digits(15).Format(d.Seconds())
}

// leadingQuantile picks the one that the table has room for: 0.99 if it was
// asked for, and otherwise the highest.
func leadingQuantile(quantiles []*client.Quantile) *client.Quantile {
	const usual = 0.99
	lead := &client.Quantile{Quantile: usual}
	for i, q := range quantiles {
		if q.GetQuantile() == usual {
			return q
		}
		if i == 0 || q.GetQuantile() > lead.GetQuantile() {
			lead = q
		}
	}
	return lead
}

func modelLoss(r *client.PeriodReport) *client.Bracket {
	return r.GetIndependent().GetAverage().GetLossRatio()
}

// known reports whether any of the period's traffic is known.
func known(r *client.PeriodReport) bool {
	return r.GetMissingSlots() < r.GetSlots()
}
