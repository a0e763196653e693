package traffic

import (
	"cmp"
	"context"
	"iter"
	"math"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/qbound/qbound/solver/queue"
)

// A Resource is something that can be sized.
type Resource int

// The resources: a capacity in bit/s, and a buffer in bits.
const (
	Capacity Resource = iota
	Buffer
)

// maxCurvePoints bounds Question.CurvePoints.
const maxCurvePoints = 100

// A Question asks for the least size of a resource that meets a trace's
// objective in every period.
type Question struct {
	Find Resource
	// BufferTime, unless zero, has the buffer hold that long at each capacity.
	BufferTime time.Duration
	// CurvePoints, unless zero, is the length of Sizing.Curve.
	CurvePoints int
}

// Validate reports what keeps q from being asked of a link with s, if anything.
func (q Question) Validate(s Settings) error {
	switch o := s.Objective; {
	case q.Find != Capacity && q.Find != Buffer:
		return invalid("find", "give the capacity or the buffer")
	case s.VariableService:
		return invalid("variable_service", "sizing needs a constant capacity")
	case s.RED != nil:
		return invalid("red", "sizing does not take it")
	case s.BufferUnknown && q.Find == Capacity && (s.Capacity == 0 || q.BufferTime > 0):
		return invalid("buffer_unknown", "a capacity can then be found only from the device's counts; give the port's present capacity, or a buffer")
	case o == Objective{}:
		return invalid("objective", "sizing needs one; set a largest loss or delay")
	case q.BufferTime < 0 || q.BufferTime > 0 && q.Find == Buffer:
		return invalid("buffer_time", "give a time above zero, and only to find the capacity")
	case o.MaxLoss == 0 && (q.Find == Buffer || q.BufferTime > 0 && q.BufferTime <= o.shortestDelay()):
		return invalid("max_loss", "required here, since a link could meet the delay by losing traffic")
	case q.CurvePoints < 0 || q.CurvePoints == 1 || q.CurvePoints > maxCurvePoints:
		return invalid("curve_points", "%d is out of range; give from 2 to the limit of %d", q.CurvePoints, maxCurvePoints)
	}
	return nil
}

// A Sizing answers a Question. Each size is the least that meets the objective, to
// 0.1% or as closely as the grid allows, or infinite if none is.
//
// A slow link can meet a limit on the traffic's wait that a faster one breaks, by dropping
// what would be late. The search passes over a capacity above which the replay breaks it.
type Sizing struct {
	// Recommended is the size to act on, as far as Basis allows. With FromSlots, it
	// gives every period the verdict Met, and is at least Observed.
	Recommended float64
	Basis       Basis
	// Source is that of the estimate, with the basis Estimated.
	Source Source
	// The need is at least Floor. Proven is enough; it is infinite if no size is
	// proven, and with FromSlots.
	Floor, Proven float64
	// Device is what the device counted, in all the periods.
	Device Device
	// StandInBuffer, unless zero, is the size that was taken for an unknown buffer.
	StandInBuffer float64
	// AssumedIngress, unless zero, is the ingress rate that an estimated capacity
	// had to assume.
	AssumedIngress float64
	// Observed is the size for the replay, which like the models takes the slots at
	// their word.
	Observed float64
	// Models holds the size for each model, or NaN if it was not asked for.
	Models [2]float64
	// Settings is the link at the recommended size, if there is one.
	Settings Settings
	// OrderMatters counts the periods in which it does, at that size.
	OrderMatters int
	// Doubts says how the samples may flatter the link at that size, and
	// Resolution is the coarsest of theirs.
	Doubts     Doubts
	Resolution Resolution
	// Delay is the caution on the worst period's replay, at that size.
	Delay DelayCaution
	// Overloaded is true if no buffer would help because, on average, more
	// arrives than can be sent or may be lost.
	Overloaded bool
	// Slots counts those of the trace, missing ones included.
	Slots int
	// Periods counts them all. UnknownPeriods have no known slot, and are passed
	// over.
	Periods, UnknownPeriods int
	// The mean, 95th percentile and largest of the known samples, in bits a slot.
	Mean, P95, Peak float64
	Curve           []CurvePoint
}

// A CurvePoint is the loss ratio of the worst period, at one size.
type CurvePoint struct {
	Size, Observed float64
	Models         [2]queue.Bracket
}

// Size ends the trace's last period, and answers q.
func (t *Trace) Size(ctx context.Context, q Question) (*Sizing, error) {
	if err := cmp.Or(q.Validate(t.settings), t.finish()); err != nil {
		return nil, err
	}
	z := &sizer{Trace: t, Question: q}
	z.Slots = int(t.NextSlot())
	z.Periods, z.UnknownPeriods = t.cutter.open.Number, t.cutter.open.Number-len(t.periods)
	z.surveyPort()
	if q.Find == Capacity && t.settings.BufferUnknown {
		z.StandInBuffer = z.standInBuffer()
	}
	z.summarize(z.today.whole.Load().Arrivals.Values)
	if err := z.answer(ctx); err != nil {
		return nil, err
	}
	if err := z.settle(ctx); err != nil {
		return nil, err
	}
	z.Delay = z.delayCaution()
	return &z.Sizing, z.curve(ctx)
}

