package traffic

import (
	"cmp"
	"math"

	"github.com/qbound/qbound/solver/queue"
)

// Device is what a device counted of its own queue, in some known slots.
type Device struct {
	// Counted is the number of those slots whose drops are known. The figures on
	// loss mean nothing if it is zero.
	Counted int
	// LossRatio is dropped over offered, in the counted slots.
	LossRatio float64
	// Possible is what the counts prove of the loss ratio in all the known slots.
	Possible queue.Bracket
	// DroppedBits takes packets at their mean size. DroppedPackets is zero if only
	// bits were counted.
	DroppedBits, DroppedPackets float64
	// Peaks is the number of slots whose longest queue is known, and PeakQueue the
	// longest of those.
	Peaks     int
	PeakQueue float64

	// partial is set if some drops may not have been counted, and assumedSize if
	// packets were dropped whose size is unknown.
	partial, assumedSize bool
	// seen is Possible, but for the drops that were not counted.
	seen queue.Bracket
	// late and lateTraffic are as in Possible, from the peak queues alone.
	late, lateTraffic float64
	// dropped has the bits dropped in each slot, or NaN. It is nil if none is counted.
	dropped []float64
}

// at returns one slot's count.
func at(list []float64, slot int) float64 {
	if len(list) == 0 {
		return math.NaN()
	}
	return list[slot]
}

// device sums up the counts of p.
func (s Settings) device(p Period, late lateLevels) Device {
	c, d := p.Counts, Device{late: 1, lateTraffic: 1}
	if len(c.DroppedBits)+len(c.DroppedPackets)+len(c.PeakQueue) == 0 {
		return d
	}
	packet, sizeKnown := s.meanPacket(p)
	dropped := padded(nil, len(p.Bits))
	var (
		known, punctual       int
		volume, countedVolume float64 // of the samples
		lateVolume            float64
		unsized               float64 // the dropped packets that no count of bits covers
	)
	for i, bits := range p.Bits {
		if math.IsNaN(bits) {
			continue
		}
		known++
		volume += bits
		peak := at(c.PeakQueue, i)
		if !math.IsNaN(peak) {
			d.Peaks++
			d.PeakQueue = max(d.PeakQueue, peak)
			if peak <= late.time {
				punctual++
			}
		}
		// Late traffic may be sent in the next slot. If that one is in time, it began
		// with no more than the limit.
		if math.IsNaN(peak) {
			lateVolume += bits + late.traffic
		} else if peak > late.traffic {
			lateVolume += bits + peak
		}
		packets := at(c.DroppedPackets, i)
		dropped[i] = at(c.DroppedBits, i)
		if !math.IsNaN(packets) {
			d.DroppedPackets += packets
			if math.IsNaN(dropped[i]) || dropped[i] == 0 { // a device may leave its count of bits at zero
				dropped[i] = packets * packet
				unsized += packets
			}
		}
		if !math.IsNaN(dropped[i]) {
			d.Counted++
			d.DroppedBits += dropped[i]
			countedVolume += bits
		}
	}
	if d.Peaks > 0 {
		d.late = float64(known-punctual) / float64(known)
		d.lateTraffic = 0
		if lateVolume > 0 {
			d.lateTraffic = min(1, lateVolume/volume)
		}
	}
	if d.Counted == 0 {
		return d
	}

	d.dropped, d.LossRatio = dropped, s.lossRatio(d.DroppedBits, countedVolume)
	d.partial = s.PartialDrops || d.Counted < known || p.Resolution.SharedDrops
	smallest, largest := packet, packet // that a dropped packet may be
	if !sizeKnown {
		smallest, largest = smallestPacket, jumboPacket
	}
	if s.MaxDroppedPacketBits > 0 {
		largest = max(largest, cmp.Or(s.PacketBits, s.MaxDroppedPacketBits))
	}
	d.assumedSize = unsized > 0 && s.PacketBits == 0 && smallest < largest
	least, most := d.DroppedBits-unsized*(packet-smallest), d.DroppedBits+unsized*(largest-packet)
	d.seen = queue.Bracket{Lower: s.lossRatio(least, volume), Upper: s.lossRatio(most, volume)}
	d.Possible = d.seen
	if d.partial {
		d.Possible.Upper = 1
	}
	return d
}

// lossRatio returns the ratio for so many dropped bits, beside samples of that volume.
func (s Settings) lossRatio(dropped, volume float64) float64 {
	switch {
	case dropped <= 0:
		return 0
	case s.OfferedLoad:
		return min(dropped/volume, 1)
	}
	return dropped / (volume + dropped)
}

// meanPacket returns the mean size of p's packets, and whether that is known. The
// device's own count of packets is best, if it covers most of the traffic: the loss
// ratio is then one of packets.
func (s Settings) meanPacket(p Period) (bits float64, known bool) {
	var volume, countedVolume, packets float64
	for i, bits := range p.Bits {
		if math.IsNaN(bits) {
			continue
		}
		volume += bits
		n := at(p.Counts.SentPackets, i)
		if s.OfferedLoad {
			n += at(p.Counts.DroppedPackets, i)
		}
		if !math.IsNaN(n) {
			countedVolume += bits
			packets += n
		}
	}
	if packets >= 1 && countedVolume > volume/2 {
		return countedVolume / packets, true
	}
	return s.packetBits(), s.PacketBits > 0
}

// offered returns p with the drops that were counted added to what was sent.
func (d Device) offered(p Period) Period {
	sent := p.Bits
	p.Bits = make([]float64, len(sent))
	for i, bits := range sent {
		if !math.IsNaN(d.dropped[i]) {
			bits = min(bits+d.dropped[i], queue.MaxAmount)
		}
		p.Bits[i] = bits
	}
	return p
}
