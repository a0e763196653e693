package server_test

import (
	"math"
	"testing"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

func TestReduce(t *testing.T) {
	_, conn := serve(t)
	reduce := func(arrivals *qboundv1.Histogram, text string) (*qboundv1.ReduceResponse, error) {
		return qboundv1.NewAnalysisServiceClient(conn).Reduce(t.Context(), with(t, &qboundv1.ReduceRequest{Arrivals: arrivals}, text))
	}
	r, err := reduce(hbspQueue().GetArrivals(), "bins: 2 queue {service: 3 buffer: 5} hbsp {class_width: 1}")
	if err != nil {
		t.Fatal(err)
	}
	near(t, "mean queue", r.GetWhole().GetMeanQueue(), hbspMean)
	near(t, "loss ratio", r.GetWhole().GetLossRatio(), hbspLoss)
	// The upper bound is {2: 0.5, 5: 0.5}. Its loss is a share of the true mean, 2.85.
	upper, err := qboundv1.NewAnalysisServiceClient(conn).Solve(t.Context(), &qboundv1.SolveRequest{Queue: &qboundv1.Queue{Arrivals: r.GetUpper(), Service: 3, Buffer: 5}})
	if got := r.GetReduced().GetLossRatio(); err != nil || got.GetLower() > hbspLoss || math.Abs(got.GetUpper()-upper.GetLossRatio().GetUpper()*3.5/2.85) > 1e-9 {
		t.Errorf("the reduced loss ratio is %v, beside %v, %v", got, upper.GetLossRatio(), err)
	}
	if a := r.GetHbspApproximation(); math.Abs(a.GetLossRatio().GetValue()-hbspLoss) > 1e-6 || !a.GetMeanQueue().GetOutside() {
		t.Errorf("HBSP gave %v; want the loss nearly right, and the mean half a class out", a)
	}

	r, err = reduce(hbspQueue().GetArrivals(), "bins: 2 queue {service: 3 buffer: inf}")
	if mean := r.GetReduced().GetMeanQueue(); err != nil || !math.IsInf(mean.GetUpper(), 1) || !(mean.GetLower() < 4.5) || r.GetHbspApproximation() != nil {
		t.Errorf("got %v, %v; want only the upper bound unstable", r, err)
	}

	wide := new(qboundv1.Histogram)
	for i := range 20000 {
		wide.Values = append(wide.Values, float64(i))
	}
	for text, field := range map[string]string{
		"":                                     "bins",
		"bins: 10000":                          "bins",
		"accuracy: 1e-9":                       "accuracy",
		"accuracy: nan":                        "accuracy",
		"bins: 2 method: 9":                    "method",
		"bins: 2 reward {power: 1000}":         "reward",
		"bins: 2 reward {excess_over: nan}":    "reward",
		"bins: 2 reward {list {rewards: 1}}":   "reward.list",
		"bins: 2 queue {service: -1}":          "queue.service",
		"bins: 2 queue {buffer: 1e20} hbsp {}": "queue.buffer",
		"bins: 2 hbsp {overclass: 40000}":      "hbsp.overclass",
	} {
		_, err := reduce(wide, text)
		refused(t, err, field)
	}
}
