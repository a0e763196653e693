package measure

import "math"

// A Count is something that a device measures of its own queue, beside the traffic
// that it sent.
type Count int

// The counts, and how many there are.
const (
	DroppedOctets Count = iota
	DroppedPackets
	SentPackets
	PeakQueue
	NumCounts
)

// InPackets reports whether c is a number of packets, and not a volume.
func (c Count) InPackets() bool { return c == DroppedPackets || c == SentPackets }

// Counts has each Count for one stretch of time, in bits or in packets. One that is
// unknown is NaN.
type Counts [NumCounts]float64

// UnknownCounts returns the counts of a device that gave none.
func UnknownCounts() Counts { return Counts{math.NaN(), math.NaN(), math.NaN(), math.NaN()} }

// Add extends c by the next stretch of time. What is unknown in either is unknown
// in the two together.
func (c *Counts) Add(next *Counts) {
	for count, n := range next {
		if Count(count) == PeakQueue {
			c[count] = max(c[count], n)
		} else {
			c[count] += n
		}
	}
}
