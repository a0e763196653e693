package network

import (
	"cmp"
	"context"
	"math"

	"github.com/qbound/qbound/solver/queue"
)

// maxPathSlots is the longest response time of a path that is followed slot by slot.
// Longer ones are lumped together.
const maxPathSlots = 1 << 15

type solver struct {
	unit    float64
	options queue.Options
}

// Solve bounds each flow and each path of n.
func (n Network) Solve(ctx context.Context) (*Result, error) {
	held := new(ledger)
	defer held.release()
	r, l, err := n.decomposeAndReplay(ctx, held)
	if err != nil {
		return nil, err
	}
	r.Obstacles = l.obstacles(n)
	if err := r.addModel(ctx, l, held); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *Result) addModel(ctx context.Context, l *layout, held *ledger) (err error) {
	if len(r.Obstacles) > 0 {
		if err := held.reserve(ctx, l.independentBytes()); err != nil {
			return err
		}
		r.Independent, err = l.independent(ctx, r.Flows, r.Paths)
		return err
	}
	if err := held.reserve(ctx, l.correlatedBytes()); err != nil {
		return err
	}
	r.Correlated, err = l.correlated(ctx, r.Replayed)
	return err
}

func (n Network) decomposeAndReplay(ctx context.Context, held *ledger) (*Result, *layout, error) {
	all, l, err := n.arrange()
	if err != nil {
		return nil, nil, err
	}
	r := &Result{Replayed: n.replayLength()}
	if r.Unit, err = n.unit(all); err != nil {
		return nil, nil, err
	}
	if r.Flows, err = decompose(ctx, all, r.Unit, held); err != nil {
		return nil, nil, err
	}
	for _, path := range l.paths {
		p := l.decomposedPath(path, r.Flows)
		if err := cmp.Or(ctx.Err(), held.reserve(ctx, distributionBytes(p.Response.Distribution))); err != nil {
			return nil, nil, err
		}
		r.Paths = append(r.Paths, p)
	}
	return r, l, r.addReplay(ctx, l, held)
}

// arrange checks n. It returns its elements, each after those that feed it, and their layout.
func (n Network) arrange() ([]*element, *layout, error) {
	all, err := n.elements()
	if err != nil {
		return nil, nil, err
	}
	all, uses, err := order(all)
	if err != nil {
		return nil, nil, err
	}
	routes, err := n.routes(uses)
	if err != nil {
		return nil, nil, err
	}
	return all, newLayout(all, routes), nil
}

func (r *Result) addReplay(ctx context.Context, l *layout, held *ledger) error {
	if r.Replayed == 0 {
		return nil
	}
	if err := held.reserve(ctx, l.replayBytes(r.Replayed)); err != nil {
		return err
	}
	flows, paths, err := l.replay(ctx, r.Replayed)
	for i := range flows {
		r.Flows[i].Observed = &flows[i]
	}
	for i := range paths {
		r.Paths[i].Observed = &paths[i]
	}
	return err
}

// decompose solves each element in turn, as if the slots of what feeds it were independent.
func decompose(ctx context.Context, all []*element, unit float64, held *ledger) (flows []*Flow, _ error) {
	s, named := &solver{unit, queue.Options{Unit: unit}}, map[string]*Flow{}
	for _, e := range all {
		var in []*Flow
		for _, name := range e.inputs {
			in = append(in, named[name])
		}
		out, err := e.solve(ctx, s, in)
		if err = cmp.Or(e.blame(err), ctx.Err()); err != nil {
			return nil, err
		}
		for i, f := range out {
			f.Name, named[e.outputs[i]] = e.outputs[i], f
			f.inherit(in)
			f.Departures = f.tails.distribution(unit)
			if len(f.load.Arrivals.Values) == 0 {
				f.load = queue.Load{Bounded: f.Departures}
			}
			if err := held.reserve(ctx, f.bytes()); err != nil {
				return nil, err
			}
		}
		for _, f := range in {
			f.load, f.tails = queue.Load{}, tails{}
		}
		flows = append(flows, out...)
	}
	return flows, nil
}

// inherit notes where f's traffic has been, given what feeds its node.
func (f *Flow) inherit(in []*Flow) {
	for _, from := range in {
		f.Decomposed = f.Decomposed || from.Decomposed || from.queued
		f.queued = f.queued || from.queued
		if f.sources == nil {
			f.sources = make([]bool, len(from.sources))
		}
		for i, has := range from.sources {
			f.Decomposed = f.Decomposed || has && f.sources[i]
			f.sources[i] = f.sources[i] || has
		}
	}
	f.queued = f.queued || f.Backlog != nil
}

