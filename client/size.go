package client

import (
	"context"
	"iter"
	"sync/atomic"
)

// Size finds the least capacity or buffer with which the traffic from source
// meets the request's objective in every period. A size is infinite if none
// would do. It describes this traffic, and is no forecast.
//
// Source is as for [Client.Analyze], and runs on a goroutine of its own. If it
// fails, its error comes unchanged and nothing is sized. Size does not wait for
// a source that is blocked.
func (c *Client) Size(ctx context.Context, req *SizeRequest, source iter.Seq2[*Samples, error]) (*SizeResponse, error) {
	callCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.analysis.Size(callCtx)
	if err != nil {
		return nil, c.explain(ctx, err)
	}

	wrap := func(v *Samples) *SizeRequest { return &SizeRequest{Samples: v} }
	var failure atomic.Pointer[error] // the source's; set before the call is cancelled
	go func() {
		if err := send(stream.Send, req, source, wrap); err != nil {
			failure.Store(&err)
			cancel()
			return
		}
		_ = stream.CloseSend() // never fails; RecvMsg tells how the call ended
	}()

	resp := new(SizeResponse)
	if err := stream.RecvMsg(resp); err != nil {
		if failed := failure.Load(); failed != nil {
			return nil, *failed
		}
		return nil, c.explain(ctx, err)
	}
	return resp, nil
}
