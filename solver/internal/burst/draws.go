package burst

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"sync"

	"gonum.org/v1/gonum/floats"
)

// draws are exponential numbers with mean 1. There is one from each quantile, so that even
// a few have their share of large ones. They are shared: do not change them.
type draws struct {
	values  []float64 // in random order
	falling []float64 // the same, from the largest
	sums    []float64 // of the first n of those, for each n from zero
}

// excess returns the sum of what the draws have above a threshold.
func (d draws) excess(threshold float64) float64 {
	n := sort.Search(len(d.falling), func(i int) bool { return d.falling[i] <= threshold })
	return d.sums[n] - float64(n)*threshold
}

// keptDraws is how many answers of drawsFor are kept, at up to 1.5 MB each. It is tuned.
const keptDraws = 8

// recentDraws has those answers, the latest last. To draw costs more than the rest of an
// estimate, and links with as many polls in a period mostly ask for the same lengths.
var recentDraws struct {
	sync.Mutex
	all [][]draws
}

// drawsFor returns draws of each length. The same lengths get the same draws.
func drawsFor(lengths []int) []draws {
	r := &recentDraws
	r.Lock()
	i := slices.IndexFunc(r.all, func(all []draws) bool {
		return slices.EqualFunc(all, lengths, func(d draws, n int) bool { return len(d.values) == n })
	})
	if i >= 0 {
		all := r.all[i]
		r.all = append(slices.Delete(r.all, i, i+1), all)
		r.Unlock()
		return all
	}
	r.Unlock()

	all := draw(lengths)
	r.Lock()
	defer r.Unlock()
	r.all = append(slices.Delete(r.all, 0, max(0, len(r.all)+1-keptDraws)), all)
	return all
}

func draw(lengths []int) []draws {
	all, random := make([]draws, len(lengths)), rand.New(rand.NewPCG(1, 1))
	for i, n := range lengths {
		d := draws{make([]float64, n), make([]float64, n), make([]float64, n+1)}
		for at, rank := range random.Perm(n) {
			d.values[at] = -math.Log((float64(rank) + 1 - random.Float64()) / float64(n))
			d.falling[rank] = d.values[at]
		}
		floats.CumSum(d.sums[1:], d.falling)
		all[i] = d
	}
	return all
}
