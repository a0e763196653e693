package traffic

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// benchmarkPeriods solves periods in turn, as a live link does.
func benchmarkPeriods(b *testing.B, s Settings, periods []Period) {
	b.ReportAllocs()
	var state State
	for i := 0; b.Loop(); i++ {
		r, next, err := Solve(b.Context(), s, state, periods[i%len(periods)])
		if err != nil {
			b.Fatal(err)
		}
		for _, p := range []float64{0.5, 0.99, 0.999} { // which every report gives
			r.Observed.Quantile(p)
			r.Observed.TrafficQuantile(p)
			if r.Estimate != nil {
				r.Estimate.Quantile(p)
				r.Estimate.TrafficQuantile(p)
			}
		}
		state = next
	}
}

// BenchmarkFinePeriod is ten seconds of 1 ms slots, at 10 Gbit/s.
func BenchmarkFinePeriod(b *testing.B) {
	for _, load := range []float64{0.5, 0.9} {
		rng, periods := rand.New(rand.NewPCG(1, 1)), make([]Period, 16)
		for i := range periods {
			for range 10_000 {
				periods[i].Bits = append(periods[i].Bits, math.Round(1e7*load*math.Exp(0.3*rng.NormFloat64()-0.045)))
			}
		}
		s := Settings{Slot: time.Millisecond, Capacity: 1e10, Buffer: 1e8}
		b.Run(fmt.Sprintf("load=%v/plain", load), func(b *testing.B) { benchmarkPeriods(b, s, periods) })
		s.Objective.MaxLoss = 1e-6
		b.Run(fmt.Sprintf("load=%v/objective", load), func(b *testing.B) { benchmarkPeriods(b, s, periods) })
		s.Headroom = true
		b.Run(fmt.Sprintf("load=%v/headroom", load), func(b *testing.B) { benchmarkPeriods(b, s, periods) })
	}
}

// BenchmarkPolledPeriod is a period of 30 s polls of a 10 Gbit/s port, with its drop counter.
func BenchmarkPolledPeriod(b *testing.B) {
	for _, c := range []struct {
		polls int
		loss  float64
	}{{2, 0}, {2, 5e-4}, {10, 1e-6}, {120, 5e-4}} {
		rng, periods := rand.New(rand.NewPCG(1, 1)), make([]Period, 16)
		for i := range periods {
			p := &periods[i]
			for range c.polls {
				bits := math.Round(3e11 * 0.25 * math.Exp(0.2*rng.NormFloat64()))
				packets := math.Round(bits / 6400)
				p.Bits, p.Counts.SentPackets = append(p.Bits, bits), append(p.Counts.SentPackets, packets)
				p.Counts.DroppedPackets = append(p.Counts.DroppedPackets, math.Round(packets*c.loss*rng.ExpFloat64()))
			}
		}
		s, name := Settings{Slot: 30 * time.Second, Capacity: 1e10, Buffer: 2e8, CarriedLoad: true, PartialDrops: true}, fmt.Sprintf("polls=%d/loss=%v", c.polls, c.loss)
		b.Run(name+"/plain", func(b *testing.B) { benchmarkPeriods(b, s, periods) })
		s.Objective.MaxLoss, s.Headroom = 1e-3, true
		b.Run(name+"/headroom", func(b *testing.B) { benchmarkPeriods(b, s, periods) })
	}
}
