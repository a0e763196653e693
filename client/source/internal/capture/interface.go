package capture

import (
	"fmt"
	"math"
	"math/bits"
	"time"
)

// A description is what pcapng says of an interface.
type description struct {
	name      string
	linkType  linkType
	perSecond uint64 // ticks of its clock
	epoch     uint64 // the Unix second at which they start, in two's complement
}

// time returns the time after so many ticks, rounded down to a nanosecond.
func (d *description) time(ticks uint64) time.Time {
	high, low := bits.Mul64(ticks%d.perSecond, uint64(time.Second))
	nanos, _ := bits.Div64(high, low, d.perSecond)
	return time.Unix(int64(ticks/d.perSecond+d.epoch), int64(nanos))
}

func (r *records) readInterface(length uint32) error {
	if len(r.interfaces) == maxInterfaces {
		return fmt.Errorf("a section has more than the limit of %d interfaces", maxInterfaces)
	}
	const nameOption, resolutionOption, offsetOption = 2, 9, 14
	var d description
	resolution := byte(6) // microseconds
	err := r.readDescriptor(length, 16, func(code uint16, value []byte) {
		switch {
		case code == nameOption:
			d.name = string(value)
		case code == resolutionOption && len(value) > 0:
			resolution = value[0]
		case code == offsetOption && len(value) >= 8:
			d.epoch = r.order.Uint64(value)
		}
	})
	if err != nil {
		return err
	}
	if d.perSecond, err = ticksPerSecond(resolution); err != nil {
		return err
	}
	d.linkType = linkType(r.order.Uint16(r.record[8:]))
	r.interfaces = append(r.interfaces, d)
	r.losses.addInterface()
	return nil
}

// ticksPerSecond decodes a resolution: a power of ten or, if its top bit is set, of two.
func ticksPerSecond(resolution byte) (uint64, error) {
	base, exponent := uint64(10), resolution&0x7f
	if resolution&0x80 != 0 {
		base = 2
	}
	ticks := uint64(1)
	for range exponent {
		if ticks > math.MaxUint64/base {
			return 0, fmt.Errorf("an interface's clock ticks %d^%d times a second, more than 64 bits can count", base, exponent)
		}
		ticks *= base
	}
	return ticks, nil
}

// checkInterface refuses an index that the section has not described.
func (r *records) checkInterface(index uint32) error {
	if index >= uint32(len(r.interfaces)) {
		return fmt.Errorf("a block is about interface %d, which its section has not described", index)
	}
	return nil
}
