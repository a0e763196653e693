package queue

import (
	"context"

	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/internal/memory"
)

// The limit on a solve's work. It counts operations, which are multiply-adds in a
// vector kernel, and not time. So a problem has one answer, however busy the machine.
// The jump needs no such limit, since its iterations are bounded.
const (
	// maxOperations is what one chain may spend on stepping or leaping on one grid. It
	// is tuned: several times what stepsPerCell lets an automatic grid spend.
	maxOperations = 1 << 37
	// operationsPerCell is what a walk adds to the product, for each cell of each tail
	// that it steps. operationsPerStep stands for the calls, which dominate on a small
	// grid. Both are tuned.
	operationsPerCell = 4
	operationsPerStep = 256
)

// budget returns the operations that one of p's chains may spend on one grid.
func (p *problem) budget() float64 {
	if p.options.VerdictOnly {
		return p.maxOperations / verdictStepCost
	}
	return p.maxOperations
}

// affordableSteps returns the most steps of a walk of so many tails and cells, when
// the chain's own step of one tail takes so many operations.
func (p *problem) affordableSteps(tails, cells int, operations float64) int {
	each := float64(tails) * (operations + float64(operationsPerCell*cells+operationsPerStep))
	return int(min(max(p.budget()/each, 1), forever))
}

// cheaper returns p with the method and the grids left to the solver, which then keeps
// within the limit on work if it can. It returns nil if p has no such choice to undo.
func (p *problem) cheaper() *problem {
	o := p.options
	if p.queue.RED != nil || o.Method == Direct && o.Unit == 0 && o.MaxCells <= defaults.MaxCells {
		return nil
	}
	c := *p
	c.options.Method, c.options.Unit, c.options.MaxCells = Direct, 0, min(o.MaxCells, defaults.MaxCells)
	return &c
}

// narrower returns the result with the narrower bracket on the mean queue, of two for
// one problem. The other may be nil.
func narrower(r, other *Result) *Result {
	width := func(r *Result) float64 { return r.Average.MeanQueue.Upper - r.Average.MeanQueue.Lower }
	if other != nil && width(other) < width(r) {
		return other
	}
	return r
}

// The memory of one chain, in bytes for each cell. Each is the measured peak of a
// process, garbage included, with a margin; BenchmarkMemory in package share compares them.
const (
	jumpBytesPerCell = 512  // the basis of GMRES, and transforms of up to four times the cells
	walkBytesPerCell = 384  // the chain, its transforms, and the tails of a walk and its outcome
	meshBytesPerCell = 2048 // as a jump's, and the moves in each part of a cell
	leapBytesPerCell = 2048 // on top of a walk's: the subspace, and a transform for each pole
)

// reserve asks for so many bytes for each of g's cells; see [memory.Reserve].
func (g *grid) reserve(ctx context.Context, bytesPerCell int64) (release func(), err error) {
	return memory.Reserve(ctx, bytesPerCell*int64(len(g.levels)))
}

// bytesPerWeighted is the memory of one value of a histogram with weights: 16 bytes, in
// it and in its sorted copy, and as much again in garbage. A variable service makes a
// million such values out of two short lists.
const bytesPerWeighted = 64

// reserve asks for the memory of both of p's chains on g, but for a leap's.
func (p *problem) reserve(ctx context.Context, g *grid) (release func(), err error) {
	perCell := int64(walkBytesPerCell)
	if p.options.Method == Direct {
		perCell = jumpBytesPerCell
	}
	return memory.Reserve(ctx, 2*(perCell*int64(len(g.levels))+bytesPerWeighted*int64(len(p.arrivals[upper].Weights))))
}
