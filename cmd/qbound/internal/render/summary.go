package render

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/evidence"
	"github.com/qbound/qbound/internal/wording"
)

// totals is what a table's summary needs to know of the periods above it.
type totals struct {
	settings *client.Settings

	periods, slots, missingSlots uint64
	arrivedBits, lostBits        float64
	maxWaitSeconds               float64
	worstBurst                   *client.Burst
	verdicts                     map[outcome]uint64
	unproven                     *client.PeriodReport // the first that says what would settle it
	needsEvidence                bool                 // the slots of some period do not suffice

	// The rest covers only the periods that have a known slot.
	worst         *client.PeriodReport // by the leading model's bound on loss
	slowest       *client.PeriodReport // by the replay's wait of traffic, if there is one
	ordered       uint64               // the periods in which order matters
	worstOrdered  *client.PeriodReport
	beyondModel   uint64 // the periods that lost over ten times their bound
	leastHeadroom *client.PeriodReport
	findings      findings
}

// An outcome is a verdict, and what it rests on.
type outcome struct {
	verdict client.Verdict
	ground  ground
}

func (t *totals) add(r *client.PeriodReport) {
	if t.periods == 0 {
		t.settings, t.verdicts = r.GetSettings(), make(map[outcome]uint64)
	}
	observed := r.GetObserved()
	t.periods++
	t.slots += uint64(r.GetSlots())
	t.missingSlots += uint64(r.GetMissingSlots())
	t.arrivedBits += r.GetArrivedBits()
	t.lostBits += observed.GetLostBits()
	t.maxWaitSeconds = max(t.maxWaitSeconds, observed.GetMaxWaitSeconds())
	t.verdicts[outcome{r.GetVerdict(), groundOf(r)}]++
	if noteOf(r.GetNotes(), client.NoteUnproven) != "" && (t.unproven == nil || !evidence.Known(t.unproven)) {
		t.unproven = r
	}
	if !evidence.Known(r) {
		return
	}
	t.needsEvidence = t.needsEvidence || !evidence.SlotsSuffice(r) || r.GetEstimate() != nil
	t.findings.add(r)
	if r.GetHeadroom() != nil {
		t.leastHeadroom = tighter(t.leastHeadroom, r)
	}
	if !evidence.Replayed(r) {
		return
	}
	if bursts := observed.GetBursts(); len(bursts) > 0 {
		t.worstBurst = worseBurst(t.worstBurst, bursts[0])
	}
	t.worst = worsePeriod(t.worst, r)
	if observedWait(r, true).Seconds.GetUpper() > observedWait(t.slowest, true).Seconds.GetUpper() {
		t.slowest = r
	}
	if orderMatters(r) {
		t.ordered++
		t.worstOrdered = worsePeriod(t.worstOrdered, r)
	}
	if evidence.SlotsSuffice(r) && observed.GetLossRatio() > 10*lossOf(leading(r)).GetUpper() {
		t.beyondModel++
	}
}

// worseBurst returns the worse of two. The first may be nil, and wins a tie.
func worseBurst(a, b *client.Burst) *client.Burst {
	if a == nil || cmp.Or(cmp.Compare(b.GetLostBits(), a.GetLostBits()), cmp.Compare(b.GetPeakQueueBits(), a.GetPeakQueueBits())) > 0 {
		return b
	}
	return a
}

// worsePeriod returns the worse of two. The first may be nil, and wins a tie.
func worsePeriod(a, b *client.PeriodReport) *client.PeriodReport {
	if a == nil || lossOf(leading(b)).GetUpper() > lossOf(leading(a)).GetUpper() {
		return b
	}
	return a
}

func lossOf(m *client.ModelReport) *client.Bracket {
	return m.GetAverage().GetLossRatio()
}

