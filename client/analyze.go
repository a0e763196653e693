package client

import (
	"context"
	"errors"
	"io"
	"iter"
	"sync/atomic"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// maxBatchSlots keeps a message within 32 KiB. For a larger one, gRPC takes and
// clears a buffer of 1 MiB at each end.
const maxBatchSlots = 4000

// Bits returns a source of consecutive slots, from the bits that arrived in
// each. The slice is not copied.
func Bits(bits []float64) iter.Seq2[*Volumes, error] {
	return func(yield func(*Volumes, error) bool) {
		yield(&Volumes{Bits: bits}, nil)
	}
}

// An AnalyzeOption changes one call of [Client.Analyze].
type AnalyzeOption func(*analyzeOptions)

type analyzeOptions struct {
	progress func(*Progress)
}

// WithProgress has f called while a long solve is stepping. It runs on the
// goroutine that ranges over the reports.
func WithProgress(f func(*Progress)) AnalyzeOption {
	return func(o *analyzeOptions) { o.progress = f }
}

// Analyze sends a link's traffic from source, and yields a report as each
// period closes, in order. Batches may be of any size. Package
// [github.com/qbound/qbound/client/source] makes sources from files, and [Bits]
// from a slice.
//
// An error is the last thing yielded. If source fails, the periods that had
// closed are still reported, and then its error comes unchanged; the open
// period is dropped, since its traffic is not all there.
//
// Source runs on a goroutine of its own. Leaving the loop early cancels the
// call, and stops source at its next batch: Analyze does not wait for a source
// that is blocked.
func (c *Client) Analyze(ctx context.Context, settings *Settings, source iter.Seq2[*Volumes, error], opts ...AnalyzeOption) iter.Seq2[*PeriodReport, error] {
	var o analyzeOptions
	for _, opt := range opts {
		opt(&o)
	}
	return func(yield func(*PeriodReport, error) bool) {
		callCtx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := c.analysis.Analyze(callCtx)
		if err != nil {
			yield(nil, c.explain(ctx, err))
			return
		}

		first := &qboundv1.AnalyzeRequest{Settings: settings, Progress: o.progress != nil}
		onePeriod := settings.GetPeriod().AsDuration() == 0
		var failure atomic.Pointer[error] // the source's; set before the server can tell
		go func() {
			if err := send(stream, first, source); err != nil {
				failure.Store(&err)
				if onePeriod { // none has closed, so there is nothing to wait for
					cancel()
					return
				}
			}
			_ = stream.CloseSend() // never fails; Recv tells how the call ended
		}()

		for {
			resp, err := stream.Recv()
			report := resp.GetReport()
			switch failed := failure.Load(); {
			case failed != nil && (err != nil || report.GetShort()):
				yield(nil, *failed)
				return
			case errors.Is(err, io.EOF):
				return
			case err != nil:
				yield(nil, c.explain(ctx, err))
				return
			case report != nil:
				if !yield(report, nil) {
					return
				}
			case resp.GetProgress() != nil && o.progress != nil:
				o.progress(resp.GetProgress())
			}
		}
	}
}

// send sends first and then the source's batches, until either the source or
// the call ends. It returns the source's error; the call's comes from Recv.
func send(stream qboundv1.AnalysisService_AnalyzeClient, first *qboundv1.AnalyzeRequest, source iter.Seq2[*Volumes, error]) error {
	sent := func(req *qboundv1.AnalyzeRequest) bool { return stream.Send(req) == nil }
	if !sent(first) {
		return nil
	}
	for batch, err := range source {
		if err != nil {
			return err
		}
		for piece := range split(batch) {
			if !sent(&qboundv1.AnalyzeRequest{Volumes: piece}) {
				return nil
			}
		}
	}
	return nil
}

// split cuts a batch into pieces of at most maxBatchSlots. An empty batch is
// one piece, since it may mark a gap.
func split(batch *Volumes) iter.Seq[*Volumes] {
	return func(yield func(*Volumes) bool) {
		firstSlot, bits := batch.GetFirstSlot(), batch.GetBits()
		for {
			n := min(len(bits), maxBatchSlots)
			if !yield(&Volumes{FirstSlot: firstSlot, Bits: bits[:n]}) || n == len(bits) {
				return
			}
			firstSlot, bits = 0, bits[n:] // zero means "the next slot"
		}
	}
}
