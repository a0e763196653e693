package server

import (
	"context"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/wire"
)

func (a analysisService) Reduce(ctx context.Context, req *qboundv1.ReduceRequest) (*qboundv1.ReduceResponse, error) {
	r, err := wire.ReadReduction(req)
	if err != nil {
		return nil, err
	}
	return inTurn(ctx, a, func() (*qboundv1.ReduceResponse, error) { return r.Solve(ctx) })
}
