package traffic

import (
	"math"
	"slices"

	"github.com/qbound/qbound/solver/queue"
)

// MaxPeriods is the most periods in one series of samples.
const MaxPeriods = math.MaxInt32

// A Period is the samples of consecutive slots.
type Period struct {
	// Number and FirstSlot count from zero.
	Number    int
	FirstSlot uint64
	// Bits holds what arrived in each slot, or NaN if that is unknown.
	Bits []float64
	// Short is true if the samples ended before the period did.
	Short bool
}

// Known returns the samples of the known slots, in order. They may share memory
// with p.Bits.
func (p Period) Known() []float64 {
	if !slices.ContainsFunc(p.Bits, math.IsNaN) {
		return p.Bits
	}
	return slices.DeleteFunc(slices.Clone(p.Bits), math.IsNaN)
}

// A cutter cuts a series of samples into periods.
type cutter struct {
	slots int // in a period; zero for no end
	open  Period
}

func (c *cutter) next() uint64 { return c.open.FirstSlot + uint64(len(c.open.Bits)) }

// finish passes the open period to closed, if it has any slot.
func (c *cutter) finish(closed func(Period) error) error {
	p := c.open
	if len(p.Bits) == 0 {
		return nil
	}
	p.Short = c.slots > 0
	c.open = Period{Number: p.Number + 1, FirstSlot: c.next()}
	return closed(p)
}

// add takes samples from a slot on, and passes each period that they close to
// closed. It checks them first, so a bad batch changes nothing.
func (c *cutter) add(first uint64, bits []float64, closed func(Period) error) error {
	end := first + uint64(len(bits))
	switch next := c.next(); {
	case first < next:
		return invalid("first_slot", "%d goes back; the next slot is %d", first, next)
	case first-next > queue.MaxSlots:
		return invalid("first_slot", "%d skips %d slots, and the limit is %d", first, first-next, queue.MaxSlots)
	case c.slots == 0 && end > queue.MaxSlots:
		return invalid("period", "the samples run past the limit of %d slots in one period; set a shorter period", queue.MaxSlots)
	case c.slots > 0 && end/uint64(c.slots) >= MaxPeriods:
		return invalid("period", "the samples run past the limit of %d periods; set a longer period", MaxPeriods)
	}
	for i, v := range bits {
		if !(v >= 0 && v <= queue.MaxAmount) {
			return invalid("bits", "slot %d has %v; give an amount from 0 to %v, or skip the slot if it is unknown",
				first+uint64(i), v, queue.MaxAmount)
		}
	}

	for c.next() < end {
		room := end - c.next()
		if c.slots > 0 {
			room = min(room, uint64(c.slots-len(c.open.Bits)))
		}
		if at := c.next(); at < first {
			for range min(room, first-at) {
				c.open.Bits = append(c.open.Bits, math.NaN())
			}
		} else {
			c.open.Bits = append(c.open.Bits, bits[at-first:][:room]...)
		}
		if full := c.open; len(full.Bits) == c.slots {
			c.open = Period{Number: full.Number + 1, FirstSlot: c.next(), Bits: make([]float64, 0, c.slots)}
			if err := closed(full); err != nil {
				return err
			}
		}
	}
	return nil
}
