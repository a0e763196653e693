// Package tandem brackets exponential queues in a row, which lose the customers
// that find them full.
//
// The exact chain has a state for every list of queue lengths. A [Scheme] keeps
// fewer, in an upper and a lower chain that are built directly. Every solve is
// certified: a bracket covers stopping early and rounding. [Chain] does the same
// for any other monotone chain and aggregation map.
//
// Bad input is reported as a [*queue.InputError].
package tandem

import (
	"context"
	"math"
	"slices"

	"github.com/qbound/qbound/internal/memory"
	"github.com/qbound/qbound/solver/queue"
)

// A Tandem is a row of queues, and the way to bound it. Customers reach the
// first queue as a Poisson stream, and all queues are empty at time 0.
type Tandem struct {
	ArrivalRate  float64
	ServiceRates []float64
	// Buffers are the most customers in each queue, with the one being served.
	Buffers []int

	Scheme Scheme
	// Delta is the Δ of Fine and Coarse. Zero means half the largest buffer.
	Delta int
}

// A Source is what gave one end of a bracket.
type Source int

// The sources.
const (
	FromChain     Source = iota // the exact chain, or that side's aggregated one
	FromLoneQueue               // the formula for an M/M/1/B queue
)

// A Figure is one measure of one queue.
type Figure struct {
	// Bracket holds the tandem's true value.
	queue.Bracket
	LowerSource, UpperSource Source
	// LowerChain and UpperChain hold those chains' own values.
	LowerChain, UpperChain queue.Bracket
}

// A Result has the figures of each queue, in order.
type Result struct {
	Full, Mean []Figure
	// Delta is the Δ that was used, or 0 for Exact.
	Delta int
	// States and LowerStates are the sizes of the largest upper and lower chain.
	States, LowerStates int
	// Converged is false if some chain's bracket is wider than the tolerance,
	// and not negligibly small. All brackets hold either way.
	Converged bool
}

// Verdict says whether no queue is full with a probability above limit. If
// neither result is true, the brackets do not tell.
func (r *Result) Verdict(limit float64) (met, violated bool) {
	met = true
	for _, f := range r.Full {
		met, violated = met && f.Upper <= limit, violated || f.Lower > limit
	}
	return met, violated
}

// Solve brackets each queue's chance of being full, and its mean length.
//
// No queue depends on those after it, so each is solved as the last of a
// shorter row. That is cheaper, and keeps later queues from loosening its bounds.
func (t Tandem) Solve(ctx context.Context, o Options) (*Result, error) {
	if err := t.Validate(o); err != nil {
		return nil, err
	}
	release, err := memory.Reserve(ctx, t.bytes(o))
	if err != nil {
		return nil, err
	}
	defer release()
	r := &Result{Delta: t.delta(), Converged: true}
	for k := range t.Buffers {
		lower, upper, err := t.solveQueue(ctx, o, k, r)
		if err != nil {
			return nil, err
		}
		full, mean := t.loneQueue(k)
		exact := k == 0 && o.Time == 0
		r.Full = append(r.Full, newFigure(lower[0], upper[0], full, exact))
		r.Mean = append(r.Mean, newFigure(lower[1], upper[1], mean, exact))
		for _, b := range slices.Concat(lower, upper) {
			r.Converged = r.Converged && b.Upper-b.Lower <= max(o.tolerance()*b.Upper, 1e-24)
		}
	}
	return r, nil
}

// Decide solves with Δ raised by half each time, until the result has a verdict
// on limit, nothing is aggregated any more, or the next Δ has too many states.
func (t Tandem) Decide(ctx context.Context, limit float64, o Options) (*Result, error) {
	if !(limit > 0 && limit < 1) {
		return nil, invalid("max_loss", "%v is out of range; give a probability above 0 and below 1", limit)
	}
	for {
		r, err := t.Solve(ctx, o)
		if err != nil {
			return nil, err
		}
		top := slices.Max(t.Buffers)
		if met, violated := r.Verdict(limit); met || violated || t.Scheme == Exact {
			return r, nil
		}
		t.Delta = min(top, r.Delta+(r.Delta+1)/2)
		for t.Delta > r.Delta && !t.fits(o) {
			t.Delta--
		}
		if t.Delta <= r.Delta {
			return r, nil
		}
	}
}

// solveQueue returns P(full) and the mean length of queue k in both chains, and
// notes their sizes in r.
func (t Tandem) solveQueue(ctx context.Context, o Options, k int, r *Result) (lower, upper []queue.Bracket, err error) {
	buffers := t.Buffers[:k+1]
	if report := o.Progress; report != nil {
		o.Progress = func(p Progress) {
			p.Queues, p.Delta = k+1, r.Delta
			report(p)
		}
	}
	rewards := []Reward{
		func(x []int) float64 { return float64(x[k] / buffers[k]) }, // 1 if full, else 0
		func(x []int) float64 { return float64(x[k]) },
	}
	c, room := t.chain(k+1), int(t.Scheme.count(buffers, r.Delta))
	if t.Scheme == Exact || k == 0 || r.Delta >= slices.Max(buffers) {
		upper, r.States, err = c.solve(ctx, o, room, rewards)
		r.LowerStates = r.States
		return upper, upper, err
	}
	c.Aggregate = t.Scheme.aggregate(buffers, r.Delta, 1)
	if upper, r.States, err = c.solve(ctx, o, room, rewards); err != nil {
		return nil, nil, err
	}
	c.Aggregate = t.Scheme.aggregate(buffers, r.Delta, -1)
	lower, r.LowerStates, err = c.solve(ctx, o, room, rewards)
	return lower, upper, err
}

