package access

import (
	"net/http"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// A Policy is a server's tokens and limits, which all its listeners share.
type Policy struct {
	Gate              *Gate
	Rate              Rate
	Streams, Analyses Quota
}

// AdmitRead decides on an HTTP request that is no call, and changes nothing.
func (p Policy) AdmitRead(r *http.Request) error {
	return p.Gate.screen(r.Context(), r.Header.Values("Authorization"), Read, r.URL.Path, r.RemoteAddr)
}

// Admit decides on a call over HTTP by its headers alone. The call counts
// against the limits until leave. An error is a gRPC status.
func (p Policy) Admit(r *http.Request, service string, method grpc.MethodInfo) (leave func(), err error) {
	ctx, call := r.Context(), interceptors.CallMeta{Service: service, Method: method.Name}
	if err := p.Gate.screen(ctx, r.Header.Values("Authorization"), needs(call.FullMethod()), call.FullMethod(), r.RemoteAddr); err != nil {
		return nil, err
	}
	if err := p.Rate.Limit(ctx); err != nil {
		return nil, status.Error(codes.ResourceExhausted, err.Error())
	}
	var quotas []Quota
	if method.IsClientStream || method.IsServerStream {
		quotas = append(quotas, p.Streams)
	}
	if IsAnalysis(ctx, call) {
		quotas = append(quotas, p.Analyses)
	}
	for i, q := range quotas {
		if err := q.Enter(); err != nil {
			leaveAll(quotas[:i])
			return nil, status.Error(codes.ResourceExhausted, err.Error())
		}
	}
	return func() { leaveAll(quotas) }, nil
}

func leaveAll(quotas []Quota) {
	for _, q := range quotas {
		q.Leave()
	}
}
