package server

import (
	"context"
	"errors"
	"io"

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

type networkService struct {
	qboundv1.UnimplementedNetworkServiceServer
}

func (networkService) StreamNetwork(stream qboundv1.NetworkService_StreamNetworkServer) error {
	part, err := stream.Recv()
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	in, err := wire.OpenNetworkStream(part)
	if err != nil {
		return err
	}
	for {
		if err := in.Add(part.GetValues()); err != nil {
			return err
		}
		part, err = stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		if part.GetNetwork() != nil || len(part.GetValueCounts()) > 0 {
			return wire.Invalid("network", "only the first message may have it, or value_counts; start another call to change them")
		}
	}
	req, err := in.Request()
	if err != nil {
		return err
	}
	result, err := analysisService{}.SolveNetwork(stream.Context(), req)
	if err != nil {
		return err
	}
	return stream.SendAndClose(&qboundv1.StreamNetworkResponse{Result: result})
}
