package server

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

// progressInterval is the least time between two Progress messages.
const progressInterval = 200 * time.Millisecond

type analysisService struct {
	qboundv1.UnimplementedAnalysisServiceServer
	// solves has a unit for each solve that may run at once. Nil means no limit.
	solves *semaphore.Weighted
}

// A tracePart is a message of a stream that has settings first, and then samples.
type tracePart interface {
	GetSettings() *qboundv1.Settings
	GetSamples() *qboundv1.Samples
}

// firstPart returns the first message of such a stream, and its settings.
func firstPart[P tracePart](recv func() (P, error)) (P, *wire.Settings, error) {
	part, err := recv()
	if err != nil && !errors.Is(err, io.EOF) {
		return part, nil, err
	}
	settings, err := wire.ReadSettings(part.GetSettings())
	return part, settings, err
}

// readTrace passes the samples of part, and of the rest of its stream, to add.
func readTrace[P tracePart](part P, recv func() (P, error), add func(first uint64, bits []float64) error) error {
	for next := uint64(0); ; {
		first, bits := cmp.Or(part.GetSamples().GetFirstSlot(), next), part.GetSamples().GetBits()
		err := add(first, bits)
		if err != nil {
			return wire.InSettings(err)
		}
		next = first + uint64(len(bits))
		switch part, err = recv(); {
		case errors.Is(err, io.EOF) && next == 0:
			return wire.Invalid("samples", "the stream ended with no samples")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case part.GetSettings() != nil:
			return wire.Invalid("settings", "only the first message may have them; start another call to change them")
		}
	}
}

func (analysisService) Analyze(stream qboundv1.AnalysisService_AnalyzeServer) error {
	ctx := stream.Context()
	req, settings, err := firstPart(stream.Recv)
	if err != nil {
		return err
	}
	out := &analyzeSender{stream: stream, sentAt: time.Now()}
	var envelope traffic.Envelope
	analyzer, err := traffic.NewAnalyzer(settings.Settings, func(r *traffic.Report) error {
		if req.GetEnvelope() {
			envelope.Add(r)
		}
		report, err := settings.Report(ctx, r, wire.Resolution{})
		if err != nil {
			return err
		}
		return out.report(report)
	})
	if err != nil {
		return err
	}
	if req.GetProgress() {
		analyzer.OnProgress(out.progress)
	}
	if err := readTrace(req, stream.Recv, func(first uint64, bits []float64) error { return analyzer.Add(ctx, first, bits) }); err != nil {
		_ = analyzer.Wait() // the periods that have closed are still reported
		return err
	}
	if err := analyzer.Finish(ctx); err != nil || !req.GetEnvelope() {
		return wire.InSettings(err)
	}
	bound, err := settings.Envelope(ctx, &envelope, wire.Resolution{})
	if err != nil {
		return err
	}
	return stream.Send(&qboundv1.AnalyzeResponse{Event: &qboundv1.AnalyzeResponse_Envelope{Envelope: bound}})
}

func (analysisService) Size(stream qboundv1.AnalysisService_SizeServer) error {
	req, settings, err := firstPart(stream.Recv)
	if err != nil {
		return err
	}
	question, err := settings.ReadQuestion(req)
	if err != nil {
		return err
	}
	trace, err := traffic.NewTrace(settings.Settings)
	if err != nil {
		return err
	}
	if err := readTrace(req, stream.Recv, trace.Add); err != nil {
		return err
	}
	sizing, err := trace.Size(stream.Context(), question)
	if err != nil {
		return wire.InSettings(err)
	}
	return stream.SendAndClose(settings.Sizing(question, sizing, wire.Resolution{}))
}

// An analyzeSender lets the solver's goroutines share a stream.
type analyzeSender struct {
	mu     sync.Mutex
	stream qboundv1.AnalysisService_AnalyzeServer
	sentAt time.Time
}

func (s *analyzeSender) report(r *qboundv1.PeriodReport) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stream.Send(&qboundv1.AnalyzeResponse{Event: &qboundv1.AnalyzeResponse_Report{Report: r}})
}

func (s *analyzeSender) progress(period int, p queue.Progress) {
	if !s.mu.TryLock() {
		return
	}
	defer s.mu.Unlock()
	if time.Since(s.sentAt) < progressInterval {
		return
	}
	s.sentAt = time.Now()
	// A failed send also ends the stream's context, and so the solve.
	_ = s.stream.Send(&qboundv1.AnalyzeResponse{Event: &qboundv1.AnalyzeResponse_Progress{Progress: &qboundv1.Progress{
		Period: uint32(period), StepsDone: uint32(p.Done), Steps: uint32(p.Steps), Cells: uint32(p.Cells),
	}}})
}

func (analysisService) Solve(ctx context.Context, req *qboundv1.SolveRequest) (*qboundv1.SolveResponse, error) {
	p, err := wire.ReadProblem(req.GetQueue(), req.GetSolver())
	if err != nil {
		return nil, err
	}
	detail, err := wire.ReadDetail("detail.", req.GetDetail())
	if err != nil {
		return nil, err
	}
	steady, err := p.Queue.Steady(ctx, p.Arrivals, p.Options)
	if err != nil {
		return nil, wire.InProblem(err)
	}
	return p.Steady(ctx, steady, detail)
}

func (analysisService) Transient(req *qboundv1.TransientRequest, stream qboundv1.AnalysisService_TransientServer) error {
	p, err := wire.ReadProblem(req.GetQueue(), req.GetSolver())
	if err != nil {
		return err
	}
	detail, err := wire.ReadDetail("", &qboundv1.Detail{Points: req.GetPoints()})
	if err != nil {
		return err
	}
	start, err := wire.ReadOptionalHistogram("start", req.GetStart())
	if err != nil {
		return err
	}
	for snapshot, err := range p.Queue.Transient(stream.Context(), p.Arrivals, start, int(req.GetSlots()), int(req.GetEvery()), p.Options) {
		if err != nil {
			return wire.InProblem(err)
		}
		if err := stream.Send(wire.Snapshot(snapshot, detail)); err != nil {
			return err
		}
	}
	return nil
}
