package server

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

// progressInterval is the least time between two Progress messages.
const progressInterval = 200 * time.Millisecond

type analysisService struct {
	qboundv1.UnimplementedAnalysisServiceServer
}

func (analysisService) Analyze(stream qboundv1.AnalysisService_AnalyzeServer) error {
	ctx := stream.Context()
	req, err := stream.Recv()
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	settings, err := wire.ReadSettings(req.GetSettings())
	if err != nil {
		return err
	}
	out := &analyzeSender{stream: stream, sentAt: time.Now()}
	analyzer, err := traffic.NewAnalyzer(settings.Settings, func(r *traffic.Report) error {
		report, err := settings.Report(ctx, r)
		if err != nil {
			return err
		}
		return out.report(report)
	})
	if err != nil {
		return err
	}
	if req.GetProgress() {
		analyzer.Progress = out.progress
	}
	// However the samples end, the periods that have closed are reported.
	defer analyzer.Wait() //nolint:errcheck // an earlier error is being returned

	for {
		volumes := req.GetVolumes()
		if err := analyzer.Add(ctx, cmp.Or(volumes.GetFirstSlot(), analyzer.NextSlot()), volumes.GetBits()); err != nil {
			return wire.InSettings(err)
		}
		switch req, err = stream.Recv(); {
		case errors.Is(err, io.EOF) && analyzer.NextSlot() == 0:
			return wire.Invalid("volumes", "the stream ended with no samples")
		case errors.Is(err, io.EOF):
			return analyzer.Finish(ctx)
		case err != nil:
			return err
		case req.GetSettings() != nil:
			return wire.Invalid("settings", "only the first message may have them; start another call to change them")
		}
	}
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
