package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// readCounter makes a reading of each row of a table.
func readCounter(t *table, o Options, out *batcher) error {
	timeColumn, octetsColumn, err := counterColumns(t, o.Column)
	if err != nil {
		return err
	}
	times := newClock(words(t.name(timeColumn)))
	for ; err == nil; err = t.advance() {
		octets := t.row[octetsColumn]
		if len(octets) == 0 || bytes.EqualFold(octets, []byte("NaN")) {
			continue // a missed poll, which the next difference covers
		}
		r, err := parseReading(&times, t.row[timeColumn], octets)
		if err != nil {
			return &lineError{t.number, err}
		}
		if err := out.addReading(r); err != nil {
			return err
		}
	}
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case len(out.readings) == 0:
		return errors.New("it has no readings, only empty cells; pass --column with the column that has the counter")
	}
	return nil
}

func parseReading(times *clock, timeCell, octetsCell []byte) (*qboundv1.Reading, error) {
	at, err := times.parse(timeCell)
	if errors.Is(err, errFarTime) {
		at = math.MaxInt64 // for the server to refuse and count, like any wrong time
	} else if err != nil {
		return nil, err
	}
	octets, err := strconv.ParseUint(string(octetsCell), 10, 64)
	if err != nil {
		return nil, fmt.Errorf("%s is not a counter's value; give a whole number of octets below 2^64 with every digit, or leave the cell empty", quote(octetsCell))
	}
	return &qboundv1.Reading{Time: int64(at), Octets: octets}, nil
}

// counterColumns finds the times and the counter: by the user's choice of
// counter, then by the header, then by their usual order.
func counterColumns(t *table, column string) (timeColumn, octetsColumn int, err error) {
	if t.width < 2 {
		return 0, 0, t.errorf("%s is not a time and a counter's value; give both on each row", quote(t.row[0]))
	}
	times := t.columns(func(i int) bool { return mentions(t.name(i), timeWords) })
	switch {
	case column != "":
		if octetsColumn, err = t.find(column); err != nil {
			return 0, 0, err
		}
	case t.width > 2:
		return 0, 0, t.errorf("several columns could be the counter; pass --column with one of %s", t.describe(t.all()))
	case !slices.Equal(times, []int{1}):
		octetsColumn = 1
	}

	switch times = slices.DeleteFunc(times, func(i int) bool { return i == octetsColumn }); {
	case len(times) == 1:
		timeColumn = times[0]
	case t.width == 2:
		timeColumn = 1 - octetsColumn
	case len(times) > 1 || octetsColumn == 0:
		return 0, 0, t.errorf(`several columns could be the readings' times; name just one of them "time" in a header`)
	}
	if name := t.name(octetsColumn); mentions(name, unitWords) {
		return 0, 0, fmt.Errorf("the column %s is not in octets; give the counter in octets", quote(name))
	}
	return timeColumn, octetsColumn, nil
}
