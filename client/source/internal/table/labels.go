package table

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/qbound/qbound/client/source/internal/calendar"
	"github.com/qbound/qbound/client/source/internal/lazy"
	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/client/source/internal/report"
	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

// ErrSeveralSeries marks the refusal of rows that are of more than one series.
var ErrSeveralSeries = errors.New("it has several series")

// seriesName matches the names of columns that say whose traffic a row is, as
// looseName writes them.
var seriesName = lazy.Regexp(`^((if|interface|iface|intf|port|link|vlan|queue|item|sensor|device|host|node|instance|series|metric) ?(id|index|idx|no|number|name|descr|alias)` +
	`|if|interface|iface|intf|port|vlan|device|host|instance|series|direction|name|circuit|router|agent|sensor|metric|oid)$`)

var wholeNumber = lazy.Regexp(`^\d+$`)

const (
	// mostLabels is how many different labels of one column are remembered.
	mostLabels = 4096
	// numberRows is how many rows show whether a column of numbers names series. Most
	// such columns are measurements, and to watch them all to the end would be slow.
	numberRows = 1024
)

// Labels watches the cells that may name a row's series, such as "eth0".
//
// Labels may also vary within one series, as a status or a note does. So they show
// several series only if
//
//   - one changes on a row that cannot continue the row before, or
//   - one comes back, in a column with a name such as "interface", or
//   - each keeps a step of its own, whatever rows come between.
//
// Here wan keeps its minute across a row of mgmt, but ok gives up its turn to warn:
//
//	9:00:00 wan   9:00:30 mgmt  9:01:00 wan   9:01:30 mgmt  9:02:00 wan
//	9:00:00 ok    9:00:30 ok    9:01:00 warn  9:01:30 ok    9:02:00 ok
type Labels struct {
	table   *Table
	columns []labelColumn
	rows    int // checked so far
	// mixed warns of several series that are not refused: the user has asked for a slot
	// to each row regardless, or only a column of numbers shows them.
	mixed *advice.Message
}

type labelColumn struct {
	index int
	named bool // its name says that it tells series apart
	// numeric is set for any other column of numbers, whose changes alone show nothing.
	numeric bool

	seen          map[string]*label
	first, second string // the first two labels
	current       *label // the row before's
	text          []byte // of current
	repeats       bool   // some label has had two rows
	spare         label  // for one that is not remembered

	// How often a label has come back after its usual step, and after another.
	inStep, outOfStep int
}

// A label remembers the rows that have had one text.
type label struct {
	last, step time.Duration // the latest one's time, and the step that led to it
	rows       int
}

// Labels starts to watch the columns with no reader that have words in the current
// row, a name such as ifIndex, or a whole number. Packets are summed whatever their labels.
func (t *Table) Labels() *Labels {
	l := &Labels{table: t}
	for i, cell := range t.row {
		named := seriesName().MatchString(looseName(t.name(i)))
		// A video starts with a frame of type I, and its P and B frames may then take turns.
		words := isFilled(cell) && !isWellFormed(cell) && !calendar.IsName(cell) && !isAny(cell, []string{"I", "IDR"})
		numeric := !named && wholeNumber().Match(cell) && !namesTraffic(t.name(i)) && !namesTime(t.name(i)) && t.HasTimes()
		if (named || words || numeric) && !slices.Contains(t.inUse, i) && !t.isKey(i) && t.options.Kind != measure.Packets {
			l.columns = append(l.columns, labelColumn{index: i, named: named, numeric: numeric, seen: make(map[string]*label)})
		}
	}
	return l
}

// Vary reports whether the rows so far have had different labels.
func (l *Labels) Vary() bool {
	return slices.ContainsFunc(l.columns, func(c labelColumn) bool { return c.second != "" && !c.numeric })
}

// Check takes the current row, given its time and whether it could follow the row
// before in one series. It refuses the row if it shows that there are several.
func (l *Labels) Check(at time.Duration, continues bool) error {
	// Ten returns in step take 14 rows, which a status that is a coin's toss starts
	// with once in 2¹³ files.
	const telling = 10
	l.rows++
	if l.rows == numberRows {
		l.columns = slices.DeleteFunc(l.columns, func(c labelColumn) bool { return c.numeric })
	}
	for i := range l.columns {
		c := &l.columns[i]
		changed, back := c.add(l.table.row[c.index], at)
		// A column in which no text comes twice, as of remarks, names no series.
		names := !c.numeric && (c.named || c.repeats || len(c.seen) == 2)
		if changed && !continues && names || back && (c.named || c.inStep >= telling+2*c.outOfStep) {
			if err := l.refuse(c); err != nil {
				return report.AtLine(l.table.Line(), err)
			}
		}
	}
	return nil
}

