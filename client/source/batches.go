package source

import (
	"errors"
	"math"
	"slices"

	"github.com/qbound/qbound/client/source/internal/measure"
	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/wording"
)

const (
	// batchSlots is the most slots in a batch: 128 KiB of them.
	batchSlots = 1 << 14
	// batchReadings is the most readings that Ingest takes in a batch.
	batchReadings = 4096
)

// errStopped unwinds a read whose consumer wants no more.
var errStopped = errors.New("stopped")

// batcher gathers slots into batches. Short batches share an array but never an
// element, so a slow pipe costs no more memory than a file.
type batcher struct {
	yield   func(*qboundv1.Samples) bool
	stopped bool
	clock   clock

	first uint64    // the index of bits[0]
	bits  []float64 // the slots in hand, with room for more
	sent  uint64    // the index just past the last slot yielded

	// counts has a list for each of a device's counts: one number for each of bits,
	// or none if it is unknown in those slots.
	counts [measure.NumCounts][]float64

	gaps, unknown uint64 // runs of unknown slots, and the slots in them
	gapEnd        uint64 // the index just past the latest

	readings []*qboundv1.Reading // in hand, in place of slots
}

// room returns space for at least one more slot. Fill some, then call extend.
func (b *batcher) room() ([]float64, error) {
	if len(b.bits) == cap(b.bits) {
		if err := b.flush(); err != nil {
			return nil, err
		}
		b.bits = make([]float64, 0, batchSlots)
	}
	return b.bits[len(b.bits):cap(b.bits)], nil
}

func (b *batcher) extend(slots int) { b.bits = b.bits[:len(b.bits)+slots] }

// add appends a slot.
func (b *batcher) add(bits float64) error {
	room, err := b.room()
	if err != nil {
		return err
	}
	room[0] = bits
	b.extend(1)
	return nil
}

// skip passes over unknown slots.
func (b *batcher) skip(slots uint64) error {
	err := b.flush()
	if b.gaps == 0 || b.first > b.gapEnd {
		b.gaps++
	}
	b.first += slots
	b.unknown += slots
	b.gapEnd = b.first
	return err
}

// close appends a slot, which is unknown if bits is NaN.
func (b *batcher) close(bits float64) error {
	if math.IsNaN(bits) {
		return b.skip(1)
	}
	return b.add(bits)
}

// closeWith is close for a slot that comes with a device's counts. It starts a new
// batch unless the same counts are known as in the slots in hand.
func (b *batcher) closeWith(bits float64, counts *measure.Counts) error {
	if math.IsNaN(bits) {
		return b.skip(1)
	}
	for i, n := range counts {
		if math.IsNaN(n) != (len(b.counts[i]) == 0) {
			if err := b.flush(); err != nil {
				return err
			}
			break
		}
	}
	if err := b.add(bits); err != nil {
		return err
	}
	for i, n := range counts {
		if !math.IsNaN(n) {
			b.counts[i] = append(b.counts[i], n)
		}
	}
	return nil
}

func (b *batcher) slots() uint64 { return b.first + uint64(len(b.bits)) }

func (b *batcher) describeGaps() string {
	if b.gaps == 0 {
		return "no gaps"
	}
	return wording.Count(b.gaps, "gap") + " of " + wording.Count(b.unknown, "slot") + " in all"
}

func (b *batcher) anyKnown() bool { return b.slots() > b.unknown }

// addReading appends a reading.
func (b *batcher) addReading(r *qboundv1.Reading) error {
	b.readings = append(b.readings, r)
	if len(b.readings) > batchReadings {
		return b.flush()
	}
	return nil
}

// flush yields the slots in hand, if any, or all readings but the newest. That one
// is kept so that the last batch, which has Flush set, is never empty: a server
// tells by its readings whether a batch is being sent again.
func (b *batcher) flush() error {
	if len(b.readings) > 1 {
		b.sendReadings(len(b.readings)-1, false)
	}
	if len(b.bits) > 0 {
		b.send()
	}
	if b.stopped {
		return errStopped
	}
	return nil
}

// finish is flush, but also marks any unknown slots at the end, and keeps no
// reading back.
func (b *batcher) finish() error {
	if len(b.readings) > 0 {
		b.sendReadings(len(b.readings), true)
	}
	if b.first > b.sent {
		b.send()
	}
	return b.flush()
}

func (b *batcher) send() {
	batch := &qboundv1.Samples{
		FirstSlot:      b.first,
		Bits:           slices.Clip(b.bits),
		DroppedBits:    b.counts[measure.DroppedOctets],
		DroppedPackets: b.counts[measure.DroppedPackets],
		SentPackets:    b.counts[measure.SentPackets],
		PeakQueueBits:  b.counts[measure.PeakQueue],
	}
	clear(b.counts[:])
	b.first += uint64(len(b.bits))
	b.sent = b.first
	b.bits = b.bits[len(b.bits):]
	b.stopped = b.stopped || !b.yield(batch)
}

func (b *batcher) sendReadings(n int, last bool) {
	batch := &qboundv1.Samples{Readings: b.readings[:n:n], TimeUnit: qboundv1.TimeUnit_TIME_UNIT_NANOSECONDS, Flush: last}
	b.readings = b.readings[n:]
	b.stopped = b.stopped || !b.yield(batch)
}
