package traffic

import (
	"math"
	"strconv"
)

// A search looks for the edge between the values that pass a test and those that
// fail it. It only ever returns a value that it has seen pass, so its answer
// stands even if the test has more than one edge.
type search struct {
	passes func(float64) (bool, error)
	// The test is easiest to pass at one end of the range, and hardest at the
	// other. Neither is negative.
	easiest, hardest float64
	// Values are multiples of step, or if that is zero, have four digits.
	step float64
	// precision is the relative distance from a failing value that will do.
	precision float64
	// room, unless nil, says that values may fail although a harder one passes. It returns
	// the factor by which a value can be made easier without that, or under one if it may fail itself.
	room func(float64) float64
}

// minRoomStride is the narrowest range of failing values that a search is sure to find
// among passing ones. It is a choice.
const minRoomStride = 1.02

// from returns the hardest value that passes, and false if none does. With s.room,
// it passes over any value that has a failing one on its easier side.
func (s search) from(guess float64) (float64, bool, error) {
	edge, found, err := s.edge(guess)
	for at := edge; found && s.room != nil && at != s.easiest && at > 0; {
		room := s.room(at)
		if room < 1 && at != edge {
			passes, err := s.passes(at)
			if err != nil {
				return 0, false, err
			}
			if !passes {
				s.hardest = at
				return s.from(at)
			}
		}
		if stride := max(room, minRoomStride); s.easiest > at {
			at = s.round(at * stride)
		} else {
			at = s.round(at / stride)
		}
	}
	return edge, found, err
}

// edge returns a value that passes beside one that fails, and false if none passes. It moves
// away from the guess in growing strides, and then bisects.
func (s search) edge(guess float64) (float64, bool, error) {
	at := s.round(guess)
	first, err := s.passes(at)
	if err != nil {
		return 0, false, err
	}
	end := s.easiest
	if first {
		end = s.hardest
	}
	last := at // the furthest value with the same result as the guess
	for stride, passes := 1+16*s.precision, first; passes == first; stride = min(stride*stride*stride, 4) {
		last = at
		if at == end {
			return at, first, nil
		}
		if end > at {
			at = s.round(max(at*stride, at+s.step))
		} else {
			at = s.round(min(at/stride, at-s.step))
		}
		if at == last || at < guess*1e-9 {
			at = end
		}
		if passes, err = s.passes(at); err != nil {
			return 0, false, err
		}
	}
	if first {
		return s.bisect(last, at)
	}
	return s.bisect(at, last)
}

func (s search) bisect(good, bad float64) (float64, bool, error) {
	for math.Abs(good-bad) > s.precision*good {
		mid := s.round((good + bad) / 2)
		if mid <= min(good, bad) || mid >= max(good, bad) {
			break
		}
		passes, err := s.passes(mid)
		if err != nil {
			return 0, false, err
		}
		if passes {
			good = mid
		} else {
			bad = mid
		}
	}
	return good, true, nil
}

// round returns the value nearest to v that may be tried.
func (s search) round(v float64) float64 {
	if s.step == 0 || s.step == 1 {
		v = fourDigits(v)
	}
	if s.step > 0 {
		v = math.Round(v/s.step) * s.step
	}
	return min(max(v, min(s.easiest, s.hardest)), max(s.easiest, s.hardest))
}

func fourDigits(v float64) float64 {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'e', 3, 64), 64)
	return v
}
