package table

import (
	"cmp"
	"math"
	"math/bits"
	"time"

	"github.com/qbound/qbound/client/source/internal/calendar"
	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/client/source/internal/report"
	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

var dateOrders = map[string]calendar.Order{"dmy": calendar.DayFirst, "mdy": calendar.MonthFirst, "ymd": calendar.YearFirst}

// The dates that are read lie between these, within ±2⁶² ns of 1970.
var (
	earliest = time.Date(1825, time.January, 1, 0, 0, 0, 0, time.UTC)
	latest   = time.Date(2115, time.January, 1, 0, 0, 0, 0, time.UTC)
)

// IsDateOrder reports whether name can be the [Options.DateOrder].
func IsDateOrder(name string) bool { return dateOrders[name] != 0 }

// dates reads a column of dates or times of day.
type dates struct {
	times *Times
	parse func([]byte) (calendar.Stamp, bool)
	zone  *time.Location
	// order is that of dates whose spelling leaves it open. It is zero until
	// there is one.
	order calendar.Order
	// absolute is set if it matters which day it is, and not only how far apart
	// two rows are.
	absolute bool
	// The first row has a date, or one with no year, and so must all.
	dated, yearless bool
	// guessed is set if all the rows are of one day, whose date has several readings.
	guessed bool

	started bool
	first   time.Duration // the time of the first row
	last    time.Duration // that of the row before
	wall    time.Time     // what its clock showed, if it has no year
	step    time.Duration // the latest change of time from one row to the next
	summer  summerTime
}

func newDates(c *Times, o *Options, parse func([]byte) (calendar.Stamp, bool)) (*dates, error) {
	first, _ := parse(c.cell(c.table.row))
	d := &dates{
		times: c, parse: parse, zone: cmp.Or(o.TimeZone, time.UTC), order: dateOrders[o.DateOrder],
		absolute: o.Kind == measure.Counter && !first.Yearless, dated: first.Orders != 0, yearless: first.Yearless,
	}
	if d.yearless && d.order == calendar.YearFirst {
		d.order = calendar.MonthFirst // which is what remains of it
	}
	if d.order == 0 && d.dated && !first.Spelled {
		if err := d.settle(); err != nil {
			return nil, report.AtLine(c.table.Line(), err)
		}
	}
	return d, nil
}

// settle finds the order from the rows ahead. An order is ruled out by a date
// that does not exist in it, or by a leap of months where another order has the
// next row within a day.
func (d *dates) settle() error {
	c := d.times
	open := calendar.DayFirst | calendar.MonthFirst | calendar.YearFirst
	var before calendar.Stamp
	oneDay := true
	all := c.table.lookAhead(math.MaxInt, func(row [][]byte) bool {
		s, ok := d.parse(c.cell(row))
		if !ok || s.Spelled || s.Orders&open == 0 {
			return true // for read to judge
		}
		open &= s.Orders
		var near, far calendar.Order
		for _, o := range calendar.Orders {
			if open&before.Orders&o == 0 {
				continue
			}
			step := s.Wall(o).Sub(before.Wall(o))
			oneDay = oneDay && step == s.Clock-before.Clock
			if step.Abs() < day {
				near |= o
			} else if step.Abs() > 27*day {
				far |= o
			}
		}
		before = s
		if near != 0 {
			open &^= far
		}
		return bits.OnesCount8(uint8(open)) > 1
	})
	if bits.OnesCount8(uint8(open)) > 1 && (!all || !oneDay || d.absolute || d.zone != time.UTC) {
		return advice.Errorf("in %s the day could be the month, and no row near it shows which", wording.Quote(c.cell(c.table.row))).
			Mendf("{pass} {date-order=dmy}, mdy or ymd")
	}
	d.guessed = bits.OnesCount8(uint8(open)) > 1
	d.order = open & -open // the lowest bit: any order still open gives the same steps
	return nil
}

func (d *dates) read(cell []byte) (time.Duration, error) {
	s, ok := d.parse(cell)
	if !ok || d.dated != (s.Orders != 0) || d.yearless != s.Yearless {
		return 0, notATime(cell)
	}
	order := s.Orders
	if d.dated && !s.Spelled {
		if d.order == 0 {
			if err := d.settle(); err != nil {
				return 0, err
			}
		}
		order &= d.order
		if order == 0 {
			return 0, advice.Errorf("%s is not a date%s", wording.Quote(cell), d.describe()).Mendf("correct it").Mendf("{pass} the right {date-order}")
		}
	}
	wall := s.Wall(order)
	if wall.Before(earliest) || !wall.Before(latest) {
		return 0, ErrFarTime
	}
	at := time.Duration(wall.UnixNano()) - s.Offset
	switch {
	case d.guessed && !s.Spelled: // only the time of day is certain, and nothing may be placed by the date
		at = s.Clock - s.Offset
	case !d.dated && d.started: // on the day that puts it nearest to the row before
		at += (d.last - at).Round(day)
	case d.yearless && d.started:
		at = d.last + yearlessStep(d.wall, wall.Add(-s.Offset))
	case !d.dated || d.yearless || s.HasZone:
	case d.zone != time.UTC:
		at = d.local(wall)
	case d.started && d.times.table.options.TimeZone == nil:
		if err := d.summer.watch(&s, d.step, at-d.last, d.times.table.Line()); err != nil {
			return 0, err
		}
	}
	if !d.started {
		d.first = at
	} else if at != d.last {
		d.step = at - d.last
	}
	if d.yearless {
		d.wall = wall.Add(-s.Offset)
	}
	d.last, d.started = at, true
	return at, nil
}

// yearlessStep returns the time between two dates that have been put in one leap
// year. It goes the shorter way round the year, and counts 29 February only if one
// of the two is on it.
func yearlessStep(from, to time.Time) time.Duration {
	const year = 366 * day
	step := to.Sub(from)
	step -= step.Round(year)
	start := from.Add(min(step, 0))
	leapDay := time.Date(start.Year(), time.February, 29, 0, 0, 0, 0, time.UTC)
	if until := leapDay.Sub(start); 0 < until && until+day <= step.Abs() {
		return step - time.Duration(cmp.Compare(step, 0))*day
	}
	return step
}

// local returns when the zone's clocks showed wall. If they did so twice, as when
// summer time ends, it is the time that the rows reach first, unless they have
// passed that.
func (d *dates) local(wall time.Time) time.Duration {
	var buf [2]time.Duration
	times := buf[:0]
	for _, side := range []time.Duration{-day, day} {
		_, offset := wall.Add(side).In(d.zone).Zone()
		t := wall.Add(-time.Duration(offset) * time.Second)
		if _, then := t.In(d.zone).Zone(); then == offset || side > 0 && len(times) == 0 {
			times = append(times, time.Duration(t.UnixNano()))
		}
	}
	first, second := times[0], times[len(times)-1]
	if !d.started {
		return first
	}
	passed := d.last - first
	if d.last < d.first { // the newest row is first
		first, second, passed = second, first, second-d.last
	}
	// The same time again is a repeat, or a packet in the same second, unless the rows
	// are so far apart that it can be the next.
	sparse := d.times.table.options.Kind != measure.Packets && (d.step == 0 || d.step.Abs() >= 30*time.Minute)
	if passed > time.Minute || passed >= 0 && sparse {
		return second
	}
	return first
}

func (d *dates) describe() string {
	for name, order := range dateOrders {
		if order == d.order {
			return " in the order " + name
		}
	}
	return ""
}
