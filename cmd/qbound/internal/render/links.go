package render

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/internal/evidence"
	"github.com/qbound/qbound/internal/ranges"
	"github.com/qbound/qbound/internal/wording"
)

// Links returns a printer of links. The table waits for Finish, to fit its
// columns to their names and labels.
func Links(w io.Writer, f Format) *Printer[*client.Link] {
	var links []*client.Link
	p := newPrinter(w, f,
		func(_ *bytes.Buffer, l *client.Link) { links = append(links, l) },
		func(b *bytes.Buffer) { linkTable(b, links) })
	if f == CSV {
		_ = csv.NewWriter(&p.buf).WriteAll([][]string{linkColumns}) // a buffer takes any write
		p.message = func(b *bytes.Buffer, l *client.Link) error {
			return csv.NewWriter(b).WriteAll([][]string{linkRecord(l)})
		}
	}
	return p
}

// Link prints one link. The table adds its settings.
func Link(w io.Writer, f Format, l *client.Link) error {
	p := Links(w, f)
	if table := p.summary; table != nil {
		p.summary = func(b *bytes.Buffer) {
			table(b)
			latestLines(b, l.GetStatus().GetLatest())
			b.WriteByte('\n')
			describe(b, l.GetSettings())
			paragraph(b, "Stored: "+extentPhrase(l.GetSettings(), l.GetStatus().GetNextSlot())+".")
			timesLine(b, l, l.GetStatus().GetNextSlot())
			lostLine(b, l.GetStatus())
			paragraph(b, "Stale after: "+span(StaleAfter(l))+" with no new samples.")
		}
	}
	if err := p.Print(l); err != nil {
		return err
	}
	return p.Finish()
}

// lostLine prints what damage to the store has cost a link, if anything.
func lostLine(b *bytes.Buffer, s *client.LinkStatus) {
	if lost := ranges.LostOf(s.GetLost()); lost.Any() {
		paragraph(b, "Lost to damage in the store: "+lost.String()+". Found at "+s.GetLost().GetFoundTime().AsTime().Format(time.RFC3339)+".")
	}
}

// latestLines prints what a link's latest report rests on, unless that is its slots alone.
func latestLines(b *bytes.Buffer, r *client.PeriodReport) {
	var t totals
	t.add(r)
	if t.needsEvidence && evidence.Known(r) {
		b.WriteByte('\n')
		t.answer(b)
	}
}

// Sent returns a printer of the last answer to what was sent to a link. The table
// sets it against the link as it was before, and the gap that was left after that.
func Sent(w io.Writer, f Format, before *client.Link, gap uint64) *Printer[*client.IngestResponse] {
	return newPrinter(w, f, func(b *bytes.Buffer, last *client.IngestResponse) {
		had, has := before.GetStatus().GetNextSlot(), last.GetNextSlot()
		switch {
		case has <= had+gap:
			fmt.Fprintf(b, "Stored no new slot in link %q.\n", before.GetName())
		case gap > 0:
			fmt.Fprintf(b, "Stored %s in link %q, after %s.\n", wording.Count(has-had-gap, "new slot"), before.GetName(), wording.Count(gap, "unknown slot"))
		default:
			fmt.Fprintf(b, "Stored %s in link %q.\n", wording.Count(has-had, "new slot"), before.GetName())
		}
		paragraph(b, "It has "+extentPhrase(before.GetSettings(), has)+".")
		timesLine(b, before, has)
		if amiss := countsPhrase(last.GetCounts()); amiss != "" {
			paragraph(b, "Since it was created, its samples have had "+amiss+".")
		}
	}, nil)
}

// extentPhrase writes "250 slots: 2 closed periods, and 50 of the next one's 100 slots".
func extentPhrase(s *client.Settings, slots uint64) string {
	perPeriod := PeriodSlots(s)
	text := wording.Count(slots, "slot") + ": " + wording.Count(slots/perPeriod, "closed period")
	if open := slots % perPeriod; open > 0 {
		text += fmt.Sprintf(", and %s of the open period's %s", wording.Number(open), wording.Count(perPeriod, "slot"))
	}
	return text
}

