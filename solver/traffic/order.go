package traffic

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/qbound/qbound/solver/internal/scratch"
	"github.com/qbound/qbound/solver/queue"
)

// Order is the result of a test of whether the order of a period's samples
// matters to the queue. The test replays them in their own order and shuffled,
// each time from the queue that the period began with, and is deterministic.
//
// An effect is a loss more than a quarter larger, or a mean queue more than a
// tenth longer, either way round. The order matters if one effect shows against
// each of 199 shuffles, which independent samples do with probability at most
// 1/200. If the samples are plainly patterned, chance is already ruled out, and
// it is enough that one shows against four shuffles of seven.
type Order struct {
	Matters bool
	// Effect is how it matters, if it does.
	Effect Effect
	// Own is the replay in the samples' own order, and Shuffled the mean over
	// the shuffles that were tried.
	Own, Shuffled Outcome
}

// An Effect is how the samples' own order differs from a shuffled one.
type Effect int

// The effects.
const (
	MoreLoss Effect = iota
	LessLoss
	LongerQueue
	ShorterQueue
)

// An Outcome is what one order of the samples does to the queue.
type Outcome struct {
	MeanQueue, Lost float64
}

// effects reports which effects tell o from other.
func (o Outcome) effects(other Outcome) [4]bool {
	return [...]bool{
		MoreLoss:     o.Lost > 1.25*other.Lost,
		LessLoss:     other.Lost > 1.25*o.Lost,
		LongerQueue:  o.MeanQueue > 1.1*other.MeanQueue,
		ShorterQueue: other.MeanQueue > 1.1*o.MeanQueue,
	}
}

func testOrder(ctx context.Context, q queue.Queue, start float64, l queue.Load) (Order, error) {
	known := l.Arrivals.Values
	if l.Paired && len(known) > 0 { // only what arrives less what can leave matters
		q.Service, known = slices.Max(l.Service.Values), slices.Clone(known)
		for i, service := range l.Service.Values {
			known[i] += q.Service - service
		}
	}
	o := Order{Own: outcome(q, start, known, nil)}
	if o.Own == (Outcome{}) { // nothing waits, so no sample exceeds the service
		return o, nil
	}
	space := scratch.Floats.Get()
	defer space.Release()
	needed, allowed := 199, 199
	if patterned(space, known) {
		needed, allowed = 4, 7
	}
	shuffled := space.Clone(known)
	rng := rand.NewPCG(uint64(len(known)), 0)
	var shown [4]int
	for tries := 1; ; tries++ {
		if err := ctx.Err(); err != nil {
			return o, err
		}
		other := outcome(q, start, shuffled, rng)
		o.Shuffled.MeanQueue += (other.MeanQueue - o.Shuffled.MeanQueue) / float64(tries)
		o.Shuffled.Lost += (other.Lost - o.Shuffled.Lost) / float64(tries)
		for i, shows := range o.Own.effects(other) {
			if shows {
				shown[i]++
			}
		}
		most := slices.Max(shown[:])
		o.Matters = most == needed
		if o.Matters || most+allowed-tries < needed {
			o.Effect = Effect(slices.Index(shown[:], most))
			return o, nil
		}
	}
}

// outcome replays samples from a queue at level. Unless rng is nil it shuffles them
// as it goes, which costs nothing while each level waits for the last.
//
// The shuffle is Fisher and Yates's, written out so that a report does not depend
// on the version of Go. With at most 2²⁴ samples, its bias is under 2⁻¹⁶.
func outcome(q queue.Queue, level float64, samples []float64, rng *rand.PCG) Outcome {
	var sum, lost float64
	for i, bits := range samples {
		if rng != nil {
			j := i + int(rng.Uint64()>>24*uint64(len(samples)-i)>>40)
			bits, samples[i], samples[j] = samples[j], samples[j], bits
		}
		// Whether the queue empties is too random to branch on.
		next := int64(math.Float64bits(level + (bits - q.Service)))
		level = math.Float64frombits(uint64(next &^ (next >> 63)))
		if level > q.Buffer {
			lost += level - q.Buffer
			level = q.Buffer
		}
		sum += level
	}
	return Outcome{MeanQueue: sum / float64(max(len(samples), 1)), Lost: lost}
}

// patterned reports whether samples above the mean follow each other far more or
// far less often than by chance: single samples, or sums of 4, 16 and so on. It
// counts them, and so is not swayed by a heavy tail.
func patterned(space *scratch.Space[float64], samples []float64) bool {
	for len(samples) >= 64 {
		sums := space.Zeros(len(samples) / 4)
		total := 0.0
		for i := range sums {
			four := samples[4*i:][:4]
			sums[i] = four[0] + four[1] + four[2] + four[3]
			total += sums[i]
		}
		mean := total / float64(4*len(sums))
		var high, pairs, last int
		for _, v := range samples {
			above := 0
			if v > mean {
				above = 1
			}
			high, pairs, last = high+above, pairs+above&last, above
		}
		// The 1 in the variance keeps a few rare pairs from counting as many.
		n, k := float64(len(samples)), float64(high)
		spread := k * (n - k) / n
		if math.Abs(float64(pairs)-k*(k-1)/n) > 4*math.Sqrt(spread*spread/n+1) {
			return true
		}
		samples = sums
	}
	return false
}
