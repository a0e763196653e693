package queue

import (
	"math"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// An envelope is the bound P(Q > x) ≤ height·e^(−θx) + floor.
//
// If E[e^(θU)] ≤ 1 and the height is at least one, a queue that begins under an envelope
// stays under it (Lundberg's inequality). So does the steady state, with a height of one.
type envelope struct {
	height, theta, floor float64
}

const (
	// startHeight is the height of the envelope of a period's start. A greater one would
	// fall faster. It is tuned.
	startHeight = 16
	// startFloor is the chance below which a start's tail is mostly an allowance for
	// rounding, and so does not decide how fast its envelope falls. It is tuned.
	startFloor = 1e-15
)

// falling returns the envelope at x, without its floor.
func (e envelope) falling(x float64) float64 {
	return min(1, e.height*math.Exp(-e.theta*x)*(1+expMargin)+toeplitz.Tiny)
}

// level returns the x at which the envelope has fallen to chance, or the buffer if that is less.
func (e envelope) level(chance, buffer float64) float64 {
	return min(buffer, math.Log(e.height/chance)/e.theta)
}

// beyond bounds the integral of the falling part, from x to the buffer.
func (e envelope) beyond(x, buffer float64) float64 {
	if x >= buffer {
		return 0
	}
	most := e.height*math.Exp(-e.theta*x) + toeplitz.Tiny
	return min(min(most, 1)*(buffer-x), most/e.theta) * (1 + expMargin)
}

// over returns an envelope that is over e, and over start too.
func (e envelope) over(start Distribution) envelope {
	e.height = startHeight
	steps := start.Upper[:len(start.Upper)-1]
	for i, p := range steps {
		if x := start.Values[i+1]; p > startFloor {
			e.theta = min(e.theta, math.Log(e.height/p)/x*(1-expMargin))
		}
	}
	for i, p := range steps {
		if p <= startFloor && p > e.floor && p > e.falling(start.Values[i+1])*(1-2*expMargin)-toeplitz.Tiny {
			e.floor = p
		}
	}
	return e
}

// profileCells is the number of cells that a profile's moves span. It is tuned.
const profileCells = 512

// A profile is the moves on a grid of their own, however deep the buffer is. It gives the
// bounds that need no solve.
type profile struct {
	queue  Queue
	moves  *moves
	spread toeplitz.Kernel
	cells  int     // in the buffer, rounded up, and one to spare
	slack  float64 // as in a grid
	// inexact is the relative error of a sum over the moves.
	inexact float64
}

// newProfile returns nil if the buffer is too deep to count its cells.
func (p *problem) newProfile() *profile {
	q, a := p.queue, p.arrivals[upper]
	unit := (min(a.most-q.Service, q.Buffer) + min(max(q.Service-a.least, 0), q.Buffer)) / profileCells
	cells := math.Ceil(q.Buffer/unit) + 1
	if !(cells < math.MaxInt32) {
		return nil
	}
	f := &profile{queue: q, cells: int(cells), slack: q.slack(unit), inexact: 2*a.sumError() + 4*profileCells*roundoff}
	f.moves = a.bin(nil, q.Service, unit, f.slack, cells)
	f.spread = f.moves.spread(f.inexact)
	return f
}

// envelope returns the steady state's. Spreading the moves only raises E[e^(θU)].
func (f *profile) envelope() envelope {
	theta := f.spread.DecayRate(f.cells)
	if f.spread.Growth(theta) > 1 {
		theta = 0
	}
	return envelope{height: 1, theta: theta / f.moves.unit * (1 - expMargin)}
}

// gapAfter bounds the gap between the tails of gmin and gmax after so many slots.
func (f *profile) gapAfter(slots int) float64 { return f.spread.Chernoff(f.cells, slots).At(slots) }

// overflow brackets the mean loss of a slot that begins with the queue before, and the
// chance that it ends full.
//
// The loss is a convex function of the move. So within a cell of moves, its mean is at
// least its value at their mean, and at most its chord's.
func (f *profile) overflow(before Distribution) (loss, full Bracket) {
	buffer, unit, queue := f.queue.Buffer, f.moves.unit, newStopLoss(before)
	lost := func(move float64, side histogram.Side) float64 {
		return queue.at(buffer-move, side) + max(move-buffer, 0)
	}
	fills := func(move float64) Bracket { return before.Above(buffer - move - f.slack) }
	for k := max(f.moves.first, 0); k < f.moves.first+len(f.moves.cells); k++ {
		c := f.moves.at(k)
		if c.weight() == 0 {
			continue
		}
		line, excess, next := float64(k)*unit, c.excess/c.weight(), float64(k+1)*unit
		share := excess / unit // more than one where moves are pooled, and the loss is linear
		loss.Lower += c.weight() * lost(line+excess*(1-f.inexact)-f.slack, lower)
		loss.Upper += c.weight() * (lost(line+f.slack, upper)*(1-share) + lost(next+f.slack, upper)*share*(1+f.inexact))
		atLine := fills(line)
		full.Lower += c.weight() * atLine.Lower
		full.Upper += c.onLine*atLine.Upper + c.within*fills(next).Upper
	}
	inexact := 2*f.inexact + queue.inexact()
	return loss.Over(f.moves.total).widen(inexact), full.Over(f.moves.total).widen(inexact)
}
