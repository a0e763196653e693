package server_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/known/emptypb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

var (
	readToken  = strings.Repeat("r", 32)
	writeToken = strings.Repeat("w", 32)
	wrongToken = strings.Repeat("x", 32)
)

func testTokens(t *testing.T) *server.Tokens {
	t.Helper()
	path := filepath.Join(t.TempDir(), "tokens")
	if err := os.WriteFile(path, fmt.Appendf(nil, "read %s\nwrite %s\n", readToken, writeToken), 0o600); err != nil {
		t.Fatal(err)
	}
	tokens, err := server.ReadTokens(path)
	if err != nil {
		t.Fatal(err)
	}
	return tokens
}

func bearing(ctx context.Context, token string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
}

// everyMethod asks the server for its services, and returns their methods.
func everyMethod(t *testing.T, conn *grpc.ClientConn) (methods []string) {
	t.Helper()
	ctx, cancel := context.WithCancel(bearing(t.Context(), readToken))
	defer cancel()
	stream, err := reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(ctx)
	if err != nil {
		t.Fatal(err)
	}
	sent := stream.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}})
	resp, err := stream.Recv()
	if err := errors.Join(sent, err); err != nil {
		t.Fatal(err)
	}
	for _, service := range resp.GetListServicesResponse().GetService() {
		d, err := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(service.GetName()))
		if err != nil {
			t.Fatal(err)
		}
		list := d.(protoreflect.ServiceDescriptor).Methods()
		for i := range list.Len() {
			methods = append(methods, fmt.Sprintf("/%s/%s", d.FullName(), list.Get(i).Name()))
		}
	}
	if !slices.Contains(methods, qboundv1.LinkService_Ingest_FullMethodName) {
		t.Fatalf("the server lists only %v", methods)
	}
	return methods
}

// callEmpty sends a method of any kind one empty message, and returns the error
// of its first answer.
func callEmpty(ctx context.Context, conn *grpc.ClientConn, method string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method)
	if err != nil {
		return err
	}
	_, _ = stream.SendMsg(&emptypb.Empty{}), stream.CloseSend() // RecvMsg has the cause of a failure
	if err := stream.RecvMsg(&emptypb.Empty{}); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

// serveLogged is serveWith, and a function that stops the server and returns its log.
func serveLogged(t *testing.T, c server.Config) (*grpc.ClientConn, func() string) {
	t.Helper()
	var log strings.Builder
	c.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s, conn := serveWith(t, c)
	return conn, func() string {
		if err := s.Shutdown(t.Context()); err != nil {
			t.Error(err)
		}
		return log.String()
	}
}

func TestEveryMethodChecksItsToken(t *testing.T) {
	conn, stop := serveLogged(t, server.Config{Tokens: testTokens(t), Store: server.Store{Dir: t.TempDir()}})
	var said strings.Builder
	for _, method := range everyMethod(t, conn) {
		reader := codes.OK
		if name, ok := strings.CutPrefix(method, "/qbound.v1.LinkService/"); ok && !slices.Contains([]string{"GetLink", "ListLinks", "SizeLink", "Watch"}, name) {
			reader = codes.PermissionDenied
		}
		for _, caller := range []struct {
			name string
			ctx  context.Context
			want codes.Code
		}{
			{"no token", t.Context(), codes.Unauthenticated},
			{"a wrong token", bearing(t.Context(), wrongToken), codes.Unauthenticated},
			{"a read token", bearing(t.Context(), readToken), reader},
			{"a write token", bearing(t.Context(), writeToken), codes.OK},
		} {
			err := callEmpty(caller.ctx, conn, method)
			got := status.Code(err)
			if got == codes.InvalidArgument || got == codes.NotFound { // the handler has seen the empty message
				got = codes.OK
			}
			if got != caller.want {
				t.Errorf("%s with %s: got %v, want %v", method, caller.name, err, caller.want)
			}
			fmt.Fprintln(&said, err)
		}
	}

	log := stop()
	if !strings.Contains(log, "refused a call") || !strings.Contains(log, "PermissionDenied") || !strings.Contains(log, "peer.address=127.0.0.1:") {
		t.Errorf("the log lacks the refusals:\n%s", log)
	}
	for _, token := range []string{readToken, writeToken, wrongToken} {
		if strings.Contains(log+said.String(), token[:8]) {
			t.Errorf("%s is in the log or an error:\n%s%s", token, log, &said)
		}
	}
}

