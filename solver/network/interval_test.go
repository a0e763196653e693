package network

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/qbound/qbound/solver/histogram"
)

// The reference finds the service for each unit of weight by bisection.
func TestWeightedSharesAreMaxMinFair(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	for range 500 {
		var l Link
		var waiting []float64
		for range 1 + rng.IntN(maxClasses) {
			l.Classes, waiting = append(l.Classes, Class{Weight: 0.1 + rng.Float64()}), append(waiting, float64(rng.IntN(3))*rng.Float64())
		}
		service, level := rng.Float64()*float64(len(waiting)), 0.0
		for step := 32.0; step > 1e-13; step /= 2 {
			sent := 0.0
			for i, c := range l.Classes {
				sent += min(waiting[i], (level+step)*c.Weight)
			}
			if sent <= service {
				level += step
			}
		}
		limits := make([]float64, len(waiting))
		l.allot(limits, service, waiting)
		for i, c := range l.Classes {
			if got, want := min(waiting[i], limits[i]), min(waiting[i], level*c.Weight); math.Abs(got-want) > 1e-9 {
				t.Fatalf("class %d of %v, with %v waiting for %v: sent %v, want %v", i, l.Classes, waiting, service, got, want)
			}
		}
	}
}

// A flow splits in amounts that no grid fits, crosses a weighted link, meets itself again,
// and then yields to another by priority. Each box must hold the replay's queues throughout.
func TestBoxesHoldTheReplay(t *testing.T) {
	const slots = 400
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 7))
		source := func(name string) Source {
			values := burstyTrace(rng, name, slots).Arrivals.Values
			for i := range values {
				values[i] *= math.Sqrt2
			}
			return Source{name, histogram.Histogram{Values: values}, true}
		}
		buffer := func() float64 { return float64(rng.IntN(3)) * math.Pi }
		_, l, err := Network{
			Sources:   []Source{source("x"), source("y")},
			Splitters: []Splitter{{"s", "x", false, []Branch{{"e", 1 / math.E}, {"w", 1 - 1/math.E}}}},
			Merges:    []Merge{{"m", []string{"a", "b"}, 0}},
			Links: []Link{
				{"fair", 4.3, false, []Class{{"a", "e", buffer(), 1}, {"b", "w", buffer(), 3}, {"c", "y", buffer(), 1.7}}},
				{"strict", 3.9, true, []Class{{"high", "c", buffer(), 0}, {"low", "m", 1 + buffer(), 0}}},
			},
		}.arrange()
		if err != nil {
			t.Fatal(err)
		}
		s := &sweeper{stepper: newStepper(l, compareSlots), sources: []int{0, 1}}
		r, boxes := l.newReplay(), []*weighted{{box: make(box, s.size)}, {box: s.anyState()}}
		for from := 0; from < slots; {
			to := min(from+1+rng.IntN(compareSlots), slots)
			s.advance(boxes, from, to, nil)
			for ; from < to; from++ {
				r.step(from)
			}
			for q, i := range s.servers {
				level := r.stations[i].level * s.scale
				misses := func(w *weighted) bool { return level < float64(w.box[q].lo)-0.1 || level > float64(w.box[q].hi)+0.1 }
				if exact := boxes[0].box[q]; slices.ContainsFunc(boxes, misses) || float64(exact.hi-exact.lo) > 1e-4*s.scale {
					t.Fatalf("seed %d, slot %d, %s: got %v and %v for %v", seed, to, l.nodes[i].name, exact, boxes[1].box[q], level)
				}
			}
		}
	}
}
