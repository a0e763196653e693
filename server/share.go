package server

import (
	"context"
	"runtime"

	middleware "github.com/grpc-ecosystem/go-grpc-middleware/v2"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/share"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

// What a call's input is counted as. The solvers count their own grids and states.
const (
	// bytesPerMessageByte covers a message, what is decoded from it, and a few sorted or
	// replayed copies. It is tuned.
	bytesPerMessageByte = 8
	// maxPeriodsHeld is the most periods that an analyzer is solving, and the open one.
	maxPeriodsHeld = 9
)

// unaryJob makes each call a job in p, so that p's limits hold for it.
func unaryJob(p *share.Pool) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (_ any, err error) {
		job := p.Start(ctx)
		defer func() { err = job.End(err) }()
		if err := countMessage(job, req); err != nil {
			return nil, err
		}
		return handler(job, req)
	}
}

// streamJob is unaryJob for streams.
func streamJob(p *share.Pool) grpc.StreamServerInterceptor {
	return func(srv any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) (err error) {
		job := p.Start(stream.Context())
		defer func() { err = job.End(err) }()
		return handler(srv, jobStream{&middleware.WrappedServerStream{ServerStream: stream, WrappedContext: job}, job})
	}
}

type jobStream struct {
	grpc.ServerStream
	job *share.Job
}

// RecvMsg also returns if a limit stops the job, since a caller that is waiting for an
// answer sends nothing more. The receive itself then ends with the call.
func (s jobStream) RecvMsg(m any) error {
	received := make(chan error, 1)
	go func() { received <- s.ServerStream.RecvMsg(m) }()
	select {
	case <-s.job.Done():
		return s.job.Err()
	case err := <-received:
		if err != nil {
			return err
		}
		return countMessage(s.job, m)
	}
}

// countMessage counts a message's memory until the call ends.
func countMessage(job *share.Job, m any) (err error) {
	switch m := m.(type) {
	case *qboundv1.AnalyzeRequest, *qboundv1.SizeRequest, *qboundv1.ProfileRequest:
		// A few readings may make many slots, so countSlots counts those instead.
	case proto.Message:
		_, err = job.Reserve(bytesPerMessageByte * int64(proto.Size(m)))
	}
	return err
}

// countSlots returns add, but that it first counts the memory of the slots so far, until
// the call ends. The call holds at most so many at once.
func countSlots(ctx context.Context, most uint64, add func(traffic.Batch) error) func(traffic.Batch) error {
	job, counted := share.JobOf(ctx), uint64(0)
	return func(b traffic.Batch) error {
		slots := min(min(b.FirstSlot, most)+uint64(len(b.Bits)), most)
		if slots > counted {
			if _, err := job.Reserve(int64(slots-counted) * share.BytesPerSlot); err != nil {
				return err
			}
			counted = slots
		}
		return add(b)
	}
}

// slotsHeld returns the most slots that an analyzer with s holds at once.
func slotsHeld(s traffic.Settings) uint64 {
	if s.Period == 0 { // the trace is one period
		return queue.MaxSlots
	}
	return uint64(s.Period/s.Slot) * uint64(min(runtime.GOMAXPROCS(0)+1, maxPeriodsHeld))
}

// enter waits for the call's turn to compute; see [share.Job.Enter].
func (analysisService) enter(ctx context.Context) (leave func(), err error) {
	return share.JobOf(ctx).Enter()
}

// inTurn calls compute during a turn. It is paused, when it checks ctx, for calls that
// have computed less.
func inTurn[T any](ctx context.Context, a analysisService, compute func() (T, error)) (result T, err error) {
	leave, err := a.enter(ctx)
	if err != nil {
		return result, err
	}
	defer leave()
	return compute()
}
