package slots

import (
	"math"
	"slices"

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

// emit appends whole slots that share one value, or are unknown, to the output.
func (l *link) emit(s *storagepb.Stretch) {
	unknown := len(s.Bits) == 0
	if unknown && !l.state.InGap {
		l.counts.Gaps++
	}
	l.state.InGap = unknown
	if n := len(l.out); n == 0 || !extend(l.out[n-1], s) {
		l.out = append(l.out, s)
	}
}

// extend adds next's slots to s, if s can hold them in no more space.
func extend(s, next *storagepb.Stretch) bool {
	switch {
	case s.ResolutionNanos != next.ResolutionNanos || s.Cached != next.Cached:
		return false
	case slices.Equal(s.Bits, next.Bits):
	case uint64(len(s.Bits)) == s.Slots && uint64(len(next.Bits)) == next.Slots:
		s.Bits = append(s.Bits, next.Bits...)
	default:
		return false
	}
	s.Slots += next.Slots
	return true
}
