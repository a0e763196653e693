package source

import (
	"bytes"
	"errors"
	"io"
	"slices"
)

// columnReader makes one slot of each row of a table.
type columnReader struct {
	table    *table
	index    int
	inferred bool // nobody chose the column, so it must stay the only one with values
	volumes  volumeParser
	out      *batcher
}

func readColumn(t *table, o Options, out *batcher) error {
	c := columnReader{
		table:    t,
		inferred: o.Column == "",
		volumes:  volumeParser{scale: newScale(o.Values, o.Slot)},
		out:      out,
	}
	var err error
	if c.inferred {
		c.index, err = onlyColumn(t)
	} else {
		c.index, err = t.find(o.Column)
	}
	for err == nil {
		if err = c.readRow(); err != nil {
			break
		}
		if err = c.readWholeNumbers(); err != nil {
			break
		}
		err = t.advance()
	}
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case !out.anyKnown():
		return errors.New("it has no samples, only empty cells; pass --column with a column that has numbers")
	}
	return nil
}

// onlyColumn returns the one column that can hold the samples, going by the
// current row. An empty cell under a name may be a missing sample, so it counts.
func onlyColumn(t *table) (int, error) {
	if t.width == 1 {
		return 0, nil
	}
	found := t.columns(func(i int) bool { return isValue(t.row[i]) || len(t.row[i]) == 0 && t.name(i) != "" })
	switch len(found) {
	case 0:
		return 0, t.errorf("no cell of the row that starts %s is a number; keep one header, and start titles and notes with #", quote(t.row[0]))
	case 1:
		return found[0], nil
	}
	return 0, severalColumns(t, found)
}

func severalColumns(t *table, columns []int) error {
	doubt := ""
	if t.header == nil && (t.delimiter == ',' || t.delimiter == spaces) && !slices.ContainsFunc(t.row, func(c []byte) bool { return bytes.ContainsAny(c, ".:") }) {
		doubt = " (if the row is one number, write it like 1234.5)"
	}
	return t.errorf("several columns have numbers or times: %s; pass --column to read one of them, a slot to each row, or --values packets if each row is a packet's time and size%s",
		t.describe(columns), doubt)
}

// summaries are the labels of rows that sum up a table and are not part of it.
var summaries = []string{"total", "totals", "grand total", "subtotal", "sum", "average", "avg", "mean"}

func (c *columnReader) readRow() error {
	t := c.table
	for i, cell := range t.row {
		switch {
		case i == c.index:
		case isAny(bytes.TrimSuffix(cell, []byte(":")), summaries):
			return t.errorf("%s marks a summary, not a slot; remove the row, or start it with #", quote(cell))
		case c.inferred && isValue(cell):
			return severalColumns(t, []int{min(i, c.index), max(i, c.index)})
		}
	}
	cell := t.row[c.index]
	if len(cell) == 0 {
		return c.out.skip()
	}
	volume, err := c.volumes.parse(cell)
	if err != nil {
		return &lineError{t.number, err}
	}
	return c.out.add(volume)
}

// readWholeNumbers takes the fast path as far as it goes.
func (c *columnReader) readWholeNumbers() error {
	if c.table.width > 1 {
		return nil
	}
	room, err := c.out.room()
	if err != nil {
		return err
	}
	n, largest := c.table.wholeNumbers(room, &c.volumes.scale)
	c.out.extend(n)
	c.volumes.ungrouped = c.volumes.ungrouped || largest >= 1000
	return nil
}
