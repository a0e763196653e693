package slots

import (
	"math"

	"github.com/qbound/qbound/server/internal/storagepb"
)

// Expand writes the bits of s's slots from up to to, counted from its own first,
// to the start of dst. An unknown slot is NaN.
func Expand(s *storagepb.Stretch, from, to uint64, dst []float64) {
	dst = dst[:to-from]
	shared := math.NaN()
	switch bits := s.GetBits(); len(bits) {
	case 0:
	case 1:
		shared = bits[0]
	default:
		copy(dst, bits[from:to])
		return
	}
	for i := range dst {
		dst[i] = shared
	}
}
