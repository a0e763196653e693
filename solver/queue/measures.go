package queue

import "github.com/qbound/qbound/solver/histogram"

// Measures brackets the figures of one slot, or their mean over many.
type Measures struct {
	// Before and After are the queue as the slot begins and as it ends.
	Before, After Distribution
	// Full is the probability that it ends full, and MeanQueue its mean then.
	Full, MeanQueue Bracket
	// Throughput and Loss are the means of the slot's departures and losses.
	Throughput, Loss Bracket
	// LossRatio is the mean loss over the mean arrivals; zero if nothing arrives.
	LossRatio Bracket

	service float64 // of a slot; zero if that is not known
	idle    bool    // nothing arrives
}

// An evaluator turns a bound on the queue before a slot into bounds on the slot.
//
// Each figure is E[f(Q)] for an increasing f, so it is bounded by
//
//	f(0) + Σ G(x)·(f(x+1) − f(x))
//
// with G a bound on Q's tail. The evaluator takes f from the unrounded arrivals and
// the true buffer, so only Q carries the grid's error.
type evaluator struct {
	grid     *grid
	arrivals *arrivals
	floor    *moves // on lines through zero
	ceiling  *moves // on lines through the buffer
}

func (g *grid) newEvaluator(a *arrivals) *evaluator {
	m := &evaluator{grid: g, arrivals: a, floor: g.bin(a, g.Service)}
	m.ceiling = m.floor
	if g.cells[lower] != g.cells[upper] {
		m.ceiling = g.bin(a, g.Service+(g.Buffer-g.levels[g.cells[lower]]))
	}
	return m
}

// inexact bounds the relative error of the evaluator's sums, whose terms are not
// negative.
func (m *evaluator) inexact() float64 {
	return m.arrivals.inexact + float64(4*len(m.arrivals.Values)+4*len(m.grid.levels)+32)*roundoff
}

// read sets one side of a slot's figures. Its throughput includes any padding.
func (m *evaluator) read(ms *Measures, side histogram.Side) {
	g, top := m.grid, m.grid.cells[lower] // the buffer's line, in ceiling
	at := m.ceiling.at(top)
	// What the queue adds to P(full), to E[max(0, Q + U)] and to E[L]; and E[Q].
	var full, backlog, loss, queue float64
	for x, p := range ms.Before.side(side)[:g.cells[side]] {
		if p == 0 {
			break
		}
		c := m.ceiling.at(top - x - 1)
		full += p * c.weight()
		loss += p * c.area(g.unit)
		backlog += p * m.floor.at(-x-1).area(g.unit)
		queue += p
	}
	backlog /= m.floor.total
	loss = m.ceiling.beyond(top) + loss/m.ceiling.total

	// Two of the figures are differences, so each term has its own allowance.
	more, less := 1+outward(side)*m.inexact(), 1-outward(side)*m.inexact()
	*ms.Full.side(side) = (at.above + at.weight() + full) / m.ceiling.total * more
	*ms.Loss.side(side) = loss * more
	*ms.MeanQueue.side(side) = (m.floor.beyond(0)+backlog)*more - loss*less
	*ms.Throughput.side(side) = (m.arrivals.served+queue*g.unit)*more - backlog*less
}

// conserve narrows the brackets on loss and throughput by each other, since
// arrived = throughput + loss + growth of the queue. It then sets the loss ratio,
// and clips the other figures to their ranges.
func (ms *Measures) conserve(q Queue, arrived, growth Bracket) {
	ms.service, ms.idle = q.Service, arrived.Upper == 0
	gone := arrived.Minus(growth)
	ms.Throughput = ms.Throughput.Meet(gone.Minus(ms.Loss)).Meet(Bracket{0, q.Service})
	ms.Loss = ms.Loss.Meet(gone.Minus(ms.Throughput))
	ms.LossRatio = ms.Loss.ShareOf(arrived)
	ms.Full = ms.Full.Meet(Bracket{0, 1})
	if q.Buffer == 0 {
		ms.Full = Bracket{1, 1}
	}
	ms.MeanQueue = ms.MeanQueue.Meet(Bracket{0, q.Buffer})
}
