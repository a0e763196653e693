package chart

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
	"github.com/qbound/qbound/internal/evidence"
)

// maxColumns is the most steps in time that a panel has. It is even.
const maxColumns = 256

// The quantities that are drawn over time.
const (
	meanRate = iota
	peakRate
	capacity
	observedLoss
	independentLoss
	correlatedLoss
	possibleLoss
	deviceLoss
	estimatedLoss
	observedWait
	independentWait
	correlatedWait
	deviceWait
	estimatedWait
	missing // everything if a slot is missing
	quantities
)

// A column holds the range of each quantity over consecutive periods.
type column struct {
	time    span // in seconds
	periods int
	values  [quantities]span
}

func (c column) merge(next column) column {
	c.time, c.periods = c.time.hull(next.time), c.periods+next.periods
	for i := range c.values {
		c.values[i] = c.values[i].hull(next.values[i])
	}
	return c
}

// Periods gathers a trace's reports in constant memory. When there are many,
// neighbours share a column that spans all of their values, so no peak is lost.
// The zero value is ready to use.
type Periods struct {
	cautions  cautions
	columns   []column
	doublings int                  // a full column has 2^doublings periods
	last      *client.PeriodReport // the last with a known slot, or else the first
	worst     *client.PeriodReport // the first with the worst verdict
	// needsEvidence is set if, in some period, the replay and the model are not the answer.
	needsEvidence bool
	// estimatedShare says what the estimated wait is for. It is empty if no period has one.
	estimatedShare string
}

// Add takes the next period's report.
func (p *Periods) Add(r *client.PeriodReport) {
	if p.last == nil || evidence.Known(r) {
		p.last = r
	}
	if evidence.Severity(r.GetVerdict()) > evidence.Severity(p.worst.GetVerdict()) {
		p.worst = r
	}
	p.needsEvidence = p.needsEvidence || evidence.Known(r) && !evidence.SlotsSuffice(r)
	if r.GetEstimate() != nil {
		p.estimatedShare = render.EstimatedWait(r).Share()
	}
	p.cautions.addNotes(r.GetNotes())
	if r.GetLeadingModel() == client.ModelIndependent && !r.GetIndependenceHolds() && evidence.Known(r) {
		p.cautions.add("the independent model does not fit")
	}
	c := columnOf(r)
	if n := len(p.columns); n > 0 && p.columns[n-1].periods < 1<<p.doublings {
		p.columns[n-1] = p.columns[n-1].merge(c)
		return
	}
	if len(p.columns) == maxColumns {
		for i := range maxColumns / 2 {
			p.columns[i] = p.columns[2*i].merge(p.columns[2*i+1])
		}
		p.columns = p.columns[:maxColumns/2]
		p.doublings++
	}
	p.columns = append(p.columns, c)
}

func columnOf(r *client.PeriodReport) column {
	slot, first := r.GetSettings().GetSlot().AsDuration().Seconds(), float64(r.GetFirstSlot())
	c := column{time: span{first * slot, (first + float64(r.GetSlots())) * slot}, periods: 1}
	v := &c.values
	for i := range v {
		v[i] = unknown
	}
	if r.GetMissingSlots() > 0 {
		v[missing] = span{0, math.Inf(1)}
	}
	if !r.GetSettings().GetVariableService() {
		v[capacity] = exactly(r.GetSettings().GetCapacityBitsPerSecond())
	}
	if !evidence.Known(r) {
		return c
	}
	rate := r.GetArrivedBits() / (float64(r.GetSlots()-r.GetMissingSlots()) * slot)
	if r.GetSettings().GetVariableService() && r.GetLoad() > 0 {
		v[capacity] = exactly(rate / r.GetLoad())
	}
	observed := r.GetObserved()
	v[meanRate], v[peakRate] = exactly(rate), exactly(observed.GetPeakRateBitsPerSecond())
	v[deviceLoss], v[deviceWait] = measured(evidence.Device(r).GetLossRatio()), measured(evidence.Device(r).GetPeakWaitSeconds())
	if evidence.Replayed(r) {
		v[observedLoss], v[observedWait] = exactly(observed.GetLossRatio()), exactly(observed.GetMaxWaitSeconds())
	}
	if e := r.GetEstimate(); e != nil {
		v[estimatedLoss], v[estimatedWait] = exactly(e.GetLossRatio()), spanOf(render.EstimatedWait(r).Seconds)
	}
	if !evidence.SlotsSuffice(r) { // the model's bands would pass for bounds on the port
		if possible := spanOf(evidence.PossibleLoss(r)); possible != v[deviceLoss] {
			v[possibleLoss] = possible
		}
		return c
	}

	loss, wait := independentLoss, independentWait
	if r.GetLeadingModel() == client.ModelCorrelated {
		loss, wait = correlatedLoss, correlatedWait
	}
	model, _ := leading(r)
	v[loss], v[wait] = spanOf(model.GetAverage().GetLossRatio()), spanOf(render.LeadingWait(r).Seconds)
	return c
}

