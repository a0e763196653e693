package capture

import (
	"fmt"

	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

// mtu is Ethernet's. A capture does not record the link's own.
const mtu = 1500

// tally counts what was read. All but read is about the packets that were kept.
type tally struct {
	read, kept, bytes int64
	oversized         int64
	largest           int
	ports             ports
	sent, received    bool
	anyPort           bool // some may be of any interface, and do not say which
}

func (t *tally) add(p *packet) {
	t.kept++
	t.bytes += int64(p.wireBytes)
	t.ports.add(&p.port)

	const checksum = 4
	if p.wireBytes > mtu+checksum {
		const longHeader = 64 // allowed for when the real one cannot be seen
		c, header := payload(p.linkType, p.data)
		if c == unknownLink || c == cutShort {
			header = longHeader
		}
		if p.wireBytes > header+mtu+checksum {
			t.oversized++
			t.largest = max(t.largest, p.wireBytes)
		}
	}

	t.sent, t.received = t.sent || p.direction == outbound, t.received || p.direction == inbound
	t.anyPort = t.anyPort || p.linkType == linkCooked && (p.port.name == "" || p.port.name == "any")
}

// Describe gives the format and the counts so far, as in "pcapng, 90 of 100 packets, 30,960 bytes".
func (c *Reader) Describe() string {
	format, packets := "pcap", wording.Count(c.tally.read, "packet")
	if c.records.ng {
		format = "pcapng"
	}
	if c.tally.kept < c.tally.read {
		packets = wording.OutOf(c.tally.kept, c.tally.read, "packet")
	}
	return fmt.Sprintf("%s, %s, %s", format, packets, wording.Count(c.tally.bytes, "byte"))
}

// Cut returns a warning if the current file has ended inside a record, or else nil.
func (c *Reader) Cut() *advice.Message {
	if !c.records.cut {
		return nil
	}
	return advice.Errorf("the capture is cut off after %s; those before the cut are used", wording.Count(c.Number(), "whole packet"))
}

// Warnings lists the other reasons, so far, why the packets may not be one link's arrivals.
func (c *Reader) Warnings() []*advice.Message {
	var all []*advice.Message
	warn := func(applies bool, format string, args ...any) {
		if applies {
			all = append(all, advice.Errorf(format, args...))
		}
	}
	t := &c.tally
	missed := c.losses.total()
	warn(missed > 0, "the capturing program missed at least %s of the packets, so load and loss are understated, and an objective may only seem to be met; capture with a larger buffer (-B)", wording.Number(missed))
	warn(t.oversized > 0, "%s above an MTU of %d, up to %d bytes; unless the link has jumbo frames, offload has merged packets: turn it off with ethtool -K IFACE gro off gso off tso off",
		wording.Count(t.oversized, "frame"), mtu, t.largest)
	if len(t.ports.list) > 1 {
		all = append(all, advice.Errorf("the packets of interfaces %s are added together", t.ports.String()).
			Mendf("pick one with {interface}"))
	}
	warn(t.anyPort, "its Linux cooked v1 headers name no interface, so several may be added together; capture one interface, or add -y LINUX_SLL2")
	if t.sent && t.received {
		all = append(all, advice.Errorf("sent and received packets are added together, though a queue serves one direction, and a forwarded packet may count twice").
			Mendf("{pass} {direction=in} or {direction=out}"))
	}
	warn(c.filter.unmarked > 0, "%s left out for having no direction marked, so the load may be understated", wording.Count(c.filter.unmarked, "packet"))
	warn(c.filter.cut > 0, "%s left out for ending before the addresses, so the load may be understated; capture with a snap length of 128", wording.Count(c.filter.cut, "packet"))
	warn(c.filter.notIP > 0, "%s left out for having no IP address to match", wording.Count(c.filter.notIP, "packet"))
	return all
}
