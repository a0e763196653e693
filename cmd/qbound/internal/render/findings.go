package render

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/evidence"
)

// findings is what a summary says besides the replay and the model. Each report is the
// worst period by that figure, or nil if no period has it.
type findings struct {
	counted, peak, open, estimate *client.PeriodReport
	droppedBits, droppedPackets   float64
}

func (f *findings) add(r *client.PeriodReport) {
	keepWorst := func(worst **client.PeriodReport, applies bool, figure func(*client.PeriodReport) float64) {
		if applies && (*worst == nil || figure(r) > figure(*worst)) {
			*worst = r
		}
	}
	keepWorst(&f.counted, evidence.Counted(r), func(r *client.PeriodReport) float64 {
		return evidence.Device(r).GetLossRatio().GetValue()
	})
	keepWorst(&f.peak, evidence.Device(r).GetPeakQueueBits() != nil, func(r *client.PeriodReport) float64 {
		return evidence.Device(r).GetPeakQueueBits().GetValue()
	})
	keepWorst(&f.open, evidence.PossibleLoss(r) != nil && (lossIsOpen(r) || !evidence.Counted(r)), func(r *client.PeriodReport) float64 {
		return evidence.PossibleLoss(r).GetUpper()
	})
	if r.GetEstimate() != nil && (f.estimate == nil || cmp.Or(
		cmp.Compare(r.GetEstimate().GetLossRatio(), f.estimate.GetEstimate().GetLossRatio()),
		cmp.Compare(EstimatedWait(r).Seconds.GetUpper(), EstimatedWait(f.estimate).Seconds.GetUpper()),
	) > 0) {
		f.estimate = r
	}
	f.droppedBits += evidence.Device(r).GetDroppedBits()
	f.droppedPackets += evidence.Device(r).GetDroppedPackets()
}

// print prints a line on each finding. It calls where for the words that name a period.
func (f *findings) print(b *bytes.Buffer, where func(*client.PeriodReport) string) {
	if r := f.counted; evidence.Device(r).GetLossRatio().GetValue() > 0 {
		paragraph(b, fmt.Sprintf("Device: it dropped %s, with a loss of %s%s.",
			droppedPhrase(f.droppedBits, f.droppedPackets), measured(quantity.Ratio, evidence.Device(r).GetLossRatio()), where(r)))
	} else if r != nil {
		paragraph(b, "Device: it counted no drops.")
	}
	if r := f.peak; r != nil {
		paragraph(b, "Device: it had "+peakPhrase(evidence.Device(r))+where(r)+".")
	}
	if r := f.open; r != nil {
		possible := evidence.PossibleLoss(r)
		text := "anywhere from " + quantity.Ratio.Down(possible.GetLower()) + " to " + quantity.Ratio.Up(possible.GetUpper()) + where(r)
		if possible.GetUpper() == 0 {
			text = "none, " + onRange.phrase
		}
		paragraph(b, "Possible loss: "+text+".")
	}
	if r := f.estimate; r != nil {
		paragraph(b, "Estimated from "+EstimateSource(r.GetEstimate().GetSource())+": "+estimatePhrase(r)+where(r)+".")
	}
}
