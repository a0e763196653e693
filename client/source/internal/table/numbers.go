package table

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"unicode"
	"unicode/utf8"

	"github.com/qbound/qbound/client/source/internal/decimal"
	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/client/source/internal/report"
	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

// sampleRows is how many rows are looked at to learn how a column is written.
const sampleRows = 64

// numberReader reads the numbers of one column, which all have the same decimal mark.
// Most cells show which it is. A cell such as 1.234 could be a fraction or 1234, so
// the cells around it must decide.
type numberReader struct {
	table  *Table
	column int
	whole  bool // the numbers are counts, so they have no fractions

	mark    byte   // '.' or ','; zero until it is settled
	guessed string // the cell at which nothing settled it
	// Whether a cell of only digits has been seen, from 1000 up and below that. A
	// large one, such as 1500, shows that the column does not group thousands. A
	// small one, such as 950, makes it plausible that 1.200 means 1200.
	large, small bool

	buf []byte
}

func newNumberReader(t *Table, column int) numberReader {
	return numberReader{table: t, column: column, mark: byte(t.options.Decimal)}
}

// plain returns a number of the current row as decimal.Parse reads it, valid until
// the next call.
func (n *numberReader) plain(number []byte) ([]byte, error) {
	digits, points := 0, 0
	for _, c := range number {
		if isDigit(c) {
			digits++
		} else if c == '.' {
			points++
		}
	}
	switch {
	case digits > 0 && digits == len(number):
		n.noteWhole(number)
		return number, nil
	case digits > 0 && points == 1 && digits+1 == len(number) && n.mark == '.':
		return number, nil
	case n.mark == 0:
		if err := n.settle(number); err != nil {
			return nil, err
		}
	}
	var ok bool
	n.buf, ok = normalize(n.buf[:0], number, cmp.Or(n.mark, ','))
	if ok {
		return n.buf, nil
	}
	if point, comma := spellings(number); point || comma {
		return nil, advice.Errorf("%s does not have the decimal mark %q of the rest of its column", wording.Quote(number), n.mark).
			Mendf("correct it").
			Mendf("{pass} the right {decimal}")
	}
	return nil, notANumber(number)
}

func (n *numberReader) noteWhole(digits []byte) {
	if n.large && n.small {
		return
	}
	digits = bytes.TrimLeft(digits, "0")
	n.large = n.large || len(digits) > 3
	n.small = n.small || 0 < len(digits) && len(digits) <= 3
}

// settle finds the decimal mark, if number depends on it.
func (n *numberReader) settle(number []byte) error {
	i := bytes.IndexAny(number, ".,")
	if point, comma := spellings(number); i < 0 || !point && !comma {
		return nil
	}
	seen := number[i]
	// Where commas or spaces divide the cells, points are seldom for thousands.
	likely := seen == '.' && n.table.delimiter != ';' && n.table.delimiter != '\t'
	fraction := false // some cell would have one, were seen the decimal mark
	rows := 0
	for row := range n.table.ahead(math.MaxInt) {
		cell, _ := cutUnit(row[n.column])
		switch point, comma := spellings(cell); {
		case point && !comma:
			n.mark = '.'
		case comma && !point:
			n.mark = ','
		case !point:
		case bytes.ContainsAny(cell, ".,"):
			fraction = fraction || !bytes.HasSuffix(cell, []byte("000"))
		case !bytes.ContainsFunc(cell, func(r rune) bool { return r < '0' || r > '9' }):
			n.noteWhole(cell)
		}
		rows++
		switch {
		case n.mark != 0:
			return nil
		case n.large:
			n.mark = seen
			return nil
		case n.whole && fraction:
			n.mark = '.' + ',' - seen // the other mark
			return nil
		}
		if likely && !n.small && rows == 4*sampleRows {
			break
		}
	}
	if likely && !n.small {
		n.mark, n.guessed = '.', string(number)
		return nil
	}
	return advice.Errorf("%s could be a fraction or %s, and no row near it shows which", wording.Quote(number), string(number[:i])+string(number[i+1:])).
		Mendf("{pass} {decimal=point} or {decimal=comma}")
}

func (n *numberReader) warn(a *report.Account) {
	if n.guessed != "" {
		a.Warn(advice.Errorf("%s is taken for a fraction", wording.Quote(n.guessed)).
			Mendf("if its point marks thousands, {pass} {decimal=comma}"))
	}
}

// spellings reports under which decimal marks text is a number.
func spellings(text []byte) (point, comma bool) {
	var buf [32]byte
	_, point = normalize(buf[:0], text, '.')
	_, comma = normalize(buf[:0], text, ',')
	return point, comma
}

// normalize appends a number to dst with a decimal point and no grouping. Groups
// have three digits, or two before the last as in India, and any one separator
// but the decimal mark.
func normalize(dst, text []byte, mark byte) ([]byte, bool) {
	if rest, ok := bytes.CutPrefix(text, []byte("−")); ok {
		dst, text = append(dst, '-'), rest
	} else if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		dst, text = append(dst, text[0]), text[1:]
	}
	var separator rune
	for {
		n := 0
		for n < len(text) && isDigit(text[n]) {
			n++
		}
		group := text[:n]
		dst, text = append(dst, group...), text[n:]
		r, size := utf8.DecodeRune(text)
		if r == rune(mark) || !isGroupSeparator(r) {
			if separator != 0 && n != 3 {
				return dst, false
			}
			break
		}
		if n == 0 || n > 3 || separator == 0 && group[0] == '0' || separator != 0 && (n < 2 || r != separator) {
			return dst, false
		}
		separator, text = r, text[size:]
	}
	if len(text) > 0 && text[0] == mark {
		dst, text = append(dst, '.'), text[1:]
	}
	dst = append(dst, text...)
	_, ok := decimal.Parse(dst)
	return dst, ok
}

func isGroupSeparator(r rune) bool {
	return r == '.' || r == ',' || r == '\'' || r == '’' || r == '_' || unicode.Is(unicode.Zs, r)
}

// cutUnit splits a cell such as "12.5 Mbit/s" after its last digit, if letters
// follow. It drops the marks that make a spreadsheet keep a number as text.
func cutUnit(cell []byte) (number, suffix []byte) {
	if len(cell) == 0 || isDigit(cell[0]) && isDigit(cell[len(cell)-1]) {
		return cell, nil
	}
	if inner, ok := bytes.CutPrefix(cell, []byte("=")); ok {
		cell = bytes.Trim(inner, `"`)
	}
	cell = bytes.Trim(cell, "'")
	end := bytes.LastIndexAny(cell, "0123456789") + 1
	suffix = bytes.TrimSpace(cell[end:])
	if first, _ := utf8.DecodeRune(suffix); end == 0 || !unicode.IsLetter(first) {
		return cell, nil
	}
	return cell[:end], suffix
}

// notANumber explains a cell that is a number in no spelling.
func notANumber(cell []byte) error {
	switch {
	case isAny(cell, infinities):
		return fmt.Errorf("%s is infinite; correct it, or %s", wording.Quote(cell), measure.MarkUnknown)
	case isValue(cell) && bytes.HasSuffix(cell, []byte("%")):
		return fmt.Errorf("%s is not a plain number, but a share; give the amount itself", wording.Quote(cell))
	case isValue(cell):
		return fmt.Errorf("%s is not a plain number; write it like 1234.5", wording.Quote(cell))
	}
	return fmt.Errorf("%s is not a number; correct it, %s, or start the line with # if it is a note", wording.Quote(cell), measure.MarkUnknown)
}
