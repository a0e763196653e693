package queue

import (
	"math"

	"github.com/qbound/qbound/solver/internal/toeplitz"
)

// This file has what the moves' moments say of a steady queue, with no grid.

const (
	// maxExponent keeps e^x finite: float64 overflows at e^709.8.
	maxExponent = 700
	// expRoundings covers the error of e^x in units of roundoff. Two roundings in x
	// become a relative error of 2·x·roundoff, and 100 more is ample for the rest.
	expRoundings = 2*maxExponent + 100
	// closeEnough is how near decayRate comes to the root. A θ that is 0.1% low puts a
	// level of the tail 0.1% further out.
	closeEnough = 1.001
)

func (a *arrivals) weight(i int) float64 {
	if a.Weights == nil {
		return 1
	}
	return a.Weights[i]
}

// meanSquare brackets E[(A − S)²].
func (a *arrivals) meanSquare(service float64) Bracket {
	sum := 0.0
	for i, v := range a.Values {
		sum += (v - service) * (v - service) * a.weight(i)
	}
	return a.bound(sum / a.total)
}

// growth brackets a positive multiple of E[e^(θ(A − S))] − 1.
func (a *arrivals) growth(service, theta float64) Bracket {
	var gain, loss float64
	for i, v := range a.Values {
		term := math.Expm1(theta*(v-service)) * a.weight(i)
		gain, loss = gain+max(term, 0), loss-min(term, 0)
	}
	return Bracket{gain, gain}.widen(a.sumError() + expRoundings*roundoff).Minus(Bracket{loss, loss})
}

// decayRate returns a θ > 0 with E[e^(θU)] ≤ 1, close to the largest, or zero if it finds
// none. U is A − S times the sign, 1 or −1.
func (a *arrivals) decayRate(service, sign float64) float64 {
	mean, longest := a.meanBound().Upper-service, a.most-service
	if sign < 0 {
		mean, longest = service-a.meanBound().Lower, service-a.least
	}
	if mean >= 0 {
		return 0
	}
	if longest <= 0 {
		return math.Inf(1)
	}
	holds := func(theta float64) bool { return a.growth(service, sign*theta).Upper <= 0 }
	// Step down from the largest θ until one holds, and then bisect on a log scale.
	const (
		stride      = 16    // any factor would do
		minExponent = 1e-15 // below it, e^x is 1 but for a few roundings
	)
	hi := maxExponent / longest
	lo := hi
	for ; !holds(lo); lo /= stride {
		hi = lo
		if lo*longest < minExponent {
			return 0
		}
	}
	for hi > closeEnough*lo {
		if mid := math.Sqrt(lo * hi); holds(mid) {
			lo = mid
		} else {
			hi = mid
		}
	}
	return lo
}

// steadyLoss brackets the mean loss of a slot of the steady queue. It is narrow where a grid
// is at its worst: when the moves are tiny beside the buffer.
//
// A slot leaves I of its service unused, and loses L, so that Q' − I + L = Q + U. Q' is zero
// if I is not, and B if L is not. The mean of that gives E[I] = E[L] + d, for the drift
// d = −E[U]. The mean of its square gives
//
//	2B·E[L] = E[U²] − E[I²] − E[L²] − 2d·E[Q],
//
// which is narrow under no drift, since I and L are at most the longest fall and rise.
func (a *arrivals) steadyLoss(q Queue) Bracket {
	rise, fall := max(a.most-q.Service, 0)*(1+precision), max(q.Service-a.least, 0)*(1+precision)
	loss := Bracket{0, rise}
	if q.Buffer == 0 || rise == 0 || fall == 0 {
		return loss
	}
	drift, square := Bracket{q.Service, q.Service}.Minus(a.meanBound()), a.meanSquare(q.Service)
	down, up := max(drift.Upper, 0), max(-drift.Lower, 0)
	least := (square.Lower*(1-expMargin) - down*(fall+2*q.Buffer)*(1+expMargin)) / (2*q.Buffer + fall + rise)
	loss = loss.Meet(Bracket{max(least, 0), (square.Upper/2/q.Buffer+up)*(1+expMargin) + toeplitz.Tiny})

	// Under a drift up, the empty space is such a queue, and its loss is I.
	if drift.Lower > 0 {
		return loss.Meet(a.lossAgainstDrift(q, 1, drift, rise, fall))
	}
	if drift.Upper < 0 {
		idle := a.lossAgainstDrift(q, -1, Bracket{-drift.Upper, -drift.Lower}, fall, rise)
		return loss.Meet(idle.Minus(drift))
	}
	return loss
}

// lossAgainstDrift is steadyLoss for the moves U = sign·(A − S), whose drift is down. For any
// θ > 0, the mean of e^(θ(Q' − I + L)) gives
//
//	(E[e^(θU)] − 1)·E[e^(θQ)] = e^(θB)·E[e^(θL) − 1] − E[1 − e^(−θI)].
//
// The left side changes its sign at one θ, and each side of that gives a bound.
func (a *arrivals) lossAgainstDrift(q Queue, sign float64, drift Bracket, rise, fall float64) Bracket {
	theta := a.decayRate(q.Service, sign)
	if theta == 0 {
		return Bracket{0, math.Inf(1)}
	}
	b := Bracket{0, drift.Upper/math.Expm1(min(theta*q.Buffer, maxExponent))*(1+expMargin) + toeplitz.Tiny}
	theta *= closeEnough * closeEnough
	if theta*(q.Buffer+rise) < maxExponent && a.growth(q.Service, sign*theta).Lower >= 0 {
		// e^(θL) − 1 is at most steep·θL, and 1 − e^(−θI) at least flat·θI.
		steep := math.Expm1(theta*rise) / (theta * rise) * (1 + expMargin)
		flat := -math.Expm1(-theta*fall) / (theta * fall) * (1 - expMargin)
		b.Lower = flat * drift.Lower / (math.Exp(theta*q.Buffer)*steep - flat) * (1 - expMargin)
	}
	return b
}
