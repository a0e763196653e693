package network

import (
	"math"

	"github.com/qbound/qbound/solver/queue"
)

// A total is a weighted sum of intervals, end by end.
type total struct{ lo, hi float64 }

func (t *total) add(weight float64, v interval) {
	t.lo += weight * float64(v.lo)
	t.hi += weight * float64(v.hi)
}

// A tally adds up slots, each weighted by its probability in the steady state.
type tally struct {
	queues []queueTally // in the order of a box
	// strands is used only at shared nodes that serve.
	strands []strandTally
}

type strandTally struct{ lost, level total }

// A queue's length is counted in bins whose edges are the float64s with binBits bits
// after the leading one. So a quantile is known to 1 part in 128, and a whole number up
// to 256 exactly. The bins reach down from the buffer by a factor of 2^binOctaves.
const (
	binBits    = 7
	binShift   = 52 - binBits
	binOctaves = 24
	lastBin    = binOctaves << binBits
)

// A queueTally adds up the slots of one node that serves.
type queueTally struct {
	lost, level, full total
	bins              *[lastBin + 1]total

	scale  float64
	buffer interval
	// base is the number, among all edges, of bin zero's. That bin stands for an empty
	// queue, and the last for a full one.
	base int64
}

func (s *stepper) newTally() *tally {
	t := &tally{strands: make([]strandTally, len(s.strands))}
	for _, i := range s.servers {
		t.queues = append(t.queues, queueTally{
			bins: new([lastBin + 1]total), scale: s.scale, buffer: s.cells[i].buffer, base: edgeAbove(s.nodes[i].buffer) - lastBin,
		})
	}
	return t
}

func edgeBelow(v float64) int64 { return int64(math.Float64bits(v) >> binShift) }
func edgeAbove(v float64) int64 { return int64((math.Float64bits(v) + 1<<binShift - 1) >> binShift) }

// add counts some slots, given what each had left after service.
func (q *queueTally) add(weight float64, slots []interval) {
	var levels interval
	buffer, base, scale, bins := q.buffer, q.base, q.scale, q.bins
	for _, left := range slots {
		if left.hi == 0 && buffer.lo > 0 { // most slots
			continue
		}
		level := left.atMost(buffer)
		levels = levels.plus(level)
		lo, hi := edgeBelow(float64(level.lo)/scale)-base, edgeAbove(float64(level.hi)/scale)-base
		if left.hi >= buffer.lo {
			q.lost.add(weight, left.beyond(buffer))
			q.full.hi += weight
			if left.lo >= buffer.hi {
				q.full.lo += weight
				lo = lastBin
			}
		}
		if level.lo > 0 {
			bins[min(max(0, lo), lastBin)].lo += weight
		}
		if level.hi > 0 {
			bins[min(max(1, hi), lastBin)].hi += weight
		}
	}
	q.level.add(weight, levels)
}

// distribution returns that of the queue, given the factor that turns a total into a mean.
func (q *queueTally) distribution(buffer float64, factor queue.Bracket) queue.Distribution {
	d := queue.Empty()
	var counts []total
	for bin := 1; bin <= lastBin; bin++ {
		if q.bins[bin] != (total{}) {
			d.Values = append(d.Values, min(math.Float64frombits(uint64(q.base+int64(bin))<<binShift), buffer))
			counts = append(counts, q.bins[bin])
		}
	}
	d.Lower, d.Upper = make([]float64, len(d.Values)), make([]float64, len(d.Values))
	var above total
	for i := len(counts) - 1; i >= 0; i-- {
		above = total{above.lo + counts[i].lo, above.hi + counts[i].hi}
		d.Lower[i], d.Upper[i] = above.lo*factor.Lower, min(1, above.hi*factor.Upper)
	}
	return d
}

// means brackets a steady state's mean amounts in a slot.
type means struct {
	nodes []nodeMeans
	// strands is set at the nodes that serve. By Little's law, a strand's level is also
	// the slots that its traffic waits there, added up over one slot's traffic.
	strands []strandMeans
}

type strandMeans struct{ lost, level queue.Bracket }

type nodeMeans struct {
	// emitted is a source's. The others are of a node that serves.
	emitted           queue.Bracket
	lost, level, full queue.Bracket
	queue             queue.Distribution
}