// chain returns the exact chain of the first n queues.
func (t Tandem) chain(n int) Chain {
	join := func(x []int, k int) {
		if k < n && x[k] < t.Buffers[k] {
			x[k]++
		}
	}
	c := Chain{Start: make([]int, n), Events: []Event{{t.ArrivalRate, func(x []int) { join(x, 0) }}}}
	for k, rate := range t.ServiceRates[:n] {
		c.Events = append(c.Events, Event{rate, func(x []int) {
			if x[k] > 0 {
				x[k]--
				join(x, k+1)
			}
		}})
	}
	return c
}

// loneQueue brackets the steady state of queue k alone, fed by a Poisson stream
// at the least of the arrival rate and the service rates before it.
//
// That bounds queue k from above. Keep the last of the slowest stages always
// busy, and give the faster ones after it unlimited buffers: no queue gets
// shorter, and by Burke's theorem their output is that stream. A start from
// empty stays below the steady state, so the bound holds at every time.
func (t Tandem) loneQueue(k int) (full, mean queue.Bracket) {
	in, out, b := slices.Min(append([]float64{t.ArrivalRate}, t.ServiceRates[:k]...)), t.ServiceRates[k], t.Buffers[k]
	var total, atTop, lengths float64
	weight, ratio := 1.0, min(in, out)/max(in, out)
	for i := range b + 1 { // from the likeliest length, so that nothing overflows
		length := i
		if in > out {
			length = b - i
		}
		if length == b {
			atTop = weight
		}
		total, lengths, weight = total+weight, lengths+float64(length)*weight, weight*ratio
	}
	widen := func(x, most float64) queue.Bracket {
		slack := x*4*epsilon*float64(b+2) + tiny
		return queue.Bracket{Lower: math.Max(0, x-slack), Upper: math.Min(most, x+slack)}
	}
	return widen(atTop/total, 1), widen(lengths/total, float64(b))
}

// newFigure takes the tighter of each end. The lone queue gives a lower end only
// if it is exact.
func newFigure(lower, upper, lone queue.Bracket, exact bool) Figure {
	f := Figure{Bracket: queue.Bracket{Lower: lower.Lower, Upper: upper.Upper}, LowerChain: lower, UpperChain: upper}
	if exact || lone.Upper < f.Upper {
		f.Upper, f.UpperSource = lone.Upper, FromLoneQueue
	}
	if exact {
		f.Lower, f.LowerSource = lone.Lower, FromLoneQueue
	}
	return f
}

func (t Tandem) delta() int {
	if t.Scheme == Exact {
		return 0
	}
	top := slices.Max(t.Buffers)
	if t.Delta == 0 {
		return (top + 1) / 2
	}
	return min(t.Delta, top)
}

// bytes estimates the peak memory of a solve, which is that of its largest chain.
func (t Tandem) bytes(o Options) int64 {
	// These are tuned to measured peaks. An event is a move from each state, which the
	// steady solver keeps again at each of its levels.
	perState, perEvent := 160, 40
	if o.Time > 0 {
		perState, perEvent = 80, 20
	}
	return int64(t.Scheme.count(t.Buffers, t.delta())) * int64(perState+perEvent*(len(t.Buffers)+1))
}

func (t Tandem) fits(o Options) bool {
	return t.Scheme.count(t.Buffers, t.delta()) <= float64(o.stateLimit(len(t.Buffers)+1))
}

// Validate returns the error that Solve would give for bad input. It counts the
// states without building them.
func (t Tandem) Validate(o Options) error {
	switch n := len(t.ServiceRates); {
	case n == 0 || n > maxQueues:
		return invalid("service_rates", "there are %d; give one for each of 1 to %d queues", n, maxQueues)
	case len(t.Buffers) != n:
		return invalid("buffers", "the list has %d and the service rates have %d; give one of each for every queue", len(t.Buffers), n)
	case t.Scheme < Exact || t.Scheme > Coarse:
		return invalid("scheme", "it is not known; choose exact, fine or coarse")
	case t.Delta < 0:
		return invalid("delta", "%d is negative; give at least 1", t.Delta)
	case t.Delta > 0 && t.Scheme == Exact:
		return invalid("delta", "the exact scheme has none; drop it, or choose fine or coarse")
	}
	if err := checkRate("arrival_rate", t.ArrivalRate); err != nil {
		return err
	}
	total := t.ArrivalRate
	for k, rate := range t.ServiceRates {
		if err := checkRate("service_rates", rate); err != nil {
			return err
		}
		if b := t.Buffers[k]; b < 1 || b > maxBuffer {
			return invalid("buffers", "%d is out of range; give from 1 to %d customers", b, maxBuffer)
		}
		total += rate
	}
	if err := o.check(total); err != nil || t.fits(o) {
		return err
	}
	field, mend := "delta", "lower it, or use fewer queues"
	if t.Scheme == Exact {
		field, mend = "scheme", "choose fine or coarse, with a small delta"
	}
	return invalid(field, "the chain has at least %.0f states, and the limit is %d; %s",
		t.Scheme.count(t.Buffers, t.delta()), o.stateLimit(len(t.Buffers)+1), mend)
}