type sizer struct {
	*Trace
	Question
	Sizing
	today  portSurvey
	proofs *proofs // nil if a larger size may be worse
}

// summarize sets the figures of the known samples.
func (z *sizer) summarize(known []float64) {
	z.Mean, z.Peak = stat.Mean(known, nil), floats.Max(known)
	samples := newLevelSet(z.Peak, len(known))
	for _, bits := range known {
		if bits > 0 {
			samples.add(bits)
		}
	}
	z.P95 = samples.least(1, 0, (1-0.95+shareTolerance)*float64(len(known)))
}

// at returns the link with the resource at size.
func (z *sizer) at(size float64) Settings {
	s := z.settings
	s.Headroom, s.BufferUnknown = false, false
	if z.Find == Buffer {
		s.Buffer, s.BufferInPackets = size, false
		return s
	}
	s.Capacity, s.Buffer = size, cmp.Or(z.StandInBuffer, s.Buffer)
	if z.BufferTime > 0 {
		s.Buffer = s.sends(z.BufferTime)
	}
	return s
}

// guess returns a size of about the right scale, to search from.
func (z *sizer) guess() float64 {
	if z.Find == Capacity {
		return z.Mean / z.settings.Slot.Seconds()
	}
	return z.Peak
}

// answer finds the sizes for the slots as they stand.
func (z *sizer) answer(ctx context.Context) (err error) {
	// A deep enough buffer swallows any finite trace, but would be no answer.
	z.Overloaded = z.Find == Buffer && z.Mean*(1-z.settings.Objective.MaxLoss) > z.settings.Queue().Service
	guess := z.guess()
	if o := z.settings.Objective; o.MaxTrafficDelay == 0 && (z.Find == Capacity || o.MaxDelay == 0) {
		z.proofs = &proofs{{}, {}}
	}
	if z.Observed, err = z.least(guess, 0, 1, z.room(false), z.newBinding(ctx, coarse, (*cursor).judgeReplay).search); err != nil {
		return err
	}
	if z.Observed > 0 && !math.IsInf(z.Observed, 1) {
		guess = z.Observed
	}

	z.Models = [2]float64{math.NaN(), math.NaN()}
	if z.Find == Capacity && z.settings.BufferUnknown { // a stand-in is worth no model
		z.Recommended, z.Settings = z.Observed, z.settings
		return nil
	}
	floor := z.Observed
	for _, m := range z.at(0).models() {
		b := z.newBinding(ctx, fine, func(c *cursor, ctx context.Context, period int) (judgement, error) {
			return c.judgeModel(ctx, m, period)
		})
		if z.Models[m], err = z.least(guess, 0, 1, nil, b.search); err != nil {
			return err
		}
		if z.Models[m] > floor && !math.IsInf(z.Models[m], 1) {
			leads, err := z.leads(ctx, m, b.period, z.Observed, z.Models[m])
			if err != nil {
				return err
			}
			if leads {
				floor = z.Models[m]
			}
		}
	}

	b := z.newBinding(ctx, asAnalyzer, (*cursor).judge)
	z.Settings = z.settings
	if z.Recommended, err = z.least(floor, floor, 1, z.room(true), b.search); err != nil || math.IsInf(z.Recommended, 1) {
		return err
	}
	z.Settings, z.OrderMatters = z.at(z.Recommended), b.proven[z.Recommended]
	return nil
}

// leads reports whether a model leads in a period, at each of some sizes.
func (z *sizer) leads(ctx context.Context, m Model, period int, sizes ...float64) (bool, error) {
	for _, size := range sizes {
		c := newCursor(z.at(size), z.today.offered, coarse)
		v := c.surveyOf(period)
		if order, err := testOrder(ctx, c.queue, v.observed.startQueue, v.period.Load()); err != nil || c.leading(order) != m {
			return false, err
		}
	}
	return true, nil
}

// A test completes a search, for the links that each size gives.
type test func(s search, link func(size float64) Settings) search

// testOf returns the test that calls try on each link.
func testOf(try func(Settings) (trial, error)) test {
	return func(s search, link func(float64) Settings) search {
		s.try = func(size float64) (trial, error) { return try(link(size)) }
		return s
	}
}

