package queue

import (
	"fmt"
	"math"

	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/internal/simd"
)

const (
	// maxREDLevels bounds (B + S)/unit. A step costs that, times the largest batch.
	maxREDLevels = 1 << 12
	// longestBatch bounds the units of a batch that are followed one by one, as a
	// multiple of the levels. The lower chain takes any more to be lost, and the
	// upper chain takes them to fill the buffer as well.
	longestBatch = 8
	// minREDLevels is the fewest levels when the solver chooses the unit, so that
	// one unit is under 0.4% of the curve's range. It is a choice, and not derived.
	minREDLevels = 256
	// maxREDPoints bounds the points of a curve.
	maxREDPoints = 64
)

// RED is random early detection, in its immediate form. Each unit of a batch in
// turn is admitted with a probability that depends on the level just then, and
// not on an average as in routers. Then the slot's service leaves. So the level
// runs from 0 to B + S, where nothing is admitted.
//
// The unit is part of this model, and must divide B and S. A batch that it does
// not divide is bracketed by the whole ones on either side.
type RED struct {
	// Curve gives the probability of admission, in straight lines between its
	// points and flat beyond them. It must not rise. Empty means 1 up to half of
	// B + S, falling to 0 at B + S.
	Curve []REDPoint
}

// A REDPoint is the probability Admit at the level Fill·(B + S).
type REDPoint struct {
	Fill, Admit float64
}

// curve returns r.Curve, or the default if that is empty.
func (r *RED) curve() []REDPoint {
	if len(r.Curve) > 0 {
		return r.Curve
	}
	var curve []REDPoint
	for _, p := range defaults.RedCurve() {
		curve = append(curve, REDPoint{Fill: p[0], Admit: p[1]})
	}
	return curve
}

// interpolate returns the probability of admission at a fill.
func interpolate(curve []REDPoint, fill float64) float64 {
	for i, p := range curve {
		if fill >= p.Fill {
			continue
		}
		if i == 0 {
			return p.Admit
		}
		before := curve[i-1]
		return p.Admit + (before.Admit-p.Admit)*(p.Fill-fill)/(p.Fill-before.Fill)
	}
	return curve[len(curve)-1].Admit
}

// Admissions returns, for a valid q with RED, the unit that it works in, and the
// probability of admission at each multiple of that below B + S.
//
// With no unit given it is 1, if the amounts are small whole numbers. Otherwise it
// is the largest that divides both and makes at least 256 levels.
func (q Queue) Admissions(o Options) (unit float64, admit []float64) {
	top := q.Buffer + q.Service
	unit = o.Unit
	if unit == 0 {
		switch common := divisor(top, q.Buffer, 0, []float64{q.Service}, maxREDLevels); {
		case top <= maxREDLevels && q.Buffer == math.Floor(q.Buffer) && q.Service == math.Floor(q.Service):
			unit = 1
		case common > 0:
			unit = common / math.Ceil(minREDLevels*common/top)
		}
	}
	levels := math.Round(top / unit)
	if !(levels <= maxREDLevels) || !divides(unit, q.Buffer) || !divides(unit, q.Service) {
		return 0, nil
	}
	admit = make([]float64, int(levels))
	curve := q.RED.curve()
	for x := range admit {
		admit[x] = interpolate(curve, float64(x)/levels)
		if x > 0 {
			admit[x] = min(admit[x], admit[x-1]) // rounding must not make the curve rise
		}
	}
	return unit, admit
}

func (q Queue) validateRED(o Options) error {
	if len(q.RED.Curve) > maxREDPoints {
		return invalidCurve("the curve has %s, and the limit is %d", wording.Count(len(q.RED.Curve), "point"), maxREDPoints)
	}
	before := REDPoint{0, 1}
	for _, p := range q.RED.Curve {
		if !(p.Fill >= before.Fill && p.Fill <= 1 && p.Admit <= before.Admit && p.Admit >= 0) {
			return invalidCurve("the point %v:%v is out of place; fills must rise from 0 to 1, and probabilities fall from 1 to 0", p.Fill, p.Admit)
		}
		before = p
	}
	if unit, _ := q.Admissions(o); unit == 0 {
		return invalid("unit", "RED needs one that divides the buffer (%v) and a slot's service (%v), and cuts their sum into at most the limit of %d levels",
			q.Buffer, q.Service, maxREDLevels)
	}
	return nil
}

