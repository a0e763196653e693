package server

import (
	"context"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/network"
)

func (a analysisService) SolveNetwork(ctx context.Context, req *qboundv1.SolveNetworkRequest) (*qboundv1.SolveNetworkResponse, error) {
	n, err := wire.ReadNetwork(req)
	if err != nil {
		return nil, err
	}
	detail, err := wire.ReadDetail("detail.", req.GetDetail())
	if err != nil {
		return nil, err
	}
	r, err := inTurn(ctx, a, func() (*network.Result, error) { return n.Solve(ctx) })
	if err != nil {
		return nil, err
	}
	return wire.NetworkResult(r, detail), nil
}
