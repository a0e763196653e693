package source

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// table reads rows of equally many cells, passing over comments and blank rows.
// Its first lines settle its shape, so that a pipe is read as it comes.
type table struct {
	*lines
	delimiter delimiter
	header    []string // nil if there is none
	width     int
	row       [][]byte // the current row, valid until the next advance
}

// openTable reads up to the first row of data, and makes it current. It returns
// io.EOF if there is none. A first line that holds the name column is a header,
// whatever else it holds.
func openTable(l *lines, column string) (*table, error) {
	t := &table{lines: l}
	first, err := t.firstContent()
	if err != nil {
		return nil, err
	}
	if bytes.IndexByte(first, 0) >= 0 {
		return nil, t.errorf("it is not text; save the samples as CSV, or one to a line")
	}
	if isMarkup(first) {
		return nil, t.errorf("%s looks like JSON or XML, and only tables are read; save the samples as CSV, or one to a line", quote(first))
	}
	t.delimiter = findDelimiter(first)
	if err := t.split(first); err != nil {
		return nil, err
	}
	if t.isHeader(first, column) {
		if err := t.readPastHeader(bytes.Clone(first)); err != nil {
			return nil, err
		}
	}
	t.width = len(t.row)
	return t, nil
}

func isMarkup(line []byte) bool {
	line = bytes.TrimSpace(line)
	if rest, ok := bytes.CutPrefix(line, []byte("[")); ok { // but [bytes] is a name
		return len(rest) == 0 || !unicode.IsLetter(rune(rest[0]))
	}
	return line[0] == '{' || line[0] == '<' && line[len(line)-1] == '>'
}

// isHeader reports whether line, which is the current row, names the columns.
func (t *table) isHeader(line []byte, column string) bool {
	if _, err := strconv.Atoi(column); column != "" && err != nil {
		name := []string{column}
		if isAny(bytes.TrimSpace(line), name) || slices.ContainsFunc(t.row, func(c []byte) bool { return isAny(c, name) }) {
			return true
		}
	}
	return !slices.ContainsFunc(t.row, isValue) && slices.ContainsFunc(t.row, isFilled)
}

// readPastHeader reads the row below the header. Only the two together show the
// delimiter: "bytes, in" may be the name of one column.
func (t *table) readPastHeader(header []byte) error {
	headerLine := t.number
	line, err := t.firstContent()
	if err != nil {
		return err
	}
	if t.delimiter != undelimited {
		if err := t.split(line); err != nil { // or a broken quote would hide the delimiter
			return err
		}
	}
	t.delimiter = findDelimiter(header, line)
	if err := t.split(line); err != nil {
		return err
	}
	names, err := t.delimiter.split(nil, header)
	if err != nil {
		return &lineError{headerLine, err}
	}
	onlyWords := !slices.ContainsFunc(t.row, isValue) && !slices.ContainsFunc(t.row, isEmpty)
	if onlyWords || len(names) != len(t.row) {
		return t.errorf("%s is not a row of numbers under the header %s on line %d; keep one header with a name for each column, and start titles and notes with #",
			quote(line), quote(header), headerLine)
	}
	for _, name := range names {
		t.header = append(t.header, strings.ReplaceAll(string(name), `""`, `"`))
	}
	return nil
}

// firstContent is nextContent while the delimiter is still unknown.
func (t *table) firstContent() ([]byte, error) {
	for {
		line, err := t.nextContent()
		if err != nil {
			return nil, err
		}
		// A line that cannot be split has no cells, and the caller reports it.
		if cells, _ := findDelimiter(line).split(nil, line); !isBlankRow(cells) {
			return line, nil
		}
	}
}

// nextContent returns the next line that is neither blank nor a comment.
func (t *table) nextContent() ([]byte, error) {
	for {
		line, err := t.next()
		if err != nil {
			return nil, err
		}
		if text := bytes.TrimSpace(line); len(text) > 0 && !isComment(text) {
			return line, nil
		}
	}
}

// isComment tells a comment from a row that starts with a spreadsheet's #N/A.
func isComment(text []byte) bool {
	if text[0] != '#' {
		return false
	}
	if end := bytes.IndexAny(text, ",;|\t "); end >= 0 {
		text = text[:end]
	}
	return !isAny(text, placeholders)
}

// isBlankRow reports whether a row is only delimiters. A lone "" is not blank:
// it is how a table of one column writes an empty cell.
func isBlankRow(cells [][]byte) bool {
	return len(cells) > 1 && !slices.ContainsFunc(cells, isFilled)
}

func (t *table) split(line []byte) (err error) {
	if t.row, err = t.delimiter.split(t.row[:0], line); err != nil {
		return &lineError{t.number, err}
	}
	return nil
}

// advance makes the next row current, or returns io.EOF.
func (t *table) advance() error {
	for {
		line, err := t.nextContent()
		if err != nil {
			return err
		}
		if err := t.split(line); err != nil {
			return err
		}
		if isBlankRow(t.row) {
			continue
		}
		if len(t.row) != t.width {
			return t.errorf("%s does not have the %d cells of the rows above; give every row the same cells, write numbers without separators, and start notes with #",
				quote(line), t.width)
		}
		return nil
	}
}

// find returns the index of the column that a user names or numbers.
func (t *table) find(column string) (int, error) {
	if n, err := strconv.Atoi(column); err == nil {
		if n < 1 || n > t.width {
			return 0, t.errorf("there is no column %d; pass --column with one of %s", n, t.describe(t.all()))
		}
		return n - 1, nil
	}
	found := t.columns(func(i int) bool { return t.name(i) == column })
	if len(found) == 0 {
		found = t.columns(func(i int) bool { return strings.EqualFold(t.name(i), strings.TrimSpace(column)) })
	}
	switch len(found) {
	case 0:
		return 0, t.errorf("no column is named %s; pass --column with one of %s", quote(column), t.describe(t.all()))
	case 1:
		return found[0], nil
	}
	return 0, t.errorf("several columns are named %s; pass --column with the number of one of %s", quote(column), t.describe(found))
}

// name returns a column's name, which is empty if it has none.
func (t *table) name(column int) string {
	if t.header == nil {
		return ""
	}
	return t.header[column]
}

// columns returns the indexes that keep accepts.
func (t *table) columns(keep func(column int) bool) []int {
	return slices.DeleteFunc(t.all(), func(i int) bool { return !keep(i) })
}

func (t *table) all() []int {
	indexes := make([]int, t.width)
	for i := range indexes {
		indexes[i] = i
	}
	return indexes
}

// describe lists columns by number, each with its name or else its current cell.
func (t *table) describe(columns []int) string {
	const most = 12
	var parts []string
	for _, i := range columns[:min(len(columns), most)] {
		label := quote(t.row[i])
		if t.name(i) != "" {
			label = quote(t.name(i))
		}
		parts = append(parts, fmt.Sprintf("%d (%s)", i+1, label))
	}
	if len(columns) > most {
		parts = append(parts, fmt.Sprintf("and %d more", len(columns)-most))
	}
	return strings.Join(parts, ", ")
}
