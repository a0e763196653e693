package packed

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// A block of whole numbers is
//
//	width    1 byte, the bits in each offset
//	shift    1 byte
//	base     a varint
//	offsets  one for each value, low bits first, and then zeros to the end of a byte
//
// and each value is (base + offset) × 2^shift. So 8000, 8024 and 8008 are a width of 2, a shift
// of 3, a base of 1000, and the offsets 0, 3 and 1. Any other block is the byte plainWidth, and
// then its doubles.
const (
	// blockValues is the length of each block but a list's last. It is tuned: a shorter block
	// spends more on its header, and in a longer one a burst widens more offsets.
	blockValues = 128
	// maxWidth is the bits of the whole numbers that a double can count to.
	maxWidth   = 53
	plainWidth = 64
)

var le = binary.LittleEndian

// appendBlock appends a block of from 1 to blockValues values.
func appendBlock(data []byte, values []float64) []byte {
	least, most, ones := uint64(math.MaxUint64), uint64(0), uint64(0)
	for _, v := range values {
		n := uint64(int64(v))
		// Comparing the bits keeps out -0, and whatever a NaN or an overflow converts to.
		if n >= 1<<maxWidth || math.Float64bits(float64(int64(n))) != math.Float64bits(v) {
			return appendPlain(data, values)
		}
		least, most, ones = min(least, n), max(most, n), ones|n
	}
	shift := uint(bits.TrailingZeros64(ones)) % 64 // 0 if all are zero
	width := uint(bits.Len64((most - least) >> shift))
	data = binary.AppendUvarint(append(data, byte(width), byte(shift)), least>>shift)

	var word uint64 // its low bits are not yet appended
	var filled uint // and this is how many
	for _, v := range values {
		offset := (uint64(int64(v)) - least) >> shift
		word |= offset << filled
		filled += width
		if filled >= 64 {
			data = le.AppendUint64(data, word)
			filled -= 64
			word = offset >> (width - filled)
		}
	}
	return le.AppendUint64(data, word)[:len(data)+int(filled+7)/8]
}

func appendPlain(data []byte, values []float64) []byte {
	data = append(data, plainWidth)
	for _, v := range values {
		data = le.AppendUint64(data, math.Float64bits(v))
	}
	return data
}

// readBlock fills values from the block that data begins with.
func readBlock(data []byte, values []float64) (rest []byte, _ error) {
	if len(data) < 2 {
		return nil, errMalformed
	}
	if data[0] == plainWidth {
		return readPlain(data[1:], values)
	}
	width, shift := uint(data[0]), uint(data[1])
	base, n := binary.Uvarint(data[2:])
	size := (len(values)*int(width) + 7) / 8
	if n <= 0 || width+shift > maxWidth || base >= 1<<(maxWidth-shift) || size > len(data)-2-n {
		return nil, errMalformed
	}
	data = data[2+n:]

	// An offset begins within a byte, so the 8 bytes from there hold all of it. The copy has room
	// to read those for the last offset too.
	var offsets [blockValues*maxWidth/8 + 8]byte
	copy(offsets[:], data[:size])
	mask := uint64(1)<<width - 1
	for i := range values {
		at := uint(i) * width
		offset := le.Uint64(offsets[at/8:]) >> (at % 8) & mask
		values[i] = float64(int64((base + offset) << shift))
	}
	return data[size:], nil
}

func readPlain(data []byte, values []float64) (rest []byte, _ error) {
	if len(data) < 8*len(values) {
		return nil, errMalformed
	}
	for i := range values {
		values[i] = math.Float64frombits(le.Uint64(data[8*i:]))
	}
	return data[8*len(values):], nil
}
