package render

// This file lays out a period's row.

import (
	"bytes"
	"cmp"
	"fmt"
	"unicode/utf8"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/evidence"
)

// A layout says which columns a table of periods has. The zero value shows the replay
// and the leading model, which is right where the slots suffice.
type layout struct {
	// evidence gives the model's place to the possible loss, or to the device's counts.
	evidence, device bool
	// estimate takes the wait from the estimate.
	estimate bool
	// ofTraffic says that the wait is the traffic's, and not the time's.
	ofTraffic bool
}

// with returns l with the columns that r needs. None is taken away, so that a period
// that lacks a figure does not bring a new heading.
func (l layout) with(r *client.PeriodReport) layout {
	l.device = l.device || evidence.Device(r) != nil
	l.estimate = l.estimate || r.GetEstimate() != nil
	l.evidence = l.evidence || l.estimate || !evidence.SlotsSuffice(r)
	l.ofTraffic = showsTraffic(r)
	return l
}

// A row is a period's cells, with their heading.
type row struct {
	widths               widths
	groups, names, cells []string
}

// add adds a column. A group's name stands over its first column, and the rest have none.
func (w *row) add(group, name string, width int, cell string) {
	w.widths, w.groups = append(w.widths, width), append(w.groups, group)
	w.names, w.cells = append(w.names, name), append(w.cells, cell)
}

func (l layout) row(r *client.PeriodReport) *row {
	s, w := r.GetSettings(), new(row)
	start := clock(s, r.GetFirstSlot(), 0)
	if s.GetPeriod().GetNanos() != 0 { // a clock with decimals would be too wide
		start = quantity.Seconds.Digits(7).Format(seconds(s, r.GetFirstSlot()))
	}
	load, _ := loadAndLoss(r)
	w.add("", "period", 6, fmt.Sprint(r.GetPeriod()))
	w.add("", "start", 8, start)
	w.add("", "load", 5, load)
	if l.evidence {
		l.addEvidence(w, r)
	} else {
		addSlots(w, r)
	}
	return w
}

// addSlots adds the replay, and the leading model's brackets. With an objective it adds
// only their upper ends, which a verdict of met rests on, to leave room for that verdict.
func addSlots(w *row, r *client.PeriodReport) {
	s, observed, average := r.GetSettings(), r.GetObserved(), leading(r).GetAverage()
	model, wait := modelNames[r.GetLeadingModel()], LeadingWait(r)
	w.add("observed", "loss", -7, replayed(r, quantity.Ratio, observed.GetLossRatio()))
	w.add("", "peak wait", -9, replayed(r, quantity.Seconds, observed.GetMaxWaitSeconds()))
	if s.GetObjective() == nil {
		w.add("leading model", "model", -11, model)
		w.add("", "loss", -20, bracket(quantity.Ratio, average.GetLossRatio()))
		w.add(wait.name(), wait.of(), -18, bracket(quantity.Seconds, wait.Seconds))
		return
	}
	w.add("leading", "model", -11, model)
	w.add("bound on", "loss", -8, atMost(quantity.Ratio, average.GetLossRatio()))
	w.add("bound on "+wait.name(), wait.of(), -11, atMost(quantity.Seconds, wait.Seconds))
	w.add("", "verdict", -9, verdictNames[r.GetVerdict()])
	if s.GetDetail().GetHeadroom() {
		w.add("", "headroom", -8, headroom(r))
	}
}

// addEvidence adds the replay, what else is known, and what the verdict rests on.
func (l layout) addEvidence(w *row, r *client.PeriodReport) {
	s, observed := r.GetSettings(), r.GetObserved()
	if !s.GetBufferUnknown() {
		w.add("replay", "loss", -7, replayed(r, quantity.Ratio, observed.GetLossRatio()))
		if !l.estimate {
			w.add("", "peak wait", -9, replayed(r, quantity.Seconds, observed.GetMaxWaitSeconds()))
		}
	}
	if l.device {
		w.add("device", "loss", -8, measured(quantity.Ratio, evidence.Device(r).GetLossRatio()))
		w.add("", "peak queue", -10, measured(quantity.Bits, evidence.Device(r).GetPeakQueueBits()))
	} else {
		w.add("", "possible loss", -20, bracket(quantity.Ratio, evidence.PossibleLoss(r)))
	}
	if l.estimate {
		loss := "-"
		if e := r.GetEstimate(); e != nil {
			loss = quantity.Ratio.Format(e.GetLossRatio())
		}
		w.add("estimate", "loss", -8, loss)
		wait := EstimatedWait(r)
		w.add("estimated "+wait.name(), wait.of(), -11, wait.figure())
	}
	switch average := leading(r).GetAverage(); {
	case s.GetObjective() != nil:
		w.add("", "verdict", -9, verdictNames[r.GetVerdict()])
		w.add("", "rests on", -10, cmp.Or(groundOf(r).word, "-"))
	case !s.GetBufferUnknown():
		wait := LeadingWait(r)
		w.add("model's bounds, if even", "loss", -8, atMost(quantity.Ratio, average.GetLossRatio()))
		if !l.estimate {
			w.add("", wait.name()+" "+wait.of(), -10, atMost(quantity.Seconds, wait.Seconds))
		}
	}
}

// replayed writes a figure of r's replay, or a dash if there was none.
func replayed(r *client.PeriodReport, s quantity.Style, x float64) string {
	if !evidence.Replayed(r) {
		return "-"
	}
	return s.Format(x)
}

// details prints, under r's row, the figures that l has no column for.
func (l layout) details(b *bytes.Buffer, r *client.PeriodReport) {
	if l.device && lossIsOpen(r) {
		detail(b, "possible loss", bracket(quantity.Ratio, evidence.PossibleLoss(r)))
	}
	if l.evidence && r.GetHeadroom() != nil && evidence.Known(r) {
		detail(b, "headroom", headroomFigures(r))
	}
}

// detail prints a line under a row.
func detail(b *bytes.Buffer, name, text string) {
	widths{6, -14, -76}.print(b, "", name, text)
}

func (w *row) heading(b *bytes.Buffer) {
	w.widths.print(b, w.groups...)
	w.widths.print(b, w.names...)
}

// print prints the row, with its marks at the end or else on the next line.
func (w *row) print(b *bytes.Buffer, marks string) {
	fits := func(line string) bool { return utf8.RuneCountInString(line) <= pageWidth }
	if line := append(w.widths, -1).join(append(w.cells, marks)...); fits(line) {
		fmt.Fprintln(b, line)
		return
	}
	if line := w.widths.join(w.cells...); fits(line) {
		fmt.Fprintln(b, line)
	} else {
		paragraph(b, line)
	}
	if marks != "" {
		fmt.Fprintf(b, "%*s\n", pageWidth, "^ "+marks)
	}
}
