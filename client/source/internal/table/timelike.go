package table

import (
	"bytes"
	"cmp"
	"math"
	"net"
	"slices"
	"time"

	"github.com/qbound/qbound/client/source/internal/calendar"
	"github.com/qbound/qbound/client/source/internal/lazy"
	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

// This file tells times by how a column moves, where no name or spelling marks it.

// glanceRows is how many rows show how a column moves.
const glanceRows = 8

// A progression is how some numbers follow one another.
type progression struct {
	steps    int     // that are not zero
	step     float64 // the size of their median
	monotone bool    // the numbers keep rising, or keep falling
	even     bool    // they do, in three steps or more, of which most are near the median
	exact    bool    // those steps are all of one size
}

func progressionOf(numbers []float64) progression {
	var sizes []float64
	rises := 0
	for i := 1; i < len(numbers); i++ {
		if numbers[i] != numbers[i-1] {
			sizes = append(sizes, math.Abs(numbers[i]-numbers[i-1]))
		}
		if numbers[i] > numbers[i-1] {
			rises++
		}
	}
	if len(sizes) == 0 {
		return progression{}
	}
	slices.Sort(sizes)
	p := progression{steps: len(sizes), step: sizes[(len(sizes)-1)/2], monotone: min(rises, len(sizes)-rises) <= len(numbers)/8}
	spread := sizes[len(sizes)-1] - sizes[0]
	near := slices.DeleteFunc(sizes, func(size float64) bool { return math.Abs(size-p.step) > p.step/20 })
	p.even = p.monotone && len(near) >= 3 && 3*len(near) >= 2*p.steps
	p.exact = p.even && p.steps == len(numbers)-1 && spread <= p.step/1e6
	return p
}

// countsRows reports whether the numbers go up or down by one at every row.
func (p progression) countsRows() bool { return p.exact && p.step == 1 }

// A numberColumn is what the first rows show of a column of numbers.
type numberColumn struct {
	progression
	// epoch is the unit in which they are Unix times, or zero.
	epoch time.Duration
	// marked is set if they have fractions, or units of time.
	marked bool
}

func (t *Table) glance(column int) (c numberColumn) {
	if namesTraffic(t.name(column)) {
		return c
	}
	var numbers []float64
	for row := range t.ahead(glanceRows) {
		d, suffix, ok := roughNumber(row[column])
		if !ok || len(suffix) > 0 && timeUnits[string(suffix)] == 0 {
			break
		}
		if u, ok := epochUnit(d); ok {
			c.epoch = u
		}
		c.marked = c.marked || d.Exp < 0 || len(suffix) > 0
		numbers = append(numbers, d.Float())
	}
	c.progression = progressionOf(numbers)
	return c
}

// isUnixTime reports whether cell is a Unix time from 2000 to 2049. The range is
// narrow so that few counters fall in it.
func isUnixTime(cell []byte) bool {
	d, _, _ := roughNumber(cell)
	u, ok := epochUnit(d)
	at, _ := inUnit(d, max(u, 1), 0)
	year := time.Unix(0, int64(at)).Year()
	return ok && 2000 <= year && year < 2050
}

// hasDigitDates reports whether a column starts with dates such as 20260301090000.
func (t *Table) hasDigitDates(column int) bool {
	for row := range t.ahead(glanceRows) {
		if _, ok := calendar.ParseDigits(row[column]); !ok {
			return false
		}
	}
	return true
}

// indexName matches the names of columns that number the rows.
var indexName = lazy.Regexp(`^(#|[ikn]|no\.?|nr\.?|num|number|id|idx|index|row|line|seq|sample|slot|step|bin|frame|chunk|segment|unnamed: 0)$`)

// unnamedTimes picks the times from columns of numbers, or returns nil. Custom puts
// the times first, so any other column needs more to show for it.
func (t *Table) unnamedTimes(columns []int, value int) []int {
	o := &t.options
	for n, i := range columns {
		unix := isUnixTime(t.row[i])
		switch {
		case t.hasDigitDates(i) && t.glance(i).monotone:
			return []int{i}
		case n == 0 && (value < 0 || i < value):
			if c := t.glance(i); c.monotone && (c.epoch > 0 || c.marked) {
				return []int{i}
			}
		case unix || i < value || o.Kind == measure.Packets:
			c := t.glance(i)
			steady := c.even || c.monotone && o.Kind == measure.Packets
			if steady && (unix && c.step*float64(c.epoch) <= float64(time.Hour) || c.epoch == 0 && c.marked) {
				return []int{i}
			}
		}
	}
	if len(columns) == 0 || value >= 0 && columns[0] > value {
		return nil
	}
	// Whole numbers that go up by one may only count the rows, but 0, 60, 120 do not.
	c := t.glance(columns[0])
	if c.monotone && o.TimeUnit != 0 || c.even && c.step != 1 && c.steps == glanceRows-1 && !indexName().MatchString(looseName(t.name(columns[0]))) {
		return columns[:1]
	}
	return nil
}

// unreadTimes is a column that looks like times, in a table that is read without any.
type unreadTimes struct {
	column int
	step   time.Duration // between its rows, or zero if that does not show
}

// clockText finds a time of day in other text, but not in an address such as
// 192.0.2.1:80 or 00:11:22:33:44:55, nor in 04:00.5, which is minutes and seconds.
var clockText = lazy.Regexp(`(?:^|[^\d:.])(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)(?:$|[^\d:.]|\.\D)`)

// findUnreadTimes returns the column that looks most like times, or nil.
func (t *Table) findUnreadTimes() (found *unreadTimes) {
	for i, cell := range t.row {
		if i == t.value || t.isKey(i) || t.isCount(i) {
			continue
		}
		name := t.name(i)
		likely := namesTime(name) && (!isFilled(cell) || bytes.ContainsAny(cell, "0123456789"))
		switch {
		case clockText().Match(cell):
			if p := t.clocks(i); p.monotone {
				return &unreadTimes{i, time.Duration(p.step)}
			}
		case isNumber(cell):
			c, unix := t.glance(i), isUnixTime(cell)
			if unix && c.monotone && likely {
				return &unreadTimes{i, time.Duration(c.step * float64(c.epoch)).Round(time.Microsecond)}
			}
			// Steady traffic is even too, so only custom makes that times: they come first.
			index := indexName().MatchString(looseName(name)) || name == "" && t.header != nil // as pandas and R write it
			first := i < t.value && !index
			likely = likely || c.even && (first || unix) || c.exact && !c.countsRows()
		case !likely:
			likely = t.hasRisingFields(i)
		}
		if likely && found == nil {
			found = &unreadTimes{column: i}
		}
	}
	return found
}

var digitRun = lazy.Regexp(`\d+`)

// hasRisingFields reports whether a column's cells are several numbers that together
// keep rising or falling, as 2026-03 and 0.0-1.0 do. Addresses do not count, nor do
// names with as few numbers as Gi1/0/1.
func (t *Table) hasRisingFields(column int) bool {
	if cell := t.row[column]; !isValue(cell) && len(digitRun().FindAll(cell, -1)) < 5 || isWellFormed(cell) || net.ParseIP(string(cell)) != nil || isMAC(cell) {
		return false
	}
	var last [][]byte
	rows, balance := 0, 0
	for row := range t.ahead(glanceRows) {
		fields := digitRun().FindAll(row[column], -1)
		if rows > 0 {
			balance += slices.CompareFunc(fields, last, func(a, b []byte) int { return cmp.Or(cmp.Compare(len(a), len(b)), bytes.Compare(a, b)) })
		}
		last = fields
		rows++
	}
	// Of eight rows, one may go the other way, as a day does at the end of a month.
	return len(last) > 1 && rows > 1 && max(balance, -balance) >= rows-1-2*(rows/glanceRows)
}

func isMAC(cell []byte) bool {
	_, err := net.ParseMAC(string(cell))
	return err == nil
}

// clocks returns how the times of day in a column's cells move, in nanoseconds.
func (t *Table) clocks(column int) progression {
	var times []float64
	var last time.Duration
	for row := range t.ahead(glanceRows) {
		match := clockText().FindSubmatch(row[column])
		if match == nil {
			break
		}
		if s, ok := calendar.Parse(match[1]); ok {
			// Half a day, since any word for the afternoon is not read.
			last = s.Clock + (last - s.Clock).Round(day/2)
			times = append(times, float64(last))
		}
	}
	return progressionOf(times)
}

// checkUnreadTimes makes sure that a table with no times to read has none that are
// passed over in silence, and none that its slot contradicts.
func (t *Table) checkUnreadTimes() error {
	u := t.findUnreadTimes()
	if u == nil {
		return nil
	}
	o, label, cell := &t.options, t.label(u.column), t.row[u.column]
	contradicted := u.step > 0 && (u.step-o.Slot).Abs() > u.step/20
	switch {
	case o.TimeColumn == NoTimes:
		if contradicted && o.Slot > 0 {
			t.unread = advice.Errorf("by %s the rows are %s apart, but each is taken for a slot of %s", label, wording.Duration(u.step), wording.Duration(o.Slot)).
				Mendf("drop {time-column=%s}", NoTimes).
				Mendf("correct {slot}")
		}
	case contradicted:
		return t.errorf("%s looks like a time, but cannot be read", wording.Quote(cell)).
			Mendf(mendSpellTimes).
			Mendf("{pass} {time-column=%s} and {slot=%s} if no row is missing", NoTimes, wording.Duration(u.step))
	case isNumber(cell):
		t.unread = advice.Errorf("%s moves in even steps, like times, but is not read: each row is taken for one slot", label).
			Mendf("{pass} {time-column=%d} and {time-unit} if it holds times", u.column+1).
			Mendf("{pass} {time-column=%s} if not", NoTimes)
	default:
		t.unread = advice.Errorf("%s looks like times, but %s cannot be read: each row is taken for one slot, and no gap is seen", label, wording.Quote(cell)).
			Mendf(mendSpellTimes).
			Mendf("{pass} {time-column=%s}", NoTimes)
	}
	return nil
}

const mendSpellTimes = "write every time like 2026-03-01 09:00:00"
