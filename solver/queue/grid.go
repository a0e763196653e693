package queue

import (
	"math"

	"github.com/qbound/qbound/solver/histogram"
)

// Grid describes the levels that a result was computed on.
type Grid struct {
	// Unit is the size of a cell, and Cells the number that cover the buffer. With
	// Options.Summary or VerdictOnly they may cover only its lower part.
	Unit  float64
	Cells int
	// Limited is true if refining stopped, at a limit or because it no longer
	// helped, with brackets wider than its goal. It is also true if the limit on
	// work stopped the solve, and the grid may then not be the one asked for.
	Limited bool
}

// A grid cuts a queue's buffer into cells. If the unit does not divide the
// buffer, the lower chain's buffer is rounded down and the upper chain's up.
//
// A chain's tail has one entry a cell: tail[x] = P(Q > x·unit).
type grid struct {
	Queue
	unit   float64
	cells  [2]int    // by side
	slack  float64   // an amount this close to a line is on it
	levels []float64 // the lines, from zero to the buffer
}

// maxSlack caps a grid's slack at about a millionth of a cell, for a service so far
// above the unit that its last digits would span whole cells.
const maxSlack = 0x1p-20

func (q Queue) slack(unit float64) float64 {
	return min(precision*(2*q.Service+2*q.Buffer), unit*maxSlack)
}

func newGrid(q Queue, unit float64) *grid {
	g := &grid{Queue: q, unit: unit, slack: q.slack(unit)}
	if n := math.Round(q.Buffer / unit); divides(unit, q.Buffer) {
		g.cells = [2]int{int(n), int(n)}
	} else {
		g.cells = [2]int{int(q.Buffer / unit), int(q.Buffer/unit) + 1}
	}
	g.levels = make([]float64, g.cells[upper]+1)
	for x := range g.levels {
		g.levels[x] = float64(x) * unit
	}
	g.levels[g.cells[upper]] = q.Buffer
	return g
}

func divides(unit, v float64) bool {
	return math.Abs(math.FMA(-math.Round(v/unit), unit, v)) <= precision*v
}

// roundToCells returns v in cells, rounded outward.
func (g *grid) roundToCells(v float64, side histogram.Side) float64 {
	return -outward(side) * math.Floor((g.slack-outward(side)*v)/g.unit)
}

func (g *grid) describe() Grid { return Grid{Unit: g.unit, Cells: g.cells[upper]} }

// newTail returns the tail of an empty queue. It has the capacity to be padded
// with zeros to one entry for each level.
func (g *grid) newTail(side histogram.Side) []float64 {
	return make([]float64, g.cells[side], len(g.levels))
}

// distribution joins the two chains' tails, which came from newTail.
func (g *grid) distribution(lo, up []float64) Distribution {
	return Distribution{g.levels, lo[:len(g.levels)], up[:len(g.levels)]}
}

// round returns one side of d, rounded outward to the grid and cut at the
// buffer.
func (g *grid) round(d Distribution, side histogram.Side) []float64 {
	tail, from := g.newTail(side), d.side(side)
	i := 0
	for x := range tail {
		// Rounded up, Q exceeds level x if it did before. Rounded down, it does
		// if it reached level x+1.
		level := float64(x) * g.unit * (1 + precision)
		if side == lower {
			level = float64(x+1) * g.unit * (1 - precision)
		}
		for i+1 < len(d.Values) && d.Values[i+1] <= level {
			i++
		}
		tail[x] = from[i]
	}
	return tail
}

// makeMonotone clips a bound on a tail, in place, so that it stays within [0, 1] and never
// rises. The exact tail has both properties, so the bound still holds.
func makeMonotone(tail []float64, side histogram.Side) []float64 {
	if side == upper {
		least := 1.0
		for x, p := range tail {
			if p < least {
				least = max(p, 0)
			}
			tail[x] = least
		}
		return tail
	}
	most := 0.0
	for x := len(tail) - 1; x >= 0; x-- {
		if p := tail[x]; p > most {
			most = min(p, 1)
		}
		tail[x] = most
	}
	return tail
}
