// Package decimal reads and scales numbers in base ten, so that they are rounded
// to binary only once, at the end.
package decimal

import (
	"math"
	"math/bits"
	"strconv"
)

// Number is a number as written, ±Digits·10^Exp, to 19 significant digits.
type Number struct {
	Digits   uint64
	Exp      int
	Negative bool // never set for zero
}

// Parse reads a number such as 12, -0.5 or 1.25e6, and nothing looser.
func Parse(text []byte) (d Number, ok bool) {
	text, negative := cutSign(text)
	point, i := -1, 0 // the indexes of any point, and of what follows the digits
	for ; i < len(text); i++ {
		digit := text[i] - '0'
		if digit > 9 {
			if text[i] != '.' || point >= 0 {
				break
			}
			point = i
			continue
		}
		if d.Digits < 1e18 {
			d.Digits = d.Digits*10 + uint64(digit)
		} else {
			d.Exp++
		}
	}
	ok = i > 0
	if point >= 0 {
		d.Exp -= i - point - 1
		ok = i > 1
	}
	text = text[i:]
	if ok && len(text) > 0 {
		var exp int
		exp, ok = parseExponent(text)
		d.Exp += exp
	}
	if d.Digits == 0 {
		return Number{}, ok
	}
	d.Negative = negative
	return d, ok
}

func parseExponent(text []byte) (exp int, ok bool) {
	if text[0] != 'e' && text[0] != 'E' {
		return 0, false
	}
	text, negative := cutSign(text[1:])
	for _, c := range text {
		if c < '0' || c > '9' {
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

// Times returns |d|·n·10^exp, to at least 19 significant digits.
func (d Number) Times(n uint64, exp int) Number {
	hi, lo := bits.Mul64(d.Digits, n)
	for ; hi > 0; exp++ {
		lo, _ = bits.Div64(hi%10, lo, 10)
		hi /= 10
	}
	return Number{Digits: lo, Exp: d.Exp + exp}
}

// MaxExact is the limit up to which a float64 holds every whole number.
const MaxExact = 1 << 53

// Float returns the float64 nearest to |d|, which may be +Inf.
func (d Number) Float() float64 {
	// With both operands exact, one operation rounds once.
	if d.Digits <= MaxExact && -22 <= d.Exp && d.Exp <= 22 {
		if d.Exp < 0 {
			return float64(d.Digits) / math.Pow10(-d.Exp)
		}
		return float64(d.Digits) * math.Pow10(d.Exp)
	}
	text := strconv.AppendUint(make([]byte, 0, 32), d.Digits, 10)
	text = strconv.AppendInt(append(text, 'e'), int64(d.Exp), 10)
	f, _ := strconv.ParseFloat(string(text), 64) // +Inf is the only failure
	return f
}

// Fixed returns d·10^exp with its fraction cut off. It fails from ±2⁶² outwards,
// so that the difference of two results cannot overflow.
func (d Number) Fixed(exp int) (n int64, ok bool) {
	const limit = 1 << 62
	u := d.Digits
	for exp += d.Exp; exp < 0 && u > 0; exp++ {
		u /= 10
	}
	for ; exp > 0 && u > 0; exp-- {
		if u > limit/10 {
			return 0, false
		}
		u *= 10
	}
	if d.Negative {
		return -int64(u), u < limit
	}
	return int64(u), u < limit
}
