package client_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
)

// link sends 2 bits in each one-second slot, and holds 4.
func link(periodSlots int) *client.Settings {
	return &client.Settings{
		Slot:                  durationpb.New(time.Second),
		Period:                durationpb.New(time.Duration(periodSlots) * time.Second),
		CapacityBitsPerSecond: 2,
		BufferBits:            4,
	}
}

// batches yields each batch, and then err if there is one.
func batches(err error, list ...*client.Samples) iter.Seq2[*client.Samples, error] {
	return func(yield func(*client.Samples, error) bool) {
		for _, batch := range list {
			if !yield(batch, nil) {
				return
			}
		}
		if err != nil {
			yield(nil, err)
		}
	}
}

// stalled yields one batch, and then blocks until the test ends.
func stalled(t *testing.T, bits ...float64) iter.Seq2[*client.Samples, error] {
	return func(yield func(*client.Samples, error) bool) {
		if yield(&client.Samples{Bits: bits}, nil) {
			<-t.Context().Done()
		}
	}
}

func ones(n int) []float64 { return slices.Repeat([]float64{1}, n) }

func TestAnalyzeSplitsLargeBatches(t *testing.T) {
	const gap, known, trailingGap = 7, 600_000, 3 // the known slots take 4.8 MB
	c, _, _ := overLoopback(t)
	reports, err := collect(t, c.Analyze(t.Context(), link(0), batches(nil,
		&client.Samples{FirstSlot: gap, Bits: ones(known)},
		&client.Samples{FirstSlot: gap + known + trailingGap},
	)))
	if err != nil || len(reports) != 1 {
		t.Fatalf("got %d reports and %v, want one report", len(reports), err)
	}
	if r := reports[0]; r.GetSlots() != gap+known+trailingGap || r.GetMissingSlots() != gap+trailingGap || r.GetArrivedBits() != known {
		t.Errorf("got %d slots, %d missing, with %v bits", r.GetSlots(), r.GetMissingSlots(), r.GetArrivedBits())
	}
}

func TestAnalyzeReportsShortLastPeriod(t *testing.T) {
	reports, err := collect(t, inProcess(t).Analyze(t.Context(), link(4), client.Bits(ones(10))))
	if err != nil || len(reports) != 3 || !reports[2].GetShort() || reports[2].GetSlots() != 2 {
		t.Errorf("got %v and %v, want two whole periods and one of 2 slots", reports, err)
	}
}

func TestAnalyzeWhenSourceFails(t *testing.T) {
	c := inProcess(t)
	broken := errors.New("the source broke")
	for _, test := range []struct{ period, slots, want int }{
		{4, 0, 0}, {4, 3, 0}, {4, 4, 1}, {4, 11, 2}, {4, 400, 100}, {0, 0, 0}, {0, 11, 0},
	} {
		t.Run(fmt.Sprintf("%d slots in periods of %d", test.slots, test.period), func(t *testing.T) {
			source := batches(broken, &client.Samples{Bits: ones(test.slots)})
			reports, err := collect(t, c.Analyze(t.Context(), link(test.period), source))
			if len(reports) != test.want || !errors.Is(err, broken) {
				t.Errorf("got %d reports and %v, want %d and the source's error", len(reports), err, test.want)
			}
		})
	}
}

func TestAnalyzeSendsWhileItReceives(t *testing.T) {
	const periods = 5
	reported := make(chan struct{}, periods)
	lockstep := func(yield func(*client.Samples, error) bool) {
		for range periods {
			if !yield(&client.Samples{Bits: ones(4)}, nil) {
				return
			}
			<-reported
		}
	}
	var next uint32
	for report, err := range inProcess(t).Analyze(t.Context(), link(4), lockstep) {
		if err != nil || report.GetPeriod() != next {
			t.Fatalf("got %v and %v, want period %d", report, err, next)
		}
		next++
		reported <- struct{}{}
	}
	if next != periods {
		t.Errorf("got %d reports, want %d", next, periods)
	}
}

func TestLeavingAnalyzeStopsEverything(t *testing.T) {
	c := inProcess(t)
	if _, err := c.Solve(t.Context(), &client.SolveRequest{Queue: walk(4)}); err != nil { // connects
		t.Fatal(err)
	}
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	endless := func(yield func(*client.Samples, error) bool) {
		for more := true; more; {
			more = yield(&client.Samples{Bits: ones(1000)}, nil)
		}
	}
	for _, err := range c.Analyze(t.Context(), link(100), endless) {
		if err != nil {
			t.Fatal(err)
		}
		break
	}
}

func TestAnalyzeDoesNotWaitForBlockedSource(t *testing.T) {
	// after runs do once the first report is in, and returns the call's error.
	after := func(ctx context.Context, t *testing.T, c *client.Client, do func()) error {
		for _, err := range c.Analyze(ctx, link(2), stalled(t, 1, 1, 1)) {
			if err != nil {
				return err
			}
			do()
		}
		return nil
	}
	t.Run("cancelled", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		if err := after(ctx, t, inProcess(t), cancel); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want context.Canceled", err)
		}
	})
	t.Run("server gone", func(t *testing.T) {
		c, _, kill := overLoopback(t)
		if err := after(t.Context(), t, c, kill); status.Code(err) != codes.Unavailable {
			t.Errorf("got %v, want Unavailable", err)
		}
	})
	t.Run("refused", func(t *testing.T) {
		_, err := collect(t, inProcess(t).Analyze(t.Context(), link(2), stalled(t, -1)))
		if status.Code(err) != codes.InvalidArgument {
			t.Errorf("got %v, want InvalidArgument", err)
		}
	})
}

func TestAnalyzeReportsProgress(t *testing.T) {
	// At load 1, a deep buffer takes far longer to couple than this test waits.
	deep := link(0)
	deep.BufferBits = 60_000
	deep.Solver = &client.SolverOptions{Method: client.MethodCoupling, Unit: 1}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var seen *client.Progress
	_, err := collect(t, inProcess(t).Analyze(ctx, deep, client.Bits(slices.Repeat([]float64{1, 3}, 30_000)),
		client.WithProgress(func(p *client.Progress) {
			seen = p
			cancel()
		})))
	if !errors.Is(err, context.Canceled) || seen.GetCells() != 60_000 || seen.GetStepsDone() > seen.GetSteps() {
		t.Errorf("got progress %v and %v", seen, err)
	}
}
