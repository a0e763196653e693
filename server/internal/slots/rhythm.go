package slots

import (
	"time"

	"github.com/qbound/qbound/server/internal/storagepb"
)

// A cached counter and a link that is idle now and then both repeat values. They
// differ in rhythm: a cache's cycles, from one rise to the next, are all about
// as long.
//
// A new counter's rises are held back until they have kept a rhythm or broken
// it, which a busy, prompt counter does at once. After that nothing is held back
// on suspicion, and it takes far more cycles to be taken for cached, since
// chance has had far more tries.
const (
	undecided = storagepb.Refresh_REFRESH_UNSPECIFIED
	prompt    = storagepb.Refresh_REFRESH_PROMPT
	cached    = storagepb.Refresh_REFRESH_CACHED

	// The cycles that show a cache: in a new counter, if they are equal or only
	// close; in one that was prompt; and in a new one whose readings end.
	equalCycles = 4
	closeCycles = 8
	laterCycles = 24
	lastCycles  = 2

	// No refresh takes longer than both maxRefresh and maxRefreshSteps steps.
	maxRefresh      = time.Minute
	maxRefreshSteps = 4
)

// still takes a step between two readings in which the counter did not move.
func (k counter) still(from, to int64) {
	r := k.Rhythm
	if r.Refresh == undecided && k.tooSlow(to-r.Began) {
		k.decide(prompt)
	}
	switch r.Refresh {
	case prompt:
		k.cover(to, &storagepb.Span{ResolutionNanos: to - from})
	case cached:
		k.coverIdle(to)
	case undecided:
	}
}

// rose takes a step in which the counter moved, and so ended a cycle.
func (k counter) rose(from, to int64, octets uint64) {
	r := k.Rhythm
	brisk := from == r.Began
	if r.Whole && !k.keepsRhythm(to-r.Began, brisk) {
		k.decide(prompt)
		r.Cycles = 0
	}
	rise := &storagepb.Span{End: to, Nanos: to - from, Octets: octets}
	switch {
	case r.Refresh == cached:
		k.coverIdle(to)
		k.coverCycle(rise)
	case r.Refresh == undecided && (!brisk || len(r.Held) > 0):
		r.Held = append(r.Held, rise)
	default:
		k.coverStep(rise)
	}
	r.Began, r.Whole, r.Brisk = to, true, brisk && r.Whole
	if r.Cycles >= k.cyclesNeeded() {
		k.decide(cached)
	}
}

// keepsRhythm counts a cycle in with those before it, if a cache could have
// given them all. A brisk cycle has no reading between its ends.
func (k counter) keepsRhythm(length int64, brisk bool) bool {
	r := k.Rhythm
	if brisk && r.Brisk {
		return false
	}
	shortest, longest := length, length
	if r.Cycles > 0 {
		shortest, longest = min(length, r.ShortestNanos), max(length, r.LongestNanos)
	}
	if k.tooSlow(length) || longest-shortest > k.slack(shortest) {
		// An idle link makes a cache's cycles longer, but only jitter makes them shorter.
		return r.Refresh == cached && r.ShortestNanos-length <= k.slack(r.ShortestNanos)
	}
	r.Cycles, r.ShortestNanos, r.LongestNanos = min(r.Cycles+1, laterCycles), shortest, longest
	return true
}

// slack returns how much a cache's cycles may differ: by the step that it takes
// to see a refresh, with jitter, or by the device's own jitter.
func (k counter) slack(cycle int64) int64 {
	pace, _ := k.pace()
	return max(pace+min(pace/2, maxTime-pace), cycle/8)
}

func (k counter) tooSlow(cycle int64) bool {
	pace, _ := k.pace()
	return cycle > int64(maxRefresh) && cycle/maxRefreshSteps > pace
}

func (k counter) cyclesNeeded() uint32 {
	switch r := k.Rhythm; {
	case r.Refresh != undecided:
		return laterCycles
	case r.LongestNanos-r.ShortestNanos <= k.slack(r.ShortestNanos)/3:
		return equalCycles
	}
	return closeCycles
}

// decide settles how the counter is refreshed, and lets the held rises go.
func (k counter) decide(refresh storagepb.Refresh) {
	r := k.Rhythm
	for _, rise := range r.Held {
		if refresh == cached {
			k.coverCycle(rise)
		} else {
			k.coverStep(rise)
		}
	}
	r.Refresh, r.Held = refresh, nil
}

// conclude decides on the evidence so far. A cached counter is then covered up
// to its last refresh, and any other up to its baseline.
func (k counter) conclude() {
	r := k.Rhythm
	if r.Refresh != undecided {
		return
	}
	if r.Cycles >= lastCycles && k.cyclesNeeded() == equalCycles {
		k.decide(cached)
		return
	}
	k.decide(prompt)
	pace, _ := k.pace()
	end := k.baseline().GetTime()
	k.cover(end, &storagepb.Span{ResolutionNanos: min(pace, end-r.Covered)})
}

// interrupt marks all as unknown up to a new baseline.
func (k counter) interrupt(at int64) {
	r := k.Rhythm
	if r.Covered < k.baseline().GetTime() {
		k.conclude()
	}
	k.cover(at, &storagepb.Span{Unknown: true})
	r.Began, r.Whole, r.Brisk = at, false, false
}

// coverStep puts a rise between its two readings, after any time without one.
func (k counter) coverStep(rise *storagepb.Span) {
	rise.ResolutionNanos = rise.Nanos
	if from := rise.End - rise.Nanos; from > k.Rhythm.Covered {
		k.cover(from, &storagepb.Span{ResolutionNanos: min(rise.Nanos, from-k.Rhythm.Covered)})
	}
	k.cover(rise.End, rise)
}

// coverCycle spreads a rise over all the time that is not yet covered.
func (k counter) coverCycle(rise *storagepb.Span) {
	rise.ResolutionNanos, rise.Cached = max(rise.End-k.Rhythm.Covered, k.Rhythm.LongestNanos), true
	k.cover(rise.End, rise)
}

// coverIdle takes a cached counter's link as idle up to one refresh before now,
// if a refresh has gone by with no rise.
func (k counter) coverIdle(now int64) {
	r := k.Rhythm
	if now-r.Began-r.LongestNanos > k.slack(r.ShortestNanos) {
		// A rise may have come at any time since the last reading.
		k.cover(min(now-r.LongestNanos, k.baseline().GetTime()), &storagepb.Span{ResolutionNanos: r.LongestNanos, Cached: true})
	}
}

// cover makes s the counter's next span, up to end, unless that is covered.
func (k counter) cover(end int64, s *storagepb.Span) {
	if r := k.Rhythm; end > r.Covered {
		s.End, s.Nanos, r.Covered = end, end-r.Covered, end
		k.Spans = append(k.Spans, s)
	}
}
