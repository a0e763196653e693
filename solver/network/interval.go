package network

import (
	"math"
	"slices"
)

// An interval holds an amount, in ticks: lo ≤ the amount ≤ hi. Ticks are whole, so
// sums are exact, and two runs that have met stay equal.
type interval struct{ lo, hi int64 }

func (a interval) plus(b interval) interval { return interval{a.lo + b.lo, a.hi + b.hi} }

// hull returns the least interval that holds both.
func (a interval) hull(b interval) interval { return interval{min(a.lo, b.lo), max(a.hi, b.hi)} }

func (a interval) times(share float64) interval {
	return interval{ticksBelow(float64(a.lo) * share), ticksAbove(float64(a.hi) * share)}
}

// within returns how much of a can be in one part of a whole that a belongs to,
// given the size of that part and of the rest. The least is if a fills the rest first.
func (a interval) within(part, rest interval) interval {
	return interval{max(0, a.lo-rest.hi), min(a.hi, part.hi)}
}

func ticksBelow(v float64) int64 { return int64(v * (1 + precision)) }

func ticksAbove(v float64) int64 {
	v *= 1 - precision
	whole := int64(v)
	if float64(whole) < v {
		return whole + 1
	}
	return whole
}

// A box holds the state of a network between two slots. It has an interval for the
// queue of each node that serves, and after those one for each strand's part of
// each queue that is shared.
type box []interval

// A stepper takes a box through a slot. Whatever state was in the box before, and
// whichever of a slot's arrivals are dropped or sent first, the state is in the box
// afterwards, and the slot's amounts are in their intervals.
//
// Each result is monotone in each thing that it is computed from, so its ends come
// from their ends. The network as a whole need not be monotone: a class sends less as
// another's queue grows.
type stepper struct {
	*layout
	// scale is the ticks in one unit of amount.
	scale float64
	// servers lists the nodes that serve, in the order of a box's intervals.
	servers []int
	// size is the length of a box.
	size  int
	cells []cell
	// own is what each strand sent in the present slot. It is set only where the
	// node is shared.
	own []interval
}

// A cell is a node of a stepper.
type cell struct {
	// sent is of the present slot. Before a step the caller sets it for a source,
	// service where that varies, and idle for the branches that get no batch.
	sent, service interval
	idle          bool

	buffer interval
	// queue is the place of its queue in a box, and parts that of its first strand's.
	queue, parts int
}

func newStepper(l *layout) *stepper {
	s := &stepper{layout: l, cells: make([]cell, len(l.nodes)), own: make([]interval, len(l.strands))}
	total := 1e-30 // no amount is above this sum, and it is not zero
	for i, n := range l.nodes {
		total += n.service + n.buffer
		if n.role == emits {
			total += slices.Max(n.arrivals.Values)
		}
		if n.role == serves {
			s.cells[i].queue = len(s.servers)
			s.servers = append(s.servers, i)
		}
	}
	// Amounts stay below 2^42 ticks, so that a float64 holds them with digits to spare.
	// With 144 times a power of ten, decimals are whole, and so are their thirds.
	s.scale = 144 * math.Pow(10, math.Floor(math.Log10(0x1p42/144/total)))
	s.size = len(s.servers)
	for _, i := range s.servers {
		n, c := &l.nodes[i], &s.cells[i]
		c.service, c.buffer, c.parts = s.ticks(n.service), s.ticks(n.buffer), s.size
		if n.shared() {
			s.size += n.end - n.first
		}
	}
	return s
}

func (s *stepper) ticks(amount float64) interval {
	return interval{ticksBelow(amount * s.scale), ticksAbove(amount * s.scale)}
}

// anyState returns the box that holds every state.
func (s *stepper) anyState() box {
	b := make(box, s.size)
	for q, i := range s.servers {
		b[q].hi = s.cells[i].buffer.hi
	}
	s.forgetOwners(b)
	return b
}

// forgetOwners widens b to hold any division of each queue among its strands.
func (s *stepper) forgetOwners(b box) {
	for q, i := range s.servers {
		if n := &s.nodes[i]; n.shared() {
			for k := range n.end - n.first {
				b[s.cells[i].parts+k] = interval{0, b[q].hi}
			}
		}
	}
}

