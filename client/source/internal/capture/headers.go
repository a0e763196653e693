package capture

import (
	"encoding/binary"
	"net/netip"
)

// A linkType says what header a frame starts with. The numbers are tcpdump's LINKTYPE_ values.
type linkType uint16

const (
	linkNull       linkType = 0
	linkEthernet   linkType = 1
	linkRawBSD     linkType = 12 // an older number for raw IP
	linkRawOpenBSD linkType = 14 // likewise
	linkRaw        linkType = 101
	linkLoop       linkType = 108
	linkCooked     linkType = 113 // LINUX_SLL
	linkIPv4       linkType = 228
	linkIPv6       linkType = 229
	linkCooked2    linkType = 276 // LINUX_SLL2
)

// Ethernet's and PPP's numbers for what follows their headers.
const (
	etherIPv4          = 0x0800
	etherIPv6          = 0x86dd
	etherVLAN          = 0x8100
	etherQinQ          = 0x88a8
	etherOldQinQ       = 0x9100
	etherMPLS          = 0x8847
	etherMPLSMulticast = 0x8848
	etherPPPoE         = 0x8864

	pppIPv4 = 0x0021
	pppIPv6 = 0x0057
)

// content is what a frame carries.
type content int

const (
	unknownLink content = iota // the link type is none that we can look into
	cutShort                   // too little was captured to tell
	notIP
	ip
)

// payload returns what a frame carries and, for ip and notIP, where that starts.
func payload(link linkType, frame []byte) (content, int) {
	switch link {
	case linkEthernet:
		return afterEtherType(frame, 12, 14)
	case linkCooked:
		return afterEtherType(frame, 14, 16)
	case linkCooked2:
		return afterEtherType(frame, 0, 20)
	case linkNull, linkLoop:
		return ip, 4
	case linkRaw, linkIPv4, linkIPv6, linkRawBSD, linkRawOpenBSD:
		return ip, 0
	}
	return unknownLink, 0
}

// afterEtherType follows the type at typeAt, of the bytes from start, through tags and labels.
func afterEtherType(frame []byte, typeAt, start int) (content, int) {
	const pppoeHeader = 8
	for ; start <= len(frame); typeAt, start = start+2, start+4 {
		switch binary.BigEndian.Uint16(frame[typeAt:]) {
		case etherVLAN, etherQinQ, etherOldQinQ:
		case etherIPv4, etherIPv6:
			return ip, start
		case etherMPLS, etherMPLSMulticast:
			return afterLabels(frame, start)
		case etherPPPoE:
			start += pppoeHeader
			if start > len(frame) {
				return cutShort, 0
			}
			if t := binary.BigEndian.Uint16(frame[start-2:]); t == pppIPv4 || t == pppIPv6 {
				return ip, start
			}
			return notIP, start
		default:
			return notIP, start
		}
	}
	return cutShort, 0
}

// afterLabels passes an MPLS stack, which does not name what it carries: that is
// taken for IP if it starts with IP's version.
func afterLabels(frame []byte, start int) (content, int) {
	for ; start+4 <= len(frame); start += 4 {
		if bottom := frame[start+2]&1 == 1; bottom {
			return ip, start + 4
		}
	}
	return cutShort, 0
}

// readCookedHeader sets what a Linux cooked header says of the packet, if it has
// one: its direction and, in version 2, the kernel's index of its interface.
func (p *packet) readCookedHeader() {
	const outgoing = 4 // PACKET_OUTGOING
	var kind byte
	switch {
	case p.linkType == linkCooked && len(p.data) > 1:
		kind = p.data[1]
	case p.linkType == linkCooked2 && len(p.data) > 10:
		kind, p.port.kernel = p.data[10], int(binary.BigEndian.Uint32(p.data[4:]))
	default:
		return
	}
	p.direction = inbound
	if kind == outgoing {
		p.direction = outbound
	}
}

// addresses returns those of the outermost IP header, if the content is ip.
func addresses(link linkType, frame []byte) (from, to netip.Addr, c content) {
	c, start := payload(link, frame)
	if c != ip {
		return from, to, c
	}
	if start >= len(frame) {
		return from, to, cutShort
	}
	switch h := frame[start:]; {
	case h[0]>>4 == 4 && len(h) >= 20:
		return netip.AddrFrom4([4]byte(h[12:])), netip.AddrFrom4([4]byte(h[16:])), ip
	case h[0]>>4 == 6 && len(h) >= 40:
		return netip.AddrFrom16([16]byte(h[8:])), netip.AddrFrom16([16]byte(h[24:])), ip
	case h[0]>>4 == 4 || h[0]>>4 == 6:
		return from, to, cutShort
	}
	return from, to, notIP
}
