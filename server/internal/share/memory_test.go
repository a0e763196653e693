package share

import (
	"context"
	"math/rand/v2"
	"runtime/debug"
	"runtime/metrics"
	"testing"
	"time"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/tandem"
	"github.com/qbound/qbound/solver/traffic"
)

// inUse returns the memory that the process has taken from the system, garbage included.
func inUse() int64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
}

// bursty returns n samples with a mean of 1.
func bursty(n int) []float64 {
	rng, samples := rand.New(rand.NewPCG(1, 1)), make([]float64, n)
	for i := range samples {
		samples[i] = rng.ExpFloat64()
	}
	return samples
}

func onePeriod(q queue.Queue, slots int, o queue.Options) func(context.Context) error {
	return func(ctx context.Context) error {
		p, err := q.Period(ctx, queue.Load{Arrivals: histogram.Histogram{Values: bursty(5000)}}, slots, o)
		if err == nil {
			_, err = p.Run(ctx, queue.Empty())
		}
		return err
	}
}

func oneTandem(buffers []int, o tandem.Options) func(context.Context) error {
	return func(ctx context.Context) error {
		row := tandem.Tandem{ArrivalRate: 0.7, ServiceRates: []float64{1, 1, 1, 1, 1, 1}[:len(buffers)], Buffers: buffers}
		_, err := row.Solve(ctx, o)
		return err
	}
}

func oneTrace(bits []float64) func(context.Context) error {
	return func(ctx context.Context) error {
		if _, err := JobOf(ctx).Reserve(int64(len(bits)) * BytesPerSlot); err != nil {
			return err
		}
		a, err := traffic.NewAnalyzer(traffic.Settings{Slot: time.Second, Capacity: 1.5, Buffer: 10}, func(*traffic.Report) error { return nil })
		if err != nil {
			return err
		}
		if err := a.Add(ctx, traffic.Batch{Bits: bits}); err != nil {
			return err
		}
		return a.Finish(ctx)
	}
}

// BenchmarkMemory compares what solves reserve with what the process then takes.
func BenchmarkMemory(b *testing.B) {
	for _, test := range []struct {
		name  string
		solve func(context.Context) error
	}{
		{"direct", onePeriod(queue.Queue{Service: 1.05, Buffer: 27}, 100_000, queue.Options{Unit: 1e-4})},
		{"direct with long moves", onePeriod(queue.Queue{Service: 1.05, Buffer: 2.7}, 100_000, queue.Options{Unit: 1e-5})},
		{"stepping", onePeriod(queue.Queue{Service: 1.05, Buffer: 2.7}, 5, queue.Options{Unit: 1e-5, Method: queue.Coupling})},
		{"leaping", onePeriod(queue.Queue{Service: 1, Buffer: 330}, 5000, queue.Options{Unit: 1e-2})},
		{"tandem of 2", oneTandem([]int{500, 500}, tandem.Options{Tolerance: 0.5})},
		{"tandem of 6", oneTandem([]int{7, 7, 7, 7, 7, 7}, tandem.Options{Tolerance: 0.5})},
		{"tandem at a time", oneTandem([]int{22, 22, 22, 22}, tandem.Options{Time: 1})},
		{"trace", oneTrace(bursty(1 << 21))},
	} {
		b.Run(test.name, func(b *testing.B) {
			for b.Loop() {
				debug.FreeOSMemory()
				debug.FreeOSMemory() // pools are emptied by the second collection
				p, before := NewPool(1, Limits{}), inUse()
				j, done := p.Start(b.Context()), make(chan error)
				go func() { done <- j.End(test.solve(j)) }()
				var reserved, used int64
				for sample := time.Tick(time.Millisecond); done != nil; {
					select {
					case err := <-done:
						if err != nil {
							b.Fatal(err)
						}
						done = nil
					case <-sample:
					}
					p.mu.Lock()
					reserved, used = max(reserved, p.held), max(used, inUse()-before)
					p.mu.Unlock()
				}
				b.ReportMetric(float64(used)/1e6, "peak-MB")
				b.ReportMetric(float64(reserved)/float64(used), "estimate/peak")
			}
		})
	}
}
