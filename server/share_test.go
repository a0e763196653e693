package server_test

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

// startLongTandem starts a solve of minutes, and returns once it is under way or refused.
func startLongTandem(ctx context.Context, conn *grpc.ClientConn) error {
	stream, err := qboundv1.NewAnalysisServiceClient(conn).SolveTandem(ctx, &qboundv1.SolveTandemRequest{
		ArrivalRate: 1, ServiceRates: []float64{1, 1}, Buffers: []uint32{400, 400}, Time: 3e5,
	})
	if err == nil {
		_, err = stream.Recv()
	}
	return err
}

func solveWalk(ctx context.Context, conn *grpc.ClientConn, buffer float64) error {
	_, err := qboundv1.NewAnalysisServiceClient(conn).Solve(ctx, &qboundv1.SolveRequest{
		Queue:  &qboundv1.Queue{Arrivals: &qboundv1.Histogram{Values: []float64{0, 1, 4}}, Service: 2, Buffer: buffer},
		Solver: &qboundv1.SolverOptions{Unit: 1},
	})
	return err
}

// drain returns the error that ends a stream, or nil if it ends well.
func drain[M any](recv func() (M, error)) error {
	for {
		if _, err := recv(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func TestLongTandemsDoNotBlockATrivialSolve(t *testing.T) {
	_, conn := serveWith(t, server.Config{Limits: server.Limits{Solves: 1}})
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	if err := errors.Join(startLongTandem(ctx, conn), startLongTandem(ctx, conn), solveWalk(ctx, conn, 10)); err != nil {
		t.Fatal(err)
	}
}

func TestAnalysisTimeLimit(t *testing.T) {
	_, conn := serveWith(t, server.Config{Limits: server.Limits{AnalysisTime: 50 * time.Millisecond}})
	namesLimit(t, drain(startAnalyze(t, conn, endlessPeriod()...).Recv), codes.ResourceExhausted, "50ms", "--max-analysis-time")

	// Each of its steps is short, but they count together.
	stream, err := qboundv1.NewAnalysisServiceClient(conn).Transient(t.Context(), &qboundv1.TransientRequest{
		Queue: &qboundv1.Queue{Arrivals: &qboundv1.Histogram{Values: []float64{1, 3}}, Service: 2, Buffer: 1000}, Slots: 1 << 24, Every: 100,
	})
	if err != nil {
		t.Fatal(err)
	}
	namesLimit(t, drain(stream.Recv), codes.ResourceExhausted, "--max-analysis-time")
}

func TestALongTraceHasTheLimitsForEachPeriod(t *testing.T) {
	const limit = 500 * time.Millisecond
	_, conn := serveWith(t, server.Config{Limits: server.Limits{AnalysisTime: limit, AnalysisMemory: 8 << 20}})
	stream, err := qboundv1.NewAnalysisServiceClient(conn).Analyze(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	req := &qboundv1.AnalyzeRequest{Settings: settings(1000)}
	for sent, began := 0, time.Now(); sent < 100 || time.Since(began) < 3*limit; sent++ {
		req.Samples = volumes(0, slices.Repeat([]float64{1, 5, 2, 4}, 250)...)
		_ = stream.Send(req) // Recv has the error
		if _, err := stream.Recv(); err != nil {
			t.Fatalf("period %d: %v", sent, err)
		}
		req.Settings = nil
	}
}

func TestAnalysisMemoryLimit(t *testing.T) {
	_, conn := serveWith(t, server.Config{Limits: server.Limits{AnalysisMemory: 32 << 20}})
	neverFits := func(err error) {
		t.Helper()
		namesLimit(t, err, codes.ResourceExhausted, "32MiB", "ask for less", "--max-analysis-memory")
	}
	neverFits(solveWalk(t.Context(), conn, 1e6))
	// One sample, after a long gap.
	neverFits(drain(startAnalyze(t, conn, &qboundv1.AnalyzeRequest{Settings: settings(1 << 24), Samples: volumes(1<<23, 1)}).Recv))

	ctx, cancel := context.WithCancel(t.Context())
	if err := startLongTandem(ctx, conn); err != nil {
		t.Fatal(err)
	}
	namesLimit(t, startLongTandem(ctx, conn), codes.ResourceExhausted, "others hold", "retry")
	if err := solveWalk(ctx, conn, 10); err != nil {
		t.Errorf("a small solve beside it: %v", err)
	}
	cancel()
	for deadline := time.Now().Add(time.Minute); startLongTandem(t.Context(), conn) != nil; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the memory was not given back")
		}
	}
}
