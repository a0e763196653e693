package source

import (
	"math"
	"math/bits"
	"strconv"
)

// decimal is a number as written, ±digits·10^exp, to 19 significant digits.
type decimal struct {
	digits   uint64
	exp      int
	negative bool // never set for zero
}

// parseDecimal reads a number such as 12, -0.5 or 1.25e6, and nothing looser.
func parseDecimal(text []byte) (d decimal, ok bool) {
	text, negative := cutSign(text)
	point := false
	for ; len(text) > 0; text = text[1:] {
		c := text[0]
		if c == '.' && !point {
			point = true
			continue
		}
		if !isDigit(c) {
			break
		}
		ok = true
		if d.digits < 1e18 {
			d.digits = d.digits*10 + uint64(c-'0')
		} else {
			d.exp++
		}
		if point {
			d.exp--
		}
	}
	if ok && len(text) > 0 {
		var exp int
		exp, ok = parseExponent(text)
		d.exp += exp
	}
	if d.digits == 0 {
		return decimal{}, ok
	}
	d.negative = negative
	return d, ok
}

func parseExponent(text []byte) (exp int, ok bool) {
	if text[0] != 'e' && text[0] != 'E' {
		return 0, false
	}
	text, negative := cutSign(text[1:])
	for _, c := range text {
		if !isDigit(c) {
			return 0, false
		}
		exp = min(exp*10+int(c-'0'), 1e6) // far beyond any float64, after any line of digits
	}
	if negative {
		exp = -exp
	}
	return exp, len(text) > 0
}

func cutSign(text []byte) (rest []byte, negative bool) {
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		return text[1:], text[0] == '-'
	}
	return text, false
}

// times returns |d|·n·10^exp, to at least 19 significant digits.
func (d decimal) times(n uint64, exp int) decimal {
	hi, lo := bits.Mul64(d.digits, n)
	for ; hi > 0; exp++ {
		lo, _ = bits.Div64(hi%10, lo, 10)
		hi /= 10
	}
	return decimal{digits: lo, exp: d.exp + exp}
}

// exactInts is the limit up to which a float64 holds every whole number.
const exactInts = 1 << 53

// float returns the float64 nearest to |d|, which may be +Inf.
func (d decimal) float() float64 {
	// With both operands exact, one operation rounds once.
	if d.digits <= exactInts && -22 <= d.exp && d.exp <= 22 {
		if d.exp < 0 {
			return float64(d.digits) / math.Pow10(-d.exp)
		}
		return float64(d.digits) * math.Pow10(d.exp)
	}
	text := strconv.AppendUint(make([]byte, 0, 32), d.digits, 10)
	text = strconv.AppendInt(append(text, 'e'), int64(d.exp), 10)
	f, _ := strconv.ParseFloat(string(text), 64) // +Inf is the only failure
	return f
}

// fixed returns d·10^exp with its fraction cut off. It fails from ±2⁶² outwards,
// so that the difference of two results cannot overflow.
func (d decimal) fixed(exp int) (n int64, ok bool) {
	const limit = 1 << 62
	u := d.digits
	for exp += d.exp; exp < 0 && u > 0; exp++ {
		u /= 10
	}
	for ; exp > 0 && u > 0; exp-- {
		if u > limit/10 {
			return 0, false
		}
		u *= 10
	}
	if d.negative {
		return -int64(u), u < limit
	}
	return int64(u), u < limit
}
