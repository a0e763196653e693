// Package source turns files of traffic measurements into the volumes of
// consecutive slots, or into readings of a counter, streaming in constant memory.
//
// It reads a column of numbers, alone or from a delimited table; lists of
// packets with a time and a size; and lists of a counter's values with their
// times. What it cannot read for certain it refuses, naming the line and the mend.
package source

// Input passes through these stages:
//
//	decode.go            bytes to UTF-8 text
//	lines.go             text to lines
//	cells.go, table.go   lines to rows of cells, under a header
//	volume.go, clock.go  a cell to bits or to a time, by way of decimal.go
//	column.go            rows to slots, one each
//	packets.go           rows to packets, which timeline.go sums into slots
//	counter.go           rows to readings, which the server turns into slots
//	batches.go           slots or readings to messages

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// Values says what the numbers in a file measure. It has no default, since
// nothing in a number tells bits from bytes or a rate from a volume.
type Values int

// The kinds of measurement.
const (
	Bytes          Values = iota + 1 // each row is one slot's bytes
	Bits                             // each row is one slot's bits
	BytesPerSecond                   // each row is one slot's mean rate
	BitsPerSecond                    // each row is one slot's mean rate
	Packets                          // each row is a packet's time and its size in bytes
	Counter                          // each row is a time and the octets counted so far
)

// valuesNames is in the order of the constants.
var valuesNames = []string{"bytes", "bits", "bytes/s", "bits/s", "packets", "counter"}

// ParseValues is the inverse of [Values.String]. It ignores letter case.
func ParseValues(s string) (Values, error) {
	i := slices.Index(valuesNames, strings.ToLower(s))
	if i < 0 {
		return 0, fmt.Errorf("%s is not a kind of value; use one of %s", quote(s), strings.Join(valuesNames, ", "))
	}
	return Bytes + Values(i), nil
}

// String returns bytes, bits, bytes/s, bits/s, packets or counter.
func (v Values) String() string {
	if !v.valid() {
		return fmt.Sprintf("Values(%d)", int(v))
	}
	return valuesNames[v-Bytes]
}

func (v Values) valid() bool { return v >= Bytes && int(v-Bytes) < len(valuesNames) }

func (v Values) isRate() bool { return v == BytesPerSecond || v == BitsPerSecond }

// Options says how to read a file.
type Options struct {
	// Name is what errors call the file.
	Name string
	// Values says what the numbers measure. It is required.
	Values Values
	// Slot is the length of a slot. Rates and packets require it.
	Slot time.Duration
	// Column picks the values, the packets' sizes or the counter, by a name in
	// the header or a number from 1. It may be empty when the file leaves no doubt.
	Column string
}

func (o Options) validate() error {
	if !o.Values.valid() {
		return fmt.Errorf("what its numbers measure is not given; pass --values with one of %s", strings.Join(valuesNames, ", "))
	}
	if o.Slot < 0 || o.Slot == 0 && (o.Values.isRate() || o.Values == Packets) {
		return fmt.Errorf("the slot is %v; pass a --slot above zero, such as 10ms", o.Slot)
	}
	return nil
}

// Read returns the slots that r describes, in order, in batches of at most
// 16,384 that the caller may keep. Slots that FirstSlot skips are unknown; when
// the input ends with some, a last batch with no bits marks them.
//
// Every finished slot is yielded before Read waits for more of r. An error ends
// the sequence, after the slots that r would give if it ended at the row before.
// The sequence consumes r, so use it once.
//
// With [Counter], the batches hold readings instead, at most 4,096 each, and the
// last has Flush set. The newest reading is kept back for that batch.
func Read(r io.Reader, o Options) iter.Seq2[*qboundv1.Samples, error] {
	return func(yield func(*qboundv1.Samples, error) bool) {
		out := &batcher{yield: func(v *qboundv1.Samples) bool { return yield(v, nil) }}
		err := read(r, o, out)
		if out.finish() == nil && err != nil {
			yield(nil, named(cmp.Or(o.Name, "input"), err))
		}
	}
}

func read(r io.Reader, o Options, out *batcher) error {
	if err := o.validate(); err != nil {
		return err
	}
	text, err := decode(r)
	if err != nil {
		return err
	}
	t, err := openTable(newLines(text, out.flush), o.Column)
	if errors.Is(err, io.EOF) {
		return errors.New("it has no samples; give a file with a number, or a packet's time and size, on each line")
	}
	if err != nil {
		return err
	}
	switch o.Values {
	case Packets:
		return readPackets(t, o, out)
	case Counter:
		return readCounter(t, o, out)
	default:
		return readColumn(t, o, out)
	}
}
