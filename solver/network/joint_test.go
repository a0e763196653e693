package network

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/qbound/qbound/solver/queue"
)

// This file is the tests' reference: the exact joint chain of a small network, whose
// state lists every parcel in every queue. It shares no code with the solver. Its
// amounts must be whole, its ratios halves, and its weighted links even pairs.

// A parcel is traffic that has come one way, and waited equally long.
type parcel struct {
	way    string
	amount float64
	age    int
}

func amountOf(parcels []parcel) (sum float64) {
	for _, p := range parcels {
		sum += p.amount
	}
	return sum
}

// cutAt divides parcels after that amount.
func cutAt(parcels []parcel, amount float64) (front, back []parcel) {
	for _, p := range parcels {
		taken := min(p.amount, amount)
		amount -= taken
		if taken > 0 {
			front = append(front, parcel{p.way, taken, p.age})
		}
		if taken < p.amount {
			back = append(back, parcel{p.way, p.amount - taken, p.age})
		}
	}
	return front, back
}

// A jointState has what waits in each queue, oldest first.
type jointState map[string][]parcel

// A jointSlot has each source's amount, each varying service, and each batch's branch.
type jointSlot map[string]float64

// A jointEvent is some slots that are drawn together.
type jointEvent struct {
	probability float64
	slots       []jointSlot
}

// A figure is a kind of sum, at a node or on a way.
type figure struct {
	kind, of string
	level    float64
}

type figures map[figure]float64

type joint struct {
	Network
	// favour is 1 or −1. A slot's arrivals join a queue in that order of their ways, so
	// the last are dropped first.
	favour int
}

// countsAges is false if a low priority can wait for ever, as the chain would have no end.
func (j joint) countsAges() bool { return len(j.Links) == 0 || !j.Links[0].Priority }

// slot takes state through a slot, and adds what happens to sums.
func (j joint) slot(state jointState, draws jointSlot, sums figures) {
	flows := map[string][]parcel{}
	made := func(names ...string) bool {
		return !slices.ContainsFunc(names, func(name string) bool { _, ok := flows[name]; return !ok })
	}
	enter := func(name string, share float64, inputs ...string) (in []parcel) {
		for _, input := range inputs {
			for _, p := range flows[input] {
				in = append(in, parcel{p.way + " " + name, p.amount * share, p.age})
			}
		}
		slices.SortStableFunc(in, func(a, b parcel) int { return j.favour * cmp.Compare(a.way, b.way) })
		sums[figure{kind: "arrived", of: name}] += amountOf(in)
		return in
	}
	serve := func(name string, in []parcel, service, buffer float64) {
		sent, rest := cutAt(slices.Concat(state[name], in), service)
		kept, lost := cutAt(rest, buffer)
		var held []parcel
		for _, p := range kept {
			if j.countsAges() {
				p.age++
			}
			if last := len(held) - 1; last >= 0 && held[last].way == p.way && held[last].age == p.age {
				held[last].amount += p.amount
			} else {
				held = append(held, p)
			}
		}
		for _, p := range lost {
			sums[figure{kind: "lost on", of: p.way}] += p.amount
		}
		flows[name], state[name] = sent, held
		sums[figure{kind: "lost", of: name}] += amountOf(lost)
		sums[figure{"at", name, amountOf(kept)}]++
	}

	for _, s := range j.Sources {
		flows[s.Name] = []parcel{{s.Name, draws[s.Name], 0}}
	}
	for before := 0; before != len(flows); {
		before = len(flows)
		for _, q := range j.Queues {
			if made(q.Input) && !made(q.Name) {
				serve(q.Name, enter(q.Name, 1, q.Input), q.Service+draws[q.Name], q.Buffer)
			}
		}
		for _, m := range j.Merges {
			if made(m.Inputs...) && !made(m.Name) {
				serve(m.Name, enter(m.Name, 1, m.Inputs...), cmp.Or(m.Capacity, math.Inf(1)), 0)
			}
		}
		for _, s := range j.Splitters {
			for i, b := range s.Branches {
				switch {
				case !made(s.Input) || made(b.Name):
				case !s.WholeBatches:
					flows[b.Name] = enter(b.Name, b.Share, s.Input)
				case draws[s.Name] == float64(i):
					flows[b.Name] = enter(b.Name, 1, s.Input)
				default:
					flows[b.Name] = nil
				}
			}
		}
		for _, l := range j.Links {
			a, b := l.Classes[0], l.Classes[1]
			if !made(a.Input, b.Input) || made(a.Name) {
				continue
			}
			inA, inB := enter(a.Name, 1, a.Input), enter(b.Name, 1, b.Input)
			hasA, hasB := amountOf(state[a.Name])+amountOf(inA), amountOf(state[b.Name])+amountOf(inB)
			toA := min(hasA, max(l.Service/2, l.Service-hasB))
			if l.Priority {
				toA = min(hasA, l.Service)
			}
			serve(a.Name, inA, toA, a.Buffer)
			serve(b.Name, inB, l.Service-toA, b.Buffer)
		}
	}
	for name, parcels := range flows {
		for _, p := range parcels {
			sums[figure{kind: "sent", of: name}] += p.amount
			sums[figure{kind: "sent on", of: p.way}] += p.amount
			sums[figure{kind: "waited on", of: p.way}] += p.amount * float64(p.age)
		}
	}
	sums[figure{kind: "slots"}]++
}