// lose sets f's loss ratio and throughput, from the means of what came in and of
// what was lost.
func (f *Flow) lose(in, lost queue.Bracket) {
	lost = lost.Meet(queue.Bracket{Upper: in.Upper})
	f.lost, f.LossRatio, f.Throughput = lost, lost.ShareOf(in), in.Minus(lost).Meet(queue.Bracket{Upper: in.Upper})
}

// sum returns the tails of the sum of some flows.
func sum(flows ...tails) (total tails, err error) {
	for i, t := range flows {
		if len(total[upper])+len(t[upper]) > queue.MaxCells {
			return total, &queue.InputError{Field: "unit", Reason: "the flows add up past the limit of 1,048,576 cells; use a larger unit"}
		}
		if i > 0 {
			t = total.plus(t, math.Inf(1))
		}
		total = t
	}
	return total, nil
}

// decomposedPath returns a path's figures from the decomposition's flows.
func (l *layout) decomposedPath(path []int, flows []*Flow) Path {
	var p Path
	var delays []queue.Distribution
	acting := 0 // the nodes so far that queue or lose
	// offered is what the path would bring to the next node if none were lost. One slot
	// of what it does bring is own, until a shared node changes that.
	source := flows[l.strands[path[0]].node]
	offered, own := source.Throughput, source.Departures
	for _, k := range path {
		n, f := l.nodeOf(k), flows[l.strands[k].node]
		p.Flows = append(p.Flows, f.Name)
		here := f.LossRatio
		if n.shared() {
			here = ownLoss(n, f, offered.Times(exactly(1).Minus(p.LossRatio)), own)
		}
		if n.role == divides {
			offered = offered.Times(exactly(n.share))
		}
		if !n.shared() {
			own = f.Departures
		} else if n.role != adds {
			own = queue.Empty()
		}
		if f.Backlog == nil && f.LossRatio.Upper == 0 {
			continue
		}
		acting++
		p.Decomposed = p.Decomposed || f.Decomposed || acting > 1
		// a + b·(1 − a) rises with both, and keeps small ratios' digits.
		a, b := p.LossRatio, here
		p.LossRatio = queue.Bracket{Lower: a.Lower + b.Lower*(1-a.Lower), Upper: a.Upper + b.Upper*(1-a.Upper)}.
			Times(queue.Bracket{Lower: 1 - roundoff, Upper: 1 + roundoff}).Meet(queue.Bracket{Upper: 1})
		if f.Backlog != nil {
			delays, p.Response.Mean = append(delays, f.Backlog.Response.Distribution), p.Response.Mean.Plus(f.Backlog.Response.Mean)
		}
	}
	p.Response.Distribution = addTimes(delays...)
	return p
}

// ownLoss brackets the share that one strand loses at a shared node, given the mean that
// it brings and a lower bound on one slot of that. At most, all that the node loses is
// this strand's. At least, it loses what would not fit the node alone and empty.
func ownLoss(n *node, f *Flow, mean queue.Bracket, slot queue.Distribution) queue.Bracket {
	if n.role != serves {
		return queue.Bracket{}
	}
	excess, room := 0.0, (n.service+n.buffer)*(1+precision)
	for i := len(slot.Values) - 2; i >= 0 && slot.Values[i+1] > room; i-- {
		excess += slot.Lower[i] * (slot.Values[i+1] - max(slot.Values[i], room))
	}
	excess *= 1 - float64(len(slot.Values))*roundoff
	return queue.Bracket{Lower: min(excess, f.lost.Upper), Upper: f.lost.Upper}.ShareOf(mean)
}

// addTimes returns the distribution of a sum of independent response times.
func addTimes(times ...queue.Distribution) queue.Distribution {
	var reach, end float64 // the last value of each may be far beyond the others
	for _, d := range times {
		last := len(d.Values) - 1
		reach, end = reach+min(d.Values[last], float64(last)), end+d.Values[last]
	}
	reach = min(reach, maxPathSlots)
	var total tails
	for _, d := range times {
		total = total.plus(onGrid(d, 1, reach), reach)
	}
	return endingAt(total, reach, end)
}

// endingAt returns the distribution of a time that is at most end, from its tails
// up to reach.
func endingAt(t tails, reach, end float64) queue.Distribution {
	d := t.distribution(1)
	if last := len(d.Values) - 1; end > reach && float64(len(t[upper])) == reach {
		d.Upper[last] = d.Upper[last-1]
		d.Values, d.Lower, d.Upper = append(d.Values, end), append(d.Lower, 0), append(d.Upper, 0)
	}
	return d
}
