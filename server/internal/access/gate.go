package access

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"
	reflectionv1alpha "google.golang.org/grpc/reflection/grpc_reflection_v1alpha"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// reads lists the services and methods that change nothing.
var reads = map[string]bool{
	qboundv1.AnalysisService_ServiceDesc.ServiceName:           true,
	qboundv1.ProfileService_ServiceDesc.ServiceName:            true,
	qboundv1.NetworkService_ServiceDesc.ServiceName:            true,
	qboundv1.LinkService_GetLink_FullMethodName:                true,
	qboundv1.LinkService_ListLinks_FullMethodName:              true,
	qboundv1.LinkService_SizeLink_FullMethodName:               true,
	qboundv1.LinkService_Watch_FullMethodName:                  true,
	healthpb.Health_ServiceDesc.ServiceName:                    true,
	reflectionv1.ServerReflection_ServiceDesc.ServiceName:      true,
	reflectionv1alpha.ServerReflection_ServiceDesc.ServiceName: true,
}

// needs returns the role for a method, written "/service/method". Whatever is
// not listed as a read needs Write.
func needs(method string) Role {
	service, _, _ := strings.Cut(strings.TrimPrefix(method, "/"), "/")
	if reads[service] || reads[method] {
		return Read
	}
	return Write
}

// A Gate checks the tokens of calls.
type Gate struct {
	tokens *Tokens
	log    *slog.Logger
	lines  rate.Sometimes // so that strangers cannot fill the log
}

// NewGate returns a Gate. With nil tokens it lets every call in.
func NewGate(tokens *Tokens, log *slog.Logger) *Gate {
	return &Gate{tokens: tokens, log: log, lines: rate.Sometimes{First: 100, Interval: time.Second}}
}

// Authorize is an auth.AuthFunc that demands the role that the method needs.
func (g *Gate) Authorize(ctx context.Context) (context.Context, error) {
	method, _ := grpc.Method(ctx)
	return ctx, g.check(metadata.ValueFromIncomingContext(ctx, "authorization"), needs(method))
}

// Screen is a tap.ServerInHandle that refuses strangers on their headers alone.
// gRPC reads a unary call's whole message before any interceptor runs, so
// Authorize by itself would let them fill the server's memory.
func (g *Gate) Screen(ctx context.Context, call *tap.Info) (context.Context, error) {
	var from string
	if p, ok := peer.FromContext(ctx); ok && g.tokens != nil {
		from = p.Addr.String()
	}
	return ctx, g.screen(ctx, call.Header.Get("authorization"), Read, call.FullMethodName, from)
}

// screen is check, and logs a refusal.
func (g *Gate) screen(ctx context.Context, authorization []string, need Role, method, from string) error {
	err := g.check(authorization, need)
	if err != nil {
		g.lines.Do(func() {
			g.log.WarnContext(ctx, "refused a call", "method", fmt.Sprintf("%.128s", method),
				"peer.address", from, "error", status.Convert(err).Message())
		})
	}
	return err
}

func (g *Gate) check(authorization []string, need Role) error {
	if g.tokens == nil {
		return nil
	}
	switch err := g.tokens.Check(authorization, need); {
	case err == nil:
		return nil
	case errors.Is(err, ErrReadOnly):
		return status.Error(codes.PermissionDenied, err.Error())
	default:
		return status.Error(codes.Unauthenticated, err.Error())
	}
}

// IsAnalysis selects the calls to AnalysisService, and their like.
func IsAnalysis(_ context.Context, call interceptors.CallMeta) bool {
	switch call.Service {
	case qboundv1.AnalysisService_ServiceDesc.ServiceName, qboundv1.ProfileService_ServiceDesc.ServiceName, qboundv1.NetworkService_ServiceDesc.ServiceName:
		return true
	}
	return call.FullMethod() == qboundv1.LinkService_SizeLink_FullMethodName
}

// IsNotProbe selects every call but a health check, which a busy server must
// still pass.
func IsNotProbe(_ context.Context, call interceptors.CallMeta) bool {
	return call.FullMethod() != healthpb.Health_Check_FullMethodName
}

// Unary is an interceptor that counts calls against q.
func (q Quota) Unary(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	if err := q.Enter(); err != nil {
		return nil, status.Error(codes.ResourceExhausted, err.Error())
	}
	defer q.Leave()
	return handler(ctx, req)
}

// Stream is an interceptor that counts streams against q.
func (q Quota) Stream(srv any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	if err := q.Enter(); err != nil {
		return status.Error(codes.ResourceExhausted, err.Error())
	}
	defer q.Leave()
	return handler(srv, stream)
}