// timesLine prints when a link's slots begin and end, if it has a start time.
func timesLine(b *bytes.Buffer, l *client.Link, slots uint64) {
	if l.GetStartTime() != nil && slots > 0 {
		paragraph(b, "They run from "+SlotTime(l, 0)+" to "+SlotTime(l, slots)+".")
	}
}

// SlotTime writes when a slot begins, in a link that has a start time.
func SlotTime(l *client.Link, slot uint64) string {
	return l.GetStartTime().AsTime().Add(time.Duration(slot) * l.GetSettings().GetSlot().AsDuration()).Format(time.RFC3339Nano)
}

// PeriodSlots returns the slots in each period of a stored link.
func PeriodSlots(s *client.Settings) uint64 {
	return uint64(max(s.GetPeriod().AsDuration()/max(s.GetSlot().AsDuration(), 1), 1))
}

// StaleAfter returns the age of its data at which a link is stale.
func StaleAfter(l *client.Link) time.Duration {
	return cmp.Or(l.GetStaleAfter().AsDuration(), defaults.StaleAfter(l.GetSettings().GetSlot().AsDuration()))
}

// fitted prints rows, with each column as wide as its widest cell.
func fitted(b *bytes.Buffer, rows [][]string) {
	columns := make(widths, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			columns[i] = min(columns[i], -columnsOf(cell))
		}
	}
	for _, row := range rows {
		columns.print(b, row...)
	}
}

// linkTable prints a row for each link. The device's loss has a column if any has one.
func linkTable(b *bytes.Buffer, links []*client.Link) {
	rows := [][]string{{"name", "labels", "verdict", "load", "loss", "device loss", "loss bound", "data age", "stale", "backlog", "counts"}}
	counted := false
	for _, l := range links {
		rows = append(rows, linkRow(l))
		counted = counted || evidence.Counted(l.GetStatus().GetLatest())
	}
	if !counted {
		column := slices.Index(rows[0], "device loss")
		for i, row := range rows {
			rows[i] = slices.Delete(row, column, column+1)
		}
	}
	fitted(b, rows)
}

func linkRow(l *client.Link) []string {
	status, stale := l.GetStatus(), "no"
	if status.GetStale() {
		stale = "yes"
	}
	latest := status.GetLatest()
	load, loss := loadAndLoss(latest)
	return []string{
		wording.Printable(l.GetName()), cmp.Or(wording.Printable(labelsPhrase(l)), "-"), cmp.Or(verdictNames[latest.GetVerdict()], "-"),
		load, loss, measured(quantity.Ratio, evidence.Device(latest).GetLossRatio()), atMost(quantity.Ratio, lossBound(latest)), age(status), stale,
		wording.Number(backlog(status)), cmp.Or(amissPhrase(status), "-"),
	}
}

// loadAndLoss writes what was observed, or dashes if nothing was.
func loadAndLoss(r *client.PeriodReport) (load, loss string) {
	if !evidence.Known(r) {
		return "-", "-"
	}
	return quantity.Ratio.Format(r.GetLoad()), replayed(r, quantity.Ratio, r.GetObserved().GetLossRatio())
}

// lossBound returns the bracket on loss that a verdict goes by.
func lossBound(r *client.PeriodReport) *client.Bracket {
	if evidence.SlotsSuffice(r) {
		return lossOf(leading(r))
	}
	return evidence.PossibleLoss(r)
}

var linkColumns = []string{
	"name", "labels", "verdict", "load", "loss_ratio", "loss_ratio_upper", "data_age_seconds", "stale", "backlog", "next_slot",
	"gaps", "resets", "wraps", "late", "conflicts", "refused", "writer_clashes",
	"evidence", "device_loss_ratio", "device_peak_queue_bits", "possible_loss_ratio_lower", "possible_loss_ratio_upper", "estimated_loss_ratio",
	"jumps", "clock_steps", "lost_slots", "lost_reports",
}

