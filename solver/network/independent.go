package network

import (
	"context"
	"encoding/binary"
	"math"
	"slices"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
)

// The independent model draws every source, service and route afresh each slot. Its
// state is all the queues together. Two finite chains of boxes bound it. After each
// slot the upper chain forgets the lower end of each queue, and rounds the upper end
// up to a grid. The lower chain does the opposite. Each starts from the box of every
// state, and a box that is widened still holds what it held. So after any number of
// slots, on the same draws, each chain's box holds the state of the network in its
// steady state, and one more slot brackets every figure.
//
// If the states are few enough to need no grid, and more traffic anywhere means no
// less anywhere, the two chains converge on the exact one.
//
// These limits are tuned to keep both chains under about a second.
const (
	// maxTransitions limits a chain's states times the outcomes of a slot.
	maxTransitions = 1 << 18
	// A slot has at most maxOutcomes, or with a grid maxGridOutcomes.
	maxOutcomes, maxGridOutcomes = 1 << 12, 1 << 8
	// maxChainWork limits the transitions times the slots that they are followed for.
	maxChainWork, maxChainSlots = 1 << 28, 1 << 16
	// cheapStrands is the size of network past which a chain gets fewer transitions.
	cheapStrands = 16
	// A chain has settled once no state's probability changes by this share of itself.
	settledChange = 1e-10
)

// A draw is one thing that is random in a slot.
type draw struct {
	node int
	// amounts has what a source brings or a queue may serve, with each probability.
	// A splitter has none, and a probability for each branch.
	amounts       []interval
	probabilities []float64
}

// draws returns what is random in a slot, with at most limit outcomes in all. It
// groups values to get there, and reports whether it had to. There are no draws if
// that is not enough.
func (s *stepper) draws(sorted []histogram.Histogram, limit int) (all []draw, grouped bool) {
	outcomes := func(groups int) float64 {
		count := 1.0
		for i, n := range s.nodes {
			count *= float64(max(1, min(groups, len(sorted[i].Values))))
			if n.splitter != nil && n.splitter.WholeBatches && n.rank == 0 {
				count *= float64(len(n.splitter.Branches))
			}
		}
		return count
	}
	groups := limit
	for groups > 0 && outcomes(groups) > float64(limit) {
		groups--
	}
	if groups == 0 {
		return nil, true
	}
	for i, n := range s.nodes {
		switch {
		case len(sorted[i].Values) > 0:
			all, grouped = append(all, s.group(i, sorted[i], groups)), grouped || len(sorted[i].Values) > groups
		case n.splitter != nil && n.splitter.WholeBatches && n.rank == 0:
			d := draw{node: i}
			for _, branch := range s.nodes[i:][:len(n.splitter.Branches)] {
				d.probabilities = append(d.probabilities, branch.share)
			}
			all = append(all, d)
		}
	}
	return all, grouped
}

// group returns a draw from a sorted histogram, whose values it gathers into at most
// that many intervals of equal width.
func (s *stepper) group(node int, h histogram.Histogram, groups int) draw {
	d, weights, previous := draw{node: node}, 0.0, -1
	least, most := h.Values[0], h.Values[len(h.Values)-1]
	for i, v := range h.Values {
		group := i
		if len(h.Values) > groups {
			group = min(int((v-least)/(most-least)*float64(groups)), groups-1)
		}
		if group != previous {
			d.amounts, d.probabilities, previous = append(d.amounts, s.ticks(v)), append(d.probabilities, 0), group
		}
		last := len(d.amounts) - 1
		d.amounts[last] = d.amounts[last].hull(s.ticks(v))
		d.probabilities[last] += h.Weights[i]
		weights += h.Weights[i]
	}
	for i := range d.probabilities {
		d.probabilities[i] /= weights
	}
	return d
}

// A chain is the upper or the lower chain of boxes.
type chain struct {
	*stepper
	side  histogram.Side
	draws []draw
	// outcomes has the probability of each way that a slot's draws can fall.
	outcomes []float64
	// grid is the ticks between a queue's levels.
	grid []int64
	// states has the end that the chain keeps of each queue, as varints.
	states []string
	// next has the state that follows each state and outcome.
	next []int32
}

func (s *stepper) newChain(side histogram.Side, draws []draw) *chain {
	c := &chain{stepper: s, side: side, draws: draws, outcomes: []float64{1}, grid: slices.Repeat([]int64{1}, len(s.servers))}
	for _, d := range draws {
		var more []float64
		for _, p := range d.probabilities {
			for _, q := range c.outcomes {
				more = append(more, p*q)
			}
		}
		c.outcomes = more
	}
	return c
}

// choose sets the stepper's draws to one outcome.
func (c *chain) choose(outcome int) {
	for _, d := range c.draws {
		pick := outcome % len(d.probabilities)
		outcome /= len(d.probabilities)
		switch c.nodes[d.node].role {
		case emits:
			c.cells[d.node].sent[0] = d.amounts[pick]
		case serves:
			c.cells[d.node].service = d.amounts[pick]
		case divides, adds:
			for rank := range d.probabilities {
				c.cells[d.node+rank].idle = rank != pick
			}
		}
	}
}

