package network

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/qbound/qbound/solver/queue"
)

// The correlated model cuts the traces into segments of equal length, to within a
// slot. A run is a sixteenth of the segments, one after another. It may begin with any,
// and wraps round, so every slot is in as many runs as any other. Runs are drawn
// independently, with one draw for all sources.
//
// The state in which a run begins depends only on the runs before it. Suppose that
// weighted boxes cover it: the steady state is a mixture, with those weights, of
// states in those boxes. One box of every state does. Take each box through each run.
// The boxes that come out cover it too, and are narrower, and the slots on the way
// bracket every figure. Putting the hull of two boxes in their place keeps all that
// true, so the work can be held to a budget at no risk but wider brackets.
const (
	maxSegments  = 256
	runsPerTrace = 16
	// maxStrands limits the size of a box.
	maxStrands = 2048
)

// These are tuned on real traces, for a loss within 1.25 times of the replay's at under
// 20 times its cost. Work is counted in boxes taken through a slot.
const (
	// A sweep that only narrows the starts may do narrowingWork for each slot of the
	// traces, and the one that gives the figures finalWork. Most need far less.
	narrowingWork, finalWork = 10, 32
	// Short traces get at least leastWork a sweep, which is a few milliseconds.
	leastWork = 1 << 16
	// Narrowing ends once the starts are within settledWidth of their size, or if a
	// sweep gains less than leastGain. It may use the work of maxSweeps full sweeps, or
	// leastNarrowing if that is more.
	settledWidth, leastGain   = 0.15, 0.002
	maxSweeps, leastNarrowing = 4, 1 << 22
	// Runs begin from minStarts boxes, or up to maxStarts if the traces are short.
	minStarts, maxStarts = 28, 128
	// compareSlots is how often a sweep looks for boxes that have met.
	compareSlots = 8
)

// An Obstacle is why a network has no correlated model.
type Obstacle struct {
	// Node is the name of the element at fault. It is empty if no one element is.
	Node string
	// Reason is a clause that names it, such as `the service of "root" varies at random`.
	Reason string
}

// obstacles returns what keeps the state after a run from being a known function of
// the state before it.
func (l *layout) obstacles(n Network) (all []Obstacle) {
	add := func(name, format string) { all = append(all, Obstacle{name, fmt.Sprintf(format, name)}) }
	for _, s := range n.Sources {
		if !s.Trace {
			add(s.Name, "the source %q is not a trace with every slot in order")
		}
	}
	for _, q := range n.Queues {
		if len(q.Services.Values) > 0 {
			add(q.Name, "the service of %q varies at random")
		}
	}
	for _, s := range n.Splitters {
		if s.WholeBatches {
			add(s.Name, "the splitter %q routes batches at random")
		}
	}
	if len(l.strands) > maxStrands {
		all = append(all, Obstacle{Reason: fmt.Sprintf("the ways from a source to a node are past the limit of %d", maxStrands)})
	}
	return all
}

// A weighted box is a box and its probability.
type weighted struct {
	box    box
	weight float64
	// byRun divides the weight among the runs under way, by their number modulo the
	// segments in a run.
	byRun [runsPerTrace]float64
}

// A sweeper takes boxes through all runs in one pass over the traces. Most runs soon
// forget how they began, so a few boxes serve for all that are under way.
type sweeper struct {
	*stepper
	slots, segments, perRun int
	sources                 []int
	// work counts the boxes taken through a slot, and merges those joined to another.
	work, merges int
	spare        []*weighted
}

// correlated brackets the correlated model of the first slots of the traces.
func (l *layout) correlated(ctx context.Context, slots int) (*Model, error) {
	return l.correlatedWithin(ctx, slots, func(perSlot int) int { return max(perSlot*slots, leastWork) })
}

// correlatedWithin is correlated with a given budget for a sweep's work.
func (l *layout) correlatedWithin(ctx context.Context, slots int, budget func(perSlot int) int) (*Model, error) {
	s := &sweeper{stepper: newStepper(l, compareSlots), slots: slots, segments: min(slots, maxSegments)}
	s.perRun = (s.segments + runsPerTrace - 1) / runsPerTrace
	for i, n := range l.nodes {
		if n.role == emits {
			s.sources = append(s.sources, i)
		}
	}

	starts := []*weighted{{box: s.anyState(), weight: 1}}
	for width, _ := s.spread(starts); s.work < max(maxSweeps*budget(narrowingWork), leastNarrowing); {
		ends, err := s.sweep(ctx, starts, budget(narrowingWork), nil)
		if err != nil {
			return nil, err
		}
		narrower, size := s.spread(ends)
		starts = s.reduce(ends, min(max(leastWork/slots, minStarts), maxStarts))
		settled := narrower == 0 || narrower <= settledWidth*size && s.work >= leastWork
		if settled || narrower > (1-leastGain)*width {
			break
		}
		width = narrower
	}
	t := s.newTally()
	if _, err := s.sweep(ctx, starts, budget(finalWork), t); err != nil {
		return nil, err
	}

	m := s.means(t, float64(s.perRun*slots), s.work+(runsPerTrace+1)*s.merges)
	for _, i := range s.sources {
		sum := 0.0
		for _, v := range l.nodes[i].arrivals.Values[:slots] {
			sum += v
		}
		allowance := float64(slots) * roundoff
		m.nodes[i].emitted = exactly(sum / float64(slots)).Times(queue.Bracket{Lower: 1 - allowance, Upper: 1 + allowance})
	}
	model := l.model(m)
	model.Runs, model.RunSlots = s.segments, float64(s.perRun*slots)/float64(s.segments)
	return model, nil
}