func measured(x *wrapperspb.DoubleValue) span {
	if x == nil {
		return unknown
	}
	return exactly(x.GetValue())
}

func spanOf(b *client.Bracket) span {
	if b == nil {
		return unknown
	}
	return span{b.GetLower(), b.GetUpper()}
}

func leading(r *client.PeriodReport) (model *client.ModelReport, name string) {
	if r.GetLeadingModel() == client.ModelCorrelated {
		return r.GetCorrelated(), "correlated"
	}
	return r.GetIndependent(), "independent"
}

// steps returns s with one quantity's points: level across each column. One
// period's value goes in the legend, and crowded lines are thinner.
func (p *Periods) steps(which int, s series) series {
	if len(p.columns) > maxColumns/4 {
		s.width = cmp.Or(s.width/2, 0.7)
	}
	if len(p.columns) == 1 && which != missing {
		s.name += ": " + describe(which, p.columns[0].values[which])
	}
	for _, c := range p.columns {
		s.points = append(s.points, point{c.time.lower, c.values[which]}, point{c.time.upper, c.values[which]})
	}
	return s
}

func describe(which int, s span) string {
	style := quantity.BitsPerSecond
	switch which {
	case observedLoss, independentLoss, correlatedLoss, possibleLoss, deviceLoss, estimatedLoss:
		style = quantity.Ratio
	case observedWait, independentWait, correlatedWait, deviceWait, estimatedWait:
		style = quantity.Seconds
	}
	switch which {
	case independentLoss, correlatedLoss, possibleLoss, independentWait, correlatedWait:
		return style.Bracket(s.lower, s.upper)
	}
	return style.Format(s.upper)
}

// Figure draws traffic, loss and delay over time, and the queue at the end.
func (p *Periods) Figure(title string) Figure {
	if p.last == nil {
		return Figure{title: title, subtitle: "There are no periods."}
	}
	settings := p.last.GetSettings()
	during := span{0, p.columns[len(p.columns)-1].time.upper}
	x, gaps := timeAxis(during.upper), p.steps(missing, series{name: "slots missing", color: grey, shade: true})

	traffic := []series{
		gaps,
		p.steps(peakRate, series{name: "busiest slot", color: green}),
		p.steps(meanRate, series{name: "mean", color: ink}),
		p.steps(capacity, series{name: "capacity", color: red, dashed: true}),
	}
	replay, replayPeak := "observed", "observed peak"
	if p.needsEvidence {
		replay, replayPeak = "replay, if even", "replay's peak, if even"
	}
	loss := []series{
		gaps,
		p.steps(possibleLoss, series{name: "possible", color: orange}),
		p.steps(independentLoss, series{name: "independent model", color: blue, width: 3}),
		p.steps(correlatedLoss, series{name: "correlated model", color: orange, width: 3}),
		p.steps(deviceLoss, series{name: "counted by the device", color: green, width: 3}),
		p.steps(estimatedLoss, series{name: "estimated", color: purple, dashed: true}),
		p.steps(observedLoss, series{name: replay, color: ink}),
	}
	maxLoss := settings.GetObjective().GetMaxLossRatio()
	if maxLoss > 0 {
		loss = append(loss, level("limit", during, maxLoss))
	}
	shown := render.LeadingWait(p.last)
	share := ", " + shown.Share()
	wait := []series{
		gaps,
		p.steps(independentWait, series{name: "independent" + share, color: blue, width: 3}),
		p.steps(correlatedWait, series{name: "correlated" + share, color: orange, width: 3}),
		p.steps(deviceWait, series{name: "device's peak", color: green, width: 3}),
		p.steps(estimatedWait, series{name: "estimated, " + p.estimatedShare, color: purple, width: 3, dashed: true}),
		p.steps(observedWait, series{name: replayPeak, color: ink}),
	}
	if limit := shown.Limit(settings.GetObjective()); limit > 0 {
		wait = append(wait, level("limit", during, limit.Seconds()))
	}

	return Figure{title, p.subtitle(), p.cautions, []panel{
		{"Traffic", x, linearAxis("", highest(traffic), quantity.BitsPerSecond), traffic},
		{"Loss ratio", x, ratioAxis(maxLoss, quantity.Ratio), loss},
		{"Delay", x, linearAxis("", cmp.Or(highest(wait), 1e-3), quantity.Seconds), wait},
		queuePanel(p.last),
	}}
}

