package source

import (
	"cmp"
	"errors"
	"io"
	"math"
	"slices"
	"time"

	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/client/source/internal/report"
	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

const (
	// reorderRows is how many rows wait for one that is missing before them.
	reorderRows = 64
	// recentRows is how many placed rows are remembered, to recognise one that is repeated.
	recentRows = 4096
)

// series puts volumes or rates on a grid of steps, and sums the steps into slots.
// A step with no row is unknown, and so is a slot with such a step.
type series struct {
	grid
	points  *points
	columns countColumns
	slot    time.Duration
	perSlot int64
	scale   measure.Scale
	out     *batcher

	row     amounts        // the latest; a count with no column stays unknown
	waiting []waitingRow   // in order of time
	recent  []placedRow    // the rows last placed, in order
	steps   int64          // since slot 0 began, known or not
	bits    float64        // in the open slot so far; NaN if unknown
	counts  measure.Counts // in the open slot so far

	rates     bool          // the rows are rates, and not volumes
	nextExtra int64         // the value of steps from which an extra row may come again
	shift     time.Duration // from the first row's step to where the clock put it

	repeats, conflicts, outliers, extras, slips uint64
}

type waitingRow struct {
	point
	amounts
	overtaken bool // a row after it in the file is before it in time
}

type placedRow struct {
	at time.Duration
	amounts
}

// amounts is what one row adds to its slot.
type amounts struct {
	bits   float64 // NaN if unknown
	device measure.Counts
}

func (r *Reader) openSeries(s *points, stated time.Duration) error {
	o := &r.options
	spaced := spacing{step: float64(stated), regular: true}
	if stated == 0 {
		spaced = measureSpacing(s, o.Slot)
	}
	if err := checkSpacing(s, spaced, o); err != nil {
		return cmp.Or(s.failure(), err)
	}
	perSlot := int64(1)
	if o.Slot == 0 {
		o.Slot = spaced.round()
	} else if spaced.step > 0 {
		var err error
		if perSlot, err = spaced.perSlot(o.Slot); err != nil {
			return cmp.Or(s.failure(), err)
		}
	}
	step := max(o.Slot/time.Duration(perSlot), 1)
	g := &series{
		grid: grid{step: step}, points: s, columns: r.counts, slot: o.Slot, perSlot: perSlot,
		scale: measure.NewScale(o.Values.kind(), step), rates: o.Values.kind().IsRate(), out: &r.out,
		row: amounts{device: measure.UnknownCounts()},
	}
	r.stages, r.partial = append(r.stages, g.account), perSlot > 1
	r.run = func() error {
		err := g.run()
		r.partial = g.steps%perSlot != 0
		return err
	}
	return nil
}

func checkSpacing(s *points, spaced spacing, o *Options) error {
	first := s.ahead[:min(len(s.ahead), stepRows)]
	shared := 0
	for i := 1; i < len(first); i++ {
		if first[i].at == first[i-1].at && first[i].Amount != first[i-1].Amount {
			shared++
		}
	}
	switch {
	case shared > 1 && 4*shared > len(first):
		return advice.Errorf("many rows share a time").
			Mendf(mendPickSeries).
			Mendf("{pass} {values=packets} if each row is a packet").
			Mendf(mendIgnoreTimes)
	case spaced.step == 0 && o.Slot == 0:
		return report.OptionsErrorf("it has only one time, which shows no step").Mendf("{pass} {slot}")
	case spaced.step > 0 && !spaced.regular:
		return mendIrregular(advice.Errorf("its times are not at regular steps"))
	}
	return nil
}

const (
	mendPickSeries  = "{pass} {key=COLUMN=VALUE} to pick one of several series"
	mendIgnoreTimes = "{pass} {time-column=none} and {slot} for a slot to each row"
)

// mendIrregular adds to m the ways to read rows that are not at regular steps.
func mendIrregular(m *advice.Message) error {
	return m.Mendf("{pass} {values=packets} if each row is a packet or a burst").Mendf(mendPickSeries).Mendf(mendIgnoreTimes)
}

func (g *series) run() error {
	var p point
	var err error
	// The rows that showed the step are sorted first, so that the earliest starts slot 0.
	for unsorted := min(len(g.points.ahead), stepRows); err == nil; unsorted-- {
		if err = g.points.next(&p); err == nil {
			err = g.add(&p)
		}
		for err == nil && unsorted <= 1 && g.ready() {
			if err = g.release(); err != nil {
				g.waiting = nil
			}
		}
	}
	for len(g.waiting) > 0 {
		if failure := g.release(); failure != nil {
			g.waiting = nil
			if errors.Is(err, io.EOF) {
				err = failure
			}
		}
	}
	if g.steps%g.perSlot != 0 {
		err = cmp.Or(g.close(), err)
	}
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case !g.out.anyKnown() && g.perSlot > 1:
		return advice.Errorf("every slot has a gap").Mendf("{pass} a shorter {slot}").Mendf("{pass} {column} with a column that has numbers")
	case !g.out.anyKnown():
		return errAllMissing
	}
	return nil
}

