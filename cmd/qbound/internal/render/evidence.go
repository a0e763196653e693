package render

// This file words what a period's answer rests on, where that is not the slots alone.

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strings"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/evidence"
	"github.com/qbound/qbound/internal/wording"
)

// A ground is what a verdict rests on: a word for its row, and a phrase for the summary.
type ground struct{ word, phrase string }

var (
	onSlots   = ground{"slots", "on slots fine enough to show the bursts"}
	onEven    = ground{"even", "if traffic is even inside the slots"}
	onRange   = ground{"range", "however traffic came inside the slots"}
	onReplay  = ground{"replay", "by the replay, which is the kindest case"}
	onModel   = ground{"model", "by the leading model's bracket"}
	onDevice  = ground{"device", "by the device's own counts"}
	onNothing = ground{"too little", "for lack of evidence"}
)

// groundOf returns what r's verdict rests on, or nothing if r does not say.
func groundOf(r *client.PeriodReport) ground {
	switch e := r.GetEvidence(); {
	case e == client.EvidenceInsufficient:
		return onNothing
	case e == client.EvidenceFineSlots:
		return onSlots
	case e == client.EvidenceAssumedEven:
		return onEven
	case e != client.EvidenceDevice && e != client.EvidenceRange:
		return ground{}
	case r.GetVerdict() == client.VerdictUndecided: // with proof in hand, only the model's bracket can leave it so
		return onModel
	case e == client.EvidenceDevice:
		return onDevice
	case r.GetVerdict() == client.VerdictMet:
		return onRange
	}
	limit := r.GetSettings().GetObjective().GetMaxLossRatio()
	if limit > 0 && r.GetObserved().GetLossRatio() > limit || !modelViolates(r) {
		return onReplay
	}
	return onModel
}

// Verdict writes r's verdict with what it rests on: "met, by the device's own counts".
func Verdict(r *client.PeriodReport) string {
	if phrase := groundOf(r).phrase; phrase != "" {
		return verdictNames[r.GetVerdict()] + ", " + phrase
	}
	return verdictNames[r.GetVerdict()]
}

// modelViolates reports whether the leading model is proved to break the objective.
func modelViolates(r *client.PeriodReport) bool {
	return !modelWithin(r, (*client.Bracket).GetLower)
}

// modelWithin reports whether one end of the leading model's brackets is within the objective.
func modelWithin(r *client.PeriodReport, end func(*client.Bracket) float64) bool {
	o, average := r.GetSettings().GetObjective(), leading(r).GetAverage()
	within := func(b *client.Bracket, limit float64) bool { return limit == 0 || end(b) <= limit }
	traffic, time := modelWait(r, leading(r), true), modelWait(r, leading(r), false)
	return within(average.GetLossRatio(), o.GetMaxLossRatio()) &&
		within(traffic.Seconds, traffic.Limit(o).Seconds()) && within(time.Seconds, time.Limit(o).Seconds())
}

// settleLine prints what would settle a verdict or a size, if the notes say.
func settleLine(b *bytes.Buffer, notes []*client.Note) {
	if text := noteOf(notes, client.NoteUnproven); text != "" {
		paragraph(b, text)
	}
}

// measured writes x, or a dash if it is unknown.
func measured(s quantity.Style, x *wrapperspb.DoubleValue) string {
	if x == nil {
		return "-"
	}
	return s.Format(x.GetValue())
}

// lossIsOpen reports whether the evidence allows more than one loss ratio.
func lossIsOpen(r *client.PeriodReport) bool {
	possible := evidence.PossibleLoss(r)
	return possible.GetLower() < possible.GetUpper()
}

// devicePhrase writes "a loss of 2.27% and a peak queue of 300 kbit (100 ms)".
func devicePhrase(d *client.Device) string {
	var parts []string
	switch loss := d.GetLossRatio(); {
	case loss.GetValue() > 0:
		parts = append(parts, "a loss of "+quantity.Ratio.Format(loss.GetValue()))
	case loss != nil:
		parts = append(parts, "no drops")
	}
	if d.GetPeakQueueBits() != nil {
		parts = append(parts, peakPhrase(d))
	}
	return strings.Join(parts, " and ")
}

func peakPhrase(d *client.Device) string {
	text := "a peak queue of " + measured(quantity.Bits, d.GetPeakQueueBits())
	if wait := d.GetPeakWaitSeconds().GetValue(); wait > 0 && !math.IsInf(wait, 1) {
		text += " (" + quantity.Seconds.Format(wait) + ")"
	}
	return text
}

// droppedPhrase writes the traffic that a device dropped, as it was counted.
func droppedPhrase(bits, packets float64) string {
	if packets > 0 {
		return wording.Count(uint64(math.Ceil(min(packets, math.MaxInt64))), "packet")
	}
	return quantity.Bits.Format(bits)
}

// counterPhrase writes " (ifOutDiscards)", or nothing if the counter has no name.
func counterPhrase(s *client.Settings) string {
	if s.GetDropsCounter() == "" {
		return ""
	}
	return " (" + wording.Printable(s.GetDropsCounter()) + ")"
}

// EstimateSource names what an estimate comes from, to follow "estimated from".
func EstimateSource(s client.EstimateSource) string {
	return cmp.Or(map[client.EstimateSource]string{
		client.EstimateFromDevice:  "the device's counts",
		client.EstimateFromProfile: "a burst profile",
	}[s], "other evidence")
}

// estimatePhrase writes "a loss of 2%, and a wait within 80 ms for 99% of traffic".
func estimatePhrase(r *client.PeriodReport) string {
	wait := EstimatedWait(r)
	return fmt.Sprintf("a loss of %s, and a wait within %s for %s", quantity.Ratio.Format(r.GetEstimate().GetLossRatio()), wait.figure(), wait.Share())
}
