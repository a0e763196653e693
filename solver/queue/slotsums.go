package queue

import (
	"math"
	"slices"
	"sync"

	"github.com/qbound/qbound/solver/internal/simd"
)

// batchSlotsPerCell is how many slots a sweep takes at once, for each cell. It is tuned, so
// that the slots cost about as much as the sweep.
const batchSlotsPerCell = 16

// slotSums sums the queue after many slots, each of which leaves it at
// min(hi, max(lo, Q + drift)) for one random Q. As in an evaluator, the mean and the chance
// of a full buffer come from unrounded slots, and only the tail is on the grid.
type slotSums struct {
	grid    *grid
	perUnit float64
	buffer  float64 // the real one; the grid ends where the slots do

	full, queue Bracket
	terms       int // in those two sums
	sweeps      [2]sweep

	// The present stage has this Q, on a grid with so many cells to a unit of traffic.
	// Each of its slots has this weight.
	start        stopLoss
	perStartUnit float64
	weight       float64
}

// spareBatches has the memory of finished sweeps' batches. To allocate it afresh for each
// period would cost as much as the sums do.
var spareBatches = sync.Pool{New: func() any { return new([2]batch) }}

// newSlotSums returns sums of no slots, and a function to call when no more will be added.
func newSlotSums(g *grid, buffer float64) (s *slotSums, done func()) {
	s = &slotSums{grid: g, perUnit: 1 / g.unit, buffer: buffer}
	batches := spareBatches.Get().(*[2]batch)
	for _, side := range sides {
		n := g.cells[side]
		s.sweeps[side] = sweep{floor: make([]float64, n+1), moved: make([]float64, n), batch: &batches[side], next: make([]int32, n+1)}
		batches[side].changes = batches[side].changes[:0]
	}
	return s, func() { spareBatches.Put(batches) }
}

// begin starts on a stage, whose Q is on g and is cut at top.
func (s *slotSums) begin(g *grid, next stage, top float64) {
	s.start, s.perStartUnit, s.weight = newStopLoss(next.start), 1/g.unit, float64(next.times)
	for _, side := range sides {
		w := &s.sweeps[side]
		w.start = s.grid.round(next.start, side)
		w.start = w.start[:min(len(w.start), int(s.grid.roundToCells(top, side)))]
		slices.Reverse(w.start)
		w.active = make([]float64, len(w.start)+len(w.moved))
	}
}

// down and up are grid.roundToCells with no division.
func (s *slotSums) down(v float64) int { return int(math.Floor((v + s.grid.slack) * s.perUnit)) }
func (s *slotSums) up(v float64) int   { return int(math.Ceil((v - s.grid.slack) * s.perUnit)) }

// addKnown adds slots of that weight, which leave the queue at level whatever Q is.
func (s *slotSums) addKnown(level, weight float64) {
	s.queue.Lower += weight * level
	s.queue.Upper += weight * level
	if level >= s.buffer-s.grid.slack {
		s.full.Lower += weight
		s.full.Upper += weight
	}
	s.sweeps[lower].addFloor(s.down(level), weight)
	s.sweeps[upper].addFloor(s.up(level), weight)
}

