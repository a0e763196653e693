package client

import (
	"context"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// The parts of a [SolveNetworkResponse] that concern the whole network.
type (
	// FlowBrackets are a node's figures in a model of the whole network.
	FlowBrackets = qboundv1.FlowBrackets
	// PathBrackets are a path's own figures in a model of the whole network.
	PathBrackets = qboundv1.PathBrackets
	// PathObserved is what happened to a path's own traffic in the replay.
	PathObserved = qboundv1.PathObserved
	// NetworkNote qualifies a network's figures.
	NetworkNote = qboundv1.NetworkNote
)

const (
	// maxNetworkBytes is the most that a server takes in a message, by default.
	maxNetworkBytes = 4 << 20
	// networkPieceValues is how many of a trace's values go in one message: 256 KiB.
	networkPieceValues = 1 << 15
)

// SolveNetwork brackets the steady state of a network with no cycle. Go by each flow's
// and path's Correlated brackets, or its Independent ones if it has none. The others are
// the decomposition's, and usually too low where they are marked as decomposed.
//
// Sources that are traces or raw samples may have 16,777,216 values in all. The rest of
// the request must fit one message of 4 MiB.
func (c *Client) SolveNetwork(ctx context.Context, req *SolveNetworkRequest) (*SolveNetworkResponse, error) {
	solve := c.analysis.SolveNetwork // which older servers have too
	if proto.Size(req) > maxNetworkBytes {
		solve = c.streamNetwork
	}
	resp, err := solve(ctx, req)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	return resp, nil
}

// streamNetwork sends req without its sources' samples, and then those in pieces.
func (c *Client) streamNetwork(ctx context.Context, req *SolveNetworkRequest, options ...grpc.CallOption) (*SolveNetworkResponse, error) {
	first := &qboundv1.StreamNetworkRequest{Network: &SolveNetworkRequest{
		Queues: req.GetQueues(), Splitters: req.GetSplitters(), Merges: req.GetMerges(), Links: req.GetLinks(), Unit: req.GetUnit(), Detail: req.GetDetail(),
	}}
	messages := []*qboundv1.StreamNetworkRequest{first}
	for _, s := range req.GetSources() {
		var values []float64
		if len(s.GetArrivals().GetProbabilities()) == 0 {
			values, s = s.GetArrivals().GetValues(), &NetworkSource{Name: s.GetName(), Trace: s.GetTrace()}
		}
		first.Network.Sources, first.ValueCounts = append(first.Network.Sources, s), append(first.ValueCounts, uint64(len(values)))
		for piece := range slices.Chunk(values, networkPieceValues) {
			messages = append(messages, &qboundv1.StreamNetworkRequest{Values: piece})
		}
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.networks.StreamNetwork(ctx, options...)
	if err != nil {
		return nil, err
	}
	for _, m := range messages {
		if stream.Send(m) != nil {
			break // the answer says why
		}
	}
	resp, err := stream.CloseAndRecv()
	return resp.GetResult(), err
}