// add puts a row among those that wait, unless it is a repeat. Nearly every row is
// the one that is due, and is placed at once.
func (g *series) add(p *point) (err error) {
	if p.at == farTime {
		g.outliers++
		return nil
	}
	row := &g.row
	if row.bits, err = g.scale.Volume(&p.Value); err != nil {
		return p.errorf("%w", err)
	}
	if err := g.columns.volumes(&row.device, p.counts, g.step); err != nil {
		return p.errorf("%w", err)
	}
	if n := len(g.recent); n > 0 && p.at <= g.recent[n-1].at {
		i, found := slices.BinarySearchFunc(g.recent, p.at, func(r placedRow, at time.Duration) int { return cmp.Compare(r.at, at) })
		if !found {
			return p.errorf("its time is %v before an earlier row's, too far out of order to mend", g.recent[n-1].at-p.at).
				Mendf("sort the rows by time").
				Mendf("{pass} {time-zone} if the clocks went back")
		}
		g.countRepeat(&g.recent[i].amounts, row)
		return nil
	}
	i := len(g.waiting)
	if i == 0 && g.started() && g.nearest(p.at) == 0 && g.out.clock.checkPast(p.at, rowLead) == nil {
		g.remember(p.at, row)
		g.advance(p.at, 0)
		return g.place(row)
	}
	for ; i > 0 && g.waiting[i-1].at >= p.at; i-- {
		if g.waiting[i-1].at == p.at {
			g.countRepeat(&g.waiting[i-1].amounts, row)
			return nil
		}
		g.waiting[i-1].overtaken = true
	}
	g.waiting = slices.Insert(g.waiting, i, waitingRow{point: *p, amounts: *row})
	return nil
}

func (g *series) countRepeat(first, again *amounts) {
	// Unlike ==, these take one NaN as equal to another.
	if cmp.Compare(first.bits, again.bits) == 0 && slices.Compare(first.device[:], again.device[:]) == 0 {
		g.repeats++
	} else {
		g.conflicts++
	}
}

// started reports whether a row has been placed.
func (g *series) started() bool { return len(g.recent) > 0 }

// ready reports whether the earliest waiting row need wait no longer.
func (g *series) ready() bool {
	if len(g.waiting) == 0 || !g.started() {
		return len(g.waiting) > 0
	}
	switch step := g.stepOf(g.waiting); {
	case step < 0: // the next rows may show that it was early
		return len(g.waiting) > maxStrayRun
	case step > 0: // the missing rows may yet come
		return len(g.waiting) > reorderRows
	}
	return true
}

// begin starts slot 0, with the earliest waiting row as the one that is due.
func (g *series) begin() {
	g.anchor(g.waiting)
	into := g.out.clock.begin(g.due, g.slot, g.step)
	g.shift = g.out.clock.start + into - g.due
	g.steps = int64(into / g.step)
	if g.steps > 0 {
		g.bits = math.NaN()
	}
}

// release places the earliest waiting row on its step.
func (g *series) release() error {
	var missed int64
	if g.started() {
		missed = g.stepOf(g.waiting)
	} else {
		g.begin()
	}
	row := g.waiting[0]
	g.waiting = slices.Delete(g.waiting, 0, 1)
	last, future := len(g.waiting) == 0, g.out.clock.checkPast(row.at, rowLead)
	switch {
	case last && (missed > maxSilenceSlots || missed > reorderRows && (row.overtaken || future != nil)):
		g.outliers++
		return nil //nolint:nilerr // One time in the future is left out, like any that is far ahead.
	case future != nil:
		return row.errorf("its time %w", future)
	case missed > maxSilenceSlots:
		return row.errorf("its time is %v after the row before, which is more than %s; correct it, or split the file here", row.at-g.due, wording.Count(maxSilenceSlots, "step"))
	case missed < 0 && g.steps < g.nextExtra:
		return mendIrregular(row.errorf("its time is less than a step of %s after the row before", wording.Duration(g.step)))
	}
	g.remember(row.at, &row.amounts)
	if missed < 0 && !last { // no row competes with the last for the step that is due
		g.leaveOutExtra()
		return nil
	}
	missed = max(missed, 0)
	if err := g.skip(missed); err != nil {
		return err
	}
	g.advance(row.at, missed)
	return g.place(&row.amounts)
}

