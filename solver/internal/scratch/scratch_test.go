package scratch

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSlicesAreZeroAndApart(t *testing.T) {
	var pool Pool[int]
	rng := rand.New(rand.NewPCG(1, 1))
	for round := range 200 {
		s := pool.Get()
		all := make([][]int, 1+rng.IntN(20))
		for i := range all {
			all[i] = s.Zeros(rng.IntN(1 + round))
			if slices.ContainsFunc(all[i], func(v int) bool { return v != 0 }) || cap(all[i]) != len(all[i]) {
				t.Fatalf("got %v, with a capacity of %d", all[i], cap(all[i]))
			}
			for j := range all[i] {
				all[i][j] = i + 1
			}
		}
		for i, v := range all {
			if slices.ContainsFunc(v, func(v int) bool { return v != i+1 }) {
				t.Fatalf("slice %d was written over: %v", i, v)
			}
		}
		s.Release()
	}
}
