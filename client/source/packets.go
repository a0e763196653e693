package source

import (
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"
)

// packetReader makes a packet of each row of a table.
type packetReader struct {
	table                  *table
	timeColumn, sizeColumn int
	clock                  clock
	sizes                  volumeParser
	anySize                bool
	timeline               timeline
}

func readPackets(t *table, o Options, out *batcher) error {
	timeColumn, sizeColumn, err := packetColumns(t, o.Column)
	if err != nil {
		return err
	}
	p := packetReader{
		table:      t,
		timeColumn: timeColumn,
		sizeColumn: sizeColumn,
		clock:      newClock(words(t.name(timeColumn))),
		sizes:      volumeParser{scale: newScale(Packets, o.Slot)},
		timeline:   newTimeline(o.Slot, out),
	}
	for err == nil {
		if err = p.readRow(); err != nil {
			err = &lineError{t.number, err}
			break
		}
		err = t.advance()
	}
	if stop := p.timeline.finish(); stop != nil {
		return stop
	}
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case !p.anySize:
		return errors.New("it has no samples, since every size is empty; pass --column with the column that has the sizes")
	}
	return nil
}

func (p *packetReader) readRow() error {
	timeCell, sizeCell := p.table.row[p.timeColumn], p.table.row[p.sizeColumn]
	at, err := p.clock.parse(timeCell)
	if err != nil {
		return err
	}
	size := math.NaN()
	if len(sizeCell) > 0 {
		if size, err = p.sizes.parse(sizeCell); err != nil {
			return err
		}
		if whole := math.Floor(size / 8); whole*8 != size || whole > math.MaxUint32 {
			return fmt.Errorf("%s is not a packet's size, which is a whole number of bytes under 4 GiB; put the time first and the size second, or pass --column with the sizes", quote(sizeCell))
		}
		p.anySize = true
	}
	if err := p.timeline.add(packet{at, size}); err != nil {
		return fmt.Errorf("the time %s %w", quote(timeCell), err)
	}
	return nil
}

// Words in a header that say what a column of a packet list holds.
var (
	timeWords  = []string{"time", "timestamp", "ts", "t", "epoch", "seconds", "secs", "sec"}
	sizeWords  = []string{"length", "len", "size", "bytes", "octets"}
	deltaWords = []string{"delta", "gap", "iat", "inter", "interarrival", "next"}
	unitWords  = []string{"bit", "bits", "kb", "kib", "mb", "mib"}
)

// packetColumns finds the times and the sizes: by the user's choice of sizes,
// then by the header, then by their usual order.
func packetColumns(t *table, column string) (timeColumn, sizeColumn int, err error) {
	filled := t.columns(func(i int) bool { return len(t.row[i]) > 0 || t.name(i) != "" || t.width == 2 })
	if len(filled) < 2 {
		return 0, 0, t.errorf("%s is not a time and a size; give both on each row, or pass another --values for a column of volumes", quote(t.row[0]))
	}
	times := t.columns(func(i int) bool { return mentions(t.name(i), timeWords) })
	sizes := t.columns(func(i int) bool { return mentions(t.name(i), sizeWords) && !slices.Contains(times, i) })
	switch {
	case column != "":
		if sizeColumn, err = t.find(column); err != nil {
			return 0, 0, err
		}
	case len(sizes) == 1:
		sizeColumn = sizes[0]
	case len(filled) == 2 && slices.Equal(times, filled[1:]):
		sizeColumn = filled[0]
	case len(filled) == 2:
		sizeColumn = filled[1]
	default:
		return 0, 0, t.errorf("several columns could be the packets' sizes; pass --column with one of %s", t.describe(filled))
	}

	isSize := func(i int) bool { return i == sizeColumn }
	times, others := slices.DeleteFunc(times, isSize), slices.DeleteFunc(filled, isSize)
	switch {
	case len(times) == 1:
		timeColumn = times[0]
	case len(others) == 1, t.header == nil && sizeColumn != 0:
		timeColumn = others[0]
	default:
		return 0, 0, t.errorf(`several columns could be the packets' times: %s; name just one of them "time" in a header`, t.describe(others))
	}

	if name := t.name(timeColumn); mentions(name, deltaWords) {
		return 0, 0, fmt.Errorf("the column %s holds the gaps between packets; give each packet's own time", quote(name))
	}
	if name := t.name(sizeColumn); mentions(name, unitWords) {
		return 0, 0, fmt.Errorf("the column %s is not in bytes; give each packet's size in bytes", quote(name))
	}
	return timeColumn, sizeColumn, nil
}

var wordPattern = regexp.MustCompile(`\p{Lu}+\p{Ll}*|\p{Ll}+`)

// words splits a name such as frame.time_epoch or sizeBytes, in lower case.
func words(name string) []string {
	found := wordPattern.FindAllString(name, -1)
	for i, w := range found {
		found[i] = strings.ToLower(w)
	}
	return found
}

func mentions(name string, vocabulary []string) bool {
	return slices.ContainsFunc(words(name), func(w string) bool { return slices.Contains(vocabulary, w) })
}
