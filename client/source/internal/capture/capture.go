// Package capture reads the times and sizes of packets from pcap and pcapng
// files, in constant memory and without waiting for more than one packet.
package capture

// records.go reads pcap's records, and blocks.go pcapng's blocks. filter.go picks
// packets, by their port and by what headers.go finds in them. tally.go keeps what
// there is to say about them, and losses.go about those that were missed.
//
// The tests compare this reader with gopacket's. That one is not used here, since its
// tables are 5 MB of pointers, which every collection in the program would scan.

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/qbound/qbound/internal/wording"
)

// Detect reports whether head is the start of a capture. Four bytes decide,
// except that pcapng's are white space: its byte-order mark must follow if head
// is long enough to hold it.
func Detect(head []byte) bool {
	if len(head) < 4 {
		return false
	}
	if binary.BigEndian.Uint32(head) == sectionBlock {
		return len(head) < 12 || orderOf(head[8:], sectionMagic) != nil
	}
	return orderOf(head, microsecondMagic, nanosecondMagic) != nil
}

// Reader yields the packets of a capture that pass a [Filter].
type Reader struct {
	// LeftOut, if set, is given the time of each packet that does not pass. An error
	// from it ends the reading.
	LeftOut func(unixNanos int64) error

	records *records
	filter  filter
	tally   tally
	losses  losses
	before  int64 // packets read from earlier files
	err     error // what Next returns from now on
}

// packet is valid until the next is read.
type packet struct {
	time      time.Time
	wireBytes int
	data      []byte
	linkType  linkType
	port      port
	direction direction
}

// NewReader returns a Reader with no file. Call [Reader.Open] before any other method.
func NewReader(f Filter) *Reader {
	return &Reader{filter: newFilter(f), losses: losses{allUsed: f.Interface == ""}}
}

// Open reads the header of a capture's first or next file. Its packets then come
// from [Reader.Next], and are counted with any before.
func (c *Reader) Open(r *bufio.Reader) error {
	head, err := r.Peek(4)
	if err != nil && !isEnd(err) {
		return err
	}
	if !Detect(head) {
		return errors.New("it is not a pcap or pcapng file; convert it with editcap -F pcapng")
	}
	c.losses.endSection()
	c.records = &records{in: r, ng: binary.BigEndian.Uint32(head) == sectionBlock, losses: &c.losses}
	c.err, c.before = nil, c.tally.read
	err = c.records.readFileHeader()
	if errors.Is(err, io.EOF) {
		return errors.New("the capture ends inside its header; take or copy it again")
	}
	if err != nil {
		return c.explain(err)
	}
	return nil
}

// Next returns the time of the next packet and its length on the wire, however
// little of it was captured. The end is io.EOF, also for a file that was cut off.
func (c *Reader) Next() (unixNanos int64, wireBytes int, err error) {
	for c.err == nil {
		var p packet
		if err := c.read(&p); err != nil {
			c.err = c.explain(err)
			break
		}
		c.tally.read++
		keep := false
		if c.filter.wants(&p.port) {
			c.losses.use(p.port.index)
			keep, c.err = c.filter.keeps(&p)
		} else {
			c.filter.others.add(&p.port)
		}
		if keep {
			c.tally.add(&p)
			return p.time.UnixNano(), p.wireBytes, nil
		}
		if c.err == nil && c.LeftOut != nil {
			c.err = c.LeftOut(p.time.UnixNano())
		}
	}
	return 0, 0, c.err
}

// Number returns that of the last packet read in its file, from 1, as Wireshark shows it.
func (c *Reader) Number() int64 { return c.tally.read - c.before }

// lastSecond is in 2116. The difference of two times up to it fits a Duration.
const lastSecond = 1 << 62 / int64(time.Second)

// read fills in p, which must be zero.
func (c *Reader) read(p *packet) error {
	if err := c.records.next(p); err != nil {
		return err
	}
	if s := p.time.Unix(); s < 0 || s > lastSecond {
		return errors.New("the time is not between 1970 and 2116")
	}
	return nil
}

// explain turns the error that ended the reading into one for the user.
func (c *Reader) explain(err error) error {
	switch {
	case c.records.readErr != nil:
		return c.records.readErr
	case errors.Is(err, errSecondFile):
		return err
	case !errors.Is(err, io.EOF):
		return fmt.Errorf("the capture is damaged at byte %d, after %s: %w; editcap can save the packets before that",
			c.records.start, wording.Count(c.Number(), "packet"), err)
	}
	return io.EOF
}

// NoMatch returns an error if the filter has left out every packet, of one or more.
func (c *Reader) NoMatch() error {
	if c.tally.read > 0 && c.tally.kept == 0 {
		return c.filter.noMatch(c.tally.read)
	}
	return nil
}
