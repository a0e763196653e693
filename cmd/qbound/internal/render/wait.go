package render

// This file picks the wait that a table or a picture has room for.

import (
	"cmp"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/defaults"
)

// A Wait is a time that a share of the traffic, or of the time, stays within.
type Wait struct {
	Quantile  float64
	OfTraffic bool
	// Seconds is nil if the report does not have the figure.
	Seconds *client.Bracket
}

// Share writes "99% of traffic".
func (w Wait) Share() string { return percent(w.Quantile) + " " + w.of() }

// Limit returns o's limit on such a wait, or zero.
func (w Wait) Limit(o *client.Objective) time.Duration {
	if w.OfTraffic {
		return o.GetMaxTrafficDelay().AsDuration()
	}
	return o.GetMaxDelay().AsDuration()
}

func (w Wait) of() string {
	if w.OfTraffic {
		return "of traffic"
	}
	return "of the time"
}

// name writes "99% wait", which a column's heading continues with w.of.
func (w Wait) name() string { return percent(w.Quantile) + " wait" }

// showsTraffic reports whether to show the wait of r's traffic, and not that of its time.
// It does unless only the time is limited, or r has no such figure.
func showsTraffic(r *client.PeriodReport) bool {
	if o := r.GetSettings().GetObjective(); o.GetMaxDelay().AsDuration() > 0 && o.GetMaxTrafficDelay().AsDuration() == 0 {
		return false
	}
	if estimated := r.GetEstimate().GetQuantiles(); len(estimated) > 0 {
		return estimated[0].GetTrafficWaitSeconds() != nil
	}
	return leading(r) == nil || leading(r).GetTrafficWaitSeconds() != nil
}

// LeadingWait returns the wait to show of r's leading model.
func LeadingWait(r *client.PeriodReport) Wait { return modelWait(r, leading(r), showsTraffic(r)) }

func modelWait(r *client.PeriodReport, m *client.ModelReport, ofTraffic bool) Wait {
	o := r.GetSettings().GetObjective()
	if ofTraffic {
		p, q := shownQuantile(o, m.GetTrafficWaitSeconds().GetQuantiles())
		return Wait{p, true, q.GetTime()}
	}
	p, q := shownQuantile(o, m.GetAverage().GetQuantiles())
	return Wait{p, false, q.GetWaitSeconds()}
}

// EstimatedWait returns the wait to show of r's estimate.
func EstimatedWait(r *client.PeriodReport) Wait {
	return plainWait(r, r.GetEstimate().GetQuantiles(), showsTraffic(r))
}

func observedWait(r *client.PeriodReport, ofTraffic bool) Wait {
	return plainWait(r, r.GetObserved().GetQuantiles(), ofTraffic)
}

// A plainQuantile is one of a replay or an estimate, which has no brackets.
type plainQuantile interface {
	comparable
	GetQuantile() float64
	GetWaitSeconds() float64
	GetTrafficWaitSeconds() *wrapperspb.DoubleValue
}

func plainWait[Q plainQuantile](r *client.PeriodReport, quantiles []Q, ofTraffic bool) Wait {
	var none Q
	p, q := shownQuantile(r.GetSettings().GetObjective(), quantiles)
	w, seconds := Wait{Quantile: p, OfTraffic: ofTraffic}, q.GetTrafficWaitSeconds()
	if !ofTraffic && q != none {
		seconds = wrapperspb.Double(q.GetWaitSeconds())
	}
	if seconds != nil {
		w.Seconds = &client.Bracket{Lower: seconds.GetValue(), Upper: seconds.GetValue()}
	}
	return w
}

// figure writes a wait that is no bracket, or a dash if there is none.
func (w Wait) figure() string {
	if w.Seconds == nil {
		return "-"
	}
	return quantity.Seconds.Format(w.Seconds.GetUpper())
}

// DelayQuantile returns the quantile at which o limits delay, if it does. A
// table shows the wait there, so its reports must have that quantile.
func DelayQuantile(o *client.Objective) (q float64, ok bool) {
	return cmp.Or(o.GetDelayQuantile(), defaults.DelayQuantile), o.GetMaxDelay().AsDuration() > 0 || o.GetMaxTrafficDelay().AsDuration() > 0
}

// shownQuantile picks the one that a table has room for: the objective's, or
// else the default one if it was asked for, or else the highest. Its entry is nil if it has none.
func shownQuantile[Q interface{ GetQuantile() float64 }](o *client.Objective, quantiles []Q) (p float64, entry Q) {
	want, required := DelayQuantile(o)
	p = want
	for i, q := range quantiles {
		if q.GetQuantile() == want {
			return want, q
		}
		if !required && (i == 0 || q.GetQuantile() > p) {
			p, entry = q.GetQuantile(), q
		}
	}
	return p, entry
}
