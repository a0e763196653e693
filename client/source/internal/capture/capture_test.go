package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/gopacket/gopacket/layers"
)

var little, big = file{binary.LittleEndian}, file{binary.BigEndian}

// file writes the parts of captures, without gopacket's help.
type file struct{ order binary.AppendByteOrder }

func (f file) words(words ...uint32) (b []byte) {
	for _, w := range words {
		b = f.order.AppendUint32(b, w)
	}
	return b
}

func (f file) halves(a, b uint16) []byte {
	return f.order.AppendUint16(f.order.AppendUint16(nil, a), b)
}

func (f file) header(magic uint32, link layers.LinkType) []byte {
	return slices.Concat(f.words(magic), f.halves(2, 4), f.words(0, 0, 65535, uint32(link)))
}

func (f file) record(second, fraction, wire uint32, data []byte) []byte {
	return append(f.words(second, fraction, uint32(len(data)), wire), data...)
}

func padded(b []byte) []byte { return slices.Concat(b, make([]byte, -len(b)&3)) }

func (f file) block(kind uint32, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	length := uint32(len(body) + 12)
	return slices.Concat(f.words(kind, length), body, f.words(length))
}

func (f file) option(code uint16, value string) []byte {
	return append(f.halves(code, uint16(len(value))), padded([]byte(value))...)
}

func (f file) section() []byte {
	return f.block(sectionBlock, f.words(sectionMagic), f.halves(1, 0), f.words(0, 0))
}

func (f file) port(link layers.LinkType, options ...[]byte) []byte {
	return f.block(interfaceBlock, f.halves(uint16(link), 0), f.words(0), slices.Concat(options...))
}

func (f file) packet(port uint32, ticks uint64, wire uint32, data []byte, options ...[]byte) []byte {
	return f.block(packetBlock, f.words(port, uint32(ticks>>32), uint32(ticks), uint32(len(data)), wire), padded(data), slices.Concat(options...))
}

// fromHex reads hex, with MACS for Ethernet's addresses, V4 for a header from
// 192.0.2.1 to 198.51.100.2 and V6 for one from 2001:db8:a::1 to 2001:db8:b::2.
func fromHex(text string) []byte {
	b, err := hex.DecodeString(strings.NewReplacer(" ", "",
		"MACS", "020000000001020000000002",
		"V4", "450000140000000040110000c0000201c6336402",
		"V6", "6000000000001140"+"20010db8000a00000000000000000001"+"20010db8000b00000000000000000002",
	).Replace(text))
	if err != nil {
		panic(err)
	}
	return b
}

const ethernet = layers.LinkTypeEthernet

var frame = fromHex("MACS 0800 V4")

type arrival struct {
	nanos int64
	bytes int
}

func open(r *bufio.Reader, f Filter) (*Reader, error) {
	c := NewReader(f)
	return c, c.Open(r)
}

// readAll also returns the description and the warnings.
func readAll(in io.Reader, f Filter) (all []arrival, notes string, err error) {
	c, err := open(bufio.NewReader(in), f)
	if err != nil {
		return nil, "", err
	}
	for {
		nanos, n, err := c.Next()
		if err != nil {
			if errors.Is(err, io.EOF) {
				err = c.NoMatch()
			}
			notes = c.Describe()
			if cut := c.Cut(); cut != nil {
				notes += "\n" + cut.Error()
			}
			for _, warning := range c.Warnings() {
				notes += "\n" + warning.Error()
			}
			return all, notes, err
		}
		all = append(all, arrival{nanos, n})
	}
}

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func join(parts ...[]byte) *bytes.Reader { return bytes.NewReader(slices.Concat(parts...)) }

// samples each hold packets of 100 and 1400 bytes, at 7.5 and 9.25 s.
func samples() map[string][][]byte {
	all := map[string][][]byte{}
	long := slices.Concat(frame, make([]byte, 1001))
	for name, f := range map[string]file{"little": little, "big": big} {
		all[name+" µs"] = [][]byte{f.header(microsecondMagic, ethernet), f.record(7, 5e5, 100, frame), f.record(9, 25e4, 1400, long)}
		all[name+" ns"] = [][]byte{f.header(nanosecondMagic, ethernet), f.record(7, 5e8, 100, frame), f.record(9, 25e7, 1400, long)}
		for tick, perSecond := range map[byte]uint64{3: 1e3, 9: 1e9, 12: 1e12, 0x80 + 20: 1 << 20, 0x80 + 32: 1 << 32} {
			all[name+" pcapng "+hex.EncodeToString([]byte{tick})] = [][]byte{
				slices.Concat(f.section(), f.port(ethernet, f.option(9, string([]byte{tick})))),
				f.packet(0, perSecond*30/4, 100, frame, f.option(1, "a comment")),
				f.packet(0, perSecond*37/4, 1400, long),
			}
		}
	}
	return all
}