// least returns the least size, from floor up, at which the link meets a test. It
// looks as far as traffic would need that came at burstiness times its busiest slot's rate.
// room is as in a search.
func (z *sizer) least(guess, floor, burstiness float64, room func(float64) float64, meets test) (float64, error) {
	if z.Overloaded || math.IsInf(floor, 1) {
		return math.Inf(1), nil
	}
	// Nothing waits at the peak rate, and nothing is lost from a buffer that holds
	// every slot at the peak.
	s := search{hardest: floor, precision: 0.001, room: room, easiest: 1.01 * burstiness * z.Peak / z.settings.Slot.Seconds()}
	if z.Find == Buffer {
		s.step = cmp.Or(z.settings.Solver.Unit, 1)
		s.hardest = math.Ceil(floor/s.step) * s.step
		s.easiest = math.Ceil(z.Peak * float64(z.NextSlot()))
	}
	s.easiest = max(min(s.easiest, queue.MaxAmount/max(1, z.settings.Slot.Seconds())), s.hardest)
	// More buffer lowers the loss but lengthens the wait, and the traffic that it saves is
	// all late if any is. So the least that meets the loss is the only one that could meet both.
	twoSteps := z.Find == Buffer && z.settings.Objective.limitsDelay()
	size, found, err := meets(s, func(size float64) Settings {
		link := z.at(size)
		if twoSteps {
			link.Objective = Objective{MaxLoss: link.Objective.MaxLoss}
		}
		return link
	}).from(guess)
	if found && twoSteps {
		var t trial
		t, err = meets(s, z.at).try(size)
		found = t.passes && err == nil
	}
	if !found {
		return math.Inf(1), err
	}
	return size, nil
}

// curve fills in the curve, over a range that holds every finite answer.
func (z *sizer) curve(ctx context.Context) error {
	if z.CurvePoints == 0 {
		return nil
	}
	top := 0.0
	for _, size := range append(z.Models[:], z.Observed, z.Recommended) {
		if size > top && !math.IsInf(size, 1) {
			top = size
		}
	}
	sizes := make([]float64, z.CurvePoints)
	if z.Find == Buffer {
		top = cmp.Or(top, 10*z.Peak, 1)
		floats.LogSpan(sizes, top/32, 2*top)
	} else {
		floats.Span(sizes, min(z.Mean/z.settings.Slot.Seconds(), 0.8*top), 1.25*top)
	}
	for _, size := range sizes {
		point := CurvePoint{Size: fourDigits(size)}
		s := z.at(point.Size)
		s.Objective, s.Solver.MaxCells = Objective{}, cmp.Or(s.Solver.MaxCells, 1<<13)
		s.Solver.Summary = &queue.Summary{Aside: true} // only the loss is read
		if err := z.analyze(ctx, s, func(r *Report) error {
			point.Observed = max(point.Observed, r.Observed.LossRatio())
			for _, m := range s.models() {
				worst, loss := &point.Models[m], r.Models[m].Average.LossRatio
				worst.Lower, worst.Upper = max(worst.Lower, loss.Lower), max(worst.Upper, loss.Upper)
			}
			return nil
		}); err != nil {
			return err
		}
		z.Curve = append(z.Curve, point)
	}
	return nil
}

// replays yields the replay of each period on l.
func (z *sizer) replays(l *pipeline) iter.Seq[Observed] {
	return func(yield func(Observed) bool) {
		for _, p := range z.today.offered {
			o := l.replay(p, nil)
			l.level = o.EndQueue
			if !yield(o) {
				return
			}
		}
	}
}

// room returns search.room for a limit on the traffic's wait, with or without its margin.
// It is nil if a larger size is never worse.
func (z *sizer) room(margin bool) func(capacity float64) float64 {
	if z.Find != Capacity || z.settings.Objective.MaxTrafficDelay == 0 {
		return nil
	}
	return func(capacity float64) float64 {
		l := newPipeline(z.at(capacity), State{})
		objective, room := l.Solver.Objective, math.Inf(1)
		if margin {
			objective = l.withMargin(objective)
		}
		for o := range z.replays(l) {
			room = min(room, o.trafficRoom(objective))
		}
		return room
	}
}

// delayCaution returns the caution on the recommended size. A floor is not said to meet anything.
func (z *sizer) delayCaution() (c DelayCaution) {
	if z.Basis == 0 || z.Basis == Floor || !z.settings.Objective.limitsDelay() {
		return c
	}
	l := newPipeline(z.at(z.Recommended), State{})
	for o := range z.replays(l) {
		c = c.worse(delayCaution(l.Solver.Objective, o, Device{}, queue.Met))
	}
	return c
}

// analyze passes each period's report to emit, with the slots taken at their word and
// no test of the order.
func (z *sizer) analyze(ctx context.Context, s Settings, emit func(*Report) error) error {
	a, err := NewAnalyzer(s, emit)
	if err != nil {
		return err
	}
	a.pipeline.slotsOnly, a.pipeline.skipOrder = true, true
	for _, p := range z.today.offered {
		if a.start(ctx, p) != nil { // Wait fails with the same error
			break
		}
	}
	return a.Wait()
}
