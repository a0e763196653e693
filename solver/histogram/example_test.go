package histogram_test

import (
	"context"
	"fmt"
	"log"

	"github.com/qbound/qbound/solver/histogram"
)

func ExampleHistogram_Reduce() {
	samples := histogram.Histogram{Values: []float64{64, 1500, 64, 80, 1400, 576, 1500, 64}}
	fmt.Println("mean", samples.Mean())
	for _, side := range []histogram.Side{histogram.Lower, histogram.Upper} {
		bound, err := samples.Reduce(context.Background(), 3, side)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("mean", bound.Mean(), "on", bound.Values, "with counts", bound.Weights)
	}
	// Output:
	// mean 656
	// mean 629 on [64 576 1400] with counts [4 1 3]
	// mean 674.5 on [80 576 1500] with counts [4 1 3]
}