// encode appends the state whose box holds b.
func (c *chain) encode(state []byte, b box) []byte {
	for q, i := range c.servers {
		step, buffer := c.grid[q], c.cells[i].buffer
		level := b[q].lo
		switch {
		case c.side == upper:
			level = min((b[q].hi+step-1)/step*step, buffer.hi)
		case level < buffer.lo:
			level -= level % step
		}
		state = binary.AppendUvarint(state, uint64(level))
	}
	return state
}

// decode sets b to a state's box.
func (c *chain) decode(b box, state string) {
	rest := []byte(state)
	for q, i := range c.servers {
		level, size := binary.Uvarint(rest)
		b[q], rest = interval{int64(level), c.cells[i].buffer.hi}, rest[size:]
		if c.side == upper {
			b[q] = interval{0, int64(level)}
		}
	}
	c.forgetOwners(b)
}

// each calls visit with the box of each state and with each outcome chosen, in the
// order of next, until it returns false. It goes on to any states that visit adds.
func (c *chain) each(ctx context.Context, visit func(b box, state, outcome int) bool) bool {
	from, b := make(box, c.size), make(box, c.size)
	for state := 0; state < len(c.states); state++ { //nolint:intrange // The states may grow meanwhile.
		c.decode(from, c.states[state])
		for outcome := range c.outcomes {
			c.choose(outcome)
			copy(b, from)
			if !visit(b, state, outcome) {
				return false
			}
		}
		if ctx.Err() != nil {
			return false
		}
	}
	return true
}

// explore finds the states that the chain can reach. It fails if they pass limit.
func (c *chain) explore(ctx context.Context, limit int) bool {
	key := c.encode(nil, c.anyState())
	c.states, c.next = []string{string(key)}, nil
	numbers := map[string]int32{c.states[0]: 0}
	return c.each(ctx, func(b box, _, _ int) bool {
		c.step(b, 1, nil, 0)
		key = c.encode(key[:0], b)
		number, known := numbers[string(key)]
		if !known {
			number = int32(len(c.states))
			c.states = append(c.states, string(key))
			numbers[c.states[number]] = number
		}
		c.next = append(c.next, number)
		return len(c.states) <= limit
	})
}

// coarsen gives every queue as many levels as keep the states within limit.
func (c *chain) coarsen(limit int) bool {
	buffered := 0
	for _, i := range c.servers {
		if c.cells[i].buffer.hi > 0 {
			buffered++
		}
	}
	steps := int64(math.Pow(float64(limit), 1/float64(max(1, buffered)))) - 1
	if steps < 1 {
		return false
	}
	for q, i := range c.servers {
		c.grid[q] = max(1, (c.cells[i].buffer.hi+steps-1)/steps)
	}
	return true
}

// settle follows the chain from its first state until it is steady, or the work is
// done. It returns the probability of each state, the slots followed, and which it was.
func (c *chain) settle(ctx context.Context) (p []float64, slots int, settled bool) {
	p, next := make([]float64, len(c.states)), make([]float64, len(c.states))
	p[0] = 1
	// A state that is this unlikely has no effect on a figure that anyone reads.
	const negligible = 1e-30
	steady := func(a, b float64) bool { return math.Abs(a-b) <= settledChange*a+negligible }
	for limit := min(maxChainWork/len(c.next), maxChainSlots); slots < limit && ctx.Err() == nil; slots++ {
		if slices.EqualFunc(p, next, steady) {
			return p, slots, true
		}
		clear(next)
		for state, weight := range p {
			if weight == 0 {
				continue
			}
			for outcome, to := range c.next[state*len(c.outcomes):][:len(c.outcomes)] {
				next[to] += weight * c.outcomes[outcome]
			}
		}
		p, next = next, p
	}
	return p, slots, false
}

// bound returns a tally of the steady state from one side's chain, and the most
// operations that any of its figures went through. It returns no tally if the network
// is too large for any chain.
func (s *stepper) bound(ctx context.Context, side histogram.Side, sorted []histogram.Histogram, transitions int) (t *tally, operations int, exact bool) {
	draws, grouped := s.draws(sorted, maxOutcomes)
	c := s.newChain(side, draws)
	exact = !grouped && c.explore(ctx, transitions/len(c.outcomes))
	if !exact {
		draws, _ = s.draws(sorted, maxGridOutcomes)
		c = s.newChain(side, draws)
		limit := transitions / len(c.outcomes)
		if draws == nil || !c.coarsen(limit) || !c.explore(ctx, limit) {
			return nil, 0, false
		}
	}
	p, slots, settled := c.settle(ctx)
	t = s.newTally()
	c.each(ctx, func(b box, state, outcome int) bool {
		s.step(b, 1, t, p[state]*c.outcomes[outcome])
		return true
	})

	// In each slot, a probability is a sum over the transitions into its state, of
	// products with the probabilities of the draws, each of which is a sum of weights.
	into := make([]int, len(c.states))
	for _, to := range c.next {
		into[to]++
	}
	perSlot := slices.Max(into) + 2*len(draws)
	for _, h := range sorted {
		perSlot += len(h.Values)
	}
	return t, (slots+1)*perSlot + len(c.next), exact && settled
}

