package packed

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/storagepb"
)

func encode(t testing.TB, s *storagepb.Segment) []byte {
	t.Helper()
	data, err := proto.Marshal(s)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func segmentOf(bits ...float64) *storagepb.Segment {
	return &storagepb.Segment{Stretches: []*storagepb.Stretch{{Slots: uint64(len(bits)), Bits: bits}}}
}

func draw(count int, value func() float64) []float64 {
	list := make([]float64, count)
	for i := range list {
		list[i] = value()
	}
	return list
}

// roundTrip fails unless s comes back bit for bit, and returns its stored size.
func roundTrip(t testing.TB, s *storagepb.Segment) int {
	t.Helper()
	plain := encode(t, s)
	stored := encode(t, Segment(s))
	if !bytes.Equal(encode(t, s), plain) {
		t.Fatal("packing changed the segment")
	}
	if len(stored) > len(plain) {
		t.Fatalf("packing took %d bytes to %d", len(plain), len(stored))
	}
	back := new(storagepb.Segment)
	if err := proto.Unmarshal(stored, back); err != nil {
		t.Fatal(err)
	}
	if err := Unpack(back); err != nil || !bytes.Equal(encode(t, back), plain) {
		t.Fatalf("{%v} came back as {%v}, %v", s, back, err)
	}
	return len(stored)
}

func TestLayout(t *testing.T) {
	s := segmentOf(8000, 8024, 8008)
	s.Stretches[0].DroppedPackets = []float64{0.5}
	want := []byte{3, 2, 3, 0xe8, 0x07, 0b01_11_00, 0, 1, 64, 0, 0, 0, 0, 0, 0, 0xe0, 0x3f}
	if got := Segment(s).GetStretches()[0].GetPacked(); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestEveryBitComesBack(t *testing.T) {
	odd := []float64{
		0, math.Copysign(0, -1), -8, 0.5, 1<<53 - 1, 1 << 53, 1 << 63, -1 << 63, 1 << 64, math.MaxFloat64,
		math.SmallestNonzeroFloat64, math.Inf(1), math.Inf(-1), math.NaN(), math.Float64frombits(0xfff0_0000_0000_0001),
	}
	rng := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		s := &storagepb.Segment{FirstSlot: 7, Settings: &qboundv1.Settings{BufferBits: 1}, Counters: &storagepb.Counters{Started: true}}
		for range rng.IntN(4) {
			slots := 1 + rng.IntN(3*blockValues)
			stretch := &storagepb.Stretch{Slots: uint64(slots), ResolutionNanos: rng.Int64N(2), MayBurst: rng.IntN(2) == 0}
			for _, list := range lists(stretch) {
				base, width, shift := rng.Uint64()>>(11+rng.IntN(54)), rng.IntN(maxWidth+1), rng.IntN(2)*rng.IntN(maxWidth)
				*list = draw([]int{0, 1, slots}[rng.IntN(3)], func() float64 {
					if rng.IntN(4*blockValues) == 0 {
						return odd[rng.IntN(len(odd))]
					}
					return float64((base + rng.Uint64N(1<<width)) << shift % (1 << maxWidth))
				})
			}
			s.Stretches = append(s.Stretches, stretch)
		}
		roundTrip(t, s)
	}
	// Values past the limit are stored as they are.
	full := segmentOf(make([]float64, maxValues)...)
	full.Stretches = append(full.Stretches, segmentOf(1, 2, 3).GetStretches()...)
	roundTrip(t, full)
}

func TestSize(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, test := range []struct {
		name  string
		value func() float64
		bytes float64
	}{
		{"an idle link", func() float64 { return 0 }, 0.03},
		{"any bytes that 10 Gbit/s can bring in 1 ms", func() float64 { return 8 * float64(rng.IntN(1_250_001)) }, 2.68},
		{"any that 100 Gbit/s can", func() float64 { return 8 * float64(rng.IntN(12_500_001)) }, 3.05},
		{"a steady rate, however high", func() float64 { return 8 * float64(1e12+rng.Int64N(256)) }, 1.07},
	} {
		const count = 10_000
		if got := float64(roundTrip(t, segmentOf(draw(count, test.value)...))) / count; got > test.bytes {
			t.Errorf("%s: %.3f bytes a sample, want at most %v", test.name, got, test.bytes)
		}
	}
}

// zeros returns a stretch that claims so many zeros, in 3 bytes a block.
func zeros(count uint64) *storagepb.Stretch {
	return &storagepb.Stretch{Slots: count, Packed: append(binary.AppendUvarint(nil, count), make([]byte, 3*count/blockValues)...)}
}

func TestUnpackRefuses(t *testing.T) {
	for name, stretches := range map[string][]*storagepb.Stretch{
		"a huge length":          {{Slots: 1 << 60, Packed: binary.AppendUvarint(nil, 1<<60)}},
		"too many values in all": {zeros(maxValues), zeros(blockValues)},
		"too few values":         {{Slots: 3, Packed: []byte{2, 0, 0, 0}}},
		"too few plain ones":     {{Slots: 3, SentPackets: []float64{1, 2}}},
		"a wide offset":          {{Slots: 1, Packed: []byte{1, 54, 0, 0, 0, 0, 0, 0, 0, 0, 0}}},
		"a long shift":           {{Slots: 1, Packed: []byte{1, 0, 54, 1}}},
		"a high base":            {{Slots: 1, Packed: []byte{1, 0, 52, 2}}},
		"offsets cut short":      {{Slots: 2, Packed: []byte{2, 8, 0, 0, 1}}},
		"a double cut short":     {{Slots: 1, Packed: []byte{1, plainWidth, 0, 0}}},
		"a sixth list":           {{Slots: 1, Packed: make([]byte, 6)}},
	} {
		if Unpack(&storagepb.Segment{Stretches: stretches}) == nil {
			t.Errorf("%s is unpacked", name)
		}
	}
}

// FuzzUnpack holds that any bytes are refused, or else give lists that can be packed again.
func FuzzUnpack(f *testing.F) {
	whole := Segment(segmentOf(append(slices.Repeat([]float64{8, 800}, blockValues/2), 0.5)...)).GetStretches()[0]
	for i := range whole.GetPacked() {
		flipped := slices.Clone(whole.GetPacked())
		flipped[i] ^= 0x41
		f.Add(whole.GetSlots(), flipped)
		f.Add(whole.GetSlots(), whole.GetPacked()[:i])
	}
	f.Fuzz(func(t *testing.T, slots uint64, data []byte) {
		s := &storagepb.Segment{Stretches: []*storagepb.Stretch{{Slots: slots, Packed: data}}}
		if Unpack(s) == nil {
			roundTrip(t, s)
		}
	})
}

// BenchmarkSegment writes and reads a batch of 1,000 samples, plain and packed.
func BenchmarkSegment(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 1))
	s := segmentOf(draw(1000, func() float64 { return 8 * float64(rng.IntN(1_250_001)) })...)
	for name, store := range map[string]func() *storagepb.Segment{
		"plain": func() *storagepb.Segment { return s }, "packed": func() *storagepb.Segment { return Segment(s) },
	} {
		b.Run("write/"+name, func(b *testing.B) {
			for b.Loop() {
				encode(b, store())
			}
		})
		b.Run("read/"+name, func(b *testing.B) {
			data, back := encode(b, store()), new(storagepb.Segment)
			for b.Loop() {
				if proto.Unmarshal(data, back) != nil || Unpack(back) != nil {
					b.Fatal("it cannot be read")
				}
			}
		})
	}
}
