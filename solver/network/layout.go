package network

import (
	"math"

	"github.com/qbound/qbound/solver/histogram"
)

// A layout is a checked network, arranged to be run one slot at a time.
type layout struct {
	// nodes has an entry for each name of a flow, after those that feed it. The
	// branches of a splitter are neighbours, as are the classes of a link.
	nodes   []node
	strands []strand
	// paths has the strands along each path, from its source on.
	paths [][]int
}

// A role is what a node does in a slot.
type role int

const (
	emits   role = iota // a source
	divides             // a branch
	adds                // a merge with no capacity
	serves              // a queue, a class, or a merge with a capacity and so no buffer
)

// A node makes one flow.
type node struct {
	name   string
	role   role
	inputs []int
	// Its strands are those from first up to, but not including, end.
	first, end int

	// arrivals is a source's.
	arrivals histogram.Histogram

	// service is constant, unless services has values: it is then their largest.
	// A class has its whole link's.
	service, buffer float64
	services        histogram.Histogram
	// guaranteed is the least service of a slot.
	guaranteed float64
	// queues is true for a queue or a class.
	queues bool

	// A class has a link, and a branch a splitter. Rank is its place there.
	link     *Link
	splitter *Splitter
	rank     int
	share    float64
}

// shared reports whether the node's traffic came by more than one way.
func (n *node) shared() bool { return n.end-n.first > 1 }

// A strand is the part of a flow that came by one way from one source.
type strand struct {
	node int
	// parent is the same traffic one node earlier, or −1 at a source.
	parent int
}

// newLayout arranges elements that are in order, and the routes through them.
func newLayout(all []*element, routes [][]string) *layout {
	l, index := new(layout), map[string]int{}
	for _, e := range all {
		for i, n := range e.nodes {
			inputs := e.inputs
			if n.link != nil {
				inputs = inputs[i : i+1]
			}
			n.name = e.outputs[i]
			for _, name := range inputs {
				n.inputs = append(n.inputs, index[name])
			}
			index[n.name] = len(l.nodes)
			l.nodes = append(l.nodes, n)
		}
	}

	numbers := map[strand]int{}
	add := func(s strand) {
		numbers[s] = len(l.strands)
		l.strands = append(l.strands, s)
	}
	for i := range l.nodes {
		n := &l.nodes[i]
		n.first = len(l.strands)
		if n.role == emits {
			add(strand{i, -1})
		}
		for _, input := range n.inputs {
			for parent := l.nodes[input].first; parent < l.nodes[input].end; parent++ {
				add(strand{i, parent})
			}
		}
		n.end = len(l.strands)
	}
	for _, route := range routes {
		path, at := make([]int, len(route)), -1
		for i, name := range route {
			at = numbers[strand{index[name], at}]
			path[i] = at
		}
		l.paths = append(l.paths, path)
	}
	return l
}

// nodeOf returns the node that a strand leaves.
func (l *layout) nodeOf(strand int) *node { return &l.nodes[l.strands[strand].node] }

// longestWait returns the most slots that traffic waits at n, if its queue is never
// longer than longest.
func (n *node) longestWait(longest float64) float64 {
	if longest == 0 {
		return 0
	}
	return math.Ceil(longest / n.guaranteed)
}