func (t *totals) summary(b *bytes.Buffer) {
	b.WriteByte('\n')
	text := fmt.Sprintf("Traffic: %s in %s", wording.Count(t.slots, "slot"), wording.Count(t.periods, "period"))
	if t.missingSlots > 0 {
		text += " (" + wording.Count(t.missingSlots, "slot") + " missing)"
	}
	if t.missingSlots == t.slots {
		paragraph(b, text+". Nothing is known of the link.")
		settleLine(b, t.unproven.GetNotes())
		return
	}
	meanRate := t.arrivedBits / seconds(t.settings, t.slots-t.missingSlots)
	text += ", at a mean of " + quantity.BitsPerSecond.Format(meanRate) + "."
	if t.needsEvidence {
		t.answer(b)
		b.WriteByte('\n')
		paragraph(b, text)
		t.evenSpread(b)
	} else {
		paragraph(b, text)
		t.observed(b, "Observed")
		t.model(b, "Model")
		t.objective(b)
		b.WriteByte('\n')
		t.independence(b)
	}
	if t.beyondModel > 0 {
		paragraph(b, fmt.Sprintf("The replay lost over ten times the model's bound in %s. Go by the observed loss there.",
			wording.Count(t.beyondModel, "period")))
	}
	if t.settings.GetDetail().GetResponseTime() {
		paragraph(b, "Response times are from the independent model. "+responseMeaning)
	}
	if t.needsEvidence {
		paragraph(b, "These figures describe this traffic. They are no forecast.")
	} else {
		paragraph(b, "Bounds are proven for a model of this traffic. They are no forecast.")
	}
}

// answer prints the verdict, and then the evidence that there is besides the slots.
func (t *totals) answer(b *bytes.Buffer) {
	t.objective(b)
	t.findings.print(b, t.inWorst)
}

// evenSpread prints the replay and the model, where they are not the answer.
func (t *totals) evenSpread(b *bytes.Buffer) {
	if t.worst == nil {
		return
	}
	paragraph(b, "The replay and the model see only each slot's volume, spread evenly, so the port may do worse.")
	t.observed(b, "Replay, if even")
	t.model(b, "Model, if even")
	if t.worstOrdered != nil {
		t.independence(b)
	}
}

// inWorst writes " in the worst period, number 3", or nothing if there is only one.
func (t *totals) inWorst(r *client.PeriodReport) string {
	if t.periods == 1 {
		return ""
	}
	return fmt.Sprintf(" in the worst period, number %d", r.GetPeriod())
}

func (t *totals) observed(b *bytes.Buffer, label string) {
	loss := "no loss"
	if t.lostBits > 0 {
		loss = fmt.Sprintf("a loss ratio of %s (%s of %s)", quantity.Plain.Digits(10).Format(t.lostBits/t.arrivedBits),
			quantity.Bits.Format(t.lostBits), quantity.Bits.Format(t.arrivedBits))
	}
	paragraph(b, fmt.Sprintf("%s: %s, and a peak wait of %s.", label, loss, quantity.Seconds.Format(t.maxWaitSeconds)))
	if r := t.slowest; r != nil {
		traffic, time := observedWait(r, true), observedWait(r, false)
		paragraph(b, fmt.Sprintf("Wait: within %s for %s, and %s for %s%s.", traffic.figure(), traffic.Share(), time.figure(), time.Share(), t.inWorst(r)))
	}
	if t.worstBurst != nil {
		when, length, peak, lost := burstPhrases(t.settings, t.worstBurst)
		paragraph(b, fmt.Sprintf("Worst burst: %s %s, %s, %s.", when, length, peak, lost))
	}
}

func (t *totals) model(b *bytes.Buffer, label string) {
	paragraph(b, fmt.Sprintf("%s: a loss ratio within %s (%s)%s.", label,
		bracket(quantity.Plain, lossOf(leading(t.worst))), modelNames[t.worst.GetLeadingModel()], t.inWorst(t.worst)))
}

