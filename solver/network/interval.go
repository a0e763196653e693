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

// atMost returns the lesser of two amounts.
func (a interval) atMost(b interval) interval { return interval{min(a.lo, b.lo), min(a.hi, b.hi)} }

// beyond returns how far a passes b, or zero.
func (a interval) beyond(b interval) interval { return interval{max(0, a.lo-b.hi), max(0, a.hi-b.lo)} }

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

// A stepper takes a box through a block of slots. Whatever state was in the box before,
// and whichever of a slot's arrivals are dropped or sent first, the state is in the box
// afterwards, and each slot's amounts are in their intervals.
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
	// own is what each strand sent in each slot of the block. Where the node is not
	// shared, it is the node's sent.
	own [][]interval
}

// A cell is a node of a stepper.
type cell struct {
	// These have an entry for each slot of the block. Left is what remains after service,
	// before any is lost. A node with one input shares arrived with that one's sent.
	arrived, sent, left []interval
	// Before a step the caller sets sent for a source, service where that varies, and idle
	// for the branches that get no batch.
	service interval
	idle    bool

	buffer interval
	// queue is the place of its queue in a box, and parts that of its first strand's.
	queue, parts int
}

// newStepper returns a stepper for blocks of at most that many slots.
func newStepper(l *layout, block int) *stepper {
	s := &stepper{layout: l, cells: make([]cell, len(l.nodes)), own: make([][]interval, len(l.strands))}
	for i, n := range l.nodes {
		c := &s.cells[i]
		c.arrived, c.sent, c.left = make([]interval, block), make([]interval, block), make([]interval, block)
		if len(n.inputs) == 1 {
			c.arrived = s.cells[n.inputs[0]].sent
		}
		for k := n.first; k < n.end; k++ {
			s.own[k] = c.sent
			if n.shared() {
				s.own[k] = make([]interval, block)
			}
		}
	}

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

// step takes b through the first slots of the block. It adds them to t with that weight,
// unless t is nil. Each node does all its slots before the next, which keeps the loops tight.
func (s *stepper) step(b box, slots int, t *tally, weight float64) {
	for i := range s.nodes {
		n, c := &s.nodes[i], &s.cells[i]
		if len(n.inputs) > 1 {
			s.gather(n, c.arrived[:slots])
		}
		switch n.role {
		case divides, adds:
			s.pass(n, c, slots)
		case serves:
			if n.link == nil {
				s.serve(b, i, 0, slots, t, weight)
			} else if n.rank == 0 {
				s.serveLink(b, i, slots, t, weight)
			}
			if t != nil {
				t.queues[c.queue].add(weight, c.left[:slots])
			}
		case emits:
		}
	}
}

// gather adds up what a merge's inputs sent in each slot.
func (s *stepper) gather(n *node, arrived []interval) {
	clear(arrived)
	for _, input := range n.inputs {
		for slot, sent := range s.cells[input].sent[:len(arrived)] {
			arrived[slot] = arrived[slot].plus(sent)
		}
	}
}

// pass takes the slots' arrivals through a node that neither holds nor loses any.
func (s *stepper) pass(n *node, c *cell, slots int) {
	send := func(sent, arrived []interval) {
		switch {
		case c.idle:
			clear(sent)
		case n.role == divides && !n.splitter.WholeBatches:
			for slot := range slots {
				sent[slot] = arrived[slot].times(n.share)
			}
		default:
			copy(sent, arrived)
		}
	}
	send(c.sent, c.arrived)
	if n.shared() {
		for k := n.first; k < n.end; k++ {
			send(s.own[k], s.own[s.strands[k].parent])
		}
	}
}

// serve takes the queue of node i through some slots of the block, at its present service.
func (s *stepper) serve(b box, i, from, to int, t *tally, weight float64) {
	n, c := &s.nodes[i], &s.cells[i]
	before := b[c.queue]
	b[c.queue] = c.serve(before, from, to)
	if n.shared() {
		for slot := from; slot < to; slot++ {
			before = s.divide(b, n, c, before, slot, t, weight)
		}
	}
}

// serve sets sent and left for some slots of the block, and returns the queue after them.
func (c *cell) serve(level interval, from, to int) interval {
	arrived := c.arrived[from:to]
	service, buffer, sent, left := c.service, c.buffer, c.sent[from:][:len(arrived)], c.left[from:][:len(arrived)]
	for slot := range arrived {
		present := level.plus(arrived[slot])
		rest := present.beyond(service)
		sent[slot], left[slot], level = present.atMost(service), rest, rest.atMost(buffer)
	}
	return level
}

// serveLink serves all classes of the link whose first is node i, slot by slot. A class
// may have least when all have most waiting, and most when all have least.
func (s *stepper) serveLink(b box, i, slots int, t *tally, weight float64) {
	link := s.nodes[i].link
	classes, service := s.cells[i:][:len(link.Classes)], s.ticks(link.Service)
	var room [5][maxClasses]float64
	least, most, floors, ceilings, greedy := room[0][:len(classes)], room[1][:len(classes)], room[2][:], room[3][:], room[4][:]
	for slot := range slots {
		for rank := range classes {
			waiting := b[classes[rank].queue].plus(classes[rank].arrived[slot])
			least[rank], most[rank] = float64(waiting.lo), float64(waiting.hi)
		}
		link.allot(floors, float64(service.lo), most)
		link.allot(ceilings, float64(service.hi), least)
		for rank, own := range least {
			// This ceiling assumes that the class leaves some unused. If it may not, a tighter one holds.
			if !link.Priority && own < ceilings[rank] && most[rank] > floors[rank] {
				least[rank] = math.Inf(1)
				link.allot(greedy, float64(service.hi), least)
				least[rank], ceilings[rank] = own, greedy[rank]
			}
			classes[rank].service = interval{ticksBelow(floors[rank]), ticksAbove(ceilings[rank])}
			s.serve(b, i+rank, slot, slot+1, t, weight)
		}
	}
}

// divide follows each strand through a slot that a shared node has served, and returns
// the node's queue after it. A full buffer drops only the slot's arrivals: a strand
// loses least if it is dropped last, and most if it is dropped first.
func (s *stepper) divide(b box, n *node, c *cell, before interval, slot int, t *tally, weight float64) interval {
	sent, after, lost := c.sent[slot], c.left[slot].atMost(c.buffer), c.left[slot].beyond(c.buffer)
	room := interval{0, c.service.hi + c.buffer.hi - before.lo} // holds what is admitted
	// At a constant service, what is admitted waits behind the old queue, and at most
	// until the new one has left.
	var wait interval
	constant := n.link == nil && len(n.services.Values) == 0 && c.service.lo > 0
	if constant && t != nil && after.hi > 0 {
		wait = interval{before.lo / c.service.hi, (after.hi + c.service.lo - 1) / c.service.lo}
	}
	for k := n.first; k < n.end; k++ {
		arrived, waiting := s.own[s.strands[k].parent][slot], &b[c.parts+k-n.first]
		admitted := arrived.within(room, lost)
		present := waiting.plus(admitted)
		s.own[k][slot], *waiting = present.within(sent, after), present.within(after, sent)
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
	return after
}
