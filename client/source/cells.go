package source

import (
	"bytes"
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"
)

// delimiter is the character between a row's cells.
type delimiter byte

const (
	undelimited delimiter = '\n' // in no line, so each line is one cell
	spaces      delimiter = ' '  // any run of spaces and tabs
)

// findDelimiter returns the first delimiter that splits every one of the lines.
// Commas come late, since they also occur inside numbers.
func findDelimiter(lines ...[]byte) delimiter {
candidates:
	for _, d := range []delimiter{'\t', ';', '|', ',', spaces} {
		for _, line := range lines {
			if cells, err := d.split(nil, line); err != nil || len(cells) < 2 {
				continue candidates
			}
		}
		return d
	}
	return undelimited
}

var errQuotes = errors.New(`a quoted cell does not end at its closing "; keep each row on one line, and double any " inside a cell`)

// split appends line's cells to dst, without their quotes or the space around
// them. They point into line, so a doubled quote inside one stays doubled.
func (d delimiter) split(dst [][]byte, line []byte) ([][]byte, error) {
	if d == spaces {
		line = bytes.TrimSpace(line)
	}
	for {
		for len(line) > 0 && isBlank(line[0]) && (d == spaces || line[0] != byte(d)) {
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
		if bare := bytes.TrimSpace(line[:end]); !quoted {
			dst = append(dst, bare)
		} else if len(bare) == 0 {
			dst = append(dst, bytes.TrimSpace(cell))
		} else {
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
	for i, c := range text {
		if c == byte(d) || c == '\t' && d == spaces {
			return i
		}
	}
	return len(text)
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

func isEmpty(cell []byte) bool { return len(cell) == 0 }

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
		"nan", "-nan", "+nan", "na", "n/a", "<na>", "null", "none", "nil", "-", "--", "?",
		"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!",
	}
)

// isValue reports whether cell is meant as a measurement or a time, well formed
// or not, and so is neither a name nor a label.
func isValue(cell []byte) bool {
	first, _ := utf8.DecodeRune(bytes.TrimLeft(cell, "+-−.,'(=~<>$ "))
	return unicode.IsDigit(first) || isAny(cell, infinities) || isAny(cell, placeholders)
}