func TestStrangerIsRefusedBeforeItsMessage(t *testing.T) {
	_, conn := serveWith(t, server.Config{Tokens: testTokens(t)})
	stream, err := conn.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true}, qboundv1.AnalysisService_Solve_FullMethodName)
	if err != nil {
		t.Fatal(err)
	}
	if err := stream.RecvMsg(&emptypb.Empty{}); status.Code(err) != codes.Unauthenticated {
		t.Errorf("got %v", err)
	}
}

func TestStrangersUseUpNeitherRateNorLog(t *testing.T) {
	const calls = 500
	conn, stop := serveLogged(t, server.Config{Tokens: testTokens(t), Limits: server.Limits{Rate: 1}})
	for range calls {
		if err := callEmpty(t.Context(), conn, healthpb.Health_List_FullMethodName); status.Code(err) != codes.Unauthenticated {
			t.Fatalf("got %v", err)
		}
	}
	if err := callEmpty(bearing(t.Context(), readToken), conn, healthpb.Health_List_FullMethodName); err != nil {
		t.Error(err)
	}
	if lines := strings.Count(stop(), "\n"); lines > calls/2 {
		t.Errorf("%d refusals left %d lines in the log", calls, lines)
	}
}

func TestLogKeepsNamesAsText(t *testing.T) {
	conn, stop := serveLogged(t, server.Config{Store: server.Store{Dir: t.TempDir()}})
	for _, name := range []string{"a\nlevel=ERROR \x1b[2J", "b\u202e\u2028"} {
		if _, err := qboundv1.NewLinkServiceClient(conn).GetLink(t.Context(), &qboundv1.GetLinkRequest{Name: name}); err == nil {
			t.Errorf("found %q", name)
		}
	}
	log := stop()
	if strings.Count(log, "GetLink") != 2 || strings.Contains(log, "\nlevel=") || strings.ContainsAny(log, "\x1b\u202e\u2028") {
		t.Errorf("got the log %q", log)
	}
}

// cmd/qbound tests client certificates, from the files on.
func TestTLS(t *testing.T) {
	donor := httptest.NewTLSServer(nil) // of a certificate for loopback
	donor.Close()
	roots := x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	s, plain := serveWith(t, server.Config{
		TLS:    &tls.Config{Certificates: donor.TLS.Certificates, MinVersion: tls.VersionTLS10},
		Tokens: testTokens(t),
	})
	secure := connectTo(t, plain.Target(), grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: roots})))
	local := connectTo(t, "passthrough:in-process", grpc.WithContextDialer(s.Dial))
	for _, test := range []struct {
		name  string
		conn  *grpc.ClientConn
		token string
		want  codes.Code
	}{
		{"TLS", secure, readToken, codes.OK},
		{"TLS with a wrong token", secure, wrongToken, codes.Unauthenticated},
		{"plain text", plain, readToken, codes.Unavailable},
		{"Dial", local, readToken, codes.OK},
		{"Dial with a wrong token", local, wrongToken, codes.Unauthenticated},
	} {
		if err := callEmpty(bearing(t.Context(), test.token), test.conn, healthpb.Health_Check_FullMethodName); status.Code(err) != test.want {
			t.Errorf("%s: got %v, want %v", test.name, err, test.want)
		}
	}

	for version, allowed := range map[uint16]bool{tls.VersionTLS11: false, tls.VersionTLS12: true} {
		conn, err := tls.Dial("tcp", plain.Target(), &tls.Config{RootCAs: roots, MinVersion: version, MaxVersion: version, NextProtos: []string{"h2"}})
		if err == nil {
			_ = conn.Close()
		}
		if allowed && err != nil || !allowed && !strings.Contains(fmt.Sprint(err), "protocol version") {
			t.Errorf("%s: got %v", tls.VersionName(version), err)
		}
	}
}
