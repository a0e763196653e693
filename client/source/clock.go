package source

import (
	"errors"
	"fmt"
	"time"
)

// timeUnit is a unit of 10^timeUnit nanoseconds.
type timeUnit int

const (
	nanoseconds  timeUnit = 0
	microseconds timeUnit = 3
	milliseconds timeUnit = 6
	seconds      timeUnit = 9
)

var timeUnitWords = map[string]timeUnit{
	"ns": nanoseconds, "nsec": nanoseconds, "nanos": nanoseconds, "nanoseconds": nanoseconds,
	"us": microseconds, "µs": microseconds, "μs": microseconds, "usec": microseconds, "micros": microseconds, "microseconds": microseconds,
	"ms": milliseconds, "msec": milliseconds, "millis": milliseconds, "milliseconds": milliseconds,
}

var errFarTime = errors.New("is more than a century from zero; correct it, and give every time in the same unit")

// clock reads the cells of one column as times, without passing through floats.
// The column's name settles the unit, or else its first time does.
type clock struct {
	unit    timeUnit
	settled bool
}

func newClock(nameWords []string) clock {
	for _, w := range nameWords {
		if unit, ok := timeUnitWords[w]; ok {
			return clock{unit: unit, settled: true}
		}
	}
	return clock{}
}

// parse returns a time since the column's own zero.
func (c *clock) parse(cell []byte) (time.Duration, error) {
	if len(cell) == 0 {
		return 0, errors.New("the row has no time; give it one, or remove the row")
	}
	d, ok := parseDecimal(cell)
	if !ok {
		return 0, fmt.Errorf("%s is not a time that can be read; give a plain number of seconds such as 12.5, or a Unix time in s, ms, us or ns", quote(cell))
	}
	if !c.settled {
		if c.unit, c.settled = unitOf(d); !c.settled {
			return 0, fmt.Errorf("the time %s is too large for seconds, and is no Unix time in ms, us or ns; name its unit in a header, such as time_ns", quote(cell))
		}
	}
	ns, ok := d.fixed(int(c.unit))
	if !ok {
		return 0, fmt.Errorf("the time %s %w", quote(cell), errFarTime)
	}
	return time.Duration(ns), nil
}

// unitOf tells a time's unit by its size. It is seconds if it can be, or else
// the unit that makes it a Unix time between 1985 and 2116, which at most one
// does.
func unitOf(d decimal) (timeUnit, bool) {
	const earliest = 5e17 // ns
	for _, unit := range []timeUnit{seconds, milliseconds, microseconds, nanoseconds} {
		if ns, ok := d.fixed(int(unit)); ok {
			return unit, unit == seconds || ns >= earliest
		}
	}
	return 0, false
}
