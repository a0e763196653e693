package queue

import (
	"math"
	"slices"
	"sync"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/scratch"
	"github.com/qbound/qbound/solver/internal/simd"
)

// batchSlotsPerCell is how many slots a sweep takes at once, for each cell. It is tuned, so
// that the slots cost more than the sweep.
const batchSlotsPerCell = 128

// A sweep sums the tails of slots that are rounded down to a grid. With G the tail of Q, a
// slot's is
//
//	1 if x < lo;  G(x − by) if lo ≤ x < hi;  else 0
//
// To add that for each slot would cost the slots times the cells. Instead the sweep goes up
// through the levels once for a whole batch. It keeps a count, by their shift, of the slots
// with lo ≤ x < hi, and the sum at x is one dot product of those counts with G.
//
// Rounded up, a slot is one cell higher, unless the grid fits. So the same counts serve both
// sides. A slot that ends empty from an empty start must stay at zero when it is lifted, and
// so has a lo of −1. A row is a level plus one.
type sweep struct {
	grid    *grid
	space   *scratch.Space[float64]
	perUnit float64
	nudge   float64 // what is added before rounding down
	lift    int     // 1, or 0 if the grid fits

	known [2][]float64 // by side and level: the weight of the slots that surely end there
	floor []float64    // by row: the weight of the other slots with that lo
	moved [2][]float64 // by side and row: the sum of the middle case

	weight float64      // of each slot of the present stage
	start  [2][]float64 // its G by side, backwards
	active []float64    // the counts; that of a shift is at by + len(start)
	*batch
}

// A batch is the slots that a sweep has yet to add.
type batch struct {
	changes, sorted []change
	next            []int32 // by row: the number of changes there, and during a flush the index of the next
}

// A change is a slot that comes into a sweep's counts at its lo, or leaves at its hi. There
// are at most maxSlotCells levels, and twice as many counts.
type change struct {
	row   int16
	count int16 // the index in sweep.active; for a slot that leaves, its complement
}

var spareBatches = sync.Pool{New: func() any { return new(batch) }}

// newSweep returns a sweep of no slots. fits says that all of them will be on lines of g.
func newSweep(space *scratch.Space[float64], g *grid, fits bool) *sweep {
	rows := g.cells[upper] + 2
	w := &sweep{grid: g, space: space, perUnit: 1 / g.unit, nudge: g.slack, lift: 1, floor: space.Zeros(rows), batch: spareBatches.Get().(*batch)}
	if fits {
		w.nudge, w.lift = g.unit/2, 0
	}
	for _, side := range sides {
		w.known[side], w.moved[side] = space.Zeros(rows), space.Zeros(rows)
	}
	w.changes, w.next = w.changes[:0], append(w.next[:0], make([]int32, rows)...)
	return w
}

// release ends the use of w.
func (w *sweep) release() { spareBatches.Put(w.batch) }

// begin starts on slots of that weight, whose Q is start cut at top.
func (w *sweep) begin(start Distribution, top, weight float64) {
	cut := func(side histogram.Side) int { return min(w.grid.cells[side], int(w.grid.roundToCells(top, side))) }
	for _, side := range sides {
		w.start[side] = w.space.Zeros(cut(upper))
		copy(w.start[side], w.grid.round(start, side)[:cut(side)])
		slices.Reverse(w.start[side])
	}
	w.weight, w.active = weight, w.space.Zeros(cut(upper)+len(w.floor))
}

// enter adds a slot that has no hi but Q's own top, and returns its change.
func (w *sweep) enter(lo, drift float64) change {
	// A shift of −len(start) already leaves nothing of Q above zero, until it is lifted.
	by := max(int(math.Floor((drift+w.nudge)*w.perUnit)), -len(w.start[upper]))
	row := int((lo+w.nudge)*w.perUnit) + int(min(math.Float64bits(lo), 1)) // one more unless lo is zero
	row = min(max(row, by+1), len(w.next)-1)
	c := change{int16(row), int16(min(by, row-1) + len(w.start[upper]))}
	w.changes = append(w.changes, c)
	w.next[row]++
	return c
}

// leave ends the middle case of a slot at hi.
func (w *sweep) leave(c change, hi float64) {
	if row := max(int((hi+w.nudge)*w.perUnit)+1, int(c.row)); row < len(w.next) {
		w.changes = append(w.changes, change{int16(row), ^c.count})
		w.next[row]++
	}
}

func (w *sweep) batchIsFull() bool { return len(w.changes) >= batchSlotsPerCell*len(w.next) }

// flush adds the batch, and starts a new one.
func (w *sweep) flush() {
	// A counting sort, which leaves next at the end of each row's changes.
	next, total := w.next, int32(0)
	for row, n := range next {
		next[row], total = total, total+n
	}
	sorted := slices.Grow(w.sorted[:0], int(total))[:total]
	for _, c := range w.changes {
		sorted[next[c.row]] = c
		next[c.row]++
	}

	// At a row, the counts from that index on meet G from its end backwards. Those from top on
	// are all zero.
	active, top, from := w.active, 0, int32(0)
	for row, to := range next {
		entered := int(to - from)
		for _, c := range sorted[from:to] {
			leaves := c.count >> 15 // −1 or 0
			at := int(c.count ^ leaves)
			active[at] += float64(1 + 2*leaves)
			top, entered = max(top, at+1), entered+int(leaves)
		}
		w.floor[row] += w.weight * float64(entered)
		if n := min(top-row, len(w.start[upper])); n > 0 {
			for _, side := range sides {
				w.moved[side][row] += w.weight * simd.Dot(w.start[side][:n], active[row:row+n])
			}
		}
		from = to
	}
	w.changes, w.sorted = w.changes[:0], sorted
	clear(next)
	clear(active)
}

// sum sets tail to one side's sum, times scale.
func (w *sweep) sum(tail []float64, side histogram.Side, scale float64) {
	offset := 1 // from a level to its row
	if side == upper {
		offset -= w.lift
	}
	above := 0.0
	for x := len(w.floor) - 2; x >= 0; x-- {
		above += w.known[side][x+1]
		if row := x + offset + 1; row < len(w.floor) {
			above += w.floor[row]
		}
		if x < len(tail) {
			tail[x] = (above + w.moved[side][x+offset]) * scale
		}
	}
}
