// Package table reads delimited text: CSV and its relatives, aligned columns, and
// a bare column of numbers. It works out a table's shape from the table itself.
//
// A [Table] stands on one row at a time. Each column that is wanted has a reader
// of its own, a [Values], a [CountColumn] or the [Times], which reads that column's
// cell of the current row. Any number of them can share a table.
package table

// content.go and cells.go split a line into cells, and tell what each looks like.
// shape.go finds the delimiter and the header, line.go tells rows from other lines,
// and table.go steps through the rows. names.go finds a column by name, columns.go
// picks those that nobody named, and timelike.go tells times by how they move.
// values.go reads measurements, with a fast path in whole.go, and misnamed.go doubts
// them by their names. times.go, dates.go and summer.go read times. Both kinds use
// numbers.go for decimal marks. labels.go notices rows of another series, and
// counts.go reads a device's drops and the like.

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/qbound/qbound/client/source/internal/input"
	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/client/source/internal/report"
	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

// NoTimes is the [Options.TimeColumn] that leaves any times unread.
const NoTimes = "none"

// Options are those of package source that bear on a whole table, and are
// described there. Each may be left out.
type Options struct {
	Kind       measure.Kind // of the main column
	Slot       time.Duration
	Column     string // the main column
	TimeColumn string
	Keys       map[string]string
	Decimal    rune
	Negate     bool // the main column
	DateOrder  string
	TimeUnit   time.Duration
	TimeZone   *time.Location

	DropsColumn     string
	DropsUnit       string
	PacketsColumn   string
	PeakQueueColumn string
}

// Table reads rows of equally many cells. It passes over comments, blank rows,
// repeats of the header, rows with other keys, totals, and a footer.
type Table struct {
	shape
	roles
	lines   *input.Lines
	options Options
	keys    []key
	counts  []pick // the columns of a device's counts
	inUse   []int  // the columns that have a reader
	// unchosen columns must stay without numbers: the main column was picked for
	// being the only one that has any.
	unchosen []int
	// captions are the columns of words, or empty ones, in which "Total" may stand.
	captions []int
	unread   *advice.Message // a warning of a column that looks like times, and is not read

	row    [][]byte // the current row, valid until the next Advance
	rows   uint64   // made current so far
	footer string   // its first line, once passed over

	totals     uint64 // the rows of totals and averages passed over
	firstTotal string
}

// key picks the rows that have a value in a column.
type key struct {
	column int
	value  []byte
}

// Open finds the shape of a table, its main column and its times. The first row
// that has o's keys is then current.
func Open(text io.Reader, o Options) (*Table, error) {
	t := &Table{lines: input.NewLines(text), options: o}
	err := t.start()
	if errors.Is(err, io.EOF) {
		return nil, report.ErrNoSamples
	}
	if err != nil {
		return nil, err
	}
	if err := t.seek(o.Keys); err != nil {
		return nil, err
	}
	if err := t.findCounts(); err != nil {
		return nil, err
	}
	if t.roles, err = findRoles(t, &o); err != nil {
		return nil, err
	}
	t.captions = t.columns(func(i int) bool {
		cell := t.row[i]
		return i != t.value && !t.isKey(i) && !slices.Contains(t.times, i) && (!isFilled(cell) || isProse(cell) && !mentionsSummary(cell))
	})
	if t.HasTimes() {
		if t.stamp < 0 {
			t.stamp = t.times[0]
		}
		return t, nil
	}
	if err := t.checkUnreadTimes(); err != nil {
		return nil, err
	}
	if o.Column == "" && o.TimeColumn == "" {
		t.unchosen = t.columns(func(i int) bool { return i != t.value && !t.isCount(i) && !isValue(t.row[i]) })
	}
	return t, nil
}

// start finds the shape, and makes the first row current.
func (t *Table) start() (err error) {
	if t.shape, err = findShape(t.lines, &t.options); err != nil {
		return err
	}
	for t.Line() < t.firstLine-1 {
		if _, err := t.lines.Next(); err != nil {
			return err
		}
	}
	return t.Advance()
}

// MainColumn returns the index of the column of measurements: the one that the
// options name, or else the only one that can be.
func (t *Table) MainColumn() int { return t.value }

// HasTimes reports whether the rows have times, which [Table.Times] reads.
func (t *Table) HasTimes() bool { return t.times != nil }

// Line returns the number of the current row's line.
func (t *Table) Line() int64 { return t.lines.Line() }

// errorf reports a fault in the current row.
func (t *Table) errorf(format string, args ...any) *advice.Message {
	return t.lines.Errorf(format, args...)
}

