package client

import (
	"context"
	"errors"
	"io"
	"iter"
	"sync/atomic"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// An AnalyzeOption changes one call of [Client.Analyze].
type AnalyzeOption func(*analyzeOptions)

type analyzeOptions struct {
	progress func(*Progress)
	envelope func(*Envelope)
	counts   func(*SampleCounts)
}

// WithProgress has f called while a long solve is stepping. It runs on the
// goroutine that ranges over the reports.
func WithProgress(f func(*Progress)) AnalyzeOption {
	return func(o *analyzeOptions) { o.progress = f }
}

// WithEnvelope asks for one bound over all of the periods, and has f called with
// it after the last report, on the goroutine that ranges over the reports. If
// the call ends in an error, f is not called.
func WithEnvelope(f func(*Envelope)) AnalyzeOption {
	return func(o *analyzeOptions) { o.envelope = f }
}

// WithCounts has f called after the last report with what was amiss with the
// readings, on the goroutine that ranges over the reports. For volumes, or if
// the call ends in an error, f may not be called.
func WithCounts(f func(*SampleCounts)) AnalyzeOption {
	return func(o *analyzeOptions) { o.counts = f }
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
func (c *Client) Analyze(ctx context.Context, settings *Settings, source iter.Seq2[*Samples, error], opts ...AnalyzeOption) iter.Seq2[*PeriodReport, error] {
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

		first := &qboundv1.AnalyzeRequest{Settings: settings, Progress: o.progress != nil, Envelope: o.envelope != nil}
		wrap := func(v *Samples) *qboundv1.AnalyzeRequest { return &qboundv1.AnalyzeRequest{Samples: v} }
		onePeriod := settings.GetPeriod().AsDuration() == 0
		var failure atomic.Pointer[error] // the source's; set before the server can tell
		go func() {
			if err := send(stream.Send, first, source, wrap); err != nil {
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
			case failed != nil && (err != nil || report.GetShort() || resp.GetEnvelope() != nil):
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
			case resp.GetEnvelope() != nil && o.envelope != nil:
				o.envelope(resp.GetEnvelope())
			case resp.GetCounts() != nil && o.counts != nil:
				o.counts(resp.GetCounts())
			}
		}
	}
}
