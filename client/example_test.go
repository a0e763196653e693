package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/server"
)

// connect returns a client of a server in this process. To reach qbound serve,
// write client.New("127.0.0.1:7433") instead.
func connect() (c *client.Client, stop func()) {
	srv, err := server.New(server.Config{})
	if err != nil {
		log.Fatal(err)
	}
	c, err = client.New("in-process", client.WithDialer(srv.Dial))
	if err != nil {
		log.Fatal(err)
	}
	return c, func() {
		if err := errors.Join(c.Close(), srv.Shutdown(context.Background())); err != nil {
			log.Fatal(err)
		}
	}
}

func ExampleClient_Analyze() {
	c, stop := connect()
	defer stop()

	link := &client.Settings{
		Slot:                  durationpb.New(time.Second),
		Period:                durationpb.New(4 * time.Second),
		CapacityBitsPerSecond: 1000,
		BufferBits:            1000,
	}
	traffic := client.Bits([]float64{
		1000, 0, 1000, 0,
		0, 0, 2000, 2000,
	})
	for report, err := range c.Analyze(context.Background(), link, traffic) {
		if err != nil {
			fmt.Println(err)
			return
		}
		fmt.Printf("period %d: lost %.4f of the traffic; the model loses at most %.4f\n", report.GetPeriod(),
			report.GetObserved().GetLossRatio(), report.GetIndependent().GetAverage().GetLossRatio().GetUpper())
	}
	// Output:
	// period 0: lost 0.0000 of the traffic; the model loses at most 0.0000
	// period 1: lost 0.2500 of the traffic; the model loses at most 0.1875
}

// bursts returns 2,000 slots. Each hundred has ten of 5,000 bits, and then
// ninety of 1,000.
func bursts() []float64 {
	hundred := append(slices.Repeat([]float64{5000}, 10), slices.Repeat([]float64{1000}, 90)...)
	return slices.Repeat(hundred, 20)
}

func ExampleClient_Analyze_objective() {
	c, stop := connect()
	defer stop()

	link := &client.Settings{
		Slot:                  durationpb.New(time.Second),
		CapacityBitsPerSecond: 2000,
		BufferBits:            20_000,
		Objective:             &client.Objective{MaxLossRatio: 0.01},
	}
	for report, err := range c.Analyze(context.Background(), link, client.Bits(bursts())) {
		if err != nil {
			fmt.Println(err)
			return
		}
		fmt.Println("independence holds:", report.GetIndependenceHolds())
		fmt.Println(report.GetLeadingModel(), report.GetVerdict())
	}
	// Output:
	// independence holds: false
	// MODEL_CORRELATED VERDICT_VIOLATED
}

func ExampleWithEnvelope() {
	c, stop := connect()
	defer stop()

	link := &client.Settings{
		Slot:                  durationpb.New(time.Second),
		Period:                durationpb.New(4 * time.Second),
		CapacityBitsPerSecond: 1000,
		BufferBits:            4000,
	}
	traffic := client.Bits([]float64{
		2000, 0, 0, 0,
		2000, 0, 2000, 0,
	})
	envelope := client.WithEnvelope(func(e *client.Envelope) {
		fmt.Printf("over %d periods, P(full) is at most %.4f\n", e.GetPeriods(), e.GetBound().GetFullProbability().GetUpper())
	})
	for _, err := range c.Analyze(context.Background(), link, traffic, envelope) {
		if err != nil {
			fmt.Println(err)
			return
		}
	}
	// Output: over 2 periods, P(full) is at most 0.2000
}

func ExampleClient_Size() {
	c, stop := connect()
	defer stop()

	size, err := c.Size(context.Background(), &client.SizeRequest{
		Find: client.ResourceCapacity,
		Settings: &client.Settings{
			Slot:       durationpb.New(time.Second),
			BufferBits: 20_000,
			Objective:  &client.Objective{MaxLossRatio: 0.01},
		},
	}, client.Bits(bursts()))
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Printf("a mean of %.1f kbit/s needs %.1f kbit/s\n", size.GetMeanRateBitsPerSecond()/1000, size.GetRecommended()/1000)
	// Output: a mean of 1.4 kbit/s needs 2.9 kbit/s
}

func ExampleClient_Solve() {
	c, stop := connect()
	defer stop()

	// The queue steps up or down with equal chances, so 0 to 4 are equally likely.
	steady, err := c.Solve(context.Background(), &client.SolveRequest{Queue: &client.Queue{
		Arrivals: &client.Histogram{Values: []float64{0, 2}, Probabilities: []float64{0.5, 0.5}},
		Service:  1,
		Buffer:   4,
	}})
	if err != nil {
		fmt.Println(err)
		return
	}
	full := steady.GetFullProbability()
	fmt.Printf("%.6f <= P(full) <= %.6f\n", full.GetLower(), full.GetUpper())
	// Output: 0.200000 <= P(full) <= 0.200000
}

func ExampleClient_Transient() {
	c, stop := connect()
	defer stop()

	req := &client.TransientRequest{
		Queue: &client.Queue{Arrivals: &client.Histogram{Values: []float64{0, 2}}, Service: 1, Buffer: 4},
		Slots: 3,
	}
	for state, err := range c.Transient(context.Background(), req) {
		if err != nil {
			fmt.Println(err)
			return
		}
		fmt.Printf("slot %d: a mean queue of at most %.2f\n", state.GetSlot(), state.GetMeanQueue().GetUpper())
	}
	// Output:
	// slot 1: a mean queue of at most 0.50
	// slot 2: a mean queue of at most 0.75
	// slot 3: a mean queue of at most 1.00
}

func ExampleFieldError() {
	c, stop := connect()
	defer stop()

	_, err := c.Solve(context.Background(), &client.SolveRequest{Queue: &client.Queue{
		Arrivals: &client.Histogram{Values: []float64{0, 2}},
		Service:  -1,
	}})
	if refusal, ok := errors.AsType[*client.FieldError](err); ok {
		fmt.Println("mend", refusal.Field)
	}
	// Output: mend queue.service
}

func ExampleClient_SolveNetwork() {
	c, stop := connect()
	defer stop()

	resp, err := c.SolveNetwork(context.Background(), &client.SolveNetworkRequest{
		Sources: []*client.NetworkSource{{Name: "users", Arrivals: &client.Histogram{Values: []float64{0, 2}}}},
		Queues: []*client.NetworkQueue{
			{Name: "edge", Input: "users", Service: 1, Buffer: 4},
			{Name: "core", Input: "edge", Service: 1, Buffer: 4},
		},
	})
	if err != nil {
		fmt.Println(err)
		return
	}
	for _, flow := range resp.GetFlows()[1:] {
		fmt.Printf("%s loses %.3f; decomposed: %t\n", flow.GetName(), flow.GetLossRatio().GetUpper(), flow.GetDecomposed())
	}
	// Output:
	// edge loses 0.100; decomposed: false
	// core loses 0.000; decomposed: true
}
