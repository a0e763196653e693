package queue

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/qbound/qbound/solver/histogram"
)

func TestEnvelopeIsOverItsStart(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	for range 500 {
		start := Distribution{Values: evenLevels(0, 100, 1+rng.IntN(20))}
		for p := 1.0; len(start.Upper) < len(start.Values)-1; {
			p *= math.Exp(-10 * rng.ExpFloat64() * float64(rng.IntN(2)))
			start.Upper = append(start.Upper, p)
		}
		start.Upper = append(start.Upper, 0)
		steady := envelope{height: 1, theta: rng.ExpFloat64()}
		e := steady.over(start)
		for i, x := range start.Values[1:] {
			if most := e.falling(x) + e.floor; most < start.Upper[i] || most < steady.falling(x) {
				t.Fatalf("%+v is %v at %v, under %+v or the start's %v", e, most, x, steady, start.Upper[i])
			}
		}
	}
}

func TestEnvelopeBoundsItsOwnIntegral(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	for range 200 {
		e, from, sum := envelope{height: 1 + 15*rng.Float64(), theta: rng.ExpFloat64()}, 10*rng.Float64(), 0.0
		const steps = 100
		for _, x := range evenLevels(from, 10, steps)[1:] {
			sum += min(1, e.height*math.Exp(-e.theta*x)) * (10 - from) / steps
		}
		if most := e.beyond(from, 10); most < sum {
			t.Fatalf("%+v has at least %v beyond %v, and that was bounded by %v", e, sum, from, most)
		}
	}
}

// slotFrom returns the mean loss of a slot whose queue begins as h, and its chance to end full.
func slotFrom(p *problem, h histogram.Histogram) (loss, full float64) {
	for i, level := range h.Values {
		room := p.queue.Buffer - level
		loss += h.Weights[i] * overMoves(p, func(move float64) float64 { return max(move-room, 0) })
		full += h.Weights[i] * overMoves(p, func(move float64) float64 { return (1 + math.Copysign(1, move-room)) / 2 })
	}
	return loss, full
}

func TestEnvelopeBoundsTheLossOfAnyQueueUnderIt(t *testing.T) {
	eachFewMoves(t, 600, func(rng *rand.Rand, p *problem) {
		s, buffer := &sketch{problem: p, profile: p.newProfile()}, p.queue.Buffer
		e := s.profile.envelope()
		if growth := overMoves(p, func(move float64) float64 { return math.Exp(e.theta * min(move, buffer)) }); growth > 1+1e-12 {
			t.Errorf("at a rate of %v, a slot multiplies the envelope by %v", e.theta, growth)
		}
		e.height, e.floor = 1+15*rng.Float64()*float64(rng.IntN(2)), rng.Float64()*float64(rng.IntN(2))
		before := tabulate(evenLevels(0, buffer, 100), func(x float64) Bracket {
			most := min(1, e.height*math.Exp(-e.theta*x)+e.floor)
			return Bracket{most, most}
		})
		loss, full := slotFrom(p, before.Histograms()[lower])
		holds(t, "loss", Bracket{0, s.mostLoss(e)}, loss, false)
		nothing := unknown(buffer)
		holds(t, "P(full)", s.measures(nothing, nothing, e, p.queue.anyGrowth()).Full, full, false)
	})
}

func TestOverflowHoldsBothSidesOfAQueue(t *testing.T) {
	eachFewMoves(t, 1000, func(rng *rand.Rand, p *problem) {
		// Some levels are where a move only just fills the buffer, or only just fails to.
		f, buffer := p.newProfile(), p.queue.Buffer
		h := histogram.Histogram{Values: []float64{buffer * rng.Float64(), buffer}}
		for _, a := range p.arrivals[upper].Values {
			h.Values = append(h.Values, min(max(buffer-(a-p.queue.Service)+f.moves.unit*rng.NormFloat64()/2, 0), buffer))
		}
		before := DistributionOf(h).widened(0.1 * float64(rng.IntN(2)))
		loss, full := f.overflow(before)
		for _, h := range before.Histograms() {
			lost, filled := slotFrom(p, h)
			holds(t, "loss", loss, lost, false)
			holds(t, "P(full)", full, filled, false)
		}
	})
}
