// Package server runs qbound's gRPC services.
package server

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/recovery"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/test/bufconn"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// A Server serves qbound's API, with health checks and reflection.
type Server struct {
	grpc   *grpc.Server
	health *health.Server
	local  func() *bufconn.Listener
}

// New returns a Server that is not yet listening.
func New(c Config) (*Server, error) {
	log := c.Logger
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	s := &Server{grpc: grpc.NewServer(interceptors(log)...), health: health.NewServer()}
	qboundv1.RegisterAnalysisServiceServer(s.grpc, analysisService{})
	for name := range s.grpc.GetServiceInfo() {
		s.health.SetServingStatus(name, healthpb.HealthCheckResponse_SERVING)
	}
	healthpb.RegisterHealthServer(s.grpc, s.health)
	reflection.Register(s.grpc)

	s.local = sync.OnceValue(func() *bufconn.Listener {
		l := bufconn.Listen(256 << 10)
		go s.Serve(l) //nolint:errcheck // an in-memory listener fails only by being closed
		return l
	})
	return s, nil
}

// interceptors lists what a call passes through, outermost first.
func interceptors(log *slog.Logger) []grpc.ServerOption {
	logger := logging.LoggerFunc(func(ctx context.Context, level logging.Level, msg string, fields ...any) {
		log.Log(ctx, slog.Level(level), msg, fields...)
	})
	onFinish := logging.WithLogOnEvents(logging.FinishCall)
	onPanic := recovery.WithRecoveryHandler(func(p any) error { return &panicError{p, debug.Stack()} })
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(
			logging.UnaryServerInterceptor(logger, onFinish),
			unaryStatus(log),
			recovery.UnaryServerInterceptor(onPanic),
		),
		grpc.ChainStreamInterceptor(
			logging.StreamServerInterceptor(logger, onFinish),
			streamStatus(log),
			recovery.StreamServerInterceptor(onPanic),
		),
	}
}

// Serve takes calls on l until Shutdown, and then returns nil. It closes l.
func (s *Server) Serve(l net.Listener) error {
	if err := s.grpc.Serve(l); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

// Dial connects to s in memory, with no need for Serve. It suits
// grpc.WithContextDialer, and ignores the address.
func (s *Server) Dial(ctx context.Context, _ string) (net.Conn, error) {
	return s.local().DialContext(ctx)
}

// Shutdown refuses new calls and waits for the others. If ctx ends first, it
// cancels them and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.health.Shutdown()
	cut := context.AfterFunc(ctx, s.grpc.Stop)
	s.grpc.GracefulStop()
	if !cut() {
		return ctx.Err()
	}
	return nil
}
