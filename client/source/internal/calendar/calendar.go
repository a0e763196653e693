// Package calendar reads dates and times of day in the spellings that programs
// and spreadsheets write. Unlike time.Parse it needs no layout, and it leaves
// the order of day and month open where the text does.
package calendar

import (
	"bytes"
	"strings"
	"time"
)

// Order is a set of orders of a date's fields.
type Order uint8

// The orders in use.
const (
	DayFirst   Order = 1 << iota // day, month, year
	MonthFirst                   // month, day, year
	YearFirst                    // year, month, day
)

// Orders lists each order alone.
var Orders = []Order{DayFirst, MonthFirst, YearFirst}

// Stamp is a date, a time of day, or both.
type Stamp struct {
	// Orders are those in which the date exists. It is empty if there is no date.
	Orders Order
	// Spelled is set if the order shows in the spelling: by a month's name, or
	// a year of four digits in front.
	Spelled bool
	// Yearless is set if the date has no year. It is then put in 1972, a leap year.
	Yearless bool
	// HasClock is set if there is a time of day, which is Clock.
	HasClock bool
	Clock    time.Duration
	// HasZone is set if there is a zone, which is Offset ahead of UTC.
	HasZone bool
	Offset  time.Duration

	fields [3]int
}

// Wall returns the stamp as if it were in UTC, given one of its Orders. With no
// date, it is on the first day of 1970.
func (s *Stamp) Wall(o Order) time.Time {
	if s.Orders == 0 {
		return time.Unix(0, int64(s.Clock)).UTC()
	}
	year, month, day := s.date(o)
	return time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Add(s.Clock)
}

func (s *Stamp) date(o Order) (year, month, day int) {
	switch f := s.fields; o {
	case DayFirst:
		year, month, day = f[2], f[1], f[0]
	case MonthFirst:
		year, month, day = f[2], f[0], f[1]
	default:
		year, month, day = f[0], f[1], f[2]
	}
	if year < 100 {
		year = 1970 + (year+30)%100
	}
	return year, month, day
}

func (s *Stamp) exists(o Order) bool {
	year, month, day := s.date(o)
	return 1 <= month && month <= 12 && 1 <= day &&
		(day <= 28 || time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Day() == day)
}

// parser takes the parts of a stamp in any order, each at most once.
type parser struct {
	Stamp
	rest   []byte
	count  int    // of fields
	widths [3]int // their digits; zero for a month's name
	loose  bool   // a field follows another after only a space or a comma
	dotted bool   // a field follows another after a point
	ahead  int    // the fields before the time of day
	inSpan bool   // this is the end of a span
}

// Parse reads a stamp such as 2026-03-01T09:00:00.5+01:00, 1/3/26 9:00 AM,
// Sun Mar 1 09:00:00 2026, Mar 1 09:00 or 09:00:00. Of a span, such as
// 09:00 - 09:05, it returns the start.
func Parse(text []byte) (Stamp, bool) {
	p := parser{rest: text}
	if p.parseISO() {
		return p.Stamp, true
	}
	p = parser{rest: text}
	if !p.parse() {
		return Stamp{}, false
	}
	return p.Stamp, true
}

func (p *parser) parse() bool {
	for before := byte(0); len(p.rest) > 0; {
		c, ok := p.rest[0], true
		switch {
		case p.HasZone && isZoneName(p.rest), p.HasClock && p.isSpanEnd(before):
			p.rest = nil
		case (c == '+' || c == '-') && p.HasClock && (p.count%3 == 0 || before == ' '):
			ok = p.offset()
		case isDigit(c):
			ok = p.number(before)
		case isLetter(c):
			ok = p.word()
		case strings.IndexByte(" ,./-:_@", c) >= 0 && before != 0:
			p.rest = p.rest[1:]
		default:
			ok = p.cut("\u00a0") || p.cut("\u202f") || p.cut("年") || p.cut("月") || p.cut("日")
		}
		before = c
		if !ok {
			return false
		}
	}
	return p.finish()
}

