// Package traffic turns a link's samples into bounds, period by period.
//
// Traffic is taken to be stationary within a period, and to change between
// periods. Each period's result follows from its own samples and the state that
// the last one left, so memory does not grow with the number of periods.
//
// Amounts are in bits. Bad input gets a *queue.InputError.
package traffic

import (
	"fmt"
	"math/big"
	"strconv"
	"time"

	"github.com/qbound/qbound/solver/queue"
)

// Settings describes a link, and how to analyse it.
type Settings struct {
	// Slot is the time that one sample covers.
	Slot time.Duration
	// Capacity is the rate at which the link sends, in bit/s.
	Capacity float64
	// Buffer is the most that can wait at the end of a slot, in bits.
	Buffer float64
	// Period is a whole number of slots. Zero makes all samples one period.
	Period time.Duration
	// Solver applies to each period.
	Solver queue.Options
}

func invalid(field, format string, args ...any) error {
	return &queue.InputError{Field: field, Reason: fmt.Sprintf(format, args...)}
}

// Validate reports what is wrong with s, if anything.
func (s Settings) Validate() error {
	switch {
	case s.Slot <= 0:
		return invalid("slot", "%v is not above zero; give the time that one sample covers", s.Slot)
	case !(s.Capacity >= 0 && s.Capacity <= queue.MaxAmount/max(1, s.Slot.Seconds())):
		return invalid("capacity", "%v is out of range; give a rate from 0 to %v bit/s, and as many bits a slot", s.Capacity, queue.MaxAmount)
	case s.Period < 0 || s.Period%s.Slot != 0:
		return invalid("period", "%v is not a whole number of %v slots", s.Period, s.Slot)
	case s.Period/s.Slot > queue.MaxSlots:
		return invalid("period", "%v is %d slots, and the limit is %d", s.Period, s.Period/s.Slot, queue.MaxSlots)
	}
	return s.Queue().Validate(s.Solver)
}

// Queue returns the link as a slotted queue. The capacity is read as the
// decimal that it prints as, and the service is rounded only once: 110 Mbit/s
// for 40 ms is exactly 4,400,000 bits.
func (s Settings) Queue() queue.Queue {
	q := queue.Queue{Service: s.Capacity, Buffer: s.Buffer}
	if rate, ok := new(big.Rat).SetString(strconv.FormatFloat(s.Capacity, 'g', -1, 64)); ok {
		q.Service, _ = rate.Mul(rate, big.NewRat(int64(s.Slot), int64(time.Second))).Float64()
	}
	return q
}
