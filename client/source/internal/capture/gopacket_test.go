package capture

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
)

// randomCaptures returns a pcap and a pcapng file of a few packets. The clocks are
// decimal, since gopacket rounds a binary tick to whole nanoseconds.
func randomCaptures(rng *rand.Rand) (pcap, ng []byte) {
	f := [...]file{little, big}[rng.IntN(2)]
	pcap = f.header([...]uint32{microsecondMagic, nanosecondMagic}[rng.IntN(2)], ethernet)
	for range 1 + rng.IntN(2) {
		ng = append(ng, f.section()...)
		ports := 1 + rng.Uint32N(3)
		for range ports {
			ng = append(ng, f.port(ethernet,
				f.option(2, "eth0"[:rng.IntN(5)]),
				f.option(9, string([]byte{byte(3 + rng.IntN(17))})),
				f.option(14, string(f.order.AppendUint64(nil, rng.Uint64N(1<<30)))))...)
		}
		for range rng.IntN(10) {
			data := make([]byte, rng.IntN(2*headerBytes))
			wire := uint32(len(data) + rng.IntN(1000))
			pcap = append(pcap, f.record(rng.Uint32N(1<<31), rng.Uint32N(1e6), wire, data)...)
			ng = append(ng, f.packet(rng.Uint32N(ports), rng.Uint64N(1<<40), wire, data, f.option(1, "remark"[:rng.IntN(7)]))...)
		}
	}
	return pcap, ng
}

func TestAgreesWithGopacket(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		pcap, ng := randomCaptures(rng)
		theirPcap, pcapErr := pcapgo.NewReader(bytes.NewReader(pcap))
		theirNg, ngErr := pcapgo.NewNgReader(bytes.NewReader(ng), pcapgo.NgReaderOptions{WantMixedLinkType: true})
		if err := errors.Join(pcapErr, ngErr); err != nil {
			t.Fatal(err)
		}
		wantSame(t, pcap, theirPcap)
		wantSame(t, ng, theirNg)
	}
}

func wantSame(t *testing.T, capture []byte, theirs gopacket.PacketDataSource) {
	t.Helper()
	var want []arrival
	for {
		_, info, err := theirs.ReadPacketData()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			t.Fatal(err)
		}
		want = append(want, arrival{info.Timestamp.UnixNano(), info.Length})
	}
	if got, _, err := readAll(join(capture), Filter{}); err != nil || !slices.Equal(got, want) {
		t.Fatalf("got %v, %v; want %v", got, err, want)
	}
}