// sweep takes each start through each run, with about that much work at most. It adds
// the slots to t, unless that is nil, and returns where the runs end.
func (s *sweeper) sweep(ctx context.Context, starts []*weighted, budget int, t *tally) (ends []*weighted, err error) {
	var live []*weighted
	passes := s.segments + s.perRun - 1
	// Work is allowed evenly, but for a head start. What quiet segments leave, busy ones use.
	allowed := s.work + budget/runsPerTrace
	for segment := range passes {
		if segment < s.segments {
			for _, start := range starts {
				w := s.clone(start.box, start.weight)
				w.byRun[segment%s.perRun] = start.weight
				live = append(live, w)
			}
		}
		at := segment % s.segments
		from, to := at*s.slots/s.segments, (at+1)*s.slots/s.segments
		allowed += budget / passes
		for ; from < to; from += compareSlots {
			if from%checkSlots < compareSlots && ctx.Err() != nil {
				return nil, ctx.Err()
			}
			live = s.reduce(live, min(max(2, (allowed-s.work)/(to-from)), 2*maxStarts))
			s.advance(live, from, min(from+compareSlots, to), t)
		}
		if run := segment + 1 - s.perRun; run >= 0 {
			live, ends = s.finish(live, ends, run%s.perRun)
			if len(ends) > 4*maxStarts {
				ends = s.reduce(ends, 2*maxStarts)
			}
		}
	}
	return s.reduce(ends, len(ends)), ctx.Err()
}

// advance takes each box through at most compareSlots slots.
func (s *sweeper) advance(live []*weighted, from, to int, t *tally) {
	for _, i := range s.sources {
		for slot, v := range s.nodes[i].arrivals.Values[from:to] {
			s.cells[i].sent[slot] = s.ticks(v)
		}
	}
	for _, w := range live {
		s.step(w.box, to-from, t, w.weight)
	}
	s.work += len(live) * (to - from)
}

// finish moves the weight of one run from the live boxes to the ends.
func (s *sweeper) finish(live, ends []*weighted, run int) (stillLive, moreEnds []*weighted) {
	stillLive = live[:0]
	for _, w := range live {
		if w.byRun[run] > 0 {
			ends = append(ends, s.clone(w.box, w.byRun[run]/float64(s.segments)))
		}
		w.byRun[run], w.weight = 0, 0
		for _, weight := range w.byRun {
			w.weight += weight
		}
		if w.weight > 0 {
			stillLive = append(stillLive, w)
		} else {
			s.spare = append(s.spare, w)
		}
	}
	return stillLive, ends
}

func (s *sweeper) clone(b box, weight float64) *weighted {
	w := new(weighted)
	if last := len(s.spare) - 1; last >= 0 {
		w, s.spare = s.spare[last], s.spare[:last]
	}
	*w = weighted{box: append(w.box[:0], b...), weight: weight}
	return w
}

// spread returns the mean of the sum of the queues' widths, and of their upper ends.
func (s *sweeper) spread(all []*weighted) (width, size float64) {
	for _, w := range all {
		for _, q := range w.box[:len(s.servers)] {
			width, size = width+w.weight*float64(q.hi-q.lo), size+w.weight*float64(q.hi)
		}
	}
	return width, size
}

// reduce joins boxes that are equal. Then, while there are more than limit, it joins the
// two whose hull adds least to the mean width, among neighbours in order of total queue.
func (s *sweeper) reduce(all []*weighted, limit int) []*weighted {
	if len(all) == 1 {
		return all
	}
	slices.SortFunc(all, func(a, b *weighted) int { return s.compare(a.box, b.box) })
	kept := all[:1]
	for _, w := range all[1:] {
		if last := kept[len(kept)-1]; slices.Equal(last.box, w.box) {
			s.join(last, w)
		} else {
			kept = append(kept, w)
		}
	}
	if len(kept) <= limit {
		return kept
	}
	costs := make([]float64, len(kept)-1)
	for i := range costs {
		costs[i] = s.widening(kept[i], kept[i+1])
	}
	for len(kept) > limit {
		i := 0
		for j, cost := range costs {
			if cost < costs[i] {
				i = j
			}
		}
		s.join(kept[i], kept[i+1])
		kept, costs = slices.Delete(kept, i+1, i+2), slices.Delete(costs, i, i+1)
		for j := max(0, i-1); j <= i && j < len(costs); j++ {
			costs[j] = s.widening(kept[j], kept[j+1])
		}
	}
	return kept
}

// compare orders boxes by their total queue. Only equal boxes tie.
func (s *sweeper) compare(a, b box) int {
	var difference int64
	for q := range s.servers {
		difference += a[q].lo + a[q].hi - b[q].lo - b[q].hi
	}
	if difference != 0 {
		return cmp.Compare(difference, 0)
	}
	return slices.CompareFunc(a, b, func(x, y interval) int { return cmp.Or(cmp.Compare(x.lo, y.lo), cmp.Compare(x.hi, y.hi)) })
}

// widening returns what joining two boxes would add to the mean width.
func (s *sweeper) widening(a, b *weighted) float64 {
	var toA, toB int64
	for q := range s.servers {
		x, y := a.box[q], b.box[q]
		hull := x.hull(y)
		toA, toB = toA+hull.hi-x.hi+x.lo-hull.lo, toB+hull.hi-y.hi+y.lo-hull.lo
	}
	return a.weight*float64(toA) + b.weight*float64(toB)
}

// join makes a the hull of both boxes, with both weights.
func (s *sweeper) join(a, b *weighted) {
	for i, v := range b.box {
		a.box[i] = a.box[i].hull(v)
	}
	a.weight += b.weight
	for run, weight := range b.byRun {
		a.byRun[run] += weight
	}
	s.merges++
	s.spare = append(s.spare, b)
}
