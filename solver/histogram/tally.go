package histogram

import "math"

// tally counts how often each sample occurs.
//
// Floats that are not negative are in the same order as their bits, so it sorts
// them as integers, a byte at a time from the lowest. Whole numbers leave most
// of those bytes zero, and a byte that never varies needs no pass.
func tally(samples []float64) Histogram {
	keys, spare := make([]uint64, len(samples)), make([]uint64, len(samples))
	var varying uint64
	for i, v := range samples {
		keys[i] = math.Float64bits(math.Abs(v)) // −0 is 0
		varying |= keys[i] ^ keys[0]
	}
	for shift := uint(0); shift < 64; shift += 8 {
		if byte(varying>>shift) != 0 {
			sortByByte(spare, keys, shift)
			keys, spare = spare, keys
		}
	}
	s := withRoom(len(samples))
	for _, key := range keys {
		s.add(math.Float64frombits(key), 1)
	}
	return s
}

// sortByByte copies src to dst in the order of one byte, keeping ties in order.
func sortByByte(dst, src []uint64, shift uint) {
	var next [256]int
	for _, key := range src {
		next[byte(key>>shift)]++
	}
	start := 0
	for b, count := range next {
		next[b] = start
		start += count
	}
	for _, key := range src {
		b := byte(key >> shift)
		dst[next[b]] = key
		next[b]++
	}
}
