package server

import (
	"cmp"
	"context"
	"errors"
	"io"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/status"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/link/ingest"
	"github.com/qbound/qbound/server/internal/slots"
)

// A stream is read only while its unanswered batches fit these.
const (
	maxUnanswered      = 1 << 11
	maxUnansweredBytes = 16 << 20
)

// An answered is a batch's answer, and the room that the batch took.
type answered struct {
	id    uint64
	name  string
	bytes int64
	ingest.Answer
}

func (s *linkService) Ingest(stream qboundv1.LinkService_IngestServer) error {
	n, err := s.node()
	if err != nil {
		return err
	}
	ctx, done := s.whileServing(stream.Context(), n)
	defer done()
	session, ctx := n.Ingester.NewSession(ctx)
	room := semaphore.NewWeighted(maxUnansweredBytes)
	answers := make(chan answered, maxUnanswered)

	// Recv cannot be interrupted, so it runs in a goroutine, which may outlast this call.
	ended := make(chan error, 1)
	go func() {
		for {
			req, err := stream.Recv()
			samples := req.GetSamples()
			// This is roughly the batch's size in memory. A small batch counts as more, so
			// that no more are let in than the channel of answers can hold.
			bytes := int64(8*slots.Values(samples) + 80*len(samples.GetReadings()) + len(req.GetLink()))
			bytes = min(max(bytes, maxUnansweredBytes/maxUnanswered), maxUnansweredBytes)
			if errors.Is(err, io.EOF) {
				ended <- room.Acquire(ctx, maxUnansweredBytes) // once all are answered
				return
			}
			if err == nil {
				err = room.Acquire(ctx, bytes)
			}
			if err != nil {
				ended <- err
				return
			}
			id, name := req.GetId(), req.GetLink()
			session.Submit(req, func(a ingest.Answer) { answers <- answered{id, name, bytes, a} })
		}
	}()

	for {
		select {
		case a := <-answers:
			if err := stream.Send(s.ingestResponse(ctx, a)); err != nil {
				return err
			}
			room.Release(a.bytes)
		case err := <-ended:
			if ctx.Err() == nil {
				return err
			}
		case <-ctx.Done():
			// A write that the node's end cut short must not pass for one that the client cancelled.
			return cmp.Or(n.Err(), context.Cause(ctx))
		}
	}
}

func (s *linkService) ingestResponse(ctx context.Context, a answered) *qboundv1.IngestResponse {
	if a.Refusal == nil {
		return &qboundv1.IngestResponse{Id: a.id, Link: a.name, NextSlot: a.NextSlot, Counts: a.Counts}
	}
	refusal := status.Convert(toStatus(ctx, s.log, a.Refusal))
	return &qboundv1.IngestResponse{Id: a.id, Link: a.name, Refusal: &qboundv1.Refusal{Code: uint32(refusal.Code()), Message: refusal.Message()}}
}
