package client_test

import (
	"context"
	"fmt"

	"github.com/qbound/qbound/client"
)

func ExampleClient_SolveTandem() {
	c, stop := connect()
	defer stop()

	r, err := c.SolveTandem(context.Background(), &client.SolveTandemRequest{
		ArrivalRate:  3,
		ServiceRates: []float64{2, 6},
		Buffers:      []uint32{10, 10},
	}, nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	full := r.GetFullProbability()[1]
	fmt.Printf("%d states: %.3g <= P(second queue full) <= %.3g\n", r.GetStates(), full.GetLower(), full.GetUpper())
	// Output: 121 states: 7.25e-06 <= P(second queue full) <= 7.25e-06
}
