package queue

import (
	"math"

	"github.com/qbound/qbound/solver/internal/scratch"
)

// slotSums sums the queue after many slots, each of which leaves it at
// min(hi, max(lo, Q + drift)) for one random Q. As in an evaluator, the mean and the chance
// of a full buffer come from unrounded slots, and only the tail is on the grid.
type slotSums struct {
	*sweep
	buffer float64 // the real one; the grid ends where the slots do

	full, queue Bracket
	terms       int // in those two sums

	// The present stage has this Q, on a grid with so many cells to a unit of traffic.
	start        stopLoss
	perStartUnit float64
}

// newSlotSums returns sums of no slots, whose moves are the samples less g's service. They
// last as long as space does, and until release.
func newSlotSums(space *scratch.Space[float64], g *grid, buffer float64, samples []float64) *slotSums {
	fits := divides(g.unit, buffer)
	for i := 0; fits && i < len(samples); i++ {
		move := samples[i] - g.Service
		fits = math.Abs(math.FMA(-math.Round(move/g.unit), g.unit, move)) <= g.slack
	}
	return &slotSums{sweep: newSweep(space, g, fits), buffer: buffer}
}

// begin starts on a stage, whose Q is on g and is cut at top. It must end with flush.
func (s *slotSums) begin(g *grid, next stage, top float64) {
	s.start, s.perStartUnit = newStopLossIn(s.space, next.start), 1/g.unit
	s.sweep.begin(next.start, top, float64(next.times))
}

// addKnown adds slots that leave the queue at these levels whatever Q is. Each one's weight is
// the last one's plus its entry of changes.
func (s *slotSums) addKnown(levels, changes []float64) {
	var weight, queue, full float64
	down, up, slack := s.known[lower], s.known[upper], s.grid.slack
	for t, level := range levels {
		weight += changes[t]
		queue += weight * level
		if level >= s.buffer-slack {
			full += weight
		}
		down[min(int((level+slack)*s.perUnit), len(down)-1)] += weight
		up[min(int(math.Ceil((level-slack)*s.perUnit)), len(up)-1)] += weight
	}
	s.queue = Bracket{s.queue.Lower + queue, s.queue.Upper + queue}
	s.full = Bracket{s.full.Lower + full, s.full.Upper + full}
}

// follow takes a run through some samples, from a queue of at most top. Of the slots from skip
// on, it adds those that still depend on that queue. It returns the first that does not.
func (s *slotSums) follow(samples []float64, skip int, top float64) int {
	if top == 0 {
		return 0
	}
	var lo, drift, floors float64
	// The part of Q between lo − drift and hi − drift is still in the queue. These sum what is
	// above each. The latter stays at top until hi has met the buffer.
	var idles, spills Bracket
	service, almost := s.grid.Service, s.buffer-s.grid.slack
	hi, spill, filled := top, s.excess(top), false
	k := 0
	for ; k < len(samples); k++ {
		u := samples[k] - service
		lo, hi, drift = clamp(lo+u, s.buffer), hi+u, drift+u
		if hi >= almost {
			hi, filled = smaller(hi, s.buffer), true
			spill = s.excess(larger(hi-drift, 0))
		}
		if lo >= hi {
			break
		}
		if k < skip {
			continue
		}
		if hi >= almost {
			s.addFull(lo, drift)
		}
		idle := s.excess(lo - drift)
		floors += lo
		idles = Bracket{idles.Lower + idle.Lower, idles.Upper + idle.Upper}
		spills = Bracket{spills.Lower + spill.Lower, spills.Upper + spill.Upper}
		c := s.enter(lo, drift)
		if filled {
			s.leave(c, hi)
		}
	}
	inexact := s.start.inexact() + float64(2*k)*roundoff
	s.queue.Lower += s.weight * ((floors+idles.Lower)*(1-inexact) - spills.Lower*(1+inexact))
	s.queue.Upper += s.weight * ((floors+idles.Upper)*(1+inexact) - spills.Upper*(1-inexact))
	s.terms += k
	if s.batchIsFull() {
		s.flush()
	}
	return k
}

// addFull adds the chance that a slot whose hi is the buffer ends there.
func (s *slotSums) addFull(lo, drift float64) {
	full := Bracket{1, 1}
	if almost := s.buffer - s.grid.slack; lo < almost {
		full = s.start.Above(almost - drift)
	}
	s.full.Lower += s.weight * full.Lower
	s.full.Upper += s.weight * full.Upper
}

// excess is stopLoss.at on both sides, with no search, since Q is on a grid.
func (s *slotSums) excess(v float64) Bracket {
	q := &s.start
	x := min(int(v*s.perStartUnit), len(q.Values)-2)
	width := q.Values[x+1] - v
	return Bracket{q.beyond[lower][x+1] + q.Lower[x]*width, q.beyond[upper][x+1] + q.Upper[x]*width}
}

// distribution returns the queue after a random one of the slots, whose weights have that
// total. Its sums have the relative error inexact, and with the chance rare it may be anything.
func (s *slotSums) distribution(total, inexact, rare float64) Distribution {
	d := Distribution{Values: s.grid.levels}
	if n := len(d.Values); s.grid.Buffer < s.buffer {
		d.Values = append(d.Values[:n:n], s.buffer)
	}
	d.Lower, d.Upper = make([]float64, len(d.Values)), make([]float64, len(d.Values))
	for _, side := range sides {
		s.sum(d.side(side)[:s.grid.cells[side]], side, (1+outward(side)*inexact)/total)
	}
	for x := range len(d.Values) - 1 {
		d.Upper[x] += rare * (1 + inexact)
	}
	makeMonotone(d.Lower, lower)
	makeMonotone(d.Upper, upper)
	return d
}
