package render

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/wording"
)

const queueAssumption = "The model takes slots to be independent. Real bursts can lose more."

func queueLine(b *bytes.Buffer, q *client.Queue, g *client.Grid) {
	exact := quantity.Plain.Digits(15)
	service, buffer := exact.Format(q.GetService()), "buffer "+exact.Format(q.GetBuffer())
	if h := q.GetVariableService(); h != nil {
		service = "from " + exact.Format(slices.Min(h.GetValues())) + " to " + exact.Format(slices.Max(h.GetValues()))
	}
	if math.IsInf(q.GetBuffer(), 1) {
		buffer = "an unlimited buffer"
	}
	text := fmt.Sprintf("Queue: service %s a slot, %s", service, buffer)
	if g.GetCells() > 0 {
		text += fmt.Sprintf(", on a grid of %s of %s", wording.Count(g.GetCells(), "cell"), quantity.Plain.Digits(6).Format(g.GetUnit()))
	}
	paragraph(b, text)
	redLine(b, q.GetRed())
}

func steadyStateTable(b *bytes.Buffer, q *client.Queue, r *client.SolveResponse) {
	queueLine(b, q, r.GetGrid())
	b.WriteByte('\n')
	if r.GetUnstable() {
		paragraph(b, "The queue is unstable: its mean arrivals are not below its mean service. It has no steady state.")
		return
	}
	figure := func(name string, value *client.Bracket) {
		widths{-20, -40}.print(b, name, bracket(quantity.Plain.Digits(7), value))
	}
	figure("loss ratio", r.GetLossRatio())
	figure("P(full)", r.GetFullProbability())
	figure("throughput a slot", r.GetThroughput())
	figure("mean wait in slots", r.GetMeanWaitSlots())
	figure("mean queue", r.GetMeanQueue())
	for _, quantile := range r.GetQuantiles() {
		figure(percent(quantile.GetQuantile())+" queue", quantile.GetQueue())
	}
	for _, o := range r.GetOverflows() {
		figure("P(queue > "+quantity.Plain.Digits(15).Format(o.GetLevel())+")", o.GetProbability())
	}
	if response := r.GetResponseSlots(); response != nil {
		figure("mean response", response.GetMean())
		for _, quantile := range response.GetQuantiles() {
			figure(percent(quantile.GetQuantile())+" response", quantile.GetTime())
		}
	}
	tails(b, quantity.Plain, named{"queue", r.GetQueue()})
	tails(b, quantity.Plain, named{"departures", r.GetDepartures()})
	tails(b, quantity.Plain, named{"losses", r.GetLosses()})

	b.WriteByte('\n')
	if r.GetResponseSlots() != nil {
		paragraph(b, "Response times are in slots. "+responseMeaning)
	}
	switch {
	case !r.GetCoupled():
		paragraph(b, "The queue did not couple in this solve, so the brackets cover every start from empty to full.")
	case r.GetCouplingSlot() > 0:
		paragraph(b, "The queue reaches this steady state from any start in "+wording.Count(r.GetCouplingSlot(), "slot")+".")
	default:
		paragraph(b, "The queue reaches this steady state from any start.")
	}
	paragraph(b, queueAssumption)
}

var transientColumns = widths{8, -23, -23, -23, -9}

// A transientTable prints a row for each slot that the server sends.
type transientTable struct {
	queue         *client.Queue
	distributions bool

	started   bool
	coupledBy uint32 // the first slot printed as coupled
}

func (t *transientTable) row(b *bytes.Buffer, r *client.TransientResponse) {
	if !t.started {
		queueLine(b, t.queue, r.GetGrid())
	}
	if !t.started || t.distributions {
		b.WriteByte('\n')
		transientColumns.print(b, "slot", "mean queue", "P(full)", "loss ratio", "gap")
	}
	t.started = true
	if r.GetCoupled() && t.coupledBy == 0 {
		t.coupledBy = r.GetSlot()
	}
	style := quantity.Plain.Digits(4)
	transientColumns.print(b, fmt.Sprint(r.GetSlot()), bracket(style, r.GetMeanQueue()),
		bracket(style, r.GetFullProbability()), bracket(style, r.GetLossRatio()), quantity.Plain.Format(r.GetGap()))
	if t.distributions {
		tails(b, quantity.Plain, named{"gmin", r.GetGmin()}, named{"gcur", r.GetGcur()}, named{"gmax", r.GetGmax()})
	}
}

func (t *transientTable) summary(b *bytes.Buffer) {
	b.WriteByte('\n')
	text := "The gap is between the tails of gmin (begun empty) and gmax (begun full). "
	if t.coupledBy > 0 {
		text += "Coupled by slot " + wording.Number(t.coupledBy) + "."
	} else {
		text += "They did not couple, as far as this grid can show."
	}
	paragraph(b, text)
	paragraph(b, queueAssumption)
}