// queuePanel draws gmin, gcur and gmax: of r's estimate, or else of its leading model.
func queuePanel(r *client.PeriodReport) panel {
	model, name := leading(r)
	gmin, gcur, gmax := model.GetGmin(), model.GetGcur(), model.GetGmax()
	title := fmt.Sprintf("Chance of a longer queue after period %d ", r.GetPeriod())
	switch e := r.GetEstimate(); {
	case e.GetGcur() != nil:
		gmin, gcur, gmax = e.GetGmin(), e.GetGcur(), e.GetGmax()
		title += "(estimated)"
	case r.GetSettings().GetBufferUnknown():
		title = "The buffer is unknown, so the queue is not modelled"
	case !evidence.SlotsSuffice(r):
		title += "(if traffic is even)"
	default:
		title += "(" + name + " model)"
	}
	longest := cmp.Or(r.GetSettings().GetBufferBits(), r.GetDevice().GetPeakQueueBits().GetValue())
	return panel{title, linearAxis("queue", longest, quantity.Bits), ratioAxis(0, quantity.Ratio), []series{
		tail(series{name: "gmax, begun full", color: orange, width: 5}, gmax),
		tail(series{name: "gcur", color: blue, width: 3}, gcur),
		tail(series{name: "gmin, begun empty", color: ink}, gmin),
	}}
}

func (p *Periods) subtitle() string {
	settings := p.last.GetSettings()
	buffer := quantity.Bits.Format(settings.GetBufferBits())
	if settings.GetBufferUnknown() {
		buffer = "unknown"
	}
	s := fmt.Sprintf("Buffer %s, slots of %s.", buffer, quantity.Seconds.Format(settings.GetSlot().AsDuration().Seconds()))
	switch {
	case !p.needsEvidence:
		s += " Bands are proven for each period's leading model, and are no forecast."
	case p.worst != nil:
		s += " Worst verdict: " + render.Verdict(p.worst) + "."
	}
	if settings.GetWithinSlots() == client.WithinSlotsEven {
		s += " Traffic is taken as even."
	}
	if p.estimatedShare != "" {
		s += " Estimates are no bounds."
	}
	if p.doublings > 0 {
		s += fmt.Sprintf(" Each step spans the values of %d periods.", 1<<p.doublings)
	}
	return s
}

// tail returns s with the staircase of P(queue > x).
func tail(s series, d *client.DistributionBracket) series {
	if d == nil {
		return s
	}
	levels := slices.Concat([]float64{0, math.Inf(1)}, d.GetLower().GetValues(), d.GetUpper().GetValues())
	slices.Sort(levels)
	levels = slices.Compact(levels)
	for i, x := range levels[:len(levels)-1] {
		y := span{exceeds(d.GetLower(), x), exceeds(d.GetUpper(), x)}
		s.points = append(s.points, point{x, y}, point{levels[i+1], y})
	}
	return s
}

// exceeds returns the probability of a value above x.
func exceeds(d *client.Distribution, x float64) float64 {
	i, found := slices.BinarySearch(d.GetValues(), x)
	switch {
	case found:
		return d.GetTail()[i]
	case i == 0:
		return 1
	}
	return d.GetTail()[i-1]
}
