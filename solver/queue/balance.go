package queue

import "math"

// balancedMean brackets the mean of a steady queue by a balance of its second moment. That
// needs the tail only up to the longest fall, and so is far narrower than the tail's
// integral. It says nothing unless the drift is down, and little if much is lost.
//
// Let I be the service that a slot leaves unused, so that Q' − I + L = Q + U. Q' is zero
// if I is not, and B if L is not. The means of that and of its square give, with the drift
// d = −E[U], with Λ(x) = E[max(0, −U − x)] and with P(x) = P(−U > x),
//
//	∫ G·P = E[U⁺] − E[L]
//	d·E[Q] = E[(U⁺)²]/2 + ∫ G·Λ − E[L²]/2 − B·E[L].
//
// Any multiple c of the first can be added to the second. The tail G then has the weight
// Λ − c·P, and c is chosen so that this is small where G is uncertain.
//
// The tail is bracketed by at, and its integral past m's reach is at most rest.
func (p *problem) balancedMean(m *mesh, at func(x float64) Bracket, rest float64, loss Bracket) Bracket {
	q, a := p.queue, p.arrivals[upper]
	drift := Bracket{q.Service, q.Service}.Minus(a.meanBound())
	if !(drift.Lower > 0) {
		return Bracket{0, q.Buffer}
	}
	rise := a.meanBound().Minus(a.bound(a.served))

	// Λ and P at each line, up to the one past the longest fall. Λ falls by the area under P.
	n := min(m.cells, max(-m.moves.first, 1))
	tail := tabulate(evenLevels(0, m.unit*float64(n), n), at)
	lambda, chance := make([]float64, n+1), make([]float64, n+1)
	lambda[0] = q.Service - a.served
	var lambdas, chances float64
	for k := range n + 1 {
		c := m.moves.at(-k)
		chance[k] = 1 - (c.above+c.weight())/m.moves.total
		if k < n {
			lambda[k+1] = lambda[k] - m.unit + m.moves.at(-k-1).area(m.unit)/m.moves.total
			doubt := tail.Upper[k] - tail.Lower[k]
			lambdas, chances = lambdas+doubt*lambda[k], chances+doubt*chance[k]
		}
	}
	c := 0.0
	if chances > 0 {
		c = min(max(lambdas/chances, 0), q.Service)
	}

	// In each cell G is within radius of centre. Λ is convex, so it is under its chord, by
	// at most an eighth of the change in its slope on average.
	var sum, radius, area float64
	for k := range n {
		centre, sag := (tail.Upper[k]+tail.Lower[k])/2, m.unit*(chance[k]-chance[k+1])/16
		sum += centre * (m.unit*((lambda[k]+lambda[k+1])/2-sag) - c*(lambda[k]-lambda[k+1]))
		most := larger(math.Abs(lambda[k]-c*chance[k+1]), math.Abs(lambda[k+1]-c*chance[k]))
		radius += m.unit * (centre*sag + (tail.Upper[k]-centre)*most)
		area += m.unit * tail.Upper[k]
	}
	radius += rest * max(lambda[n], c*chance[n])
	// Λ is inexact by a share of the service, or of the reach. Its steps are by a share of a cell.
	radius += (area + rest) * (m.inexact + float64(4*n+16)*roundoff) * 8 * (q.Service + m.unit*float64(n+1)) * (1 + c/m.unit*roundoff/m.inexact)

	times := func(b Bracket, by float64) Bracket { return Bracket{b.Lower * by, b.Upper * by}.widen(2 * roundoff) }
	total := times(a.bound(a.riseSquare), 0.5).Plus(Bracket{sum - radius, sum + radius}).Plus(times(rise.Minus(loss), c)).
		Minus(times(loss, q.Buffer)).Minus(Bracket{0, loss.Upper * max(a.most-q.Service, 0)})
	return Bracket{max(total.Lower, 0) / drift.Upper, total.Upper / drift.Lower}.widen(2 * roundoff)
}