// A redSlot is one side's slot under RED. Offering one unit turns a tail G into
//
//	G(x) + admit(x)·(G(x−1) − G(x)),   with G(−1) = 1,
//
// which is monotone, and a batch is a polynomial in that.
type redSlot struct {
	grid    *grid
	side    histogram.Side
	admit   []float64
	steep   []float64 // admit(x) − admit(x+1)
	batches []float64 // P(a batch has k units)
	longer  float64   // P(it has more than those)
	surplus float64   // the mean of the units beyond them
	inexact float64   // the error of a probability

	tail, rise, mixed []float64 // scratch; tail[0] is G(−1)
}

func (g *grid) newREDSlot(a *arrivals, admit []float64, side histogram.Side) *redSlot {
	n := len(admit)
	r := &redSlot{
		grid: g, side: side, admit: admit, steep: make([]float64, n),
		tail: make([]float64, n+1), rise: make([]float64, n), mixed: make([]float64, n),
	}
	for x := range admit {
		r.steep[x] = admit[x]
		if x+1 < n {
			r.steep[x] -= admit[x+1]
		}
	}
	longest := min(float64(longestBatch*n), g.roundToCells(a.most, side))
	r.batches = make([]float64, int(longest)+1)
	for i, v := range a.Values {
		p := 1 / a.total
		if a.Weights != nil {
			p *= a.Weights[i]
		}
		if k := g.roundToCells(v, side); k <= longest {
			r.batches[int(k)] += p
		} else {
			r.longer += p
			r.surplus += p * (k - longest)
		}
	}
	r.inexact = a.inexact + float64(4*len(r.batches)+len(a.Values)+8)*roundoff
	return r
}

// offer sets r.mixed to the tail of the level once a batch has been offered. If
// asked, it returns the mean of the units refused.
func (r *redSlot) offer(before []float64, countLoss bool) (lost float64) {
	r.tail[0] = 1
	level := r.tail[1:]
	clear(level[copy(level, before):])
	clear(r.mixed)
	more := 1.0 // P(the batch has another unit)
	for k, p := range r.batches {
		if p > 0 {
			simd.AddScaled(r.mixed, p, level)
		}
		more -= p
		if k == len(r.batches)-1 {
			break
		}
		if countLoss {
			lost += max(more, 0) * (1 - r.admit[0] + simd.Dot(level, r.steep))
		}
		simd.Sub(r.rise, r.tail[:len(level)], level)
		simd.Mul(r.rise, r.rise, r.admit)
		simd.AddScaled(level, 1, r.rise)
	}
	if r.longer == 0 {
		return lost
	}
	if r.side == lower { // all but the room of an empty queue is surely lost
		simd.AddScaled(r.mixed, r.longer, level)
		return lost + max(0, r.surplus-r.longer*float64(len(level)))
	}
	for x := range r.mixed {
		r.mixed[x] += r.longer
	}
	return lost + r.surplus
}

// operations returns about how many a step takes: four passes over the levels for each
// unit of the longest batch.
func (r *redSlot) operations() float64 {
	return float64(len(r.batches)) * float64(4*len(r.admit)+operationsPerStep)
}

func (r *redSlot) step(dst, tail []float64) float64 {
	r.offer(tail, false)
	copy(dst, r.mixed[len(r.mixed)-len(dst):])
	return r.inexact
}

// measureRED returns the figures of a slot under RED. Each rises with the queue and
// with the batch, so each side's bound on those gives its bound on the figure.
func (p *problem) measureRED(slots [2]*redSlot, before, after Distribution, growth Bracket) Measures {
	ms := Measures{Before: before, After: after, MeanQueue: after.Mean(), Full: after.Above(math.Nextafter(p.queue.Buffer, -1))}
	for side, r := range slots {
		out, cells := outward(r.side), r.grid.cells[side]
		lost, sent := r.offer(before.side(r.side)[:cells], true), 0.0
		served := r.mixed[:len(r.mixed)-cells]
		for _, above := range served {
			sent += above
		}
		inexact := out * (2*r.inexact + float64(len(r.admit))*roundoff)
		*ms.Throughput.side(r.side) = (sent + inexact*float64(len(served))) * r.grid.unit
		*ms.Loss.side(r.side) = max(0, lost+inexact*(float64(len(r.batches)-1)+r.surplus)) * r.grid.unit
	}
	ms.conserve(p.queue, p.offered, growth)
	return ms
}

func invalidCurve(format string, args ...any) error {
	return &InputError{Field: "red", Part: ".curve", Reason: fmt.Sprintf(format, args...)}
}