// follow takes a run through some samples, from a queue of at most top. Of the slots from skip
// on, it adds those that still depend on that queue. It returns the first that does not.
func (s *slotSums) follow(samples []float64, service float64, skip int, top float64) int {
	if top == 0 {
		return 0
	}
	var lo, drift, floors float64
	// The part of Q between lo − drift and hi − drift is still in the queue. These sum what is
	// above each. The latter stays put until hi meets the buffer.
	var idles, spills Bracket
	hi, spill, almost := top, s.excess(top), s.buffer-s.grid.slack
	k := 0
	for ; k < len(samples); k++ {
		u := samples[k] - service
		lo, hi, drift = clamp(lo+u, s.buffer), smaller(hi+u, s.buffer), drift+u
		if lo >= hi {
			break
		}
		if hi >= almost {
			spill = s.excess(hi - drift)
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
		s.sweeps[lower].add(shift{s.down(lo), s.down(hi), s.down(drift)}, s.weight)
		s.sweeps[upper].add(shift{s.up(lo), s.up(hi), s.up(drift)}, s.weight)
	}
	inexact := s.start.inexact() + float64(2*k)*roundoff
	s.queue.Lower += s.weight * ((floors+idles.Lower)*(1-inexact) - spills.Lower*(1+inexact))
	s.queue.Upper += s.weight * ((floors+idles.Upper)*(1+inexact) - spills.Upper*(1-inexact))
	s.terms += k
	if len(s.sweeps[upper].changes)+len(s.sweeps[lower].changes) >= 2*batchSlotsPerCell*len(s.grid.levels) {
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

// flush finishes the slots added so far. A stage must end with it.
func (s *slotSums) flush() {
	for _, side := range sides {
		s.sweeps[side].flush(s.weight)
	}
}

// distribution returns the queue after a random one of the slots, whose weights have that
// total. Its sums have the relative error inexact, and with the chance rare it may be anything.
func (s *slotSums) distribution(total, inexact, rare float64) Distribution {
	d := Distribution{Values: s.grid.levels}
	if s.grid.Buffer < s.buffer {
		d.Values = append(slices.Clip(d.Values), s.buffer)
	}
	d.Lower, d.Upper = make([]float64, len(d.Values)), make([]float64, len(d.Values))
	for _, side := range sides {
		w, tail, above := &s.sweeps[side], d.side(side), 0.0
		for x, moved := range slices.Backward(w.moved) {
			above += w.floor[x+1]
			tail[x] = (above + moved) / total * (1 + outward(side)*inexact)
		}
	}
	for x := range len(d.Values) - 1 {
		d.Upper[x] += rare * (1 + inexact)
	}
	makeMonotone(d.Lower, lower)
	makeMonotone(d.Upper, upper)
	return d
}

// A sweep sums one side's tail over slots that are rounded to the grid. With G the tail of
// Q, a slot's is
//
//	1 if x < lo;  G(x − by) if lo ≤ x < hi;  else 0
//
// To add that for each slot would cost the slots times the cells. Instead the sweep goes up
// through the levels once for a whole batch. It keeps a count, by their shift, of the slots
// with lo ≤ x < hi, and the sum at x is one dot product of those counts with G.
type sweep struct {
	floor []float64 // the weight of the slots with each lo
	moved []float64 // the sum of the middle case, at each x

	start  []float64 // G, backwards
	active []float64 // the counts; that of a shift is at by + len(start) − 1
	*batch
	next []int32 // by level: the number of changes there, and during a flush the index of the next
}

// A batch is the slots that a sweep has yet to add.
type batch struct {
	changes []change
	sorted  []change // by level
}

// A change is a slot that comes into a sweep's counts at its lo, or leaves at its hi. There
// are at most maxSlotCells levels, and twice as many counts.
type change struct {
	level int16
	count int16 // the index in sweep.active, or for one that leaves, its complement
}

func (w *sweep) addFloor(lo int, weight float64) { w.floor[min(lo, len(w.moved))] += weight }

func (w *sweep) add(s shift, weight float64) {
	s.lo = max(s.lo, s.by)
	w.addFloor(s.lo, weight)
	// G is zero from its end on, so there a slot need not leave.
	end := min(s.by+len(w.start), len(w.moved))
	if s.lo >= min(s.hi, end) {
		return
	}
	count := int16(s.by + len(w.start) - 1)
	w.changes = append(w.changes, change{int16(s.lo), count})
	w.next[s.lo]++
	if s.hi < end {
		w.changes = append(w.changes, change{int16(s.hi), ^count})
		w.next[s.hi]++
	}
}

// flush adds the batch, each of whose slots has that weight, and starts a new one.
func (w *sweep) flush(weight float64) {
	// A counting sort, which leaves next at the end of each level's changes.
	next, total := w.next, int32(0)
	for x, n := range next {
		next[x], total = total, total+n
	}
	sorted := slices.Grow(w.sorted[:0], int(total))[:total]
	for _, c := range w.changes {
		sorted[next[c.level]] = c
		next[c.level]++
	}

	// The counts from top on are all zero.
	active, top, from := w.active, 0, int32(0)
	for x, to := range next[:len(w.moved)] {
		for _, c := range sorted[from:to] {
			leaves := c.count >> 15 // −1 or 0
			at := int(c.count ^ leaves)
			active[at] += float64(1 + 2*leaves)
			top = max(top, at+1)
		}
		if n := min(top-x, len(w.start)); n > 0 {
			w.moved[x] += weight * simd.Dot(w.start[:n], active[x:x+n])
		}
		from = to
	}
	w.changes, w.sorted = w.changes[:0], sorted
	clear(next)
	clear(active)
}
