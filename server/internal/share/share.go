// Package share divides the server's cores and memory among its solves.
//
// A [Pool] gives its turns to the jobs that have computed least, and pauses the others.
// So a quick solve goes ahead of slow ones, though nobody knows beforehand which is
// which. A paused solve keeps its memory. Analyses are few, and their memory is counted.
// Links are many, so [Lanes] limits how many of the slow ones are under way.
package share

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

// The schedule. All of these are tuned.
const (
	// quantum is how long a job computes before it goes behind its equals. Most solves
	// end within one, and so are served in the order that they came.
	quantum = 50 * time.Millisecond
	// maxRank is the number of quanta after which a job is simply slow. Slow jobs share
	// evenly, however long each has run.
	maxRank = 20
	// tick is how often a busy pool looks at its jobs.
	tick = 10 * time.Millisecond
	// One tick in so many ignores rank, so that quick jobs cannot starve slow ones.
	evenTicks = 8
)

// Limits bounds a pool's jobs. A zero field limits nothing.
type Limits struct {
	// Time is how long one job may compute. Waiting for a turn does not count.
	Time time.Duration
	// Memory is how many bytes all the jobs may hold together.
	Memory int64
}

// A Pool has a turn for each solve that may compute at once.
type Pool struct {
	turns  int
	limits Limits

	mu      sync.Mutex
	jobs    []*Job    // those that have a turn or want one
	charged time.Time // when their time was last counted
	queued  uint64    // the last place in line that was given out
	ticks   uint64
	ticking bool
	held    int64 // bytes
}

// NewPool returns a pool of so many turns.
func NewPool(turns int, limits Limits) *Pool { return &Pool{turns: turns, limits: limits} }

// charge adds the time since the last call to each job that had a turn. It comes before
// any change of turns. The caller holds p.mu.
func (p *Pool) charge() {
	now := time.Now()
	for _, j := range p.jobs {
		if j.granted == 0 {
			continue
		}
		before := j.used / quantum
		j.used += now.Sub(p.charged)
		if j.used/quantum > before {
			p.sendBack(j)
		}
	}
	p.charged = now
}

// sendBack puts j behind every other job of its rank. The caller holds p.mu.
func (p *Pool) sendBack(j *Job) {
	p.queued++
	j.place = p.queued
}

// schedule deals out the turns: one to each job in order, and then any that are left to
// the jobs that can use more. The caller holds p.mu.
func (p *Pool) schedule() {
	p.jobs = slices.DeleteFunc(p.jobs, func(j *Job) bool {
		if j.wanted == 0 {
			j.grant(0)
		}
		return j.wanted == 0
	})
	rank := func(j *Job) time.Duration { return min(j.used/quantum, maxRank) }
	if p.ticks%evenTicks == evenTicks-1 {
		rank = func(*Job) time.Duration { return 0 }
	}
	slices.SortFunc(p.jobs, func(a, b *Job) int { return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.place, b.place)) })
	spare := max(0, p.turns-len(p.jobs))
	for i, j := range p.jobs {
		if i >= p.turns {
			j.grant(0)
			continue
		}
		more := min(spare, j.wanted-1)
		spare -= more
		j.grant(1 + more)
	}
	if len(p.jobs) > 0 && !p.ticking {
		p.ticking = true
		time.AfterFunc(tick, p.onTick)
	}
}

func (p *Pool) onTick() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.charge()
	for _, j := range p.jobs {
		j.checkTime()
	}
	p.ticks, p.ticking = p.ticks+1, false
	p.schedule()
}