// AtEnd passes on an error from [Table.Advance], unless it is io.EOF and the rows of
// a file too short for Check to tell have all taken turns. Numbers must have done so
// at every row, since a count of errors may well come back to 0 in step.
func (l *Labels) AtEnd(err error) error {
	if !errors.Is(err, io.EOF) {
		return err
	}
	for i := range l.columns {
		if c := &l.columns[i]; c.inStep >= 2 && c.outOfStep == 0 && (!c.numeric || c.inStep+2*len(c.seen) == l.rows) {
			if refusal := l.refuse(c); refusal != nil {
				return refusal
			}
		}
	}
	return err
}

// add reports whether cell differs from the label before, and whether it is then
// one that has been seen.
func (c *labelColumn) add(cell []byte, at time.Duration) (changed, back bool) {
	if !isFilled(cell) {
		return false, false
	}
	if !bytes.EqualFold(cell, c.text) {
		changed = c.current != nil
		if !changed {
			c.first = string(cell)
		} else if c.second == "" {
			c.second = string(cell)
		}
		c.text = append(c.text[:0], cell...)
		c.current = c.find(cell)
		back = c.current.rows > 0
	}
	l := c.current
	step := (at - l.last).Abs()
	switch {
	case !back || l.rows < 2, (step - 7*day).Abs() <= time.Hour: // a day of the week, in any language
	case (step - l.step).Abs() <= l.step/4:
		c.inStep++
	default:
		c.outOfStep++
	}
	l.last, l.step = at, step
	l.rows++
	c.repeats = c.repeats || l.rows > 1
	return changed, back
}

// find returns the label with a text, which is new if the text is.
func (c *labelColumn) find(text []byte) *label {
	const longest = 256 // of a text, the bytes that are remembered
	text = text[:min(len(text), longest)]
	if l := c.seen[string(text)]; l != nil {
		return l
	}
	if len(c.seen) == mostLabels {
		c.spare = label{}
		return &c.spare
	}
	l := new(label)
	c.seen[string(text)] = l
	return l
}

// refuse returns the error of a column that tells several series apart, or else
// keeps it as a warning.
func (l *Labels) refuse(c *labelColumn) error {
	first, second := wording.Quote(c.first), wording.Quote(c.second)
	switch {
	case !c.numeric && l.table.options.TimeColumn != NoTimes:
		return l.withKey(c, advice.Errorf("%w, such as %s and %s", ErrSeveralSeries, first, second))
	case l.mixed == nil:
		l.mixed = l.withKey(c, advice.Errorf("in %s, %s and %s take turns as if they were two series, but all rows are read as one", l.table.label(c.index), first, second))
	}
	return nil
}

func (l *Labels) withKey(c *labelColumn, m *advice.Message) *advice.Message {
	name := l.table.name(c.index)
	if found, err := l.table.Find(name, "{key}"); err != nil || found != c.index || name == "" {
		name = strconv.Itoa(c.index + 1)
	}
	return m.Mendf("pick one, as with {key=%q}", name+"="+c.first).Mendf("keep one series in a file of its own")
}

// Account warns of rows that are read as one series, though they may be several.
func (l *Labels) Account(a *report.Account) {
	if l.mixed != nil {
		a.Warn(l.mixed)
		return
	}
	changes := func(c labelColumn) bool {
		ofRows := !c.repeats && looseName(l.table.name(c.index)) == "name" // such as a video's segments
		return c.named && c.second != "" && !ofRows
	}
	if i := slices.IndexFunc(l.columns, changes); i >= 0 {
		c := &l.columns[i]
		a.Warn(l.withKey(c, advice.Errorf("%s changes from %s to %s, and the rows are read as one series", l.table.label(c.index), wording.Quote(c.first), wording.Quote(c.second))))
	}
}
