package capture

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

// Filter picks the packets that meet all of its conditions. The zero Filter picks all.
type Filter struct {
	// Interface is a name or an index. pcapng counts its interfaces from 0, and a
	// pcap file has only interface 0. Linux cooked v2 headers hold the kernel's
	// indexes too. Where one of those is also pcapng's, write both, as in 0/1.
	Interface string
	// Direction is "in" or "out", as pcapng's flags or Linux cooked headers say.
	Direction string
	// From and To each hold if they are empty, or one of their prefixes contains
	// the source or the destination of the outermost IP header.
	From, To []netip.Prefix
}

// direction is that of [Filter.Direction].
type direction string

const (
	unmarked direction = ""
	inbound  direction = "in"
	outbound direction = "out"
)

type filter struct {
	Filter
	index, kernel int // the numbers in Interface, or -1

	others     ports // left out for their interface
	onPort     int64 // packets on the right interface
	unmarked   int64 // of those, left out for having no direction to match
	directed   int64 // of the rest, those in the right direction
	notIP, cut int64 // of those, left out for having no addresses to match
	example    [2]netip.Addr
}

func newFilter(f Filter) filter {
	number := func(text string) int {
		if n, err := strconv.Atoi(text); err == nil {
			return n
		}
		return -1
	}
	if index, kernel, both := strings.Cut(f.Interface, "/"); both && number(kernel) > 0 {
		return filter{Filter: f, index: number(index), kernel: number(kernel)}
	}
	return filter{Filter: f, index: number(f.Interface), kernel: -1}
}

func (f *filter) wants(p *port) bool {
	switch {
	case f.Interface == "" || f.Interface == p.name:
		return true
	case f.kernel > 0:
		return f.index == p.index && f.kernel == p.kernel
	}
	return f.index == p.index || f.index == p.kernel && p.kernel > 0 && !p.shadowed
}

// keeps judges a packet on a port that f wants.
func (f *filter) keeps(p *packet) (bool, error) {
	f.onPort++
	if f.Direction != "" && p.direction != direction(f.Direction) {
		if p.direction == unmarked {
			f.unmarked++
		}
		return false, nil
	}
	f.directed++
	if len(f.From) == 0 && len(f.To) == 0 {
		return true, nil
	}
	from, to, c := addresses(p.linkType, p.data)
	switch c {
	case unknownLink:
		return false, fmt.Errorf("addresses cannot be found in link type %d; pick the packets with tshark -Y FILTER -w FILE, and give no prefix", p.linkType)
	case cutShort:
		f.cut++
	case notIP:
		f.notIP++
	case ip:
		f.example = [2]netip.Addr{from, to}
		return within(f.From, from) && within(f.To, to), nil
	}
	return false, nil
}

func within(prefixes []netip.Prefix, a netip.Addr) bool {
	return len(prefixes) == 0 || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(a) })
}

// noMatch says why none of the packets read was kept.
func (f *filter) noMatch(read int64) error {
	switch {
	case f.onPort == 0:
		return fmt.Errorf("no packet is on interface %s; the capture has %v", wording.Quote(f.Interface), &f.others)
	case f.unmarked == f.onPort:
		return advice.Errorf("the capture does not mark the direction of its packets").
			Mendf("pick them by address, with {from} or {to} in place of {direction}").
			Mendf("capture with tcpdump -Q %s", f.Direction)
	case f.directed == 0:
		return advice.Errorf("none of its %s is marked as going %s", wording.Count(read, "packet"), f.Direction).Mendf("correct {direction}")
	case f.example[0].IsValid():
		return fmt.Errorf("the prefixes match none of its %s; the last goes from %v to %v", wording.Count(read, "packet"), f.example[0], f.example[1])
	}
	return fmt.Errorf("no IP address was captured in its %s; give no prefix, or capture with a snap length of 128", wording.Count(read, "packet"))
}

// port is an interface on which packets were captured.
type port struct {
	index int
	name  string

	// One of pcapng's interfaces, such as "any", may hold several of the kernel's.
	kernel   int  // its index, or zero
	shadowed bool // pcapng has an interface of that index too
}

// String starts with what picks the port as a [Filter.Interface].
func (p port) String() string {
	number, name := strconv.Itoa(p.index), wording.Quote(p.name)
	if p.kernel > 0 {
		name = "in " + name
		if p.shadowed {
			number += "/" + strconv.Itoa(p.kernel)
		} else {
			number = strconv.Itoa(p.kernel)
		}
	}
	if p.name == "" {
		return number
	}
	return number + " (" + name + ")"
}

// ports is the first few distinct ports of a sequence.
type ports struct {
	list []port
	more bool
}

func (s *ports) add(p *port) {
	const most = 8
	switch {
	case len(s.list) > 0 && s.list[0] == *p: // as in most captures, and found without a copy
	case slices.Contains(s.list, *p):
	case len(s.list) < most:
		s.list = append(s.list, *p)
	default:
		s.more = true
	}
}

func (s *ports) String() string {
	var names []string
	for _, p := range s.list {
		names = append(names, p.String())
	}
	if s.more {
		names = append(names, "and more")
	}
	return strings.Join(names, ", ")
}
