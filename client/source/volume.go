package source

import (
	"bytes"
	"fmt"
	"math"
	"regexp"
	"time"
)

// scale turns a file's numbers into bits, by multiplying by n·10^exp·unitBits.
// It works in decimal and rounds last, so a whole result up to 2⁵³ is exact.
type scale struct {
	n        uint64
	exp      int     // −9 … 0
	unitBits float64 // 1 or 8: a power of two, so it adds no rounding

	// Whole numbers up to wholeLimit may take the short cut of wholeBits.
	wholeLimit          uint64
	multiplier, divisor float64
}

func newScale(v Values, slot time.Duration) scale {
	s := scale{n: 1, unitBits: 8}
	if v == Bits || v == BitsPerSecond {
		s.unitBits = 1
	}
	if v.isRate() {
		for s.n, s.exp = uint64(slot), -9; s.n%10 == 0 && s.exp < 0; s.exp++ {
			s.n /= 10
		}
	}
	s.wholeLimit = exactInts / s.n
	s.multiplier, s.divisor = float64(s.n)*s.unitBits, math.Pow10(-s.exp)
	return s
}

func (s *scale) bits(d decimal) float64 { return d.times(s.n, s.exp).float() * s.unitBits }

func (s *scale) wholeBits(n uint64) float64 { return float64(int64(n)) * s.multiplier / s.divisor }

// volumeParser reads the cells of one column as bits.
type volumeParser struct {
	scale scale
	// ungrouped is set once a cell has shown that the column does not put a
	// point between thousands. Until then, 1.234 could be either number.
	ungrouped bool
}

var maybeGrouped = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}$`)

func (p *volumeParser) parse(cell []byte) (float64, error) {
	d, ok := parseDecimal(cell)
	if !ok {
		return 0, notANumber(cell)
	}
	if d.negative {
		return 0, fmt.Errorf("%s is negative, and traffic cannot be; correct it, or %s", quote(cell), markUnknown)
	}
	if !p.ungrouped {
		whole, fraction, point := bytes.Cut(cell, []byte("."))
		if len(fraction) == 3 && maybeGrouped.Match(cell) {
			return 0, fmt.Errorf("%s could be a fraction or %s%s; remove the separators between thousands, or write %s0 on this line to show that points mark fractions",
				quote(cell), whole, fraction, cell)
		}
		p.ungrouped = point || d.digits >= 1000
	}
	volume := p.scale.bits(d)
	if math.IsInf(volume, 1) {
		return 0, fmt.Errorf("%s is too large to count in bits; correct it, or %s", quote(cell), markUnknown)
	}
	return volume, nil
}

const markUnknown = `put an empty cell ("") in its place to mark the slot as unknown`

// notANumber explains a cell that parseDecimal refused.
func notANumber(cell []byte) error {
	switch {
	case isAny(cell, infinities):
		return fmt.Errorf("%s is infinite; correct it, or %s", quote(cell), markUnknown)
	case isAny(cell, placeholders):
		return fmt.Errorf("%s is not a number; correct it, or %s", quote(cell), markUnknown)
	case isValue(cell):
		return fmt.Errorf("%s is not a plain number; write it like 1234.5, with no unit, decimal comma or separator between thousands", quote(cell))
	}
	return fmt.Errorf("%s is not a number; correct it, or start the line with # if it is a note", quote(cell))
}
