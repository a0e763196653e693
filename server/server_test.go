package server_test

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// serve starts a server on loopback, and connects to it.
func serve(t *testing.T) (*server.Server, *grpc.ClientConn) {
	t.Helper()
	return serveWith(t, server.Config{})
}

// serveWith is serve with a Config. The connection has no TLS and no token.
func serveWith(t *testing.T, c server.Config) (*server.Server, *grpc.ClientConn) {
	t.Helper()
	s, err := server.New(c)
	if err != nil {
		t.Fatal(err)
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- s.Serve(l) }()
	t.Cleanup(func() {
		if err := errors.Join(s.Shutdown(context.Background()), <-served); err != nil {
			t.Error(err)
		}
	})
	return s, connectTo(t, l.Addr().String())
}

// connectTo returns a connection that has no TLS, unless an option gives it.
func connectTo(t *testing.T, target string, opts ...grpc.DialOption) *grpc.ClientConn {
	t.Helper()
	conn, err := grpc.NewClient(target, append([]grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials())}, opts...)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// endlessPeriod returns the messages of a period that steps for many seconds.
func endlessPeriod() []*qboundv1.AnalyzeRequest {
	slow := settings(3000)
	slow.BufferBits, slow.Solver = 1e6, &qboundv1.SolverOptions{Unit: 1, Method: qboundv1.Method_METHOD_COUPLING}
	return []*qboundv1.AnalyzeRequest{{Settings: slow, Progress: true, Samples: volumes(0, 2, 4)}, {Samples: volumes(3000)}}
}

func TestHealth(t *testing.T) {
	_, conn := serve(t)
	for service, want := range map[string]healthpb.HealthCheckResponse_ServingStatus{
		"":                          healthpb.HealthCheckResponse_SERVING,
		"qbound.v1.AnalysisService": healthpb.HealthCheckResponse_SERVING,
		"qbound.v1.LinkService":     healthpb.HealthCheckResponse_NOT_SERVING, // it has no store
	} {
		resp, err := healthpb.NewHealthClient(conn).Check(t.Context(), &healthpb.HealthCheckRequest{Service: service})
		if resp.GetStatus() != want {
			t.Errorf("%q: got %v, %v; want %v", service, resp, err, want)
		}
	}
}

func TestShutdownEndsWatchesAndFreesTheStore(t *testing.T) {
	config := server.Config{Store: server.Store{Dir: t.TempDir()}}
	s, conn := serveWith(t, config)
	watch, err := qboundv1.NewLinkServiceClient(conn).Watch(t.Context(), &qboundv1.WatchRequest{})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := watch.Recv(); err != nil {
		t.Fatal(err)
	}
	if err := s.Shutdown(t.Context()); err != nil {
		t.Error(err)
	}
	if _, err := watch.Recv(); status.Code(err) != codes.Unavailable {
		t.Errorf("the watch ended with %v", err)
	}
	serveWith(t, config)
}

func TestShutdownLetsCallsFinish(t *testing.T) {
	s, conn := serve(t)
	stream := startAnalyze(t, conn, &qboundv1.AnalyzeRequest{Settings: settings(2), Samples: volumes(0, 1, 2, 3)})
	if _, err := stream.Recv(); err != nil {
		t.Fatal(err)
	}
	stopped := make(chan error)
	go func() { stopped <- s.Shutdown(t.Context()) }()
	conn.WaitForStateChange(t.Context(), conn.GetState()) // the server has said that it is going away
	if reports, err := finish(stream); len(reports) != 1 || err != nil {
		t.Errorf("got %d reports and %v, want the last period", len(reports), err)
	}
	if err := <-stopped; err != nil {
		t.Error(err)
	}
}

func TestShutdownCutsALongSolve(t *testing.T) {
	s, conn := serve(t)
	stream := startAnalyze(t, conn, endlessPeriod()...)
	if resp, err := stream.Recv(); resp.GetProgress() == nil {
		t.Fatalf("got %v, %v; want progress", resp, err)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.Shutdown(ended); !errors.Is(err, context.Canceled) {
		t.Errorf("Shutdown returned %v", err)
	}
	if _, err := finish(stream); status.Code(err) != codes.Unavailable {
		t.Errorf("the call ended with %v", err)
	}
}

// outside returns the path of a program that a test needs.
func outside(t *testing.T, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip(err)
	}
	return path
}

func TestGrpcurlNeedsOnlyReflection(t *testing.T) {
	_, conn := serve(t)
	cmd := exec.CommandContext(t.Context(), outside(t, "grpcurl"), "-plaintext", "-d", "@", conn.Target(), "qbound.v1.AnalysisService/Analyze")
	cmd.Stdin = strings.NewReader(`
		{"settings": {"slot": "0.01s", "capacity_bits_per_second": 300, "buffer_bits": 5}}
		{"samples": {"bits": [9, 1]}}
		{"samples": {"bits": [0]}}`)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	var resp struct {
		Report struct {
			Slots    int
			Observed struct{ LossRatio float64 }
		}
	}
	if err := json.Unmarshal(out, &resp); err != nil || resp.Report.Slots != 3 || resp.Report.Observed.LossRatio != 0.1 {
		t.Errorf("got %v from %s", err, out)
	}
}