// steady returns the sums of one event in a steady state, or nil if the chain is large.
func (j joint) steady(events []jointEvent) figures {
	const maxSlots = 6000
	key := func(state jointState) string { return fmt.Sprint(state) } // which sorts a map's keys
	states, numbers := []jointState{{}}, map[string]int{}
	var next [][]int
	var rewards [][]figures
	for i, slots := 0, 0; i < len(states); i++ {
		next, rewards = append(next, nil), append(rewards, nil)
		for _, e := range events {
			state, sums := jointState{}, figures{}
			for name, parcels := range states[i] {
				state[name] = slices.Clone(parcels)
			}
			for _, draws := range e.slots {
				j.slot(state, draws, sums)
			}
			name := key(state)
			if numbers[name] == 0 {
				numbers[name], states = len(states), append(states, state)
			}
			next[i], rewards[i] = append(next[i], numbers[name]), append(rewards[i], sums)
			slots += len(e.slots)
		}
		if slots > maxSlots*len(events[0].slots) {
			return nil
		}
	}

	p := make([]float64, len(states))
	p[0] = 1
	for change := 1.0; change > 1e-14; {
		after := make([]float64, len(p))
		for i, weight := range p {
			after[i] += weight / 2 // staying put at times keeps a periodic chain from swinging
			for k, e := range events {
				after[next[i][k]] += weight / 2 * e.probability
			}
		}
		change = 0
		for i := range p {
			change += math.Abs(after[i] - p[i])
		}
		p = after
	}
	sums := figures{}
	for i, weight := range p {
		for k, e := range events {
			for f, v := range rewards[i][k] {
				sums[f] += weight * e.probability * v
			}
		}
	}
	return sums
}

// pathLoss returns the share of a path's traffic that is lost on it.
func (j joint) pathLoss(sums figures, names []string) float64 {
	lost, share := 0.0, 1.0
	for i, name := range names {
		for _, s := range j.Splitters {
			for _, b := range s.Branches {
				if b.Name == name {
					share *= b.Share
				}
			}
		}
		lost += sums[figure{kind: "lost on", of: strings.Join(names[:i+1], " ")}] / share
	}
	return lost / sums[figure{kind: "sent", of: names[0]}]
}

// check holds a model's brackets to the sums of its joint chain. Those of paths' losses
// and queues' means must be no wider than width, plus that share of their figure.
func (j joint) check(t *testing.T, r *Result, m *Model, sums figures, width float64) {
	t.Helper()
	const slack = 1e-9 // for the reference's own error
	holds := func(what string, b queue.Bracket, exact, width float64) {
		t.Helper()
		if !(b.Lower >= 0 && b.Lower <= exact+slack && exact-slack <= b.Upper && b.Upper-b.Lower <= width*(1+exact)) {
			t.Errorf("%s: got %v, want %v", what, b, exact)
		}
	}
	slots, wide := sums[figure{kind: "slots"}], math.Inf(1)
	for i, f := range m.Flows {
		name := r.Flows[i].Name
		sum := func(kind string) float64 { return sums[figure{kind: kind, of: name}] }
		holds(name+" throughput", f.Throughput, sum("sent")/slots, wide)
		if sum("arrived") > 1e-3 {
			holds(name+" loss", f.LossRatio, sum("lost")/sum("arrived"), wide)
		}
		if f.Queue == nil {
			continue
		}
		mean, above := 0.0, 1.0
		for level := 0.0; level <= j.buffer(name); level += 0.25 {
			p := sums[figure{"at", name, level}] / slots
			mean, above = mean+p*level, above-p
			holds(fmt.Sprint(name, " above ", level), f.Queue.Above(level), above, wide)
		}
		holds(name+" mean", f.MeanQueue, mean, width)
		holds(name+" full", f.Full, sums[figure{"at", name, j.buffer(name)}]/slots, wide)
		if sum("sent") > 1e-3 {
			holds(name+" wait", f.MeanWait, mean*slots/sum("sent"), wide)
		}
	}
	for i, p := range m.Paths {
		names := r.Paths[i].Flows
		way, lossWidth := strings.Join(names, " "), width
		if len(j.Merges) > 0 {
			lossWidth = wide
		}
		holds(way+" loss", p.LossRatio, j.pathLoss(sums, names), lossWidth)
		if sent := sums[figure{kind: "sent on", of: way}]; sent > 1e-3 && j.countsAges() {
			holds(way+" wait", p.MeanWait, sums[figure{kind: "waited on", of: way}]/sent, wide)
		}
	}
}

func (j joint) buffer(name string) float64 {
	for _, l := range j.Links {
		for _, c := range l.Classes {
			if c.Name == name {
				return c.Buffer
			}
		}
	}
	return j.Queues[slices.IndexFunc(j.Queues, func(q Queue) bool { return q.Name == name })].Buffer
}