func linkRecord(l *client.Link) []string {
	status, counts := l.GetStatus(), l.GetStatus().GetCounts()
	r, lost := status.GetLatest(), ranges.LostOf(status.GetLost())
	device, possible, model := evidence.Device(r), evidence.PossibleLoss(r), lossOf(leading(r))
	return texts(
		inert(l.GetName()), inert(labelsPhrase(l)), cellIf(evidence.Known(r), r.GetVerdict()), cellIf(evidence.Known(r), r.GetLoad()),
		cellIf(evidence.Replayed(r), r.GetObserved().GetLossRatio()), cellIf(evidence.Replayed(r), model.GetUpper()),
		status.GetDataAge().AsDuration().Seconds(), status.GetStale(), backlog(status), status.GetNextSlot(),
		counts.GetGaps(), counts.GetResets(), counts.GetWraps(), counts.GetLate(), counts.GetConflicts(),
		counts.GetRefused(), counts.GetWriterClashes(),
		cellIf(r.GetEvidence() != 0, r.GetEvidence()), cellIf(evidence.Counted(r), device.GetLossRatio().GetValue()),
		cellIf(device.GetPeakQueueBits() != nil, device.GetPeakQueueBits().GetValue()),
		cellIf(possible != nil, possible.GetLower()), cellIf(possible != nil, possible.GetUpper()),
		cellIf(r.GetEstimate() != nil, r.GetEstimate().GetLossRatio()), counts.GetJumps(), counts.GetClockSteps(),
		lost.Slots.Count(), lost.Reports.Count())
}

// cellIf returns a value if it is present, or else an empty cell.
func cellIf(present bool, value any) any {
	if !present {
		return ""
	}
	return value
}

func texts(values ...any) []string {
	cells := make([]string, len(values))
	for i, v := range values {
		cells[i] = fmt.Sprint(v)
	}
	return cells
}

// backlog returns the closed periods that have no report yet.
func backlog(s *client.LinkStatus) uint32 {
	return s.GetClosedPeriods() - min(s.GetReportedPeriods(), s.GetClosedPeriods())
}

func age(s *client.LinkStatus) string {
	d := s.GetDataAge().AsDuration()
	if d < time.Second {
		return d.Round(time.Millisecond).String()
	}
	return d.Round(time.Second).String()
}

// labelsPhrase writes "role=core,site=paris", and quotes what would be ambiguous.
func labelsPhrase(l *client.Link) string {
	quote := func(s string) string {
		if strings.ContainsAny(s, `,=" `) {
			return strconv.Quote(s)
		}
		return s
	}
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(l.GetLabels())) {
		pairs = append(pairs, quote(key)+"="+quote(l.GetLabels()[key]))
	}
	return strings.Join(pairs, ",")
}

// amissPhrase is countsPhrase, after what the store has lost of a link.
func amissPhrase(s *client.LinkStatus) string {
	lost := ranges.LostOf(s.GetLost())
	var parts []string
	if n := lost.Slots.Count(); n > 0 {
		parts = append(parts, wording.Count(n, "lost slot"))
	}
	if n := lost.Reports.Count(); n > 0 {
		parts = append(parts, wording.Count(n, "lost report"))
	}
	if counts := countsPhrase(s.GetCounts()); counts != "" {
		parts = append(parts, counts)
	}
	return strings.Join(parts, ", ")
}

// countsPhrase writes "2 gaps, 1 reset", or nothing if every count is zero.
func countsPhrase(c *client.SampleCounts) string {
	var parts []string
	for _, count := range []struct {
		n            uint64
		one, several string
	}{
		{c.GetGaps(), "gap", "gaps"},
		{c.GetResets(), "reset", "resets"},
		{c.GetWraps(), "wrap", "wraps"},
		{c.GetJumps(), "jump", "jumps"},
		{c.GetClockSteps(), "clock step", "clock steps"},
		{c.GetLate(), "late", "late"},
		{c.GetConflicts(), "conflict", "conflicts"},
		{c.GetRefused(), "refused", "refused"},
		{c.GetWriterClashes(), "writer clash", "writer clashes"},
	} {
		switch {
		case count.n == 1:
			parts = append(parts, "1 "+count.one)
		case count.n > 1:
			parts = append(parts, wording.Number(count.n)+" "+count.several)
		}
	}
	return strings.Join(parts, ", ")
}
