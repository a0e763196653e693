package client

import (
	"context"
	"errors"
	"io"
	"iter"
)

// Solve brackets one queue's steady state.
func (c *Client) Solve(ctx context.Context, req *SolveRequest) (*SolveResponse, error) {
	resp, err := c.analysis.Solve(ctx, req)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	return resp, nil
}

// Transient yields gmin, gcur and gmax as they move, slot by slot. An error is
// the last thing yielded. Leaving the loop early cancels the call.
func (c *Client) Transient(ctx context.Context, req *TransientRequest) iter.Seq2[*TransientResponse, error] {
	return func(yield func(*TransientResponse, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := c.analysis.Transient(ctx, req)
		for err == nil {
			var resp *TransientResponse
			resp, err = stream.Recv()
			if err == nil && !yield(resp, nil) {
				return
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(nil, c.explain(ctx, err))
		}
	}
}
