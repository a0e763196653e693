package traffic

import (
	"math"
	"strconv"
)

// A trial is how one value fared in a test.
type trial struct {
	passes bool
	// strain, unless zero, is the figure that was tested over its limit. It only guides a
	// search to the next value, and has no say in what passes.
	strain float64
}

// A search looks for the edge between the values that pass a test and those that
// fail it. It only ever returns a value that it has seen pass, so its answer
// stands even if the test has more than one edge.
type search struct {
	try func(float64) (trial, error)
	// The test is easiest to pass at one end of the range, and hardest at the
	// other. Neither is negative.
	easiest, hardest float64
	// Values are multiples of step, or if that is zero, have four digits.
	step float64
	// precision is the relative distance from a failing value that will do.
	precision float64
	// close says that the guess is likely to be within a few times the precision.
	close bool
	// shortcut, unless nil, does the work of edge with fewer calls of try.
	shortcut func(s search, guess float64) (float64, bool, error)
	// room, unless nil, says that values may fail although a harder one passes. It returns
	// the factor by which a value can be made easier without that, or under one if it may fail itself.
	room func(float64) float64
}

// minRoomStride is the narrowest range of failing values that a search is sure to find
// among passing ones. It is a choice.
const minRoomStride = 1.02

// These affect only how many values a search tries. All are tuned.
const (
	// The first stride away from a guess is firstStride times the precision, and no
	// stride is by a factor of more than maxStride.
	firstStride, maxStride = 16, 4
	// maxAims is the most values that are chosen by their strains without halving the range
	// that is left, or on the way out from a guess.
	maxAims = 4
)

// from returns the hardest value that passes, and false if none does. With s.room,
// it passes over any value that has a failing one on its easier side.
func (s search) from(guess float64) (float64, bool, error) {
	find := search.edge
	if s.shortcut != nil {
		find = s.shortcut
	}
	edge, found, err := find(s, guess)
	for at := edge; found && s.room != nil && at != s.easiest && at > 0; {
		room := s.room(at)
		if room < 1 && at != edge {
			t, err := s.try(at)
			if err != nil {
				return 0, false, err
			}
			if !t.passes {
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

// A point is a value that was tried.
type point struct {
	at float64
	trial
}

func (s search) visit(at float64) (point, error) {
	t, err := s.try(at)
	return point{at, t}, err
}

// crossing returns the value at which the strain would be one, if its logarithm were a
// straight line through p and q. Loss falls about exponentially with a size, so it nearly is.
// The result is not finite if the strains do not tell.
func crossing(p, q point) float64 {
	if p.strain == 0 || q.strain == 0 {
		return math.NaN()
	}
	return q.at + (q.at-p.at)*math.Log(q.strain)/math.Log(p.strain/q.strain)
}

// edge returns a value that passes beside one that fails, and false if none passes. It moves
// away from the guess, to where the strains point or else in growing strides, and then closes in.
func (s search) edge(guess float64) (float64, bool, error) {
	last, err := s.visit(s.round(guess))
	if err != nil {
		return 0, false, err
	}
	end := s.easiest
	if last.passes {
		end = s.hardest
	}
	var before point
	stride := 1 + firstStride*s.precision
	if s.close {
		stride = 1 + s.precision
	}
	for aims := 0; last.at != end; {
		var at float64
		if edge := crossing(before, last); aims < maxAims && between(edge, last.at, s.toward(last.at, end, maxStride)) {
			at, aims = s.past(edge, last.at, end), aims+1
		} else {
			at, stride = s.toward(last.at, end, stride), min(stride*stride*stride, maxStride)
		}
		if at == last.at || at < guess*1e-9 {
			at = end
		}
		next, err := s.visit(at)
		if err != nil {
			return 0, false, err
		}
		if next.passes != last.passes {
			return s.closeIn(last, next)
		}
		before, last = last, next
	}
	return last.at, last.passes, nil
}

// closeIn returns the edge between two points, of which just one passes. It goes where
// the strains of the last two point, and bisects if that makes too little progress.
func (s search) closeIn(before, last point) (float64, bool, error) {
	other := before // the nearest whose result differs from last's
	for width, aims := math.Inf(1), 0; ; {
		good, gap := last.at, math.Abs(last.at-other.at)
		if other.passes {
			good = other.at
		}
		at := s.round((last.at + other.at) / 2)
		if gap <= s.precision*good || !between(at, last.at, other.at) {
			return good, true, nil
		}
		if gap <= width/2 {
			width, aims = gap, 0
		}
		edge := crossing(before, last)
		if !between(edge, last.at, other.at) {
			edge = crossing(other, last)
		}
		if aim := s.aim(edge, last.at, other.at); aims < maxAims && between(aim, last.at, other.at) {
			at, aims = aim, aims+1
		}
		next, err := s.visit(at)
		if err != nil {
			return 0, false, err
		}
		if next.passes != last.passes {
			other = last
		}
		before, last = last, next
	}
}

// aim returns the value to try for an edge that is expected between two others, or NaN if
// it is not between them.
func (s search) aim(edge, from, to float64) float64 {
	if !between(edge, from, to) {
		return math.NaN()
	}
	if last := s.beside(to, from); between(edge, last, to) {
		return last
	}
	return s.past(edge, from, to)
}

// past returns a value just past an edge, on the way from one value to another. The nearer
// a value is to the edge, the more its test costs, so this keeps as far off as the precision allows.
func (s search) past(edge, from, to float64) float64 {
	if first := s.beside(from, to); between(edge, from, first) {
		return first
	}
	return s.round(edge * (1 + math.Copysign(s.precision/2, to-from)))
}

// beside returns a neighbour of from, on the way to another value, that would end the search.
func (s search) beside(from, to float64) float64 {
	for _, share := range [...]float64{0.95, 0.5} { // which leave room to round
		at := s.toward(from, to, 1+share*s.precision)
		if at != from && math.Abs(at-from) <= s.precision*min(at, from) {
			return at
		}
	}
	return s.toward(from, to, 1+s.precision)
}

// toward moves from one value in the direction of another, by a factor and at least a step.
func (s search) toward(from, to, factor float64) float64 {
	if to > from {
		return s.round(max(from*factor, from+s.step))
	}
	return s.round(min(from/factor, from-s.step))
}

// between reports whether v is between a and b, and is neither.
func between(v, a, b float64) bool { return v > min(a, b) && v < max(a, b) }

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
