package network

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/graph"
	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/topo"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
)

// The limits on a network.
const (
	maxNames = 256
	maxName  = 256
	maxPaths = 1024
)

// An element is a node, of any kind.
type element struct {
	// field is its list in the Network, and index its place there.
	field string
	index int

	name            string
	inputs, outputs []string
	// amounts are what it is configured with, and must fit the grid.
	amounts []float64
	// through returns the outputs that an input leads to.
	through func(input int) []string
	solve   func(ctx context.Context, s *solver, in []*Flow) ([]*Flow, error)
	// nodes has one for each output, without its name, inputs and strands.
	nodes []node
}

func (e *element) invalid(format string, args ...any) error {
	return &queue.InputError{Field: e.field, Part: fmt.Sprintf("[%d]", e.index), Reason: fmt.Sprintf("%.256q: ", e.name) + fmt.Sprintf(format, args...)}
}

// blame turns an input error from the queue solver into one about e.
func (e *element) blame(err error) error {
	if bad, ok := errors.AsType[*queue.InputError](err); ok {
		return e.invalid("%v", bad)
	}
	return err
}

// elements checks each node alone.
func (n Network) elements() ([]*element, error) {
	var all []*element
	var errs []error
	add := func(e *element, err error) { all, errs = append(all, e), append(errs, err) }
	for i, s := range n.Sources {
		add(s.element(i, len(n.Sources)))
	}
	for i, q := range n.Queues {
		add(q.element(i))
	}
	for i, s := range n.Splitters {
		add(s.element(i))
	}
	for i, m := range n.Merges {
		add(m.element(i))
	}
	for i, l := range n.Links {
		add(l.element(i))
	}
	for i, e := range all {
		if errs[i] != nil {
			return nil, errs[i]
		}
		if at := slices.IndexFunc(e.amounts, func(v float64) bool { return !(v >= 0 && v <= queue.MaxAmount) }); at >= 0 {
			return nil, e.invalid("%v is out of range; give an amount from 0 to %v", e.amounts[at], queue.MaxAmount)
		}
		if e.through == nil {
			e.through = func(int) []string { return e.outputs }
		}
	}
	if len(n.Sources) == 0 {
		return nil, &queue.InputError{Field: "sources", Reason: "give at least one"}
	}
	return all, nil
}

// largest checks a histogram of e's, and adds its largest value to e's amounts.
func (e *element) largest(h histogram.Histogram) error {
	if err := h.Validate(); err != nil {
		return e.invalid("%v", err)
	}
	e.amounts = append(e.amounts, slices.Max(h.Values))
	return nil
}

// A use is where a flow goes.
type use struct {
	*element
	input int
}

// order checks how the nodes are joined. It returns them with each after those
// that feed it, and the use of each flow that has one.
func order(all []*element) ([]*element, map[string]use, error) {
	makers, taken, uses := map[string]int{}, map[string]bool{}, map[string]use{}
	g := simple.NewDirectedGraph()
	for i, e := range all {
		g.AddNode(simple.Node(i))
		names := e.outputs
		if len(names) != 1 || names[0] != e.name {
			names = append([]string{e.name}, names...)
		}
		for _, name := range names {
			switch {
			case name == "" || len(name) > maxName:
				return nil, nil, e.invalid("each name needs from 1 to the limit of %d bytes", maxName)
			case taken[name]:
				return nil, nil, e.invalid("the name %q is used twice", name)
			case len(taken) == maxNames:
				return nil, nil, e.invalid("the network is past the limit of %d names", maxNames)
			}
			taken[name] = true
		}
		for _, name := range e.outputs {
			makers[name] = i
		}
	}
	for i, e := range all {
		for j, name := range e.inputs {
			from, made := makers[name]
			switch other, used := uses[name]; {
			case !made && taken[name]:
				return nil, nil, e.invalid("its input %q has several ways out; name one of its branches or classes", name)
			case !made:
				return nil, nil, e.invalid("its input %.256q is not the name of anything", name)
			case used:
				return nil, nil, e.invalid("its input %q already feeds %q; add a splitter", name, other.name)
			case from == i:
				return nil, nil, e.invalid("it feeds itself; a network can have no cycle")
			}
			uses[name] = use{e, j}
			g.SetEdge(g.NewEdge(simple.Node(from), simple.Node(i)))
		}
	}

	nodes, err := topo.SortStabilized(g, nil)
	if cycles, ok := errors.AsType[topo.Unorderable](err); ok {
		var names []string
		for _, e := range pick(all, cycles[0]) {
			names = append(names, fmt.Sprintf("%q", e.name))
		}
		return nil, nil, pick(all, cycles[0])[0].invalid("it is in a cycle of %s; a network can have none", strings.Join(names, ", "))
	}
	return pick(all, nodes), uses, err
}

func pick(all []*element, nodes []graph.Node) (picked []*element) {
	for _, node := range nodes {
		picked = append(picked, all[node.ID()])
	}
	return picked
}

// routes returns the names along each path.
func (n Network) routes(uses map[string]use) (routes [][]string, err error) {
	var follow func(route []string)
	follow = func(route []string) {
		u, used := uses[route[len(route)-1]]
		if !used {
			routes = append(routes, slices.Clone(route))
			return
		}
		for _, next := range u.through(u.input) {
			if len(routes) <= maxPaths {
				follow(append(route, next))
			}
		}
	}
	for _, s := range n.Sources {
		follow([]string{s.Name})
	}
	if len(routes) > maxPaths {
		return nil, &queue.InputError{Field: "splitters", Reason: fmt.Sprintf("they make more than the limit of %d paths", maxPaths)}
	}
	return routes, nil
}

// unit returns the size of a cell.
func (n Network) unit(all []*element) (float64, error) {
	const cells = 1 << 14
	most, whole := 0.0, true
	for _, e := range all {
		for _, v := range e.amounts {
			most, whole = max(most, v), whole && v == math.Floor(v)
		}
	}
	if n.Unit != 0 {
		return n.Unit, queue.Queue{Buffer: most}.Validate(queue.Options{Unit: n.Unit})
	}
	for _, s := range n.Sources {
		whole = whole && !slices.ContainsFunc(s.Arrivals.Values, func(v float64) bool { return v != math.Floor(v) })
	}
	if whole && most <= cells || most == 0 {
		return 1, nil
	}
	// A round number is the most likely to divide the buffers.
	unit := math.Pow(10, math.Floor(math.Log10(most/cells)))
	for _, factor := range [...]float64{1, 2, 5} {
		if most/(unit*factor) <= cells {
			return unit * factor, nil
		}
	}
	return unit * 10, nil
}
