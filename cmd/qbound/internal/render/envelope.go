package render

import (
	"bytes"
	"fmt"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/wording"
)

func envelopeTable(b *bytes.Buffer, o *client.Objective, e *client.Envelope) {
	b.WriteByte('\n')
	if e.GetPeriods() == 0 {
		paragraph(b, "Envelope: none, since no period has a known slot.")
		return
	}
	paragraph(b, fmt.Sprintf("Envelope: one bound over %s, from traffic as heavy as any of them (a load of %s).",
		wording.Count(e.GetPeriods(), "period"), quantity.Ratio.Format(e.GetLoad())))
	paragraph(b, "It is in the independent model, so it is no guarantee where independence does not hold.")
	if why := noteOf(e.GetNotes(), client.NoteOrderMatters); why != "" {
		paragraph(b, why)
	}
	figure := func(name string, s quantity.Style, value *client.Bracket) {
		widths{0, -12, -30}.print(b, "", name, "at most "+atMost(s, value))
	}
	bound := e.GetBound()
	p, quantile := shownQuantile(o, bound.GetQuantiles())
	figure("loss", quantity.Ratio, bound.GetLossRatio())
	figure("P(full)", quantity.Ratio, bound.GetFullProbability())
	figure("mean queue", quantity.Bits, bound.GetMeanQueueBits())
	wait := Wait{Quantile: p, Seconds: quantile.GetWaitSeconds()}
	widths{0, -12, -30}.print(b, "", wait.name(), "at most "+atMost(quantity.Seconds, wait.Seconds)+", "+wait.of())
	tails(b, quantity.Bits, named{"queue", e.GetQueue()})
}
