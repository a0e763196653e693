package burst

import "math"

// steps are stretches of time that each hold at most one burst.
type steps struct {
	seconds float64 // of one step
	count   int
	most    float64 // that a step can bring
	total   float64
	runs    []run
}

// A run is the steps of one class.
type run struct {
	mean, size float64 // of a step's volume, and of a burst
	draws
}

func (f *fitted) drawSteps(m mix, rate float64, count int, seconds float64) *steps {
	s := &steps{seconds: seconds, count: count, most: max(f.today.Ingress, rate) * seconds, total: rate * seconds * float64(count)}
	var lengths []int
	polls, used := 0.0, 0
	for class, c := range f.classes {
		polls += m.polls[class]
		end := min(count, int(math.Ceil(polls/m.known*float64(count))))
		if end == used {
			continue
		}
		s.runs = append(s.runs, run{mean: c.offered * seconds / f.seconds, size: (f.today.Capacity*seconds + c.level) / c.depth})
		lengths, used = append(lengths, end-used), end
	}
	for i, d := range drawsFor(lengths) {
		s.runs[i].draws = d
	}
	return s
}

// A shape turns a run's draws into volumes. Small bursts come in every step, on top of a
// steady flow. Large ones come only in the steps whose draws pass a threshold.
type shape struct{ steady, size, threshold float64 }

func (h shape) volume(draw float64) float64 {
	if draw <= h.threshold {
		return h.steady
	}
	return h.steady + h.size*(draw-h.threshold)
}

// shapesAt returns each run's shape with bursts scale times their fitted size, such that
// all the steps bring s.total.
func (s *steps) shapesAt(scale float64) []shape {
	shapes, sum := make([]shape, len(s.runs)), 0.0
	for i, r := range s.runs {
		size := r.size * scale
		// At least one draw passes the threshold.
		h := shape{steady: max(0, r.mean-size), threshold: min(max(0, math.Log(size/r.mean)), r.falling[0]*(1-1e-9))}
		h.size = min(size, r.mean*math.Exp(h.threshold))
		shapes[i] = h
		sum += h.steady*float64(len(r.values)) + h.size*r.excess(h.threshold)
	}
	if sum > 0 {
		for i, h := range shapes {
			shapes[i] = shape{h.steady / sum * s.total, h.size / sum * s.total, h.threshold}
		}
	}
	return shapes
}

// volumesAt returns the steps' volumes at a scale.
func (s *steps) volumesAt(scale float64) []float64 {
	volumes := make([]float64, s.count)
	rest := volumes
	for i, h := range s.shapesAt(scale) {
		draws := s.runs[i].values
		for j, draw := range draws {
			rest[j] = h.volume(draw)
		}
		rest = rest[len(draws):]
	}
	capVolumes(volumes, s.most)
	return volumes
}

// lostAt returns what a queue would lose of volumesAt(scale). It is many times as fast as to
// make those and replay them, since it passes over the steps in which the queue stays empty.
func (s *steps) lostAt(scale, service, buffer float64) (lost float64) {
	shapes, waiting := s.shapesAt(scale), 0.0 // as in capVolumes
	for range 2 {
		lost = 0
		length := 0.0
		for i, h := range shapes {
			fits := math.Inf(-1)    // the largest draw that an empty queue sends at once
			if h.steady < service { // which is at most s.most
				fits = h.threshold + (service-h.steady)/h.size
			}
			for _, draw := range s.runs[i].values {
				if draw <= fits && length+waiting == 0 {
					continue
				}
				volume := h.volume(draw) + waiting
				waiting = 0
				if volume > s.most {
					volume, waiting = s.most, volume-s.most
				}
				length += volume - service
				if length < 0 {
					length = 0
				} else if length > buffer {
					lost, length = lost+length-buffer, buffer
				}
			}
		}
		if waiting == 0 {
			break
		}
	}
	return lost
}
