package traffic

import (
	"math"
	"slices"
	"sort"
)

// The bits of a float that is not negative are about its logarithm. Without the last
// bandShift of them, they number bands of levels, 64 to each doubling. The bands cover 32
// doublings below the buffer, and the last takes whatever is less.
const bandShift, bands = 52 - 6, 32 << 6

// A levelSet holds the levels above zero that a replay's slots ended with. It gives exact
// quantiles with no sort of them all: they are counted by band as they come, and a
// quantile sorts only the band that it lies in.
type levelSet struct {
	levels []float64
	top    uint64 // the buffer's bits, after the shift
	counts []int32
}

func newLevelSet(buffer float64, slots int) *levelSet {
	return &levelSet{levels: make([]float64, 0, slots), top: math.Float64bits(buffer) >> bandShift, counts: make([]int32, bands)}
}

// band counts down from the buffer's.
func (s *levelSet) band(level float64) int {
	return int(min(s.top-math.Float64bits(level)>>bandShift, bands-1))
}

func (s *levelSet) add(level float64) {
	s.levels = append(s.levels, level)
	s.counts[s.band(level)]++
}

// least returns the least level x ≥ 0 at which
//
//	weight·(the number of levels above x) + max(0, left − x) ≤ allowed.
func (s *levelSet) least(weight, left, allowed float64) float64 {
	passes := func(x float64, above int) bool { return weight*float64(above)+max(0, left-x) <= allowed }
	if passes(0, len(s.levels)) {
		return 0
	}
	// Go down the bands, to the first that fails just below its lower edge.
	band, above := 0, 0
	for above+int(s.counts[band]) < len(s.levels) {
		edge := math.Float64frombits((s.top - uint64(band)) << bandShift)
		if !passes(edge, above+int(s.counts[band])) {
			break
		}
		band, above = band+1, above+int(s.counts[band])
	}
	within := make([]float64, 0, s.counts[band])
	for _, level := range s.levels {
		if s.band(level) == band {
			within = append(within, level)
		}
	}
	slices.Sort(within)
	// Between two levels the count is constant, so there the answer can be solved for.
	solve := func(above int) float64 {
		if spare := allowed - weight*float64(above); spare >= 0 {
			return left - spare
		}
		return math.Inf(1)
	}
	i := sort.Search(len(within), func(i int) bool { return passes(within[i], above+len(within)-1-i) })
	if i == len(within) {
		return solve(above)
	}
	return min(within[i], solve(above+len(within)-i))
}
