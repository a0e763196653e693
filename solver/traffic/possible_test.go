package traffic

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// A spell is a part of a slot in which traffic comes at one rate.
type spell struct{ seconds, bits float64 }

// A tank is a fluid queue, followed spell by spell. It shares nothing with the code
// under test.
type tank struct {
	capacity, buffer, lateLevel      float64
	level, sent, lost, late, longest float64
	lateBits                         float64 // admitted above lateLevel
}

func (q *tank) pour(spells []spell) {
	for _, s := range spells {
		from, to := q.level, q.level+s.bits-q.capacity*s.seconds
		q.level = min(max(to, 0), q.buffer)
		q.lost += max(to-q.buffer, 0)
		q.sent += from + s.bits - q.level - max(to-q.buffer, 0)
		q.longest = max(q.longest, q.level)
		switch low, high := min(from, to), max(from, to); {
		case q.buffer <= q.lateLevel || high <= q.lateLevel:
		case low >= q.lateLevel:
			q.late += s.seconds
			q.lateBits += s.bits - max(to-q.buffer, 0)
		default:
			q.late += s.seconds * (high - q.lateLevel) / (high - low)
			q.lateBits += s.bits*(high-q.lateLevel)/(high-low) - max(to-q.buffer, 0)
		}
	}
}

// burstAt sends a slot of one second as one burst at the ingress rate, so far through
// the time that is left over.
func burstAt(place, bits, ingress float64) []spell {
	length := 0.0
	if ingress > 0 {
		length = bits / ingress
	}
	return []spell{{place * (1 - length), 0}, {length, bits}, {(1 - place) * (1 - length), 0}}
}

// anyhow spreads a slot of one second at random, never faster than the ingress rate.
func anyhow(rng *rand.Rand, bits, ingress float64) (spells []spell) {
	for left := 1.0; rng.IntN(4) > 0; {
		seconds, part := left*rng.Float64(), bits*rng.Float64()
		if ingress > 0 {
			part = min(max(part, bits-ingress*(left-seconds)), ingress*seconds)
		}
		spells = append(spells, scaled(burstAt(float64(rng.IntN(3))/2, part/seconds, ingress), seconds)...)
		left, bits = left-seconds, bits-part
	}
	left := 1.0
	for _, s := range spells {
		left -= s.seconds
	}
	return append(spells, scaled(burstAt(float64(rng.IntN(2)), bits/left, ingress), left)...)
}

func scaled(spells []spell, by float64) []spell {
	for i := range spells {
		spells[i].seconds, spells[i].bits = spells[i].seconds*by, spells[i].bits*by
	}
	return spells
}

// randomLink has slots of a second, and volumes that its ingress rate allows.
func randomLink(rng *rand.Rand, slots int) (Settings, []float64) {
	s := Settings{Slot: time.Second, Capacity: 10, Buffer: 15 * rng.Float64(), OfferedLoad: true, Models: []Model{Correlated}}
	s.Objective.MaxDelay = time.Duration(1+rng.IntN(1000)) * time.Millisecond
	s.Objective.MaxTrafficDelay = s.Objective.MaxDelay
	most := 25.0
	if rng.IntN(3) > 0 {
		s.Ingress = 5 + 40*rng.Float64()
		most = min(most, s.Ingress)
	}
	bits := make([]float64, slots)
	for i := range bits {
		bits[i] = most * math.Pow(rng.Float64(), 2)
	}
	return s, bits
}

