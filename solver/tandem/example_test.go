package tandem_test

import (
	"context"
	"fmt"
	"log"

	"github.com/qbound/qbound/solver/tandem"
)

// Each arrival joins two queues at once. Keeping them within 3 of each other, by
// lengthening the shorter, bounds the mean of the longer from above.
func ExampleChain() {
	const buffer = 30
	chain := tandem.Chain{
		Start: []int{0, 0},
		Events: []tandem.Event{
			{Rate: 1, Apply: func(x []int) { x[0], x[1] = min(x[0]+1, buffer), min(x[1]+1, buffer) }},
			{Rate: 3, Apply: func(x []int) { x[0] = max(x[0]-1, 0) }},
			{Rate: 3, Apply: func(x []int) { x[1] = max(x[1]-1, 0) }},
		},
	}
	longer := func(x []int) float64 { return float64(max(x[0], x[1])) }
	for _, aggregate := range []func([]int){nil, func(x []int) { x[0], x[1] = max(x[0], x[1]-3), max(x[1], x[0]-3) }} {
		chain.Aggregate = aggregate
		means, states, err := chain.Solve(context.Background(), tandem.Options{}, longer)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%d states: %.3f\n", states, means[0].Upper)
	}
	// Output:
	// 961 states: 0.729
	// 205 states: 0.733
}