// ParseDigits reads a stamp that is only digits, 20260301090000 or 202603010900,
// with any fraction of a second. [Parse] leaves these alone, since they are also numbers.
func ParseDigits(text []byte) (Stamp, bool) {
	whole, _, _ := bytes.Cut(text, []byte("."))
	if len(whole) != 14 && len(text) != 12 || !bytes.HasPrefix(text, []byte("20")) {
		return Stamp{}, false
	}
	var buf [32]byte
	spaced := append(append(append(buf[:0], text[:8]...), 'T'), text[8:]...)
	if len(text) == 12 {
		spaced = append(spaced, "00"...)
	}
	return Parse(spaced)
}

// isZoneName reports whether text only names the zone whose offset came before it,
// as JavaScript's (Central European Time), Java's [Europe/Paris] and Go's IST do.
func isZoneName(text []byte) bool {
	first, last := text[0], text[len(text)-1]
	if first == '(' && last == ')' || first == '[' && last == ']' {
		return true
	}
	return 3 <= len(text) && len(text) <= 5 && !bytes.ContainsFunc(text, func(r rune) bool { return r < 'A' || r > 'Z' })
}

// isSpanEnd reports whether the rest is a dash and a second stamp. A hyphen with no
// space after it starts an offset from UTC instead, if there is a date.
func (p *parser) isSpanEnd(before byte) bool {
	if p.inSpan || isDigit(p.rest[0]) {
		return false
	}
	for _, dash := range []string{"- ", "–", "to ", "-"} {
		if end, ok := bytes.CutPrefix(p.rest, []byte(dash)); ok && (dash != "-" || p.count == 0 && before != ' ') {
			second := parser{rest: bytes.TrimSpace(end), inSpan: true}
			return second.parse() && second.HasClock
		}
	}
	return false
}

func (p *parser) cut(prefix string) (found bool) {
	p.rest, found = bytes.CutPrefix(p.rest, []byte(prefix))
	return found
}

// digits consumes a run of digits, and returns the value of its first nine.
func (p *parser) digits() (value, width int) {
	for ; width < len(p.rest) && isDigit(p.rest[width]); width++ {
		if width < 9 {
			value = value*10 + int(p.rest[width]-'0')
		}
	}
	p.rest = p.rest[width:]
	return value, width
}

func (p *parser) number(before byte) bool {
	n, width := p.digits()
	switch {
	case width <= 2 && !p.HasClock && p.cut(":"):
		return p.clock(n)
	case width == 8 && p.count == 0 && len(p.rest) > 1 && (p.rest[0] == 'T' || p.rest[0] == ' '):
		return p.field(n/1e4, 4) && p.field(n/100%100, 2) && p.field(n%100, 2)
	case width == 6 && p.count == 3 && !p.HasClock:
		return p.setClock(n/1e4, n/100%100, n%100)
	}
	p.loose = p.loose || p.count > 0 && (before == ' ' || before == ',')
	p.dotted = p.dotted || before == '.'
	return (width <= 2 || width == 4) && p.field(n, width)
}

func (p *parser) field(value, width int) bool {
	if p.count == len(p.fields) {
		return false
	}
	p.fields[p.count], p.widths[p.count] = value, width
	p.count++
	return true
}

// clock reads what follows the hour and its colon.
func (p *parser) clock(hour int) bool {
	minute, width := p.digits()
	second := 0
	if width == 2 && p.cut(":") {
		second, width = p.digits()
	} else if p.hasFraction() { // a spreadsheet's mm:ss.0, which has lost its hour
		return false
	}
	return width == 2 && p.setClock(hour, minute, second)
}

func (p *parser) hasFraction() bool {
	return len(p.rest) > 1 && (p.rest[0] == '.' || p.rest[0] == ',') && isDigit(p.rest[1])
}