// seek advances to the first row that has the keys, and keeps to them after it.
func (t *Table) seek(cells map[string]string) error {
	var keys []key
	for _, name := range slices.Sorted(maps.Keys(cells)) {
		column, err := t.Find(name, "{key}")
		if err != nil {
			return err
		}
		value := []byte(strings.TrimSpace(cells[name]))
		keys = append(keys, key{column, value})
		t.summed = t.summed || column == t.lead && isSummary(value)
	}
	var seen []string
	for !hasKeys(t.row, keys) {
		if len(seen) <= mostListed {
			var cells []string
			for _, k := range keys {
				cells = append(cells, wording.Quote(t.row[k.column]))
			}
			if text := strings.Join(cells, " with "); !slices.Contains(seen, text) {
				seen = append(seen, text)
			}
		}
		if err := t.Advance(); errors.Is(err, io.EOF) {
			if len(seen) > mostListed {
				seen[mostListed] = "and more"
			}
			return report.OptionsErrorf("no row has that {key}; the rows have %s", strings.Join(seen, ", "))
		} else if err != nil {
			return err
		}
	}
	t.keys, t.rows = keys, 1
	return nil
}

func hasKeys(row [][]byte, keys []key) bool {
	for _, k := range keys {
		if !bytes.EqualFold(row[k.column], k.value) {
			return false
		}
	}
	return true
}

func (t *Table) isKey(column int) bool {
	return slices.ContainsFunc(t.keys, func(k key) bool { return k.column == column })
}

// Advance makes the next row current, or returns io.EOF.
func (t *Table) Advance() error {
	for totals := t.totals; ; {
		line, err := t.lines.Next()
		if err != nil {
			return err
		}
		var kind lineKind
		t.row, kind, err = t.read(t.row[:0], line)
		switch {
		case kind == noteLine, err != nil && t.totals > totals:
			return t.endAt(line)
		case err != nil:
			return report.AtLine(t.Line(), err)
		case kind == totalLine, kind == rowLine && t.hasTotalCaption():
			if t.totals == 0 {
				t.firstTotal = t.cite(line)
			}
			t.totals++
		case kind == rowLine && hasKeys(t.row, t.keys):
			t.rows++
			return t.checkUnchosen()
		}
	}
}

// hasTotalCaption reports whether a caption marks the current row as a total. In a row
// with a time of its own, "max" or "average" may be a remark, so it takes "Total".
func (t *Table) hasTotalCaption() bool {
	for _, i := range t.captions {
		switch cell := t.row[i]; {
		case t.HasTimes():
			numbered := isFilled(cell) && isDigit(cell[len(cell)-1]) // as most ports' names are, and no total's
			if !numbered && isAny(bytes.TrimSuffix(cell, []byte(":")), totals) {
				return true
			}
		case isSummary(cell), bytes.IndexByte(cell, ' ') > 0 && mentionsSummary(cell): // "Sum of all", but not "max-router"
			return true
		}
	}
	return false
}

func (t *Table) checkUnchosen() error {
	for _, i := range t.unchosen {
		if isNumber(t.row[i]) {
			return severalColumns(t, []int{min(i, t.value), max(i, t.value)})
		}
	}
	return nil
}

// endAt takes a note for the start of a footer, unless a row follows it.
func (t *Table) endAt(note []byte) error {
	for c := t.lines.Cursor(); ; {
		line, err := t.lines.Peek(&c)
		if errors.Is(err, io.EOF) {
			t.footer = t.cite(note)
			return io.EOF
		}
		if _, kind, _ := t.read(nil, line); err != nil || kind == rowLine {
			return t.errorf("%s is not a number or a row like those around it; correct it, or start it with # if it is a note", wording.Quote(note))
		}
	}
}

// cite returns the number and the text of the line just read.
func (t *Table) cite(line []byte) string {
	return fmt.Sprintf("line %d, %s", t.Line(), wording.Quote(line))
}

// ahead yields the current row and those after it, without consuming them. It
// stops after the given number, at a bad line, or at the limit of input.AheadBytes.
func (t *Table) ahead(most int) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) { t.lookAhead(most, yield) }
}

// lookAhead is ahead, and reports whether it saw every row that is left.
func (t *Table) lookAhead(most int, see func(row [][]byte) bool) (all bool) {
	if !see(t.row) {
		return false
	}
	var row [][]byte
	for c, seen := t.lines.Cursor(), 1; seen < most; {
		line, err := t.lines.Peek(&c)
		if err != nil {
			return errors.Is(err, io.EOF)
		}
		var kind lineKind
		if row, kind, err = t.read(row[:0], line); err != nil {
			return false
		}
		if kind == rowLine && hasKeys(row, t.keys) {
			seen++
			if !see(row) {
				return false
			}
		}
	}
	return false
}

// Account adds to a what has been left out so far.
func (t *Table) Account(a *report.Account) {
	if t.titles > 0 {
		a.Sayf("%s left out", wording.Count(t.titles, "title line"))
	}
	if !t.HasTimes() && t.width > 1 {
		a.Sayf("no times")
	}
	if t.unread != nil {
		a.Warn(t.unread)
	}
	if t.totals > 0 {
		a.Warnf("%s of totals or averages had to be left out, from %s", wording.Count(t.totals, "row"), t.firstTotal)
	}
	if t.footer != "" {
		a.Warnf("the footer from %s, is left out", t.footer)
	}
}