// arriving returns what a strand brings to its node in the present slot.
func (s *stepper) arriving(strand int) interval {
	parent := s.strands[strand].parent
	if from := s.strands[parent].node; !s.nodes[from].shared() {
		return s.cells[from].sent
	}
	return s.own[parent]
}

// step takes b through a slot. It adds the slot to t with that weight, unless t is nil.
func (s *stepper) step(b box, t *tally, weight float64) {
	for i := range s.nodes {
		n, c := &s.nodes[i], &s.cells[i]
		if n.role == emits {
			continue
		}
		var arrived interval
		for _, input := range n.inputs {
			arrived = arrived.plus(s.cells[input].sent)
		}
		if n.role != serves {
			s.pass(n, c, arrived)
			continue
		}
		if n.link != nil && n.rank == 0 {
			s.schedule(b, i)
		}
		before := b[c.queue]
		present := before.plus(arrived)
		if present.hi <= c.service.lo && c.buffer.lo > 0 && !n.shared() { // most slots: nothing to add to t
			c.sent, b[c.queue] = present, interval{}
			continue
		}
		left := interval{max(0, present.lo-c.service.hi), max(0, present.hi-c.service.lo)}
		after := interval{min(left.lo, c.buffer.lo), min(left.hi, c.buffer.hi)}
		lost := interval{max(0, left.lo-c.buffer.hi), max(0, left.hi-c.buffer.lo)}
		c.sent, b[c.queue] = interval{min(present.lo, c.service.lo), min(present.hi, c.service.hi)}, after
		if t != nil {
			t.queues[c.queue].add(weight, left, after, lost)
		}
		if n.shared() {
			s.divide(b, n, c, before, lost, t, weight)
		}
	}
}

// pass takes a slot's arrivals through a node that neither holds nor loses any.
func (s *stepper) pass(n *node, c *cell, arrived interval) {
	share := 1.0
	switch {
	case c.idle:
		share = 0
	case n.role == divides && !n.splitter.WholeBatches:
		share = n.share
	}
	c.sent = arrived.times(share)
	if n.shared() {
		for k := n.first; k < n.end; k++ {
			s.own[k] = s.arriving(k).times(share)
		}
	}
}

// schedule sets the service of each class of the link whose first is node i. The
// more that the other classes have waiting, the less it is.
func (s *stepper) schedule(b box, i int) {
	link := s.nodes[i].link
	classes, service := len(link.Classes), s.ticks(link.Service)
	var least, most [maxClasses]float64
	for c := range classes {
		waiting := b[s.cells[i+c].queue].plus(s.cells[s.nodes[i+c].inputs[0]].sent)
		least[c], most[c] = float64(waiting.lo), float64(waiting.hi)
	}
	for c := range classes {
		s.cells[i+c].service = interval{
			ticksBelow(link.available(c, float64(service.lo), most[:classes])),
			ticksAbove(link.available(c, float64(service.hi), least[:classes])),
		}
	}
}

// divide follows each strand through a shared node that has just served. A full
// buffer drops only the slot's arrivals: a strand loses least if it is dropped
// last, and most if it is dropped first.
func (s *stepper) divide(b box, n *node, c *cell, before, lost interval, t *tally, weight float64) {
	after := b[c.queue]
	room := interval{0, c.service.hi + c.buffer.hi - before.lo} // holds what is admitted
	// At a constant service, what is admitted waits behind the old queue, and at most
	// until the new one has left.
	var wait interval
	constant := n.link == nil && len(n.services.Values) == 0 && c.service.lo > 0
	if constant && t != nil && after.hi > 0 {
		wait = interval{before.lo / c.service.hi, (after.hi + c.service.lo - 1) / c.service.lo}
	}
	for k := n.first; k < n.end; k++ {
		arrived, waiting := s.arriving(k), &b[c.parts+k-n.first]
		admitted := arrived.within(room, lost)
		present := waiting.plus(admitted)
		s.own[k], *waiting = present.within(c.sent, after), present.within(after, c.sent)
		if t == nil {
			continue
		}
		own := &t.strands[k]
		own.lost.add(weight, arrived.within(lost, room))
		if constant {
			own.level.lo += weight * float64(admitted.lo) * float64(wait.lo)
			own.level.hi += weight * float64(admitted.hi) * float64(wait.hi)
		} else {
			own.level.add(weight, *waiting)
		}
	}
}