// remember adds a row to the recent ones.
func (g *series) remember(at time.Duration, row *amounts) {
	if len(g.recent) == 2*recentRows {
		g.recent = append(g.recent[:0], g.recent[recentRows:]...)
	}
	g.recent = append(g.recent, placedRow{at, *row})
}

// leaveOutExtra passes over a row that has no step. If it is a volume, it may hold
// part of the next step's traffic, so that step is unknown.
func (g *series) leaveOutExtra() {
	g.extras++
	g.nextExtra = g.steps + extraSteps
	if !g.rates {
		g.bits = math.NaN()
	}
}

// place adds the next step to its slot.
func (g *series) place(row *amounts) error {
	g.bits += row.bits
	if len(g.columns) > 0 {
		g.counts.Add(&row.device)
	}
	g.steps++
	if g.steps%g.perSlot != 0 {
		return nil
	}
	err := g.closeOnTime()
	g.bits, g.counts = 0, measure.Counts{}
	return err
}

// closeOnTime is close for a slot that has all its steps.
func (g *series) closeOnTime() error {
	if c := &g.out.clock; c.aligned() {
		// A poller that is a little slow or fast has fewer or more rows than the clock has
		// steps. Once that comes to a whole slot, one is left unknown, or left out.
		switch drift := g.due - c.start - time.Duration(g.out.slots()+1)*g.slot; {
		case drift <= -g.slot:
			g.slips++
			return nil
		case drift >= g.slot:
			g.slips++
			if err := g.out.skip(1); err != nil {
				return err
			}
		}
	}
	return g.close()
}

// close appends the open slot to the batch.
func (g *series) close() error {
	if len(g.columns) == 0 {
		return g.out.close(g.bits)
	}
	return g.out.closeWith(g.bits, &g.counts)
}

// skip passes over unknown steps.
func (g *series) skip(steps int64) error {
	if steps == 0 {
		return nil
	}
	closed := (g.steps+steps)/g.perSlot - g.steps/g.perSlot
	g.steps, g.bits, g.counts = g.steps+steps, 0, measure.Counts{}
	if g.steps%g.perSlot != 0 {
		g.bits = math.NaN()
	}
	if closed == 0 {
		return nil
	}
	return g.out.skip(uint64(closed))
}

func (g *series) account(a *report.Account) {
	if g.perSlot > 1 {
		a.Sayf("steps of %s, %d to a slot", wording.Duration(g.step), g.perSlot)
	}
	if g.repeats > 0 {
		a.Sayf("%s left out", wording.Count(g.repeats, "repeat"))
	}
	if g.conflicts > 0 {
		a.Warn(advice.Errorf("%s had an earlier row's time and another value, and the first stands", wording.Count(g.conflicts, "row")).
			Mendf("{pass} {key} if there are several series").
			Mendf("{pass} {time-zone} if the clocks went back"))
	}
	g.grid.account(a)
	if g.extras > 0 {
		a.Warn(advice.Errorf("%s came between two steps that each had a row, and had to be left out", wording.Count(g.extras, "row")).
			Mendf("{pass} {key} if there are several series"))
	}
	if g.shift.Abs() > g.step/4 {
		a.Warnf("its rows are %s out of line with the slots that they join, and each went to the nearest step", wording.Duration(g.shift.Abs()))
	}
	if g.slips > 0 {
		a.Warnf("its rows drift from steps of %s, so %s had to be left unknown or left out, to keep the rest at their times", wording.Duration(g.step), wording.Count(g.slips, "slot"))
	}
	if g.outliers > 0 {
		a.Warnf("%s with a time far from the others had to be left out", wording.Count(g.outliers, "row"))
	}
}