// independent brackets the independent model. The flows and paths are the decomposition's.
func (l *layout) independent(ctx context.Context, flows []*Flow, paths []Path) (*Model, error) {
	return l.independentWithin(ctx, flows, paths, l.transitions())
}

// transitions returns the most that each chain may have.
func (l *layout) transitions() int {
	return maxTransitions * cheapStrands / max(cheapStrands, len(l.strands))
}

// independentWithin is independent with a given limit on each chain's transitions.
func (l *layout) independentWithin(ctx context.Context, flows []*Flow, paths []Path, transitions int) (*Model, error) {
	m, exact := l.unknownMeans(), false
	if l.needsChains(flows) {
		m, exact = l.jointMeans(ctx, transitions)
	}
	for i, f := range flows {
		at := &m.nodes[i]
		switch {
		case l.nodes[i].role == emits:
			at.emitted = f.Throughput
		case !f.Decomposed: // then its figures are this model's
			at.lost = at.lost.Meet(f.lost)
			if b := f.Backlog; b != nil {
				at.level, at.full = at.level.Meet(b.Mean), at.full.Meet(b.Full)
				if !exact {
					at.queue = b.Queue
				}
			}
		}
	}
	l.clearLossless(m)
	floors, err := l.loneQueues(ctx, flows, m, exact)
	if err != nil {
		return nil, err
	}
	model := l.model(m)
	for i, path := range l.paths {
		p := &model.Paths[i]
		if !paths[i].Decomposed {
			p.LossRatio = p.LossRatio.Meet(paths[i].LossRatio)
		}
		for _, k := range path {
			p.LossRatio = p.LossRatio.Meet(queue.Bracket{Lower: floors[l.strands[k].node], Upper: 1})
		}
	}
	return model, ctx.Err()
}

// needsChains is false if each node that serves has one flow to itself, with
// independent slots. The decomposition has then solved this model already.
func (l *layout) needsChains(flows []*Flow) bool {
	for i, n := range l.nodes {
		if n.role == serves && (flows[i].Decomposed || n.shared() || n.link != nil) {
			return true
		}
	}
	return false
}

// clearLossless sets to zero the loss of each node that is never sent more than it surely serves.
func (l *layout) clearLossless(m *means) {
	peaks := make([]float64, len(l.nodes))
	for i, n := range l.nodes {
		for _, input := range n.inputs {
			peaks[i] += peaks[input]
		}
		switch {
		case n.role == emits:
			peaks[i] = slices.Max(n.arrivals.Values)
		case n.role == divides && !n.splitter.WholeBatches:
			peaks[i] *= n.share
		case n.role == serves:
			if peaks[i] <= n.guaranteed {
				m.nodes[i].lost = queue.Bracket{}
			}
			peaks[i] = n.service
		}
	}
}

// jointMeans brackets the means by the two chains, and reports whether both settled
// with no grid. If the network is too large for them, the brackets say nothing.
func (l *layout) jointMeans(ctx context.Context, transitions int) (m *means, exact bool) {
	s, sorted := newStepper(l, 1), make([]histogram.Histogram, len(l.nodes))
	for i, n := range l.nodes {
		if n.role == emits {
			sorted[i] = n.arrivals.Sorted()
		} else if len(n.services.Values) > 0 {
			sorted[i] = n.services.Sorted()
		}
	}
	least, lowerOperations, lowerExact := s.bound(ctx, lower, sorted, transitions)
	most, upperOperations, upperExact := s.bound(ctx, upper, sorted, transitions)
	if least == nil || most == nil {
		return l.unknownMeans(), false
	}
	for q := range most.queues {
		to, from := &most.queues[q], &least.queues[q]
		to.lost.lo, to.level.lo, to.full.lo = from.lost.lo, from.level.lo, from.full.lo
		for bin := range to.bins {
			to.bins[bin].lo = from.bins[bin].lo
		}
	}
	for k, from := range least.strands {
		most.strands[k].lost.lo, most.strands[k].level.lo = from.lost.lo, from.level.lo
	}
	return s.means(most, 1, max(lowerOperations, upperOperations)), lowerExact && upperExact
}

// unknownMeans returns the brackets that hold whatever the traffic is.
func (l *layout) unknownMeans() *means {
	m := &means{make([]nodeMeans, len(l.nodes)), make([]strandMeans, len(l.strands))}
	unknown := queue.Bracket{Upper: math.Inf(1)}
	for i, n := range l.nodes {
		if n.role != serves {
			continue
		}
		m.nodes[i] = nodeMeans{lost: unknown, level: queue.Bracket{Upper: n.buffer}, full: queue.Bracket{Upper: 1}, queue: queue.Empty()}
		if n.buffer > 0 {
			m.nodes[i].queue = queue.Distribution{Values: []float64{0, n.buffer}, Lower: []float64{0, 0}, Upper: []float64{1, 0}}
		}
		for k := n.first; k < n.end; k++ {
			m.strands[k] = strandMeans{unknown, unknown}
		}
	}
	return m
}
