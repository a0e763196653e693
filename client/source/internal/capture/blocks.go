package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// The types of pcapng's blocks.
const (
	sectionBlock    = 0x0a0d0d0a
	interfaceBlock  = 1
	oldPacketBlock  = 2
	untimedBlock    = 3
	statisticsBlock = 5
	packetBlock     = 6
)

// readBlock reads a block. If it has a packet, it fills in p and reports so.
func (r *records) readBlock(p *packet) (filled bool, err error) {
	if err := r.take(12); err != nil {
		return false, err
	}
	if binary.BigEndian.Uint32(r.record) == sectionBlock {
		r.losses.endSection()
		r.order, r.interfaces = orderOf(r.record[8:], sectionMagic), r.interfaces[:0]
		if r.order == nil {
			return false, errors.New("a section has no byte-order mark")
		}
	}
	kind, length := r.order.Uint32(r.record), r.order.Uint32(r.record[4:])
	if length < 12 || length%4 != 0 || length > maxBlock {
		return false, fmt.Errorf("a block claims %d bytes, not a multiple of 4 from 12 to the limit of %d", length, maxBlock)
	}
	switch kind {
	case packetBlock, oldPacketBlock:
		return true, r.readPacketBlock(p, kind, length)
	case sectionBlock:
		return false, r.readSection(length)
	case statisticsBlock:
		return false, r.readStatistics(length)
	case interfaceBlock:
		return false, r.readInterface(length)
	case untimedBlock:
		return false, errors.New("a packet has no time (it is in a simple packet block)")
	}
	return false, r.skip(length - 12)
}

var errBlockLength = errors.New("a block's length does not agree with its content")

func (r *records) readPacketBlock(p *packet, kind, length uint32) error {
	const fixed, trailer = 28, 4
	if length < fixed+trailer {
		return errBlockLength
	}
	if err := r.take(fixed - 12); err != nil {
		return err
	}
	captured := r.order.Uint32(r.record[20:])
	if captured > length-fixed-trailer {
		return errBlockLength
	}
	if err := r.takeData(p); err != nil {
		return err
	}
	if err := r.skip(padTo4(captured) - captured); err != nil {
		return err
	}
	missed, err := r.readPacketOptions(p, length-fixed-trailer-padTo4(captured))
	if err != nil {
		return err
	}
	if err := r.takeLast(trailer, length); err != nil {
		return err
	}
	index := r.order.Uint32(r.record[8:])
	if kind == oldPacketBlock { // which has a shorter index, and then the count
		index, missed = uint32(r.order.Uint16(r.record[8:])), 0
		if n := r.order.Uint16(r.record[10:]); n != math.MaxUint16 {
			missed = uint64(n)
		}
	}
	if err := r.checkInterface(index); err != nil {
		return err
	}
	r.losses.addBetween(index, missed)
	described := &r.interfaces[index]
	p.time = described.time(uint64(r.order.Uint32(r.record[12:]))<<32 | uint64(r.order.Uint32(r.record[16:])))
	p.linkType, p.port.index, p.port.name = described.linkType, int(index), described.name
	p.readCookedHeader()
	p.port.shadowed = p.port.kernel < len(r.interfaces)
	return nil
}

// readPacketOptions consumes the given bytes of options, and keeps none in the
// record. It notes p's direction, and returns how many were missed before it.
func (r *records) readPacketOptions(p *packet, length uint32) (missed uint64, err error) {
	const header, flagsOption, dropCountOption = 4, 2, 4
	for end := len(r.record); length >= header; r.record = r.record[:end] {
		if err := r.take(header); err != nil {
			return 0, err
		}
		length -= header
		code, size := r.order.Uint16(r.record[end:]), min(padTo4(uint32(r.order.Uint16(r.record[end+2:]))), length)
		if err := r.take(size); err != nil {
			return 0, err
		}
		length -= size
		switch value := r.record[end+header:]; {
		case code == flagsOption && size == 4:
			p.direction = [4]direction{1: inbound, 2: outbound}[r.order.Uint32(value)&3]
		case code == dropCountOption && size == 8:
			missed = r.count(value)
		}
	}
	return missed, nil
}

func padTo4(size uint32) uint32 { return (size + 3) &^ 3 }

// count reads a number of packets, in which all ones stand for unknown.
func (r *records) count(value []byte) uint64 {
	if n := r.order.Uint64(value); n != math.MaxUint64 {
		return n
	}
	return 0
}

func (r *records) readSection(length uint32) error {
	if err := r.readDescriptor(length, 24, func(uint16, []byte) {}); err != nil {
		return err
	}
	// Some programs write 1.2, which the format's definition says to take as 1.0.
	major, minor := r.order.Uint16(r.record[12:]), r.order.Uint16(r.record[14:])
	if major != 1 || minor != 0 && minor != 2 {
		return fmt.Errorf("a section has version %d.%d, and only 1.0 and 1.2 are known", major, minor)
	}
	return nil
}

// readStatistics notes what an interface and the operating system have each dropped.
func (r *records) readStatistics(length uint32) error {
	const interfaceDropsOption, systemDropsOption = 5, 7
	var missed uint64
	err := r.readDescriptor(length, 20, func(code uint16, value []byte) {
		if (code == interfaceDropsOption || code == systemDropsOption) && len(value) == 8 {
			missed = sum(missed, r.count(value))
		}
	})
	if err != nil {
		return err
	}
	index := r.order.Uint32(r.record[8:])
	if err := r.checkInterface(index); err != nil {
		return err
	}
	r.losses.setTotal(index, missed)
	return nil
}

// readDescriptor reads a block whose options start after its fixed bytes. It shows
// each to see.
func (r *records) readDescriptor(length, fixed uint32, see func(code uint16, value []byte)) error {
	if length > maxDescriptor {
		return fmt.Errorf("a description claims %d bytes, and the limit is %d", length, maxDescriptor)
	}
	if length < fixed+4 {
		return errBlockLength
	}
	if err := r.takeLast(length-12, length); err != nil {
		return err
	}
	for options := r.record[fixed : length-4]; len(options) > 0; {
		const endOfOptions = 0
		code, size := r.order.Uint16(options), uint32(r.order.Uint16(options[2:]))
		if 4+int(padTo4(size)) > len(options) {
			return errBlockLength
		}
		if code == endOfOptions {
			break
		}
		see(code, options[4:4+size])
		options = options[4+padTo4(size):]
	}
	return nil
}

// takeLast takes the last n bytes of a block, which end by repeating its length.
func (r *records) takeLast(n, length uint32) error {
	if err := r.take(n); err != nil {
		return err
	}
	if r.order.Uint32(r.record[len(r.record)-4:]) != length {
		return errBlockLength
	}
	return nil
}
