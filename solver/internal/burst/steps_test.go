package burst

import (
	"math"
	"math/rand/v2"
	"reflect"
	"testing"
)

func TestLostAtIsWhatAReplayLoses(t *testing.T) {
	random, lossy := rand.New(rand.NewPCG(1, 2)), 0
	for range 300 {
		s, lengths := &steps{}, []int{1 + random.IntN(300), 1 + random.IntN(300)}
		for i, d := range draw(lengths) {
			r := run{mean: 0.1 + 1.2*random.Float64(), size: 3 * random.ExpFloat64(), draws: d}
			s.runs, s.count, s.total = append(s.runs, r), s.count+lengths[i], s.total+r.mean*float64(lengths[i])
		}
		s.most = max(1, s.total/float64(s.count)) * (1 + 3*random.ExpFloat64())
		scale, q := random.ExpFloat64(), queue{service: 1, buffer: 4 * random.Float64()}
		volumes := s.volumesAt(scale)
		q.offer(volumes, 1)
		if got := s.lostAt(scale, q.service, q.buffer); math.Abs(got-q.lost) > 1e-9*s.total || math.Abs(sum(volumes)-s.total) > 1e-6*s.total {
			t.Fatalf("lostAt = %v, and a replay loses %v of %v, which should be %v", got, q.lost, sum(volumes), s.total)
		}
		if q.lost > 0 {
			lossy++
		}
	}
	if lossy < 100 {
		t.Errorf("only %d cases lose anything", lossy)
	}
}

func TestScaleForTakesFewReplays(t *testing.T) {
	for _, want := range []float64{1e-7, 1e-4, 0.1} {
		replays, lost := 0, func(scale float64) float64 { return scale * math.Exp(-9/scale) }
		scale := scaleFor(want, func(scale float64) float64 {
			replays++
			return lost(scale)
		})
		if got := lost(scale); got > want || got < 0.998*want || replays > 8 {
			t.Errorf("%d replays found a loss of %v, want %v", replays, got, want)
		}
	}
}

func TestKeptDrawsAreTheSameAsFreshOnes(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 200 {
		lengths := []int{1 + random.IntN(3), 1 + random.IntN(3), 5}[:1+random.IntN(3)]
		if got, want := drawsFor(lengths), draw(lengths); !reflect.DeepEqual(got, want) || len(recentDraws.all) > keptDraws {
			t.Fatalf("lengths %v got %v, want %v, with %d kept", lengths, got, want, len(recentDraws.all))
		}
	}
}