func (p *parser) setClock(hour, minute, second int) bool {
	p.ahead = p.count
	p.HasClock, p.Clock = true, time.Duration((hour*60+minute)*60+second)*time.Second
	if p.hasFraction() {
		p.rest = p.rest[1:]
		nanos, width := p.digits()
		for ; width < 9; width++ {
			nanos *= 10
		}
		p.Clock += time.Duration(nanos)
	}
	return minute < 60 && second <= 60 && p.Clock <= 24*time.Hour
}

func (p *parser) offset() bool {
	sign := time.Minute
	if p.rest[0] == '-' {
		sign = -sign
	}
	p.rest = p.rest[1:]
	hours, width := p.digits()
	minutes := 0
	if width == 4 {
		hours, minutes = hours/100, hours%100
	} else if p.cut(":") {
		minutes, _ = p.digits()
	}
	p.HasZone, p.Offset = true, time.Duration(hours*60+minutes)*sign
	return width > 0 && hours <= 14 && minutes < 60 && minutes%15 == 0
}

// zones gives the hours ahead of UTC for the abbreviations of Europe and North
// America, and for others that have one meaning.
var zones = map[string]int{
	"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3,
	"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
	"sast": 2, "msk": 3, "awst": 8, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}

func (p *parser) word() bool {
	var buf [len("september")]byte
	n := 0
	for ; len(p.rest) > 0 && isLetter(p.rest[0]); n++ {
		if n == len(buf) {
			return false
		}
		buf[n], p.rest = p.rest[0]|0x20, p.rest[1:]
	}
	word := buf[:n]
	switch string(word) {
	case "t", "at", "st", "nd", "rd", "th":
		return p.count > 0
	case "am", "pm":
		ok := p.HasClock && p.Clock < 13*time.Hour
		p.Clock %= 12 * time.Hour
		if word[0] == 'p' {
			p.Clock += 12 * time.Hour
		}
		return ok
	}
	if hours, ok := zones[string(word)]; ok {
		if !p.HasZone {
			p.HasZone, p.Offset = true, time.Duration(hours)*time.Hour
		}
		return p.HasClock
	}
	for month := time.January; month <= time.December; month++ {
		if abbreviates(word, month.String()) {
			return p.field(int(month), 0)
		}
	}
	for day := time.Sunday; day <= time.Saturday; day++ {
		if abbreviates(word, day.String()) {
			return true
		}
	}
	return false
}

// IsName reports whether text is only the name of a month or of a day of the week.
func IsName(text []byte) bool {
	p := parser{rest: text}
	return len(text) > 0 && isLetter(text[0]) && p.word() && len(p.rest) == 0
}

func abbreviates(word []byte, name string) bool {
	return 3 <= len(word) && len(word) <= len(name) && strings.EqualFold(string(word), name[:len(word)])
}

// finish finds the orders that the fields allow.
func (p *parser) finish() bool {
	// Two fields are a date only in front of a time of day, and if they cannot be a
	// number such as 12.5 or a port such as 1/2.
	if w := p.widths; p.count == 2 && p.ahead == 2 && (min(w[0], w[1]) == 0 && max(w[0], w[1]) <= 2 || w[0] == 2 && w[1] == 2 && !p.dotted) {
		p.Yearless = p.field(1972, 4)
	}
	if p.count < len(p.fields) {
		return p.count == 0 && p.HasClock
	}
	w := p.widths
	var orders Order
	switch {
	case w[1] == 4 || w[2] == 0 || w[0] == 0 && w[1] == 0 || p.loose && w[0] != 0 && w[1] != 0:
	case w[0] == 4:
		orders, p.Spelled = YearFirst, true
	case w[2] == 1:
	case w[0] == 0:
		orders, p.Spelled = MonthFirst, true
	case w[1] == 0:
		orders, p.Spelled = DayFirst, true
	case w[0] == 2 && w[2] == 2:
		orders = DayFirst | MonthFirst | YearFirst
	default:
		orders = DayFirst | MonthFirst
	}
	for _, o := range Orders {
		if orders&o != 0 && p.exists(o) {
			p.Orders |= o
		}
	}
	return p.Orders != 0
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }
