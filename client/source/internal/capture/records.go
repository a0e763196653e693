package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

const (
	maxPacket     = 1 << 20  // twice the largest that Linux's offloads make
	maxBlock      = 16 << 20 // of any pcapng block
	maxDescriptor = 64 << 10 // of a block that describes a section or an interface
	maxInterfaces = 1024     // in a section
	headerBytes   = 256      // of a packet are kept: enough to reach its addresses
)

const (
	microsecondMagic = 0xa1b2c3d4
	nanosecondMagic  = 0xa1b23c4d
	sectionMagic     = 0x1a2b3c4d
)

// records reads one file. Packets are cut to headerBytes, and the blocks that are of
// no use, such as host names, are skipped. So no unchecked length sizes an allocation.
type records struct {
	in    *bufio.Reader
	ng    bool
	order binary.ByteOrder

	linkType linkType      // of a pcap file
	tick     time.Duration // of its fractions of a second

	interfaces []description // in pcapng's section so far
	losses     *losses

	record        []byte
	start, offset int64 // of the record, and of in
	cut           bool  // the input ended inside a record
	readErr       error // a failure of in, rather than of the file
}

// readFileHeader reads pcap's header, or pcapng's first block, which starts a section.
func (r *records) readFileHeader() error {
	if r.ng {
		_, err := r.readBlock(nil)
		return err
	}
	if err := r.take(24); err != nil {
		return err
	}
	r.order = orderOf(r.record, microsecondMagic, nanosecondMagic)
	if major, minor := r.order.Uint16(r.record[4:]), r.order.Uint16(r.record[6:]); major != 2 || minor != 4 {
		return fmt.Errorf("it has version %d.%d, and only 2.4 is known", major, minor)
	}
	r.linkType = linkType(r.order.Uint32(r.record[20:])) // the upper half is about checksums
	r.tick = time.Microsecond
	if r.order.Uint32(r.record) == nanosecondMagic {
		r.tick = time.Nanosecond
	}
	return nil
}

// next fills in p, which must be zero, from the next record that has a packet.
func (r *records) next(p *packet) error {
	for {
		r.record, r.start = r.record[:0], r.offset
		if !r.ng {
			return r.readPacket(p)
		}
		if filled, err := r.readBlock(p); filled || err != nil {
			return err
		}
	}
}

var errSecondFile = errors.New("another pcap file starts inside it, as when files are joined by cat; give the files by their names, or join them with mergecap")

func (r *records) readPacket(p *packet) error {
	if err := r.take(16); err != nil {
		return err
	}
	// A header's magic number and version would be a time in 2055, of a packet with no bytes.
	if r.order.Uint64(r.record[8:]) == 0 && orderOf(r.record, microsecondMagic, nanosecondMagic) != nil {
		return errSecondFile
	}
	if err := r.takeData(p); err != nil {
		return err
	}
	p.time = time.Unix(int64(r.order.Uint32(r.record)), int64(r.order.Uint32(r.record[4:]))*int64(r.tick))
	p.linkType = r.linkType
	p.readCookedHeader()
	if p.port.kernel > 0 { // A pcap file has no indexes of its own.
		p.port = port{index: p.port.kernel}
	}
	return nil
}

// takeData takes the start of a packet into p, and skips the rest. In both formats
// the record so far ends with the captured and the wire length.
func (r *records) takeData(p *packet) error {
	start := len(r.record)
	captured, wire := r.order.Uint32(r.record[start-8:]), r.order.Uint32(r.record[start-4:])
	if n := max(captured, wire); n > maxPacket {
		return fmt.Errorf("a packet claims %d bytes, and the limit is %d", n, maxPacket)
	}
	if captured > wire {
		return fmt.Errorf("%d bytes were captured of a packet of %d", captured, wire)
	}
	kept := min(captured, headerBytes)
	if err := r.take(kept); err != nil {
		return err
	}
	p.wireBytes, p.data = int(wire), r.record[start:]
	return r.skip(captured - kept)
}

// take appends n bytes of the input to the record.
func (r *records) take(n uint32) error {
	have := len(r.record)
	r.record = slices.Grow(r.record, int(n))[:have+int(n)]
	for rest := r.record[have:]; len(rest) > 0; {
		// Not io.ReadFull, whose unexpected EOF would look like a cut-off gzip's.
		got, err := r.in.Read(rest)
		rest = rest[got:]
		r.offset += int64(got)
		if err != nil && len(rest) > 0 {
			return r.stop(err)
		}
	}
	return nil
}

func (r *records) skip(n uint32) error {
	got, err := r.in.Discard(int(n))
	r.offset += int64(got)
	if err != nil {
		return r.stop(err)
	}
	return nil
}

// stop notes why the input gave out.
func (r *records) stop(err error) error {
	if !isEnd(err) {
		r.readErr = err
		return err
	}
	r.cut = r.offset > r.start || errors.Is(err, io.ErrUnexpectedEOF)
	return io.EOF
}

func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// orderOf returns the byte order in which b starts with one of magics, or nil.
func orderOf(b []byte, magics ...uint32) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if slices.Contains(magics, order.Uint32(b)) {
			return order
		}
	}
	return nil
}
