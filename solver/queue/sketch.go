package queue

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/qbound/qbound/internal/memory"
	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// A sketch bounds a period that couples, with bands on the unrounded queue in place of two
// rounded chains. It takes far fewer cells for the same figures, but resolves the tail only
// where they need it. Refining a sketch makes a new one.
type sketch struct {
	*problem
	maxCells int // in a band
	profile  *profile
	envelope envelope
	gap      float64 // between gmin and gmax before the last slot

	// The layers hold the steady tail, and are in order of their reach. One that ends short
	// of the buffer has smaller cells for the same work.
	layers []layer
	mean   Bracket  // of the steady state
	end    Measures // of the last slot
}

// A layer is the band on the steady tail G̃ of a queue whose buffer is the band's reach.
//
// From x, the walk x → x − U leaves that buffer by its bottom with the chance G̃(x), and
// otherwise by its top. So the real tail is G̃ + (1 − G̃)·beyond, for some value beyond that
// the real tail has within one fall above the reach.
type layer struct {
	*band
	beyond Bracket
}

func (l layer) at(x float64) Bracket {
	b := l.band.at(x)
	return Bracket{b.Lower + (1-b.Lower)*l.beyond.Lower, b.Upper + (1-b.Upper)*l.beyond.Upper}
}

// newSketch returns a sketch with no bands. Its error is toeplitz.ErrUnproven if the period
// cannot be shown to couple.
func (p *problem) newSketch(ctx context.Context, maxCells int) (*sketch, error) {
	s := &sketch{problem: p, maxCells: maxCells, profile: p.newProfile(), mean: Bracket{0, p.queue.Buffer}}
	if s.profile == nil {
		return nil, toeplitz.ErrUnproven
	}
	s.envelope, s.gap = s.profile.envelope(), s.profile.gapAfter(p.slots-1)
	if s.gap <= couplingGap {
		return s, nil
	}
	// Under a weak drift, try the bound from the longest mean time H to leave the buffer. That
	// is at least the time that the variance alone takes, less a margin.
	a, patience := p.arrivals[upper], float64(p.slots-1)/-math.Log(couplingGap)
	drift := math.Abs(a.mean - p.queue.Service)
	if half := p.queue.Buffer / 2; half/(drift+(a.variance+drift*drift)/half) > 2*patience {
		return nil, toeplitz.ErrUnproven
	}
	decay, err := p.exitDecay(ctx, s.fittedCells(p.queue.Buffer, exitTimeCells))
	if err != nil {
		return nil, err
	}
	if s.gap = decay.At(p.slots - 1); !(s.gap <= couplingGap) {
		return nil, toeplitz.ErrUnproven
	}
	return s, nil
}

// exitDecay bounds the gap between gmin and gmax, which is Mᵗ·1 after t slots, on a mesh of so
// many cells. The mean times h to leave the buffer solve (I − M)·h = 1. With H the longest,
// M·h ≤ (1 − 1/H)·h, and so the gap is at most H·e^(−t/H).
func (p *problem) exitDecay(ctx context.Context, cells int) (toeplitz.Decay, error) {
	m := p.newMesh(p.queue.Buffer, cells, coarseParts, 0)
	defer m.release()
	ones := outline{slices.Repeat([]float64{1}, m.cells), make([]float64, m.cells+1)}
	times, err := m.solve(ctx, ones, 0)
	if err != nil {
		return toeplitz.Decay{}, err
	}
	longest := (slices.Max(times.centre) + slices.Max(times.radius)) * (1 + expMargin)
	return toeplitz.Decay{Offset: math.Log(longest), Rate: 1 / longest}, nil
}

// solveOn calls solve with a mesh of at least so many cells. If that finds no proof, it tries
// again with a finer one.
func (s *sketch) solveOn(ctx context.Context, reach, cells, theta float64, maxParts int, solve func(*mesh) error) error {
	try := func(cells int) error {
		if theta*reach > float64(cells) {
			return toeplitz.ErrUnproven
		}
		release, err := memory.Reserve(ctx, meshBytesPerCell*int64(cells))
		if err != nil {
			return err
		}
		defer release()
		m := s.newMesh(reach, cells, maxParts, theta)
		defer m.release()
		return solve(m)
	}
	first := s.fittedCells(reach, cells)
	if err := try(first); !errors.Is(err, toeplitz.ErrUnproven) || first == s.maxCells {
		return err
	}
	return try(s.fittedCells(reach, float64(first)*unprovenGrowth))
}