func TestTheRangeHoldsEveryArrangement(t *testing.T) {
	const slots, periods, slack = 4, 3, 1e-9
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 1))
		s, bits := randomLink(rng, slots*periods)
		hidden := rng.IntN(3 * len(bits)) // the slot that is not measured, if any
		var possible []Possible
		l := newPipeline(s, State{})
		for first := 0; first < len(bits); first += slots {
			p := Period{Bits: append([]float64(nil), bits[first:first+slots]...)}
			if i := hidden - first; i >= 0 && i < slots {
				p.Bits[i] = math.NaN()
			}
			possible = append(possible, l.survey(p).possible)
		}
		for range 40 {
			q := tank{capacity: s.Capacity, buffer: s.Buffer, lateLevel: s.sends(s.Objective.MaxDelay)}
			for period, want := range possible {
				var arrived, lost, late, lateBits, longest, known float64
				for i := period * slots; i < (period+1)*slots; i++ {
					q.lost, q.late, q.lateBits, q.longest = 0, 0, 0, 0
					q.pour(anyhow(rng, bits[i], s.Ingress))
					if i != hidden {
						arrived, lost, late, longest, known = arrived+bits[i], lost+q.lost, late+q.late, max(longest, q.longest), known+1
						lateBits += q.lateBits
					}
				}
				if share := lateBits / (arrived - lost); share > want.LateTraffic+slack {
					t.Fatalf("seed %d, period %d: %v of the traffic is late, outside %+v", seed, period, share, want)
				}
				if loss := lost / arrived; loss < want.LossRatio.Lower-slack || loss > want.LossRatio.Upper+slack ||
					late/known > want.Late+slack || longest > want.MaxQueue+slack {
					t.Fatalf("seed %d, period %d: a loss of %v, late for %v and a queue of %v are outside %+v", seed, period, loss, late/known, longest, want)
				}
			}
		}
	}
}

// Each slot is tried as even, and as one burst at its start or its end.
func TestBothEndsOfTheRangeAreReached(t *testing.T) {
	const slots = 3 // in each of two periods
	wide := 0
	for seed := range uint64(300) {
		s, bits := randomLink(rand.New(rand.NewPCG(seed, 2)), 2*slots)
		least, most := [2]float64{1, 1}, [2]float64{}
		for choice := range int(math.Pow(3, 2*slots)) {
			q := tank{capacity: s.Capacity, buffer: s.Buffer}
			for period := range 2 {
				arrived := 0.0
				q.lost = 0
				for _, volume := range bits[period*slots:][:slots] {
					q.pour([][]spell{{{1, volume}}, burstAt(0, volume, s.Ingress), burstAt(1, volume, s.Ingress)}[choice%3])
					arrived, choice = arrived+volume, choice/3
				}
				least[period], most[period] = min(least[period], q.lost/arrived), max(most[period], q.lost/arrived)
			}
		}
		var state State
		for period := range 2 {
			r, next, err := Solve(t.Context(), s, state, Period{Bits: bits[period*slots:][:slots]})
			if err != nil {
				t.Fatal(err)
			}
			if got := r.Possible.LossRatio; math.Abs(got.Lower-least[period]) > 1e-9 || math.Abs(got.Upper-most[period]) > 1e-9 {
				t.Fatalf("seed %d, period %d: got %v, but arrangements lose from %v to %v", seed, period, got, least[period], most[period])
			}
			if most[period] > least[period]+0.01 {
				wide++
			}
			state = next
		}
	}
	if wide < 150 {
		t.Errorf("only %d ranges were wide", wide)
	}
}

func TestWhatAPortSentNeverProvesAwayItsDrops(t *testing.T) {
	const scale = 1e6 // so that frames do not matter
	proven, dropped := 0, 0
	for seed := range uint64(1000) {
		rng := rand.New(rand.NewPCG(seed, 3))
		s := Settings{Slot: time.Second, Capacity: 10 * scale, Buffer: 80 * scale * rng.Float64(), CarriedLoad: true, Objective: Objective{MaxLoss: 1e-9}}
		q, tallest := tank{capacity: s.Capacity, buffer: s.Buffer}, 60*scale*rng.Float64()
		var sent []float64
		for i := 0; i < 30 || q.level > 0; i++ {
			bits := 0.0
			if i < 30 {
				bits = tallest * math.Pow(rng.Float64(), 8)
			}
			q.sent = 0
			q.pour(anyhow(rng, bits, 0))
			sent = append(sent, max(q.sent, 0))
		}
		l := newPipeline(s, State{})
		proves := l.survey(Period{Bits: sent}).proves(l.Solver.Objective)
		if proves && q.lost > 0 {
			t.Fatalf("seed %d: %v proves no loss, but %v was lost", seed, sent, q.lost)
		}
		if proves {
			proven++
		} else if q.lost > 0 {
			dropped++
		}
	}
	if proven < 100 || dropped < 100 {
		t.Errorf("%d cases were proven and %d dropped; want many of each", proven, dropped)
	}
}
