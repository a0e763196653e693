package client_test

import (
	"context"
	"fmt"

	"github.com/qbound/qbound/client"
)

func ExampleClient_Reduce() {
	c, stop := connect()
	defer stop()

	r, err := c.Reduce(context.Background(), &client.ReduceRequest{
		Arrivals: &client.Histogram{Values: []float64{1, 2, 8, 9}},
		Size:     &client.ReduceToBins{Bins: 2},
	})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(r.GetLower().GetValues(), r.GetUpper().GetValues())
	fmt.Println(r.GetLowerMeanReward(), r.GetMeanReward(), r.GetUpperMeanReward())
	// Output:
	// [1 8] [2 9]
	// 4.5 5 5.5
}
