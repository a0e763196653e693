package histogram

import (
	"context"
	"math"
)

// optimalRuns cuts N rising rewards into k ≤ N runs, so that the mean reward
// rises least when each run's weight moves to its last entry. It returns the
// index just past each run.
//
// With F(j) the weight of the first j entries and r(j) the reward of the j-th,
// the least cost of those entries in m runs is
//
//	C(m, j) = min over i < j of  C(m−1, i) + r(j)·(F(j) − F(i)).
//
// Each i is a line in r(j), of slope −F(i). The slopes fall and the rewards
// rise, so one sweep of the lines' lower envelope gives a layer in O(N).
//
// A table of every choice would take O(N·k) memory. As in Hirschberg's
// algorithm, a pass remembers only where the middle run ends, and the two
// halves are then solved apart. That doubles the time, and needs O(N).
func optimalRuns(ctx context.Context, rewards, weights []float64, k int) ([]int, error) {
	width := len(rewards) - k + 1
	p := programme{
		rewards:    rewards,
		weights:    weights,
		cumulative: make([]float64, len(rewards)+1),
		layer:      make([]path, width),
		envelope:   make([]line, width),
	}
	return p.appendEnds(ctx, make([]int, 0, k), 0, len(rewards), k)
}

// programme owns the scratch space of the dynamic programme.
type programme struct {
	rewards, weights []float64

	// cumulative is F over the entries being cut. It is scaled to end at 1, so
	// that no cost exceeds the largest reward.
	cumulative []float64
	// layer[d] is the best way to cut m + d entries into m runs. A larger d
	// would leave too few entries for the runs to come.
	layer    []path
	envelope []line
}

// path is a way to cut some leading entries into runs.
type path struct {
	cost   float64
	middle int // where the middle run ends, once the path has got that far
}

// line is a path that one more run may extend.
type line struct {
	path
	weight float64 // F where the path ends
	from   float64 // the reward from which it beats the line before it
}

// appendEnds appends the ends of the best k runs over the entries lo … hi−1.
func (p *programme) appendEnds(ctx context.Context, ends []int, lo, hi, k int) ([]int, error) {
	switch k {
	case 1:
		return append(ends, hi), nil
	case hi - lo:
		for i := lo; i < hi; i++ {
			ends = append(ends, i+1)
		}
		return ends, nil
	}
	middle, err := p.middleEnd(ctx, lo, hi, k)
	if err != nil {
		return nil, err
	}
	if ends, err = p.appendEnds(ctx, ends, lo, middle, k/2); err != nil {
		return nil, err
	}
	return p.appendEnds(ctx, ends, middle, hi, k-k/2)
}

// middleEnd returns where run k/2 ends, of the best k runs over lo … hi−1.
func (p *programme) middleEnd(ctx context.Context, lo, hi, k int) (int, error) {
	rewards, f := p.rewards[lo:hi], p.cumulative
	total := sum(p.weights[lo:hi])
	for i, w := range p.weights[lo:hi] {
		f[i+1] = f[i] + w/total
	}
	layer := p.layer[:hi-lo-k+1]
	for d := range layer {
		layer[d].cost = rewards[d] * f[d+1]
	}
	for m := 1; m < k; m++ {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		if m == k/2 {
			for d := range layer {
				layer[d].middle = lo + m + d
			}
		}
		addRun(layer, p.envelope, rewards[m:], f[m:])
	}
	return layer[len(layer)-1].middle, nil
}

// addRun turns a layer into the next, in place. The old layer[d] ends at the
// weight f[d]; the new one ends at f[d+1], on rewards[d].
func addRun(layer []path, envelope []line, rewards, f []float64) {
	head, tail := 0, 0 // envelope[head:tail] can still be lowest
	for d, old := range layer {
		next := line{path: old, weight: f[d], from: math.Inf(-1)}
		for ; tail > head; tail-- {
			// Parallel lines cross at ±Inf and equal ones at NaN, and the
			// comparison drops the right one in each case.
			last := &envelope[tail-1]
			if cross := (next.cost - last.cost) / (next.weight - last.weight); cross > last.from {
				next.from = cross
				break
			}
		}
		envelope[tail] = next
		tail++

		r := rewards[d]
		for head+1 < tail && envelope[head+1].from <= r {
			head++
		}
		best := &envelope[head]
		layer[d] = path{cost: best.cost + r*(f[d+1]-best.weight), middle: best.middle}
	}
}