// verdictLine counts the periods with each verdict, worst first, and says what they rest on.
func (t *totals) verdictLine(b *bytes.Buffer) {
	outcomes := slices.SortedFunc(maps.Keys(t.verdicts), func(a, b outcome) int {
		return cmp.Or(cmp.Compare(evidence.Severity(b.verdict), evidence.Severity(a.verdict)), cmp.Compare(a.ground.word, b.ground.word))
	})
	outcomes = slices.DeleteFunc(outcomes, func(o outcome) bool { return o.verdict == 0 })
	if len(outcomes) == 0 {
		return
	}
	var text strings.Builder
	for i, o := range outcomes {
		text.WriteString(verdictNames[o.verdict] + t.within(t.verdicts[o]))
		phrase, last := t.groundPhrase(o.ground), i == len(outcomes)-1
		switch {
		case !last && (outcomes[i+1].ground == o.ground): // the next one's phrase serves both
			text.WriteString(", ")
		case !last:
			text.WriteString(phrase + "; ")
		default:
			text.WriteString(phrase)
		}
	}
	paragraph(b, "Verdict: "+text.String()+".")
}

// groundPhrase writes ", by the device's own counts (ifOutDiscards)". Fine slots need no
// mention where every period has them, since the rows show the replay and the model.
func (t *totals) groundPhrase(g ground) string {
	switch {
	case g == ground{}, g == onSlots && !t.needsEvidence:
		return ""
	case g == onDevice && t.findings.counted != nil:
		return ", " + g.phrase + counterPhrase(t.settings)
	}
	return ", " + g.phrase
}

func (t *totals) objective(b *bytes.Buffer) {
	t.verdictLine(b)
	settleLine(b, t.unproven.GetNotes())
	if r := t.leastHeadroom; r != nil {
		where := ""
		if t.periods > 1 {
			where = fmt.Sprintf(" in the tightest period, number %d", r.GetPeriod())
		}
		paragraph(b, "Headroom: "+headroomSentence(r, where))
	}
}

// independence says which model leads and why, and where order matters, what
// the other one said.
func (t *totals) independence(b *bytes.Buffer) {
	r := t.worstOrdered
	if r == nil {
		paragraph(b, "Independence holds: the order of a period's samples makes no clear difference to this queue.")
		return
	}
	text := "Independence does not hold" + t.within(t.ordered)
	if r.GetCorrelated() != nil {
		text += ", so the correlated model leads."
	} else {
		text += ", so the independent figures are no guarantee."
	}
	if t.periods > 1 {
		text += fmt.Sprintf(" In period %d:", r.GetPeriod())
	}
	paragraph(b, text)
	if why := noteOf(r.GetNotes(), client.NoteOrderMatters); why != "" {
		paragraph(b, why)
	}
	switch {
	case r.GetSettings().GetRed() != nil:
		paragraph(b, "Only the independent model has RED, so go by the replay.")
	case r.GetCorrelated() == nil:
		paragraph(b, "Drop --models to get the correlated model, which keeps the bursts.")
	case r.GetIndependent() != nil:
		b.WriteByte('\n')
		comparison(b, r)
		b.WriteByte('\n')
	}
}

// within writes " in 2 of 6 periods", or nothing if there is only one.
func (t *totals) within(n uint64) string {
	if t.periods == 1 {
		return ""
	}
	return " in " + wording.OutOf(n, t.periods, "period")
}

// comparison sets a period's three answers side by side.
func comparison(b *bytes.Buffer, r *client.PeriodReport) {
	columns := widths{0, -26, -22, -24, -20}
	observed, shown := r.GetObserved(), LeadingWait(r)
	model := func(name string, m *client.ModelReport) {
		columns.print(b, "", name, bracket(quantity.Ratio, lossOf(m)),
			bracket(quantity.Bits, m.GetAverage().GetMeanQueueBits()), bracket(quantity.Seconds, modelWait(r, m, shown.OfTraffic).Seconds))
	}
	columns.print(b, "", "", "loss", "mean queue", shown.name()+" "+shown.of())
	columns.print(b, "", "observed", quantity.Ratio.Format(observed.GetLossRatio()), quantity.Bits.Format(observed.GetMeanQueueBits()),
		observedWait(r, shown.OfTraffic).figure())
	model("correlated", r.GetCorrelated())
	model("independent (does not fit)", r.GetIndependent())
}