var sampled = []arrival{{7.5e9, 100}, {9.25e9, 1400}}

func TestEveryCutKeepsWholePackets(t *testing.T) {
	for name, parts := range samples() {
		whole := slices.Concat(parts...)
		if !Detect(whole) || !Detect(whole[:4]) {
			t.Errorf("%s is not detected", name)
		}
		first, second := len(parts[0]), len(parts[0])+len(parts[1])
		for n := first; n <= len(whole); n++ {
			want := sampled[:0]
			if n == len(whole) {
				want = sampled
			} else if n >= second {
				want = sampled[:1]
			}
			got, notes, err := readAll(join(whole[:n]), Filter{})
			if cut := n != first && n != second && n != len(whole); err != nil || !slices.Equal(got, want) || strings.Contains(notes, "cut off") != cut {
				t.Fatalf("%s, %d bytes: got %v, %q, %v; want %v", name, n, got, notes, err, want)
			}
		}
	}
}

func TestTextIsNotDetected(t *testing.T) {
	for _, text := range []string{"", "1\n", "time,bytes\n", "\n\r\r\ntime,bytes\n"} {
		if Detect([]byte(text)) {
			t.Errorf("%q is detected", text)
		}
	}
}

func TestSectionsHaveTheirOwnOrderAndClock(t *testing.T) {
	const nameBlock, secretsBlock = 4, 10
	got, _, err := readAll(join(
		little.section(), little.port(ethernet), little.block(nameBlock, make([]byte, 8000)), little.packet(0, 5, 60, frame),
		big.section(), big.block(secretsBlock, big.words(1, 1<<31)),
		big.port(ethernet, big.option(9, "\x00"), big.option(14, string(big.words(0, 100)))), big.packet(0, 5, 70, frame),
	), Filter{})
	if want := []arrival{{5e3, 60}, {105e9, 70}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestCutOffGzip(t *testing.T) {
	parts := samples()["little µs"]
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	if _, err := w.Write(slices.Concat(parts[:2]...)); err != nil || w.Flush() != nil {
		t.Fatal("cannot compress")
	}
	r, err := gzip.NewReader(&b)
	if err != nil {
		t.Fatal(err)
	}
	if got, notes, err := readAll(r, Filter{}); err != nil || !slices.Equal(got, sampled[:1]) || !strings.Contains(notes, "cut off") {
		t.Errorf("got %v, %q, %v", got, notes, err)
	}
}

func TestFailedReadIsNotAnEnd(t *testing.T) {
	failure := errors.New("the disk failed")
	for name, parts := range samples() {
		if _, _, err := readAll(io.MultiReader(join(parts...), iotest.ErrReader(failure)), Filter{}); !errors.Is(err, failure) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestNeverWaitsBeyondThePacket(t *testing.T) {
	for name, parts := range samples() {
		next := join(parts[2])
		c, err := open(bufio.NewReader(io.MultiReader(iotest.OneByteReader(join(parts[:2]...)), next)), Filter{})
		if err == nil {
			_, _, err = c.Next()
		}
		if err != nil || next.Len() != len(parts[2]) {
			t.Errorf("%s: read into the second packet, or failed: %v", name, err)
		}
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	const runs = 100
	for name, parts := range samples() {
		c, err := open(bufio.NewReader(join(parts[0], bytes.Repeat(slices.Concat(parts[1:]...), runs+1))), Filter{From: prefixes("192.0.2.0/24")})
		if err != nil {
			t.Fatal(err)
		}
		if n := testing.AllocsPerRun(runs, func() { _, _, _ = c.Next(); _, _, err = c.Next() }); n > 0 || err != nil {
			t.Errorf("%s: %v allocations, %v", name, n, err)
		}
	}
}

func TestPrefixes(t *testing.T) {
	sources, destinations := prefixes("192.0.2.0/24", "2001:db8:a::/48"), prefixes("198.51.100.2/32", "2001:db8:b::/48")
	for _, test := range []struct {
		link layers.LinkType
		hex  string
	}{
		{ethernet, "MACS 0800 V4"},
		{ethernet, "MACS 86dd V6"},
		{ethernet, "MACS 88a8 0001 8100 0002 0800 V4"},
		{ethernet, "MACS 8100 0002 8847 00010040 00020140 V6"},
		{ethernet, "MACS 8864 110000010016 0021 V4"},
		{layers.LinkTypeRaw, "V6"},
		{12, "V4"},
		{layers.LinkTypeNull, "02000000 V4"},
		{layers.LinkTypeLoop, "00000018 V6"},
		{layers.LinkTypeLinuxSLL, "0000 0001 0006 0200000000010000 0800 V4"},
		{layers.LinkTypeLinuxSLL2, "86dd 0000 00000003 0001 00 06 0200000000010000 V6"},
	} {
		data := fromHex(test.hex)
		capture := slices.Concat(little.header(microsecondMagic, test.link), little.record(1, 0, 200, data), little.record(2, 0, 300, data[:len(data)-1]))
		got, notes, err := readAll(join(capture), Filter{From: sources, To: destinations})
		if err != nil || !slices.Equal(got, []arrival{{1e9, 200}}) || !strings.Contains(notes, "1 packet left out for ending before") {
			t.Errorf("%s: got %v, %q, %v", test.hex, got, notes, err)
		}
		for _, f := range []Filter{{From: destinations}, {From: sources, To: sources}} {
			if _, _, err := readAll(join(capture), f); err == nil || !strings.Contains(err.Error(), "match none") {
				t.Errorf("%s with %v: got %v", test.hex, f, err)
			}
		}
	}
}

func TestNotesAndRefusals(t *testing.T) {
	f := little
	pcap, ng := f.header(microsecondMagic, ethernet), slices.Concat(f.section(), f.port(ethernet))
	two := slices.Concat(f.section(), f.port(ethernet, f.option(2, "eth0")), f.port(layers.LinkTypeRaw, f.option(2, "tun\x1b")),
		f.packet(0, 1, 100, frame), f.packet(1, 2, 70, nil))
	cooked := slices.Concat(f.header(microsecondMagic, layers.LinkTypeLinuxSLL2),
		f.record(1, 0, 100, fromHex("0800 0000 00000003 0001 00")), f.record(1, 0, 70, fromHex("0800 0000 00000005 0001 04")))
	anyIP := Filter{To: prefixes("0.0.0.0/0")}
	for _, test := range []struct {
		in     io.Reader
		filter Filter
		want   string // ending in $ if nothing may follow
	}{
		{join(two), Filter{}, `interfaces 0 ("eth0"), 1 ("tun\x1b") are added`},
		{join(two), Filter{Interface: "eth0"}, "pcapng, 1 of 2 packets, 100 bytes$"},
		{join(two), Filter{Interface: "1"}, "1 of 2 packets, 70 bytes$"},
		{join(two), Filter{Interface: "eth9"}, `no packet is on interface "eth9"; the capture has 0 ("eth0")`},
		{join(cooked), Filter{}, "sent and received"},
		{join(cooked), Filter{Interface: "5"}, "1 of 2 packets, 70 bytes$"},
		{join(pcap, f.record(1, 0, 1522, fromHex("MACS 8100 0002 0800 V4"))), Filter{}, "pcap, 1 packet, 1,522 bytes$"},
		{join(pcap, f.record(1, 0, 2962, frame)), Filter{}, "1 frame above an MTU of 1500, up to 2962"},
		{join(pcap, f.record(1, 0, 60, frame), f.record(1, 0, 60, fromHex("MACS 0806"))), anyIP, "1 packet left out for having no IP"},
		{join(ng, f.packet(0, 1, 60, frame), f.block(statisticsBlock, f.words(0, 0, 0), f.option(5, string(f.words(7, 0))))), Filter{}, "missed at least 7"},
		{join(f.header(microsecondMagic, layers.LinkTypeIEEE802_11), f.record(1, 0, 60, frame)), anyIP, "link type 105"},

		{join(pcap[:20]), Filter{}, "ends inside its header"},
		{join(pcap, f.record(1, 0, 60, frame), pcap), Filter{}, "another pcap file starts"},
		{join(pcap, f.words(1, 0, 1<<31, 1<<31)), Filter{}, "at byte 24, after 0 packets: a packet claims 2147483648"},
		{join(pcap, f.record(1, 0, maxPacket+1, frame)), Filter{}, "the limit is 1048576"},
		{join(pcap, f.record(1, 0, 10, frame)), Filter{}, "34 bytes were captured of a packet of 10"},
		{join(ng, f.words(packetBlock, 1<<30, 0)), Filter{}, "a block claims 1073741824"},
		{join(ng, f.words(packetBlock, 8, 0)), Filter{}, "a block claims 8"},
		{join(ng, f.block(packetBlock, f.words(0, 0, 0, 500, 500))), Filter{}, "does not agree"},
		{join(ng, f.words(packetBlock, 32, 0, 0, 0, 0, 60, 36)), Filter{}, "does not agree"},
		{join(ng, f.port(ethernet, f.halves(2, 400))), Filter{}, "does not agree"},
		{join(ng, f.words(interfaceBlock, 1<<20, 0)), Filter{}, "a description claims"},
		{join(ng, bytes.Repeat(f.port(ethernet), maxInterfaces)), Filter{}, "1024 interfaces"},
		{join(ng, f.block(untimedBlock, f.words(0))), Filter{}, "has no time"},
		{join(ng, f.packet(3, 1, 60, frame)), Filter{}, "interface 3, which its section has not described"},
		{join(ng, f.block(statisticsBlock, f.words(1, 0, 0))), Filter{}, "interface 1, which"},
		{join(ng, f.port(ethernet, f.option(9, "\x14"))), Filter{}, "ticks 10^20 times"},
		{join(ng, f.port(ethernet, f.option(9, "\xc0"))), Filter{}, "ticks 2^64 times"},
		{join(f.words(microsecondMagic), f.halves(2, 3), pcap[8:]), Filter{}, "version 2.3"},
		{join(ng, f.packet(0, 1<<63, 60, frame)), Filter{}, "not between 1970 and 2116"},
	} {
		_, got, err := readAll(test.in, test.filter)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got+"$", test.want) {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}

func TestVersions(t *testing.T) {
	for _, f := range []file{little, big} {
		for minor, known := range []bool{true, false, true} {
			section := f.block(sectionBlock, f.words(sectionMagic), f.halves(1, uint16(minor)), f.words(0, 0))
			one := slices.Concat(section, f.port(ethernet), f.packet(0, 1, 60, frame))
			got, _, err := readAll(join(one, one), Filter{})
			if known && (len(got) != 2 || err != nil) || !known && (err == nil || !strings.Contains(err.Error(), "version 1.1")) {
				t.Errorf("1.%d: got %v, %v", minor, got, err)
			}
		}
	}
}

// wantNotes wants text in the notes or the error, which ends in $ if nothing may follow.
func wantNotes(t *testing.T, capture []byte, filter Filter, want string) {
	t.Helper()
	_, got, err := readAll(join(capture), filter)
	if err != nil {
		got = err.Error()
	}
	if !strings.Contains(got+"$", want) {
		t.Errorf("with %+v: got %q, want %q", filter, got, want)
	}
}

func TestMissedPackets(t *testing.T) {
	for _, f := range []file{little, big} {
		count := func(code uint16, n uint64) []byte { return f.option(code, string(f.order.AppendUint64(nil, n))) }
		statistics := func(port uint32, options ...[]byte) []byte {
			return f.block(statisticsBlock, f.words(port, 0, 0), slices.Concat(options...))
		}
		old := func(drops uint16) []byte { return f.block(oldPacketBlock, f.halves(1, drops), f.words(0, 1, 0, 60)) }
		start := slices.Concat(f.section(), f.port(ethernet), f.port(ethernet), f.packet(0, 1, 60, frame))
		long := slices.Concat(frame, make([]byte, 1001))
		for want, rest := range map[string][][]byte{
			"at least 5 ":  {statistics(0, count(7, 5))},
			"at least 12 ": {statistics(0, count(7, 2)), statistics(0, count(4, 900), count(5, 7), count(7, 5))},
			"at least 7 ":  {f.packet(0, 2, 1400, long, f.option(1, "why"), count(4, 3)), f.packet(0, 3, 60, frame, count(4, 4))},
			"at least 9 ":  {f.packet(0, 2, 60, frame, count(4, 3)), statistics(0, count(5, 9))}, // the same packets
			"at least 10 ": {statistics(0, count(5, 4)), old(6), old(0xffff)},
			"60 bytes$":    {statistics(0, count(5, 0), count(7, 1<<64-1))},
		} {
			wantNotes(t, slices.Concat(start, slices.Concat(rest...)), Filter{}, want)
		}
		wantNotes(t, slices.Concat(start, old(6), statistics(1, count(7, 6))), Filter{Interface: "0"}, "60 bytes$")
		wantNotes(t, slices.Concat(start, statistics(1, count(7, 6))), Filter{}, "at least 6 ") // all of that interface's

		named := func(first, second string, missed uint64) []byte {
			return slices.Concat(f.section(), f.port(ethernet, f.option(2, first)), f.port(ethernet, f.option(2, second)),
				f.packet(0, 1, 60, frame, count(4, missed)), f.packet(1, 1, 60, frame))
		}
		sections := slices.Concat(named("a", "b", 3), named("b", "a", 4))
		for name, want := range map[string]string{"": "at least 7 ", "a": "at least 3 ", "b": "at least 4 "} {
			wantNotes(t, sections, Filter{Interface: name}, want)
		}
	}
}

func TestDirections(t *testing.T) {
	const toUs, outgoing = "00", "04"
	for _, f := range []file{little, big} {
		flagged := func(wire, flags uint32) []byte {
			return f.packet(0, 1, wire, frame, f.option(2, string(f.words(flags))))
		}
		cooked := func(link layers.LinkType, before string) []byte {
			return slices.Concat(f.section(), f.port(link, f.option(2, "ppp0")),
				f.packet(0, 1, 100, fromHex(before+toUs)), f.packet(0, 1, 70, fromHex(before+outgoing)))
		}
		start := slices.Concat(f.section(), f.port(ethernet))
		for _, both := range [][]byte{
			slices.Concat(start, flagged(100, 1|1<<2), flagged(70, 2)),
			cooked(layers.LinkTypeLinuxSLL, "00"),
			cooked(layers.LinkTypeLinuxSLL2, "0800 0000 00000003 0001"),
		} {
			wantNotes(t, both, Filter{}, "pass --direction in or --direction out$")
			wantNotes(t, both, Filter{Direction: "in"}, "1 of 2 packets, 100 bytes$")
			wantNotes(t, both, Filter{Direction: "out"}, "1 of 2 packets, 70 bytes$")
		}
		bare := f.packet(0, 1, 60, frame)
		wantNotes(t, slices.Concat(start, flagged(100, 1), bare), Filter{Direction: "in"}, "1 packet left out for having no direction")
		wantNotes(t, slices.Concat(start, flagged(100, 1)), Filter{Direction: "out"}, "is marked as going out")
		wantNotes(t, slices.Concat(start, bare), Filter{Direction: "in"}, "--from or --to in place of --direction")
	}
}

func TestKernelInterfacesInOneOfPcapngs(t *testing.T) {
	f := little
	on := func(kernel string, wire uint32) []byte {
		return f.packet(0, 1, wire, fromHex("0800 0000 000000"+kernel+" 0001 00"))
	}
	start, packets := slices.Concat(f.section(), f.port(layers.LinkTypeLinuxSLL2, f.option(2, "any"))), slices.Concat(on("01", 100), on("03", 70))
	alone := slices.Concat(start, packets)
	wantNotes(t, alone, Filter{}, `interfaces 1 (in "any"), 3 (in "any") are added together; pick one with --interface$`)
	wantNotes(t, alone, Filter{Interface: "0"}, "2 packets, 170 bytes\nthe packets of interfaces")
	wantNotes(t, alone, Filter{Interface: "any"}, "2 packets, 170 bytes\nthe packets of interfaces")
	wantNotes(t, alone, Filter{Interface: "1"}, "1 of 2 packets, 100 bytes$")
	wantNotes(t, alone, Filter{Interface: "2"}, `the capture has 1 (in "any"), 3`)

	beside := slices.Concat(start, f.port(ethernet), packets, f.packet(1, 1, 60, frame))
	wantNotes(t, beside, Filter{}, `interfaces 0/1 (in "any"), 3 (in "any"), 1 are`)
	for pick, want := range map[string]string{"0/1": "100", "3": "70", "1": "60"} {
		wantNotes(t, beside, Filter{Interface: pick}, "1 of 3 packets, "+want+" bytes$")
	}
	wantNotes(t, slices.Concat(f.header(microsecondMagic, layers.LinkTypeLinuxSLL), f.record(1, 0, 60, frame)), Filter{}, "name no interface")
}

func FuzzReader(f *testing.F) {
	for _, parts := range samples() {
		f.Add(slices.Concat(parts[0], parts[1], parts[1]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		all, _, _ := readAll(bytes.NewReader(data), Filter{})
		for _, a := range all {
			if a.nanos < 0 || a.bytes < 0 || a.bytes > maxPacket {
				t.Fatalf("got %v", a)
			}
		}
		some, _, _ := readAll(iotest.HalfReader(bytes.NewReader(data)), Filter{From: prefixes("0.0.0.0/0", "::/0")})
		if len(some) > len(all) || len(all) > len(data)/16 {
			t.Fatalf("%d bytes give %d packets, and %d with a filter", len(data), len(all), len(some))
		}
	})
}
