package table

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/qbound/qbound/client/source/internal/calendar"
	"github.com/qbound/qbound/client/source/internal/unit"
)

// delimiter is the character between a row's cells.
type delimiter byte

const (
	undelimited delimiter = '\n' // in no line, so each line is one cell
	spaces      delimiter = ' '  // any run of spaces and tabs
	aligned     delimiter = 0    // the same, but a single space is part of a cell
	stamped     delimiter = 1    // spaces, but a date and its time of day are one cell
)

// delimiters are in order of trust. Commas come late, since they also occur
// inside numbers.
var delimiters = []delimiter{'\t', ';', '|', ',', spaces}

// findDelimiter returns the first delimiter that splits line.
func findDelimiter(line []byte) delimiter {
	for _, d := range delimiters {
		cells, err := d.split(nil, line)
		if err != nil || len(cells) < 2 {
			continue
		}
		// In "0,5  1,25", the commas are inside numbers that spaces divide.
		if d == ',' && slices.ContainsFunc(cells, func(c []byte) bool { return isValue(c) && !isWellFormed(c) }) {
			if parts, err := spaces.split(nil, line); err == nil && haveDecimalCommas(parts) {
				return spaces
			}
		}
		return d
	}
	return undelimited
}

// haveDecimalCommas reports whether the commas in a line's words are all inside values.
// Beside a label that takes two such words, since "2 mars 2026,500" is a date and a value.
func haveDecimalCommas(words [][]byte) bool {
	labels, commas := 0, 0
	for _, word := range words {
		comma := bytes.IndexByte(word, ',') >= 0
		switch ok := isWellFormed(word); {
		case comma && !ok:
			return false
		case comma:
			commas++
		case !ok:
			labels++
		}
	}
	return len(words) > 1 && (labels == 0 || commas > 1)
}

func (d delimiter) isSpace() bool { return d == spaces || d == aligned || d == stamped }

var errQuotes = errors.New(`a quoted cell does not end at its closing "; keep each row on one line, and double any " inside a cell`)

// split appends line's cells to dst, without their quotes or the space around
// them. They point into line, so a doubled quote inside one stays doubled.
func (d delimiter) split(dst [][]byte, line []byte) ([][]byte, error) {
	if d.isSpace() {
		line = bytes.TrimSpace(line)
	}
	for {
		for len(line) > 0 && isBlank(line[0]) && (d.isSpace() || line[0] != byte(d)) {
			line = line[1:]
		}
		var cell []byte
		quoted := len(line) > 0 && line[0] == '"'
		if quoted {
			end := closingQuote(line)
			if end < 0 {
				return nil, errQuotes
			}
			cell, line = line[1:end], line[end+1:]
		}
		end := d.index(line)
		bare := line[:end]
		if end == 0 || !isInk(bare[0]) || !isInk(bare[end-1]) { // which saves nearly every cell a call
			bare = bytes.TrimSpace(bare)
		}
		switch {
		case !quoted:
			dst = append(dst, bare)
		case len(bare) == 0:
			dst = append(dst, bytes.TrimSpace(cell))
		default:
			return nil, errQuotes
		}
		if end == len(line) {
			return dst, nil
		}
		line = line[end+1:]
	}
}

// index returns where the first delimiter in text is, or else its length.
func (d delimiter) index(text []byte) int {
	if !d.isSpace() {
		if i := bytes.IndexByte(text, byte(d)); i >= 0 {
			return i
		}
		return len(text)
	}
	for i, c := range text {
		if c == '\t' || c == ' ' && !d.joins(text[:i], text[i+1:]) {
			return i
		}
	}
	return len(text)
}

// joins reports whether a space between two texts is part of a cell.
func (d delimiter) joins(before, after []byte) bool {
	switch {
	case d == spaces || len(before) == 0 || len(after) == 0 || isBlank(after[0]):
		return false
	case d == aligned:
		return true
	}
	_, ok := calendar.Parse(before[:len(before)+1+spaces.index(after)])
	return ok
}

// closingQuote returns the index of the quote that closes text[0], or −1.
func closingQuote(text []byte) int {
	for i := 1; i < len(text); i++ {
		if text[i] != '"' {
			continue
		}
		if i+1 == len(text) || text[i+1] != '"' {
			return i
		}
		i++
	}
	return -1
}

// isInk reports whether c is one of ASCII's letters, digits or signs.
func isInk(c byte) bool { return '!' <= c && c <= '~' }

func isFilled(cell []byte) bool { return len(cell) > 0 }

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// isAny reports whether cell is one of the words, in any letter case.
func isAny(cell []byte, words []string) bool {
	for _, w := range words {
		if len(cell) == len(w) && strings.EqualFold(string(cell), w) {
			return true
		}
	}
	return false
}

var (
	infinities = []string{"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "∞"}
	// placeholders are what programs and people write for a missing value.
	placeholders = []string{
		"nan", "-nan", "+nan", "na", "n/a", "<na>", "null", "none", "nil", "undefined", "no data", "u", "\\n", "-", "--", "–", "—", "?",
		"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!",
	}
)

// isMissing reports whether cell stands for a measurement that was not made.
func isMissing(cell []byte) bool {
	return len(cell) == 0 || !isDigit(cell[0]) && isAny(cell, placeholders)
}

// isValue reports whether cell is meant as a measurement or a time, well formed
// or not, and so is neither a name nor a label.
func isValue(cell []byte) bool {
	if len(cell) == 0 || isDigit(cell[0]) {
		return len(cell) > 0
	}
	first, _ := utf8.DecodeRune(bytes.TrimLeft(cell, "+-−.,'(=~<>$\" "))
	return unicode.IsDigit(first) || isAny(cell, infinities) || isMissing(cell) || isTimestamp(cell)
}

// isWellFormed reports whether cell is a number, a timestamp, or a word that
// stands for a number, such as NaN.
func isWellFormed(cell []byte) bool {
	return isNumber(cell) || isTimestamp(cell) || isAny(cell, infinities) || isAny(cell, placeholders)
}

// isNumber reports whether cell is a number with either decimal mark, and with
// any unit that is known.
func isNumber(cell []byte) bool {
	number, suffix := cutUnit(cell)
	if _, isTime := timeUnits[string(suffix)]; len(suffix) > 0 && !isTime {
		if _, ok := unit.Parse(string(suffix)); !ok {
			return false
		}
	}
	point, comma := spellings(number)
	return point || comma
}

func isTimestamp(cell []byte) bool {
	_, ok := calendar.Parse(cell)
	return ok
}

// isProse reports whether cell is words, even if it starts with a number.
func isProse(cell []byte) bool {
	if len(cell) == 0 || !isValue(cell) {
		return len(cell) > 0
	}
	return !isDigit(cell[len(cell)-1]) && bytes.IndexByte(cell, ' ') > 0 && !isWellFormed(cell)
}

// isBlankRow reports whether a row is only delimiters. A lone "" is not blank:
// it is how a table of one column writes an empty cell.
func isBlankRow(cells [][]byte) bool {
	return len(cells) > 1 && !slices.ContainsFunc(cells, isFilled)
}
