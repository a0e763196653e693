// Package queue bounds one slotted queue.
//
// In each slot A arrives, then up to S leaves, and at most B stays. With the
// move U = A − S:
//
//	queue       Q' = min(B, max(0, Q + U))
//	departures  D  = min(S, Q + A)
//	loss        L  = max(0, Q + U − B)
//
// The queue is monotone: larger moves give a stochastically larger queue. So
// two chains on a grid, one with every move rounded down and one with every
// move rounded up, bracket it. Each is held as a tail, G(x) = P(Q > x), on
// which a slot is the Toeplitz product G' = M·G + b.
//
// That rounding shifts the drift, and so needs many cells. Where only figures are wanted,
// a period is first sketched with no rounding: see [Summary], and mesh.go for the method.
//
// A solve's work is limited, by a count of operations. One that meets the limit ends
// with wider brackets, and says so in [Grid].
//
// A bracket covers the grid, histogram reduction, stopping early and
// floating-point rounding. Amounts may be in any one unit, and are read to 14
// digits of S + B: one that is that close to a line of the grid is on it.
//
// The method extends that of Aït-Salaht, Castel-Taleb, Fourneau and Pekergin,
// "Performance analysis with histograms and stochastic bounds".
package queue

import (
	"fmt"
	"math"

	"github.com/qbound/qbound/solver/histogram"
)

// The limits on a problem.
const (
	// MaxCells is the most cells in a grid.
	MaxCells = 1 << 20
	// MaxSlots is the most slots in a period.
	MaxSlots = 1 << 24
	// MaxAmount is the largest arrival, service, buffer or unit.
	MaxAmount = 1e30
)

const (
	// minAmount is the least buffer or unit other than zero.
	minAmount = 1e-30
	// couplingGap is the largest gap between the tails of gmin and gmax at
	// which they have coupled.
	couplingGap = 1e-9
	// fineGap is where stepping stops when it goes on past coupling, to resolve
	// small losses. It is about the rounding error of one step.
	fineGap = 1e-13
	// roundoff bounds the relative error of one floating-point operation. An
	// allowance such as (2n + 4)·roundoff counts the operations behind a figure,
	// generously: here two for each of n terms, and a few outside the sum.
	roundoff = 0x1p-53
	// precision is the relative distance within which two amounts are equal. It is
	// eight roundings, which covers reading a decimal and converting its unit.
	precision = 0x1p-50
)

const lower, upper = histogram.Lower, histogram.Upper

var sides = [...]histogram.Side{lower, upper}

// outward is the direction in which an error moves a bound on this side.
func outward(side histogram.Side) float64 {
	if side == lower {
		return -1
	}
	return 1
}

// larger and smaller are max and min for numbers that are not NaN. They branch, and so are
// faster where the outcome seldom changes.
func larger(a, b float64) float64 {
	if a > b {
		return a
	}
	return b
}

func smaller(a, b float64) float64 {
	if a < b {
		return a
	}
	return b
}

// An InputError says what is wrong with one input.
type InputError struct {
	// Field names the input, in lower case: "buffer", "max_cells".
	Field string
	// Reason says what is wrong, and how to mend it.
	Reason string
	// Part, if only a part of the input is at fault, continues Field to name it:
	// ".curve", "[2]".
	Part string
}

func (e *InputError) Error() string { return e.Field + ": " + e.Reason }

func invalid(field, format string, args ...any) error {
	return &InputError{Field: field, Reason: fmt.Sprintf(format, args...)}
}

// A Queue is a server and its buffer.
type Queue struct {
	// Service is the most that leaves in a slot.
	Service float64
	// Buffer is the most that can wait at the end of a slot. For Steady it may be
	// infinite.
	Buffer float64
	// RED, unless nil, refuses some arrivals before the buffer is full.
	RED *RED
}

// A Method is a way to reach the end of a period.
type Method int

const (
	// Direct solves for the steady state and proves that the period reaches
	// it. Where it has no proof, it steps.
	Direct Method = iota
	// Coupling steps slot by slot until gmin and gmax meet, as published.
	Coupling
)

// Options trade time for narrower brackets. The zero value is a good choice.
type Options struct {
	Method Method
	// Unit is the size of a cell. Zero refines the grid until the mean queue is
	// known within 1% and the loss ratio within 10%, or they are negligible.
	Unit float64
	// MaxCells limits that refining. Zero means 65,536.
	MaxCells int
	// Bins, unless zero, replaces the arrivals by the best lower and upper
	// histograms on that many values.
	Bins int
	// Reach, for an infinite buffer, is the highest level whose probability of
	// overflow is wanted.
	Reach float64
	// Objective has refining go on while the verdict on it is Undecided.
	Objective Objective
	// VerdictOnly saves the work that the verdict does not need: refining stops
	// once it is decided, gmin and gmax may be bounded only by gcur, and no proof
	// of coupling is sought.
	VerdictOnly bool
	// Summary, unless nil, saves a Period the work of resolving whole distributions.
	Summary *Summary
	// Progress, unless nil, is told now and then how far stepping has come. It
	// is called from the solver's goroutines.
	Progress func(Progress)
}

// leavesGridsFree reports whether o asks for no whole distribution, and for nothing that only
// rounded chains can do.
func (o Options) leavesGridsFree() bool {
	return (o.Summary != nil || o.VerdictOnly) && o.Method == Direct && o.Unit == 0 && o.Bins == 0
}

// A Summary says that only a result's figures will be read, and some quantiles of its
// queue, which are then refined to about 3%. Its distributions still hold, but may be much
// wider elsewhere.
type Summary struct {
	// Quantiles are the probabilities, between 0 and 1, whose levels are wanted.
	Quantiles []float64
	// Aside says that nobody will act on the result. If the period does not couple, it then keeps
	// to the method that is best on the whole, though the other might narrow some quantile.
	Aside bool
}

// Progress counts the steps taken on one grid.
type Progress struct {
	Done, Steps, Cells int
}

// Validate reports whether q can be solved with o. Its error is an *InputError.
func (q Queue) Validate(o Options) error {
	if math.IsInf(q.Buffer, 1) {
		return invalid("buffer", "an unlimited one is offered only for the steady state; give a size")
	}
	for _, a := range []struct {
		field        string
		value, least float64
	}{{"service", q.Service, 0}, {"buffer", q.Buffer, minAmount}, {"unit", o.Unit, minAmount}, {"reach", o.Reach, 0}} {
		if a.value != 0 && !(a.value >= a.least && a.value <= MaxAmount) {
			return invalid(a.field, "%v is out of range; give zero, or an amount from %v to %v", a.value, a.least, MaxAmount)
		}
	}
	switch {
	case o.Method != Direct && o.Method != Coupling:
		return invalid("method", "%d is not a method", o.Method)
	case o.Unit > 0 && q.Buffer/o.Unit > MaxCells:
		return invalid("unit", "%v cuts the buffer into %.0f cells, and the limit is %d; use a unit of at least %v",
			o.Unit, q.Buffer/o.Unit, MaxCells, q.Buffer/MaxCells)
	case o.MaxCells < 0 || o.MaxCells > MaxCells:
		return invalid("max_cells", "%d is out of range; the limit is %d", o.MaxCells, MaxCells)
	case o.Bins < 0:
		return invalid("bins", "%d is negative", o.Bins)
	case q.RED != nil:
		return q.validateRED(o)
	}
	return nil
}
