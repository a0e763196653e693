package server

import (
	"sync"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/tandem"
)

func (a analysisService) SolveTandem(req *qboundv1.SolveTandemRequest, stream qboundv1.AnalysisService_SolveTandemServer) error {
	t, err := wire.ReadTandem(req)
	if err != nil {
		return err
	}
	var (
		sending sync.Mutex
		sentAt  time.Time
	)
	// progress never blocks, since its caller is in the middle of a turn.
	progress := func(p tandem.Progress) {
		if time.Since(sentAt) < progressInterval || !sending.TryLock() {
			return
		}
		sentAt = time.Now()
		go func() {
			defer sending.Unlock()
			// A failed send also ends the stream's context, and so the solve.
			_ = stream.Send(&qboundv1.SolveTandemResponse{Event: &qboundv1.SolveTandemResponse_Progress{Progress: wire.TandemProgress(p)}})
		}()
	}
	ctx := stream.Context()
	result, err := inTurn(ctx, a, func() (*qboundv1.TandemResult, error) { return t.Solve(ctx, progress) })
	sending.Lock()
	defer sending.Unlock()
	if err != nil {
		return err
	}
	return stream.Send(&qboundv1.SolveTandemResponse{Event: &qboundv1.SolveTandemResponse_Result{Result: result}})
}
