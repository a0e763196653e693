package traffic

// This file finds the size that the replay, a model or the verdict needs, with few solves.
//
// One period usually needs more than the others: it binds. So the search is on that period
// alone. One pass over them all then proves the answer, or shows a period that needs more.
// Coarse grids come first, which leaves only a few sizes to try on the fine ones.

import (
	"cmp"
	"context"
	"maps"

	"github.com/qbound/qbound/solver/queue"
)

// These affect the time that a search takes, and never whether its answer is proven. All are tuned.
const (
	// lookBackGrowth is how many times further back a period is solved from, once its
	// start has been seen to matter.
	lookBackGrowth = 4
	// A strain under negligibleStrain may be all rounding, and says nothing of a start.
	negligibleStrain = 1e-3
	// After maxRounds periods have each proved not to bind, every size is tried on them all.
	maxRounds = 6
)

// A binding looks for the least size at which every period is judged Met.
type binding struct {
	periods []Period
	judge   func(c *cursor, period int) (judgement, error)
	// most is the effort that a proof may take, and effort that of the present search.
	most, effort effort
	// proofs are shared with other searches, and may be nil.
	proofs *proofs
	// link is set by search.
	link func(size float64) Settings

	// period is thought to bind. Alone, it is solved from an empty queue lookBack periods
	// earlier. That may flatter it, which a pass over them all then shows.
	period, lookBack int
	// seen has the judgements on that period alone, by size.
	seen map[float64]judgement
	// proven has the sizes at which every period was judged Met, each with the number of
	// periods in which the order mattered.
	proven map[float64]int
}

func (z *sizer) newBinding(ctx context.Context, most effort, judge func(*cursor, context.Context, int) (judgement, error)) *binding {
	b := &binding{periods: z.today.offered, most: most, proofs: z.proofs}
	b.judge = func(c *cursor, period int) (judgement, error) { return judge(c, ctx, period) }
	return b
}

// search returns s with b as its test, on such links.
func (b *binding) search(s search, link func(size float64) Settings) search {
	b.link, b.effort, b.proven = link, b.most, map[float64]int{}
	s.try, s.shortcut = b.all, b.edge
	return s
}

// worst passes over all the periods at a size, and returns the one that fares worst.
func (b *binding) worst(size float64) (period int, worst judgement, err error) {
	if _, ok := b.proven[size]; ok {
		return b.period, judgement{verdict: queue.Met}, nil
	}
	c, matters := newCursor(b.link(size), b.periods, b.effort), 0
	c.proofs, c.size = b.proofs, size
	for i := range b.periods {
		j, err := b.judge(c, i)
		if err != nil {
			return 0, j, err
		}
		if j.orderMatters {
			matters++
		}
		if j.verdict != queue.Met { // so no proof is to be had here
			c.most = min(c.most, fine)
		}
		if cmp.Or(cmp.Compare(j.verdict, worst.verdict), cmp.Compare(j.strain, worst.strain)) > 0 {
			period, worst = i, j
		}
	}
	if worst.verdict == queue.Met && c.most == b.most {
		b.proven[size] = matters
	}
	return period, worst, nil
}

// all tries every period at a size. One that fails worst is then thought to bind.
func (b *binding) all(size float64) (trial, error) {
	period, worst, err := b.worst(size)
	if worst.verdict != queue.Met {
		b.period, b.seen = period, nil
	}
	return worst.trial(), err
}

// alone tries the binding period at a size.
func (b *binding) alone(size float64) (trial, error) {
	j, ok := b.seen[size]
	if ok {
		return j.trial(), nil
	}
	first := max(0, b.period-b.lookBack)
	c := newCursor(b.link(size), b.periods[first:], min(b.effort, fine))
	c.least = c.most // which is fine only near the edge, where coarse would not decide
	if first == 0 {
		c.proofs, c.size = b.proofs, size
	}
	j, err := b.judge(c, b.period-first)
	b.seen[size] = j
	return j.trial(), err
}

// edge is search.edge.
func (b *binding) edge(s search, guess float64) (float64, bool, error) {
	size := s.round(guess)
	s.try, b.seen, b.lookBack = b.alone, nil, 1
	if b.most == asAnalyzer && size == s.hardest { // which is then likely to be the answer
		return b.prove(s, size, maxRounds)
	}

	b.effort = coarse
	period, worst, err := b.worst(size)
	if err != nil {
		return 0, false, err
	}
	if err := b.bind(period, size, worst); err != nil {
		return 0, false, err
	}
	size, found, err := s.edge(size)
	b.effort = b.most
	if err == nil && b.most > coarse {
		maps.DeleteFunc(b.seen, func(_ float64, j judgement) bool { return j.verdict == queue.Undecided })
		if found {
			less := s
			less.easiest, less.close = size, true
			size, found, err = less.edge(s.beside(size, s.hardest))
		} else {
			size, found, err = s.edge(guess)
		}
	}
	if !found {
		return 0, false, err
	}
	return b.prove(s, size, maxRounds)
}

// prove returns a size if every period passes at it. Otherwise it searches on from there,
// on the period that fared worst, for at most so many more rounds.
func (b *binding) prove(s search, size float64, rounds int) (float64, bool, error) {
	period, worst, err := b.worst(size)
	if err != nil || worst.verdict == queue.Met {
		return size, err == nil, err
	}
	s.hardest = size
	if rounds == 0 {
		s.try = b.all
		return s.edge(size)
	}
	if err := b.bind(period, size, worst); err != nil {
		return 0, false, err
	}
	size, found, err := s.edge(size)
	if !found {
		return 0, false, err
	}
	return b.prove(s, size, rounds-1)
}

// bind takes as binding the period that fared worst in a pass at a size. It looks back far
// enough to see about the same strain, and any failure that the most effort has found.
func (b *binding) bind(period int, size float64, worst judgement) error {
	mustFail := worst.verdict != queue.Met && b.effort == b.most
	for b.period = period; ; b.lookBack *= lookBackGrowth {
		b.seen = map[float64]judgement{}
		if b.lookBack >= period {
			b.seen[size] = worst
			return nil
		}
		t, err := b.alone(size)
		alike := t.strain >= worst.strain/2 || worst.strain < negligibleStrain
		if err != nil || alike && (!mustFail || !t.passes) {
			return err
		}
	}
}
