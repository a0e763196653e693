package server_test

import (
	"context"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

func TestSolveTandem(t *testing.T) {
	_, conn := serve(t)
	start := func(ctx context.Context, text string) qboundv1.AnalysisService_SolveTandemClient {
		stream, err := qboundv1.NewAnalysisServiceClient(conn).SolveTandem(ctx, with(t, &qboundv1.SolveTandemRequest{}, text))
		if err != nil {
			t.Fatal(err)
		}
		return stream
	}
	finish := func(stream qboundv1.AnalysisService_SolveTandemClient) (*qboundv1.TandemResult, error) {
		for {
			if m, err := stream.Recv(); m.GetProgress() == nil {
				return m.GetResult(), err
			}
		}
	}

	// With all rates 1 and buffers of 1, the second queue is full 3/8 of the time.
	const pair = "arrival_rate: 1 service_rates: [1, 1] buffers: [1, 1] "
	r, err := finish(start(t.Context(), pair+"max_loss {value: 0.4}"))
	if err != nil || r.GetStates() != 4 || r.GetVerdict() != qboundv1.Verdict_VERDICT_VIOLATED {
		t.Fatalf("got %v, %v; want 4 states, and the limit violated", r, err)
	}
	near(t, "P(first full)", r.GetFullProbability()[0], 0.5)
	near(t, "P(second full)", r.GetFullProbability()[1], 0.375)

	for field, text := range map[string]string{"scheme": "scheme: 9", "max_loss": "max_loss {}", "time": "time: nan", "buffers": "buffers: 3"} {
		_, err := finish(start(t.Context(), pair+text))
		refused(t, err, field)
	}

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	long := start(ctx, "arrival_rate: 1 service_rates: [1, 1] buffers: [999, 999] time: 3e5")
	if m, err := long.Recv(); m.GetProgress().GetQueue() == 0 {
		t.Fatalf("got %v, %v; want progress", m, err)
	}
	cancel()
	if _, err := finish(long); status.Code(err) != codes.Canceled {
		t.Errorf("got %v, want a cancelled call", err)
	}
}
