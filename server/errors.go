package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/share"
	"github.com/qbound/qbound/solver/queue"
)

var (
	errNoStore  = errors.New("this server keeps no links; start it with --data DIR or --nats URL")
	errStopping = errors.New("the server is stopping")
)

// codeOf gives each kind of error its status. The error's text is sent with it.
var codeOf = map[error]codes.Code{
	errNoStore:             codes.FailedPrecondition,
	errStopping:            codes.Unavailable,
	journal.ErrConflict:    codes.Unavailable,
	journal.ErrFull:        codes.ResourceExhausted,
	journal.ErrNotFound:    codes.Unavailable,
	journal.ErrUnavailable: codes.Unavailable,
	share.ErrLimit:         codes.ResourceExhausted,
	store.ErrClash:         codes.Aborted,
	store.ErrDamaged:       codes.DataLoss,
	store.ErrExists:        codes.AlreadyExists,
	store.ErrLimit:         codes.ResourceExhausted,
	store.ErrNotFound:      codes.NotFound,
	store.ErrTrimmed:       codes.OutOfRange,
}

// toStatus is the one place where an error becomes what a client sees. An error
// that nobody expected is logged, and its text stays on the server.
func toStatus(ctx context.Context, log *slog.Logger, err error) error {
	if _, ok := status.FromError(err); ok {
		return err
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return status.FromContextError(err).Err()
	}
	if bad, ok := errors.AsType[*queue.InputError](err); ok {
		s := status.New(codes.InvalidArgument, bad.Error())
		violations := []*errdetails.BadRequest_FieldViolation{{Field: bad.Field, Description: bad.Reason}}
		if bad.Part != "" {
			violations = append(violations, &errdetails.BadRequest_FieldViolation{Field: bad.Field + bad.Part, Description: bad.Reason})
		}
		return withDetail(s, &errdetails.BadRequest{FieldViolations: violations}).Err()
	}
	for kind, code := range codeOf {
		if !errors.Is(err, kind) {
			continue
		}
		s := status.New(code, err.Error())
		if code == codes.Unavailable && !errors.Is(err, errStopping) { // gRPC gives the same code when no server answers
			s = withDetail(s, &errdetails.ErrorInfo{Domain: "qbound", Reason: "STORE_UNAVAILABLE"})
		}
		return s.Err()
	}
	log.ErrorContext(ctx, "call failed", "error", err)
	return status.Error(codes.Internal, "internal error; the server's log has the cause")
}

func withDetail(s *status.Status, detail protoadapt.MessageV1) *status.Status {
	if detailed, err := s.WithDetails(detail); err == nil {
		return detailed
	}
	return s
}

func unaryStatus(log *slog.Logger) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
		resp, err := handler(ctx, req)
		return resp, toStatus(ctx, log, err)
	}
}

func streamStatus(log *slog.Logger) grpc.StreamServerInterceptor {
	return func(srv any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
		return toStatus(stream.Context(), log, handler(srv, stream))
	}
}

type panicError struct {
	value any
	stack []byte
}

func (e *panicError) Error() string { return fmt.Sprintf("panic: %v\n%s", e.value, e.stack) }
