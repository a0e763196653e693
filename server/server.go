// Package server runs qbound's services, over gRPC and HTTP.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/auth"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/ratelimit"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/recovery"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/selector"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/test/bufconn"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/server/internal/access"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/metrics"
	"github.com/qbound/qbound/server/internal/share"
)

const maxHeaderBytes = 64 << 10

// A Server serves qbound's API, with health checks and reflection.
type Server struct {
	config  Config // with its defaults filled in
	policy  access.Policy
	metrics *metrics.Metrics
	solves  *share.Pool
	links   *linkService

	grpc       *grpc.Server
	health     *health.Server
	local      func() *bufconn.Listener
	tasks      sync.WaitGroup
	closeLinks func() error

	mu   sync.Mutex
	site *site // nil until ServeWeb
}

// New returns a Server that is not yet listening. It holds its store until
// Shutdown, and fails if another server does.
func New(c Config) (*Server, error) {
	c, err := c.withDefaults()
	if err != nil {
		return nil, err
	}
	s := &Server{
		config: c,
		policy: access.Policy{
			Gate:     access.NewGate((*access.Tokens)(c.Tokens), c.Logger),
			Rate:     access.NewRate(c.Limits.Rate),
			Streams:  access.NewQuota("streams", c.Limits.Streams),
			Analyses: access.NewQuota("analyses", c.Limits.Analyses),
		},
		metrics: metrics.New(),
		solves:  share.NewPool(c.Limits.Solves, share.Limits{Time: c.Limits.AnalysisTime, Memory: c.Limits.AnalysisMemory}),
		health:  health.NewServer(),
	}
	if s.links, err = openLinks(c.Store, c.Limits.Links, s.solves, s.metrics.Solved, c.Logger); err != nil {
		return nil, err
	}
	s.closeLinks = sync.OnceValue(s.links.close)

	s.grpc = s.newGRPC(append(transport(c.TLS), admission(s.policy)...)...)
	healthpb.RegisterHealthServer(s.grpc, s.health)
	reflection.Register(s.grpc)
	s.health.SetServingStatus(qboundv1.AnalysisService_ServiceDesc.ServiceName, healthpb.HealthCheckResponse_SERVING)
	s.health.SetServingStatus(qboundv1.ProfileService_ServiceDesc.ServiceName, healthpb.HealthCheckResponse_SERVING)
	s.health.SetServingStatus(qboundv1.NetworkService_ServiceDesc.ServiceName, healthpb.HealthCheckResponse_SERVING)
	s.setLinkHealth()
	if s.links.hasStore() {
		s.links.exportTo(s.metrics)
		s.tasks.Go(s.followLinkHealth)
	}

	s.local = sync.OnceValue(func() *bufconn.Listener {
		l := bufconn.Listen(256 << 10)
		go s.Serve(localListener{l}) //nolint:errcheck // an in-memory listener fails only by being closed
		return l
	})
	return s, nil
}

// ready reports whether s should be sent calls.
func (s *Server) ready() bool { return s.links.ready() }

func (s *Server) setLinkHealth() {
	status := healthpb.HealthCheckResponse_NOT_SERVING
	if s.links.hasStore() && s.ready() {
		status = healthpb.HealthCheckResponse_SERVING
	}
	s.health.SetServingStatus(qboundv1.LinkService_ServiceDesc.ServiceName, status)
}

func (s *Server) followLinkHealth() {
	for retry.Sleep(s.links.serving, journal.RenewInterval) == nil {
		s.setLinkHealth()
	}
}

// transport says what a connection may do.
func transport(config *tls.Config) []grpc.ServerOption {
	opts := []grpc.ServerOption{
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.ConnectionTimeout(10 * time.Second),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 30 * time.Second, Timeout: 20 * time.Second}),
		// Clients may ping every 10 s. The network can bring two pings closer.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
	}
	if config == nil {
		return opts
	}
	return append(opts, grpc.Creds(unlessLocal{credentials.NewTLS(config)}))
}

// newGRPC returns a gRPC server of the API that logs and counts its calls, and
// survives their panics. Interceptors in opts run inside those, and before an
// analysis becomes a job.
func (s *Server) newGRPC(opts ...grpc.ServerOption) *grpc.Server {
	log := s.config.Logger
	logger := logging.LoggerFunc(func(ctx context.Context, level logging.Level, msg string, fields ...any) {
		log.Log(ctx, slog.Level(level), msg, fields...)
	})
	onFinish := logging.WithLogOnEvents(logging.FinishCall)
	onPanic := recovery.WithRecoveryHandler(func(p any) error { return &panicError{p, debug.Stack()} })
	g := grpc.NewServer(slices.Concat([]grpc.ServerOption{
		grpc.MaxRecvMsgSize(s.config.Limits.MessageBytes),
		grpc.ChainUnaryInterceptor(
			s.metrics.Calls.UnaryServerInterceptor(),
			logging.UnaryServerInterceptor(logger, onFinish),
			unaryStatus(log),
			recovery.UnaryServerInterceptor(onPanic),
		),
		grpc.ChainStreamInterceptor(
			s.metrics.Calls.StreamServerInterceptor(),
			logging.StreamServerInterceptor(logger, onFinish),
			streamStatus(log),
			recovery.StreamServerInterceptor(onPanic),
		),
	}, opts, []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(selector.UnaryServerInterceptor(unaryJob(s.solves), selector.MatchFunc(access.IsAnalysis))),
		grpc.ChainStreamInterceptor(selector.StreamServerInterceptor(streamJob(s.solves), selector.MatchFunc(access.IsAnalysis))),
	})...)
	qboundv1.RegisterAnalysisServiceServer(g, analysisService{})
	qboundv1.RegisterProfileServiceServer(g, profileService{})
	qboundv1.RegisterNetworkServiceServer(g, networkService{})
	qboundv1.RegisterLinkServiceServer(g, s.links)
	return g
}

// admission applies p to gRPC's own connections. Tokens come before limits, so
// that strangers use up nothing.
func admission(p access.Policy) []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.InTapHandle(p.Gate.Screen),
		grpc.ChainUnaryInterceptor(
			auth.UnaryServerInterceptor(p.Gate.Authorize),
			selector.UnaryServerInterceptor(ratelimit.UnaryServerInterceptor(p.Rate), selector.MatchFunc(access.IsNotProbe)),
			selector.UnaryServerInterceptor(p.Analyses.Unary, selector.MatchFunc(access.IsAnalysis)),
		),
		grpc.ChainStreamInterceptor(
			auth.StreamServerInterceptor(p.Gate.Authorize),
			ratelimit.StreamServerInterceptor(p.Rate),
			p.Streams.Stream,
			selector.StreamServerInterceptor(p.Analyses.Stream, selector.MatchFunc(access.IsAnalysis)),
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
	s.links.drain()
	var sides sync.WaitGroup
	sides.Go(s.grpc.GracefulStop)
	s.closeSite(ctx)
	sides.Wait()
	s.tasks.Wait()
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
