package render

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/evidence"
	"github.com/qbound/qbound/internal/wording"
)

var (
	eventGroups  = widths{-35, -8, -11, -22}
	eventColumns = widths{-20, 6, 5, -8, -11, -8, -12, -9, -11}
)

// Events returns a printer of the final and provisional reports of a watch. Each
// line says which link it is about, and whether it is provisional.
func Events(w io.Writer, f Format) *Printer[*client.WatchResponse] {
	headed, settle := false, make(map[string]string)
	p := newPrinter(w, f, func(b *bytes.Buffer, e *client.WatchResponse) {
		if !headed {
			eventGroups.print(b, "", "observed", "leading", "upper bounds")
			eventColumns.print(b, "link", "period", "load", "loss", "model", "loss", "traffic wait", "verdict")
			headed = true
		}
		eventRow(b, e)
		r, _ := reportOf(e)
		last := settle[e.GetLink()]
		settleOnce(b, r, &last)
		settle[e.GetLink()] = last
	}, nil)
	switch f {
	case JSON:
		p.message = eventLine
	case CSV:
		var sheet sheet
		p.message = func(b *bytes.Buffer, e *client.WatchResponse) error {
			r, provisional := reportOf(e)
			return sheet.row(b, r.ProtoReflect(), lead{"link", inert(e.GetLink())}, lead{"provisional", strconv.FormatBool(provisional)})
		}
	}
	return p
}

func reportOf(e *client.WatchResponse) (r *client.PeriodReport, provisional bool) {
	return cmp.Or(e.GetReport(), e.GetProvisional()), e.GetReport() == nil
}

func eventRow(b *bytes.Buffer, e *client.WatchResponse) {
	r, provisional := reportOf(e)
	marks := marksOf(r)
	if provisional { // an open period is always short
		marks = slices.Insert(slices.DeleteFunc(marks, func(mark string) bool { return mark == "short" }), 0, "provisional")
	}
	load, loss := loadAndLoss(r)
	source, shown := modelNames[r.GetLeadingModel()], LeadingWait(r)
	share := percent(shown.Quantile)
	if !shown.OfTraffic { // which the heading does not say
		share = shown.Share()
	}
	wait := share + ": " + atMost(quantity.Seconds, shown.Seconds)
	switch {
	case evidence.Counted(r):
		source, wait = onDevice.word, "-"
	case !evidence.SlotsSuffice(r):
		source, wait = onRange.word, "-"
	}
	eventColumns.print(b, wording.Printable(e.GetLink()), fmt.Sprint(r.GetPeriod()), load, loss, source,
		atMost(quantity.Ratio, lossBound(r)), wait, cmp.Or(verdictNames[r.GetVerdict()], "-"), strings.Join(marks, " "))
	if d := evidence.Device(r); d != nil {
		detail(b, "device", devicePhrase(d))
	}
	if r.GetEstimate() != nil {
		detail(b, "estimate", estimatePhrase(r))
	}
	if g := groundOf(r); g == onModel || g == onEven || g == onReplay {
		detail(b, verdictNames[r.GetVerdict()], g.phrase)
	}
}

// eventLine prints a report as JSON, with two more fields before its own.
func eventLine(b *bytes.Buffer, e *client.WatchResponse) error {
	r, provisional := reportOf(e)
	var report bytes.Buffer
	if err := jsonLine(&report, r); err != nil {
		return err
	}
	link, err := json.Marshal(e.GetLink())
	if err != nil {
		return err
	}
	fmt.Fprintf(b, `{"link":%s,"provisional":%t,%s`, link, provisional, report.Bytes()[len("{"):])
	return nil
}

// Freshness says that a link is stale, or that it no longer is, in a whole line.
func Freshness(l *client.Link) string {
	if l.GetStatus().GetStale() {
		return fmt.Sprintf("link %q is stale: it has had no new samples for %s\n", l.GetName(), age(l.GetStatus()))
	}
	return fmt.Sprintf("link %q is fresh: it has new samples\n", l.GetName())
}