// with returns s with another layer, of at least so many cells.
func (s *sketch) with(ctx context.Context, reach, cells float64) (*sketch, error) {
	next, buffer := *s, s.queue.Buffer
	return &next, s.solveOn(ctx, reach, cells, s.envelope.theta, fineParts, func(m *mesh) error {
		b, err := m.steadyTail(ctx)
		if err != nil {
			return err
		}
		l := layer{b, s.beyond(reach)}
		// It takes the place of those with the same reach, and goes before those with more.
		next.layers = slices.DeleteFunc(slices.Clone(s.layers), func(l layer) bool { return l.reach == reach })
		next.layers = append(next.layers, l)
		slices.SortFunc(next.layers, func(a, b layer) int { return cmp.Compare(a.reach, b.reach) })

		end, unsettled := tabulate(next.levels(nil), next.steadyAt).widened(s.gap), Bracket{-s.gap * buffer, s.gap * buffer}
		next.end = next.measures(end, end, envelope{1, s.envelope.theta, s.gap}, unsettled)
		// The end's brackets hold the steady state's too.
		rest := end.integralFrom(reach)
		mean := b.integral().Plus(Bracket{0, l.beyond.Upper * reach}).Plus(rest)
		next.mean = mean.Meet(s.balancedMean(m, next.steadyAt, rest.Upper, next.end.Loss)).Meet(s.mean)
		next.end.MeanQueue = next.end.MeanQueue.Meet(next.mean.Plus(unsettled))
		return nil
	})
}

// beyond brackets the steady tail from a level up to one fall above it.
func (s *sketch) beyond(level float64) Bracket {
	if level >= s.queue.Buffer {
		return Bracket{}
	}
	b := Bracket{0, min(s.steadyAt(level).Upper, 1)}
	if top := (level + s.queue.Service - s.arrivals[upper].least) * (1 + precision); top < s.queue.Buffer {
		b.Lower = max(s.steadyAt(top).Lower, 0)
	}
	return b.widen(4 * roundoff)
}

// evenLevels returns the ends of so many equal steps from one level to another.
func evenLevels(from, to float64, steps int) []float64 {
	levels := make([]float64, steps+1)
	for i := range levels {
		levels[i] = from + (to-from)*(float64(i)/float64(steps))
	}
	levels[steps] = to
	return levels
}

// steadyAt brackets the steady tail at x, as band.at does.
func (s *sketch) steadyAt(x float64) Bracket {
	if len(s.layers) == 0 || x > s.layers[len(s.layers)-1].reach {
		return Bracket{0, s.envelope.falling(x)}
	}
	b := Bracket{0, 1}
	for _, l := range s.layers {
		if x <= l.reach {
			more := l.at(x)
			b = Bracket{larger(b.Lower, more.Lower), smaller(b.Upper, more.Upper)}
		}
	}
	return b
}

// levels returns where to tabulate the steady tail, from zero to the buffer. They cover
// another band too, unless that is nil.
func (s *sketch) levels(other *band) []float64 {
	buffer, theta := s.queue.Buffer, s.envelope.theta
	finest, last := s.finest().unit, s.layers[len(s.layers)-1].band
	if other != nil && other.reach > last.reach {
		last = other
	}
	// The loss hangs on the tail's relative error, at whatever level.
	longest := math.Inf(1)
	if last.reach == buffer {
		longest = max(last.unit/2, min(lossStep/theta, buffer/firstBandCells))
	}
	levels := make([]float64, 1, 2*firstBandCells)
	for x := 0.0; x < buffer; {
		step, end := smaller(larger(x*levelStep, finest/maxLevelsPerCell), longest), last.reach
		if x >= end {
			step, end = larger(envelopeStep/theta, (x-negligibleExponent/theta)*envelopeGrowth), buffer
		}
		x += step
		if x+step/2 > end {
			x = end
		}
		levels = append(levels, x)
	}
	return levels
}

// finest returns the layer with the smallest cells.
func (s *sketch) finest() layer {
	return slices.MinFunc(s.layers, func(a, b layer) int { return cmp.Compare(a.unit, b.unit) })
}

// tabulate returns the distribution whose tail at brackets. A tail never rises, so between
// two levels it is bounded by its values at them.
func tabulate(levels []float64, at func(x float64) Bracket) Distribution {
	d := Distribution{levels, make([]float64, len(levels)), make([]float64, len(levels))}
	d.Upper[0] = at(0).Upper
	for i, x := range levels[1:] {
		b := at(x)
		d.Lower[i], d.Upper[i+1] = b.Lower*(1-4*roundoff), b.Upper*(1+4*roundoff)
	}
	d.Upper[len(levels)-1] = 0
	makeMonotone(d.Lower, lower)
	makeMonotone(d.Upper, upper)
	return d
}

