package queue

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"
)

// A run is what some consecutive slots do to a queue that begins at q:
//
//	queue       min(hi, max(lo, q + drift))
//	departures  sent + min(q, lo − drift)
//	loss        lost + max(0, q − (hi − drift))
//
// The part of q below lo − drift fills what would have been idle time, the part
// above hi − drift is lost, and the part between is still there at the end.
// When lo equals hi, drift is only what makes these formulas hold.
type run struct {
	lo, hi, drift       float64
	arrived, sent, lost float64
}

// noSlots returns the run that changes nothing.
func (q Queue) noSlots() run { return run{hi: q.Buffer} }

// runOf returns the run of some of l's samples, by following an empty and a full
// queue.
func (q Queue) runOf(l Load, from, to int) run {
	var lo, drift, arrived, sent, lost float64
	hi, service := q.Buffer, q.Service
	for i, a := range l.Arrivals.Values[from:to] {
		if len(l.Service.Values) > 0 {
			service = l.Service.Values[from+i]
		}
		u := a - service
		// Whether the queue from empty stays so is too random to branch on.
		arrived, sent = arrived+a, sent+min(service, lo+a)
		lo, hi, drift = clamp(lo+u, math.MaxFloat64), hi+u, drift+u
		if hi < 0 {
			drift, hi = drift-hi, 0 // keeps hi − drift
		}
		if hi > q.Buffer {
			hi = q.Buffer
			if over := lo - q.Buffer; over > 0 {
				lost, drift, lo = lost+over, drift-over, q.Buffer // keeps lo − drift
			}
		}
	}
	return run{lo, hi, drift, arrived, sent, lost}
}

// then returns the run of r's slots followed by next's.
func (r run) then(next run) run {
	idle, spill := next.lo-next.drift, next.hi-next.drift
	return run{
		lo:      min(next.hi, max(next.lo, r.lo+next.drift)),
		hi:      min(next.hi, max(next.lo, r.hi+next.drift)),
		drift:   r.drift + next.drift + max(0, idle-r.hi) - max(0, r.lo-spill),
		arrived: r.arrived + next.arrived,
		sent:    r.sent + next.sent + min(r.lo, idle),
		lost:    r.lost + next.lost + max(0, r.lo-spill),
	}
}

// minTurnRuns is the fewest runs, end to end, in which the place of a start turns once. It is
// tuned: one sample in about so many is then covered by a run more or less than the rest.
const minTurnRuns = 64

// runStarts returns, in order, where runs of a length begin among n samples.
//
// There is one start in each of some equal strata. Were it always at the same place in
// its stratum, periodic traffic could show every run the same phase. So the place is
// drawn, with a fixed seed. Starts that are a run apart draw from the same small part of
// their strata: such runs lie nearly end to end, and so all samples count about equally.
// That part may be less than a sample wide, so it also turns slowly through the stratum.
func runStarts(n, length int) []int {
	tiles := (n + length - 1) / length // so many runs, end to end, cover the samples once
	count := tiles * min(overlap, max(minOverlap, MaxRuns/tiles))
	count = min(n, max(count, min(defaultRuns*overlap, maxRunSlots/length)))
	perRun := max(1, int((int64(count)*int64(length)+int64(n/2))/int64(n)))

	starts, rng := make([]int, count), rand.NewPCG(uint64(n), uint64(length))
	for i := range starts {
		part := (float64(i%perRun) + float64(rng.Uint64()>>32)/(1<<32)) / float64(perRun)
		_, place := math.Modf(part + float64(i/perRun)/float64(max(tiles, minTurnRuns)))
		starts[i] = min(int((float64(i)+place)*(float64(n)/float64(count))), n-1)
	}
	return starts
}

// runsOf returns, for each length, the runs of so many samples from each start. The starts
// are in order. Runs wrap round, and none is longer than the load. The cost is one pass,
// because they are put together from the pieces between their ends.
func (q Queue) runsOf(l Load, starts []int, lengths ...int) [][]run {
	n := len(l.Arrivals.Values)
	cuts := []int{0, n}
	for _, start := range starts {
		cuts = append(cuts, start)
		for _, length := range lengths {
			cuts = append(cuts, (start+length)%n)
		}
	}
	slices.Sort(cuts)
	cuts = slices.Compact(cuts)
	pieces := make([]run, len(cuts)-1)
	for p := range pieces {
		pieces[p] = q.runOf(l, cuts[p], cuts[p+1])
	}

	all := make([][]run, len(lengths))
	for j, length := range lengths {
		all[j] = make([]run, len(starts))
		w := window{pieces: pieces, none: q.noSlots()}
		for i, start := range starts {
			end := start + length
			all[j][i] = w.slide(sort.SearchInts(cuts, start), sort.SearchInts(cuts, end%n)+end/n*len(pieces))
		}
	}
	return all
}

// A window joins consecutive pieces, which wrap round. Runs cannot be taken apart, so it
// keeps each tail of an older stretch, and the whole of the newer one that follows. As the
// window slides, each piece is joined about twice.
type window struct {
	pieces []run
	none   run
	// older[k] is the k pieces before middle, and newer those from middle to before end.
	older       []run
	newer       run
	middle, end int
}

// slide returns the run of the pieces from one to before another. Neither may be less
// than in the last call.
func (w *window) slide(from, to int) run {
	if from >= w.middle {
		w.older, w.newer, w.middle, w.end = append(w.older[:0], w.none), w.none, to, to
		for k := range to - from {
			w.older = append(w.older, w.pieces[(to-1-k)%len(w.pieces)].then(w.older[k]))
		}
	}
	for ; w.end < to; w.end++ {
		w.newer = w.newer.then(w.pieces[w.end%len(w.pieces)])
	}
	return w.older[w.middle-from].then(w.newer)
}
