// Package server runs qbound's gRPC services.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/auth"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/ratelimit"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/recovery"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/selector"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/test/bufconn"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/access"
)

// A Server serves qbound's API, with health checks and reflection.
type Server struct {
	grpc       *grpc.Server
	health     *health.Server
	local      func() *bufconn.Listener
	drainLinks func()
	closeLinks func() error
}

// New returns a Server that is not yet listening. It holds its store until
// Shutdown, and fails if another server does.
func New(c Config) (*Server, error) {
	log := cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	limits, err := c.Limits.withDefaults()
	if err != nil {
		return nil, err
	}
	solves := semaphore.NewWeighted(int64(limits.Solves))
	links, err := openLinks(c.Store, limits.Links, solves, log)
	if err != nil {
		return nil, err
	}

	s := &Server{
		grpc:       grpc.NewServer(append(transport(c.TLS, limits), interceptors(c.Tokens, limits, log)...)...),
		health:     health.NewServer(),
		drainLinks: sync.OnceFunc(links.drain),
		closeLinks: sync.OnceValue(links.close),
	}
	qboundv1.RegisterAnalysisServiceServer(s.grpc, analysisService{solves: solves})
	qboundv1.RegisterLinkServiceServer(s.grpc, links)
	for name := range s.grpc.GetServiceInfo() {
		s.health.SetServingStatus(name, healthpb.HealthCheckResponse_SERVING)
	}
	if links.node == nil {
		s.health.SetServingStatus(qboundv1.LinkService_ServiceDesc.ServiceName, healthpb.HealthCheckResponse_NOT_SERVING)
	}
	healthpb.RegisterHealthServer(s.grpc, s.health)
	reflection.Register(s.grpc)

	s.local = sync.OnceValue(func() *bufconn.Listener {
		l := bufconn.Listen(256 << 10)
		go s.Serve(localListener{l}) //nolint:errcheck // an in-memory listener fails only by being closed
		return l
	})
	return s, nil
}

// transport says what a connection may do.
func transport(config *tls.Config, limits Limits) []grpc.ServerOption {
	opts := []grpc.ServerOption{
		grpc.MaxRecvMsgSize(limits.MessageBytes),
		grpc.MaxHeaderListSize(64 << 10),
		grpc.ConnectionTimeout(10 * time.Second),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 30 * time.Second, Timeout: 20 * time.Second}),
		// Clients may ping every 10 s. The network can bring two pings closer.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
	}
	if config == nil {
		return opts
	}
	config = config.Clone()
	config.MinVersion = max(config.MinVersion, tls.VersionTLS12)
	return append(opts, grpc.Creds(unlessLocal{credentials.NewTLS(config)}))
}

// interceptors lists what a call passes through, outermost first. Tokens come
// before limits, so that strangers use up nothing.
func interceptors(tokens *Tokens, limits Limits, log *slog.Logger) []grpc.ServerOption {
	logger := logging.LoggerFunc(func(ctx context.Context, level logging.Level, msg string, fields ...any) {
		log.Log(ctx, slog.Level(level), msg, fields...)
	})
	onFinish := logging.WithLogOnEvents(logging.FinishCall)
	onPanic := recovery.WithRecoveryHandler(func(p any) error { return &panicError{p, debug.Stack()} })
	gate := access.NewGate((*access.Tokens)(tokens), log)
	rate := access.NewRate(limits.Rate)
	streams := access.NewQuota("streams", limits.Streams)
	analyses := access.NewQuota("analyses", limits.Analyses)
	return []grpc.ServerOption{
		grpc.InTapHandle(gate.Screen),
		grpc.ChainUnaryInterceptor(
			logging.UnaryServerInterceptor(logger, onFinish),
			unaryStatus(log),
			recovery.UnaryServerInterceptor(onPanic),
			auth.UnaryServerInterceptor(gate.Authorize),
			selector.UnaryServerInterceptor(ratelimit.UnaryServerInterceptor(rate), selector.MatchFunc(access.IsNotProbe)),
			selector.UnaryServerInterceptor(analyses.Unary, selector.MatchFunc(access.IsAnalysis)),
		),
		grpc.ChainStreamInterceptor(
			logging.StreamServerInterceptor(logger, onFinish),
			streamStatus(log),
			recovery.StreamServerInterceptor(onPanic),
			auth.StreamServerInterceptor(gate.Authorize),
			ratelimit.StreamServerInterceptor(rate),
			streams.Stream,
			selector.StreamServerInterceptor(analyses.Stream, selector.MatchFunc(access.IsAnalysis)),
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
// grpc.WithContextDialer, and ignores the address. The connection never has
// TLS, but tokens and limits apply to it.
func (s *Server) Dial(ctx context.Context, _ string) (net.Conn, error) {
	return s.local().DialContext(ctx)
}

// Shutdown refuses new calls, ends Watch and Ingest with UNAVAILABLE, waits for
// the other calls, and closes the store. If ctx ends first, it cancels them and
// returns ctx's error, unless the store has one.
func (s *Server) Shutdown(ctx context.Context) error {
	s.health.Shutdown()
	cut := context.AfterFunc(ctx, s.grpc.Stop)
	s.drainLinks()
	s.grpc.GracefulStop()
	var late error
	if !cut() {
		late = ctx.Err()
	}
	return cmp.Or(s.closeLinks(), late)
}

// A localListener marks the connections that Dial makes.
type localListener struct{ net.Listener }

type localConn struct{ net.Conn }

func (l localListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return localConn{conn}, nil
}

// unlessLocal secures every connection but those that never leave the process.
type unlessLocal struct {
	credentials.TransportCredentials
}

func (c unlessLocal) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	if _, ok := conn.(localConn); ok {
		return insecure.NewCredentials().ServerHandshake(conn)
	}
	return c.TransportCredentials.ServerHandshake(conn)
}