// means divides t by the sum of its weights. No figure of t went through more than
// that many floating-point operations, and none of them cancelled.
func (s *stepper) means(t *tally, weights float64, operations int) *means {
	m := &means{make([]nodeMeans, len(s.nodes)), make([]strandMeans, len(s.strands))}
	allowance := precision + float64(operations+lastBin)*roundoff
	factor := queue.Bracket{Lower: (1 - allowance) / weights, Upper: (1 + allowance) / weights}
	mean := func(t total) queue.Bracket { return queue.Bracket{Lower: t.lo, Upper: t.hi}.Times(factor) }
	amount := func(t total) queue.Bracket { return mean(t).Over(s.scale) }
	for q, i := range s.servers {
		n, sums := &s.nodes[i], &t.queues[q]
		m.nodes[i] = nodeMeans{
			lost: amount(sums.lost), level: amount(sums.level).Meet(queue.Bracket{Upper: n.buffer}),
			full: mean(sums.full).Meet(queue.Bracket{Upper: 1}), queue: sums.distribution(n.buffer, factor),
		}
		for k := n.first; k < n.end; k++ {
			m.strands[k].lost, m.strands[k].level = amount(t.strands[k].lost), amount(t.strands[k].level)
		}
	}
	return m
}

// model derives each node's figures and each path's from m. In a steady state, what
// a node does not lose it sends.
func (l *layout) model(m *means) *Model {
	model := &Model{Flows: make([]FlowBrackets, len(l.nodes))}
	for i, n := range l.nodes {
		f, at := &model.Flows[i], &m.nodes[i]
		arrived := at.emitted
		for _, input := range n.inputs {
			arrived = arrived.Plus(model.Flows[input].Throughput)
		}
		f.Throughput = arrived
		switch n.role {
		case divides:
			f.Throughput = arrived.Times(exactly(n.share))
		case serves:
			at.lost = at.lost.Meet(queue.Bracket{Upper: arrived.Upper})
			f.LossRatio = at.lost.ShareOf(arrived)
			f.Throughput = arrived.Minus(at.lost).Meet(queue.Bracket{Upper: min(arrived.Upper, n.service)})
		case emits, adds:
		}
		if n.queues {
			f.Queue, f.Full, f.MeanQueue = &at.queue, at.full, at.level
			f.MeanWait = meanWait(at.level, f.Throughput, n.longestWait(at.longest()))
		}
		if !n.shared() {
			m.strands[n.first].lost, m.strands[n.first].level = at.lost, at.level
		}
	}
	for _, path := range l.paths {
		model.Paths = append(model.Paths, l.follow(path, m))
	}
	return model
}

// longest returns a length that the queue never passes.
func (n *nodeMeans) longest() float64 { return n.queue.Quantile(1).Upper }

// meanWait brackets the slots waited by some traffic over its amount.
func meanWait(waited, amount queue.Bracket, longest float64) queue.Bracket {
	if waited.Upper == 0 || amount.Upper == 0 {
		return queue.Bracket{}
	}
	if amount.Lower == 0 { // what waits may be traffic that never leaves
		return queue.Bracket{Upper: longest}
	}
	return waited.Times(queue.Bracket{Lower: 1 / amount.Upper, Upper: 1 / amount.Lower}).Meet(queue.Bracket{Upper: longest})
}

// follow brackets a path's own traffic. Amounts are scaled to its source: past a
// branch that takes a quarter, they count four times.
func (l *layout) follow(path []int, m *means) PathBrackets {
	scales, scale := make([]queue.Bracket, len(path)), exactly(1)
	for i, k := range path {
		if n := l.nodeOf(k); n.role == divides {
			scale = scale.Times(exactly(1 / n.share))
		}
		scales[i] = scale
	}
	// Work back from the end. What is lost further on is part of a queue's level too, but
	// is not delivered. Take it off the lower bound as if it had all waited the longest.
	var lost, waited queue.Bracket
	longest := 0.0
	for i := len(path) - 1; i > 0; i-- {
		n, at, own := l.nodeOf(path[i]), &m.nodes[l.strands[path[i]].node], m.strands[path[i]]
		if n.role != serves {
			continue
		}
		level, wait := own.level.Meet(queue.Bracket{Upper: at.level.Upper}).Times(scales[i]), n.longestWait(at.longest())
		if lost.Upper > 0 && level.Lower > 0 {
			level.Lower = max(0, level.Minus(lost.Times(exactly(wait))).Lower)
		}
		waited, longest = waited.Plus(level), longest+wait
		lost = lost.Plus(own.lost.Meet(queue.Bracket{Upper: at.lost.Upper}).Times(scales[i]))
	}
	offered := m.nodes[l.strands[path[0]].node].emitted
	delivered := offered.Minus(lost).Meet(queue.Bracket{Upper: offered.Upper})
	return PathBrackets{LossRatio: lost.ShareOf(offered), MeanWait: meanWait(waited, delivered, longest)}
}
