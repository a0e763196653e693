package queue

import "github.com/qbound/qbound/solver/histogram"

// Measures brackets the figures of one slot, or their mean over many.
type Measures struct {
	// Before and After are the queue as the slot begins and as it ends.
	Before, After Distribution
	// Full is the probability that it ends full, and MeanQueue its mean then.
	Full, MeanQueue Bracket
	// Throughput is the mean of the slot's departures.
	Throughput Bracket
	// LossRatio is the mean loss over the mean arrivals; zero if nothing arrives.
	LossRatio Bracket
}

// A gauge turns a bound on the queue before a slot into bounds on the slot.
//
// Each figure is E[f(Q)] for an increasing f, so it is bounded by
//
//	f(0) + Σ G(x)·(f(x+1) − f(x))
//
// with G a bound on Q's tail. The gauge takes f from the unrounded arrivals and
// the true buffer, so only Q carries the grid's error.
type gauge struct {
	grid     *grid
	arrivals *arrivals
	floor    *moves // on lines through zero
	ceiling  *moves // on lines through the buffer
}

func (g *grid) newGauge(a *arrivals) *gauge {
	m := &gauge{grid: g, arrivals: a, floor: g.bin(a, g.Service)}
	m.ceiling = m.floor
	if g.cells[lower] != g.cells[upper] {
		m.ceiling = g.bin(a, g.Service+(g.Buffer-g.levels[g.cells[lower]]))
	}
	return m
}

// inexact bounds the relative error of the gauge's sums, whose terms are not
// negative.
func (m *gauge) inexact() float64 {
	return float64(4*len(m.arrivals.Values)+4*len(m.grid.levels)+32) * roundoff
}

// measure returns the figures of a slot, or of the mean of many. growth brackets
// the mean of what such a slot adds to the queue.
func (m *gauge) measure(before, after Distribution, growth Bracket) Measures {
	g, a := m.grid, m.arrivals
	top := g.cells[lower] // the buffer's line, in ceiling
	var full, backlog, loss, queue Bracket
	for _, side := range sides {
		f, b, l, q := m.sums(before, side)
		at := m.ceiling.at(top)
		*full.side(side) = (at.above + at.weight() + f) / m.ceiling.total
		*backlog.side(side) = b / m.floor.total
		*loss.side(side) = l / m.ceiling.total
		*queue.side(side) = q * g.unit
	}

	// backlog and loss hold what the queue adds to E[max(0, Q + U)] and to E[L].
	// The mean queue and the throughput are differences, taken on one side's
	// tail, with an allowance for the size of their terms.
	ms := Measures{Before: before, After: after, Full: full.widen(m.inexact())}
	fresh, spilt := m.floor.beyond(0), m.ceiling.beyond(top)
	for _, side := range sides {
		b, l, q := *backlog.side(side), *loss.side(side), *queue.side(side)
		out := outward(side) * m.inexact()
		*ms.MeanQueue.side(side) = (fresh+b)*(1+out) - (spilt+l)*(1-out)
		*ms.Throughput.side(side) = (a.served+q)*(1+out) - b*(1-out)
		*loss.side(side) = (spilt + l) * (1 + out)
	}
	ms.MeanQueue = ms.MeanQueue.meet(after.Mean())
	ms.conserve(g.Queue, Bracket{a.mean, a.mean}.widen(m.inexact()), loss, growth)
	return ms
}

// sums returns Σ G(x)·(f(x+1) − f(x)) for P(full), the backlog before the buffer
// cuts it and the loss, each times the total weight; and Σ G(x).
func (m *gauge) sums(before Distribution, side histogram.Side) (full, backlog, loss, queue float64) {
	g := m.grid
	for x, p := range before.side(side)[:g.cells[side]] {
		if p == 0 {
			break
		}
		c := m.ceiling.at(g.cells[lower] - x - 1)
		full += p * c.weight()
		loss += p * c.area(g.unit)
		backlog += p * m.floor.at(-x-1).area(g.unit)
		queue += p
	}
	return full, backlog, loss, queue
}

// conserve sets the loss ratio. What arrives leaves, is lost or stays, so loss
// and throughput narrow each other.
func (ms *Measures) conserve(q Queue, arrived, loss, growth Bracket) {
	gone := arrived.minus(growth)
	ms.Throughput = ms.Throughput.meet(gone.minus(loss)).meet(Bracket{0, q.Service})
	loss = loss.meet(gone.minus(ms.Throughput))
	if arrived.Upper > 0 {
		ms.LossRatio = Bracket{loss.Lower / arrived.Upper, loss.Upper / arrived.Lower}.widen(2 * roundoff).meet(Bracket{0, 1})
	}
	ms.Full = ms.Full.meet(Bracket{0, 1})
	if q.Buffer == 0 {
		ms.Full = Bracket{1, 1}
	}
	ms.MeanQueue = ms.MeanQueue.meet(Bracket{0, q.Buffer})
}
