package server

import (
	"context"
	"iter"
	"sync"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/share"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

// progressInterval is the least time between two Progress messages.
const progressInterval = 200 * time.Millisecond

// An analysisService needs each call to be a job; see [unaryJob].
type analysisService struct {
	qboundv1.UnimplementedAnalysisServiceServer
}

func (a analysisService) Analyze(stream qboundv1.AnalysisService_AnalyzeServer) error {
	ctx := stream.Context()
	req, settings, err := firstPart(stream.Recv)
	if err != nil {
		return err
	}
	if req.GetEnvelope() && settings.VariableService {
		return wire.Invalid("envelope", "it needs a constant capacity")
	}
	if req.GetEnvelope() && settings.BufferUnknown {
		return wire.Invalid("envelope", "it needs the buffer's size")
	}
	out := &analyzeSender{stream: stream, sentAt: time.Now()}
	defer out.close()
	var envelope traffic.Envelope
	analyzer, err := traffic.NewAnalyzer(settings.Settings, func(r *traffic.Report) error {
		report, err := inTurn(ctx, a, func() (*qboundv1.PeriodReport, error) {
			if req.GetEnvelope() {
				envelope.Add(r)
			}
			return settings.Report(ctx, r)
		})
		if err != nil {
			return err
		}
		share.JobOf(ctx).Renew() // a trace may be of any length, so the limit on time is for each period
		return out.send(&qboundv1.AnalyzeResponse{Event: &qboundv1.AnalyzeResponse_Report{Report: report}})
	})
	if err != nil {
		return err
	}
	analyzer.Gate(a.enter)
	if req.GetProgress() {
		analyzer.OnProgress(out.progress)
	}
	in := newTraceReader(settings, countSlots(ctx, slotsHeld(settings.Settings), func(b traffic.Batch) error { return analyzer.Add(ctx, b) }))
	if err := readTrace(req, stream.Recv, in); err != nil {
		_ = analyzer.Wait() // the periods that have closed are still reported
		return err
	}
	if err := analyzer.Finish(ctx); err != nil {
		return wire.InSettings(err)
	}
	if in.counts != nil {
		if err := out.send(&qboundv1.AnalyzeResponse{Event: &qboundv1.AnalyzeResponse_Counts{Counts: in.counts}}); err != nil {
			return err
		}
	}
	if !req.GetEnvelope() {
		return nil
	}
	bound, err := inTurn(ctx, a, func() (*qboundv1.Envelope, error) { return settings.Envelope(ctx, &envelope) })
	if err != nil {
		return err
	}
	return out.send(&qboundv1.AnalyzeResponse{Event: &qboundv1.AnalyzeResponse_Envelope{Envelope: bound}})
}

func (a analysisService) Size(stream qboundv1.AnalysisService_SizeServer) error {
	ctx := stream.Context()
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
	in := newTraceReader(settings, countSlots(ctx, queue.MaxSlots, trace.Add))
	if err := readTrace(req, stream.Recv, in); err != nil {
		return err
	}
	sizing, err := inTurn(ctx, a, func() (*traffic.Sizing, error) { return trace.Size(ctx, question) })
	if err != nil {
		return wire.InSettings(err)
	}
	answer := settings.Sizing(question, sizing)
	answer.Counts = in.counts
	return stream.SendAndClose(answer)
}

// An analyzeSender lets the solver's goroutines share a stream.
type analyzeSender struct {
	mu     sync.Mutex
	stream qboundv1.AnalysisService_AnalyzeServer
	sentAt time.Time
	closed bool
}

func (s *analyzeSender) send(m *qboundv1.AnalyzeResponse) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stream.Send(m)
}

// close waits for any Progress that is on its way, and allows no more.
func (s *analyzeSender) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}

// progress never blocks, since its caller is in the middle of a turn.
func (s *analyzeSender) progress(period int, p queue.Progress) {
	if !s.mu.TryLock() {
		return
	}
	if s.closed || time.Since(s.sentAt) < progressInterval {
		s.mu.Unlock()
		return
	}
	s.sentAt = time.Now()
	go func() {
		defer s.mu.Unlock()
		// A failed send also ends the stream's context, and so the solve.
		_ = s.stream.Send(&qboundv1.AnalyzeResponse{Event: &qboundv1.AnalyzeResponse_Progress{Progress: &qboundv1.Progress{
			Period: uint32(period), StepsDone: uint32(p.Done), Steps: uint32(p.Steps), Cells: uint32(p.Cells),
		}}})
	}()
}

func (a analysisService) Solve(ctx context.Context, req *qboundv1.SolveRequest) (*qboundv1.SolveResponse, error) {
	p, err := wire.ReadProblem(req.GetQueue(), req.GetSolver())
	if err != nil {
		return nil, err
	}
	detail, err := wire.ReadDetail("detail.", req.GetDetail())
	if err != nil {
		return nil, err
	}
	return inTurn(ctx, a, func() (*qboundv1.SolveResponse, error) {
		resp, err := p.Steady(ctx, req, detail)
		return resp, wire.InProblem(err)
	})
}

func (a analysisService) Transient(req *qboundv1.TransientRequest, stream qboundv1.AnalysisService_TransientServer) error {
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
	ctx := stream.Context()
	next, stop := iter.Pull2(p.Queue.Transient(ctx, p.Load, start, int(req.GetSlots()), int(req.GetEvery()), p.Options))
	defer stop()
	for {
		m, err := inTurn(ctx, a, func() (*qboundv1.TransientResponse, error) {
			snapshot, err, ok := next()
			if !ok || err != nil {
				return nil, wire.InProblem(err)
			}
			return wire.Snapshot(snapshot, detail), nil
		})
		if m == nil {
			return err
		}
		if err := stream.Send(m); err != nil {
			return err
		}
	}
}
