package client

import (
	"context"
	"errors"
	"io"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// The messages of [Client.SolveTandem].
type (
	// SolveTandemRequest describes exponential queues in a row.
	SolveTandemRequest = qboundv1.SolveTandemRequest
	// TandemScheme says which states the bounding chains keep.
	TandemScheme = qboundv1.TandemScheme
	// TandemProgress says which chain is being solved.
	TandemProgress = qboundv1.TandemProgress
	// TandemResult has each queue's brackets.
	TandemResult = qboundv1.TandemResult
	// TandemOrigin says where a bracket came from.
	TandemOrigin = qboundv1.TandemOrigin
	// TandemSource is what gave one end of a bracket.
	TandemSource = qboundv1.TandemSource
)

const (
	// TandemExact keeps every state.
	TandemExact = qboundv1.TandemScheme_TANDEM_SCHEME_EXACT
	// TandemFine keeps each queue within delta of the next in length.
	TandemFine = qboundv1.TandemScheme_TANDEM_SCHEME_FINE
	// TandemCoarse keeps all queues within delta of one another.
	TandemCoarse = qboundv1.TandemScheme_TANDEM_SCHEME_COARSE

	// TandemFromChain marks a bound from the exact or an aggregated chain.
	TandemFromChain = qboundv1.TandemSource_TANDEM_SOURCE_CHAIN
	// TandemFromLoneQueue marks a bound from the formula for an M/M/1/B queue.
	TandemFromLoneQueue = qboundv1.TandemSource_TANDEM_SOURCE_LONE_QUEUE
)

// SolveTandem brackets exponential queues in a row. Meanwhile it calls progress,
// unless that is nil, a few times a second.
func (c *Client) SolveTandem(ctx context.Context, req *SolveTandemRequest, progress func(*TandemProgress)) (*TandemResult, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var result *TandemResult
	stream, err := c.analysis.SolveTandem(ctx, req)
	for err == nil {
		var resp *qboundv1.SolveTandemResponse
		resp, err = stream.Recv()
		if r := resp.GetResult(); r != nil {
			result = r
		} else if p := resp.GetProgress(); p != nil && progress != nil {
			progress(p)
		}
	}
	switch {
	case !errors.Is(err, io.EOF):
		return nil, c.explain(ctx, err)
	case result == nil:
		return nil, errors.New("the server ended the call without a result")
	}
	return result, nil
}