// measures returns the figures of a slot, or of the mean of many. The queue before it is under
// e, and growth brackets the mean of what it adds to the queue.
func (s *sketch) measures(before, after Distribution, e envelope, growth Bracket) Measures {
	ms := Measures{Before: before, After: after, MeanQueue: after.Mean(), Throughput: Bracket{0, s.queue.Service}}
	ms.Loss.Upper, ms.Full.Upper = s.mostLoss(e), (e.falling(s.queue.Buffer)+e.floor)*(1+2*roundoff)
	if s.lossMatters(e) {
		loss, full := s.profile.overflow(before)
		ms.Loss, ms.Full = loss.Meet(ms.Loss), full.Meet(ms.Full)
	}
	ms.conserve(s.queue, s.offered, growth)
	return ms
}

// mostLoss bounds the mean loss of a slot that begins with the queue under e. The loss is the
// integral of the tail of Q + U past the buffer. That is under e too, but for the part of a
// move that the profile pools.
func (s *sketch) mostLoss(e envelope) float64 {
	f, rise, buffer := s.profile, s.arrivals[upper].most-s.queue.Service, s.queue.Buffer
	return (e.beyond(buffer, buffer+2*rise) + e.floor*rise + f.moves.beyond(f.cells)) * (1 + f.inexact)
}

// average returns the mean figures of the period from a start, which is within the buffer.
//
// The mean of the states before each of T slots is the steady state plus D, where
//
//	(I − M)·D = (G₀ − G_T)/T.
//
// D has a band of its own, of so many cells, since the start may reach much further than the
// steady state. It is for the start cut down to the falling part of e, which is an envelope
// over the start and the steady state. The floor covers the rest.
func (s *sketch) average(ctx context.Context, start Distribution, e envelope, reach, cells float64) (Measures, error) {
	buffer, slots := s.queue.Buffer, float64(s.slots)
	var d *band
	err := s.solveOn(ctx, reach, cells, e.theta, coarseParts, func(m *mesh) (err error) {
		d, err = m.solve(ctx, m.change(start, s.end.After, e, slots), 0)
		return err
	})
	if err != nil {
		return Measures{}, err
	}
	// Past the reach, both the mean and the steady state are under the envelope.
	unseen := 0.0
	if reach < buffer {
		unseen = e.falling(reach)
	}
	levels := s.levels(d)
	before := tabulate(levels, func(x float64) Bracket {
		if x > reach {
			return Bracket{0, e.falling(x) + e.floor}
		}
		steady, d := s.steadyAt(x), d.at(x)
		return Bracket{steady.Lower + d.Lower - unseen, steady.Upper + d.Upper + unseen + e.floor}
	})

	// The states after each slot are the same, without the first and with the last.
	first, after := start.between(levels), s.end.After.between(levels)
	for i := range len(levels) - 1 {
		after.Lower[i] = (before.Lower[i]+after.Lower[i]/slots)*(1-4*roundoff) - first.Upper[i]/slots*(1+4*roundoff)
		after.Upper[i] = (before.Upper[i]+after.Upper[i]/slots)*(1+4*roundoff) - first.Lower[i]/slots*(1-4*roundoff)
	}
	makeMonotone(after.Lower, lower)
	makeMonotone(after.Upper, upper)

	growth := s.end.MeanQueue.Minus(start.Mean()).Over(slots).widen(2 * roundoff)
	ms := s.measures(before, after, e, growth)
	rest := (unseen*reach + e.beyond(reach, buffer)) * (1 + 4*roundoff)
	ms.MeanQueue = ms.MeanQueue.Meet(s.mean.Plus(d.integral()).Plus(Bracket{-rest, rest + e.floor*buffer}).Plus(growth))
	return ms, nil
}

// change returns (G₀ − G_T)/T, for a start that is cut down to the falling part of e. The
// mesh must have been made for e.
func (m *mesh) change(start, end Distribution, e envelope, slots float64) outline {
	// The mesh's θ is within 2⁻²⁴ of e's, and e^(−θx) underflows before θx is a thousand.
	const sameTheta = 1e-4
	levels := evenLevels(0, m.unit*float64(m.cells), m.cells*m.parts)
	first, last := start.between(levels), end.between(levels)
	o, fall := m.newOutline(), math.Exp(-e.theta*m.unit)*(1-2*sameTheta)
	for k := range o.knots {
		most := e.height * m.solver.Scale(k) * (1 + sameTheta)
		for i := k * m.parts; i < (k+1)*m.parts; i++ {
			first.Lower[i] = (min(first.Lower[i], most*fall) - min(last.Upper[i], most)) / slots
			first.Upper[i] = (min(first.Upper[i], most) - last.Lower[i]) / slots
			o.knots[k] += (first.Lower[i] + first.Upper[i]) / float64(2*m.parts)
		}
	}
	m.fit(o, 0, m.cells, func(part int) Bracket { return Bracket{first.Lower[part], first.Upper[part]} })
	return o
}
