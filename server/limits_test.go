package server_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

// namesLimit checks that err has the code, and holds each of the words.
func namesLimit(t *testing.T, err error, code codes.Code, words ...string) {
	t.Helper()
	message := strings.ReplaceAll(status.Convert(err).Message(), ",", "")
	for _, word := range words {
		if status.Code(err) != code || !strings.Contains(message, word) {
			t.Fatalf("got %v, want %v with %q", err, code, word)
		}
	}
}

// tenTimesOver makes ten times as many calls as the limit allows.
func tenTimesOver(t *testing.T, limit int, call func(i int) error, words ...string) {
	t.Helper()
	for i := range 10 * limit {
		if err := call(i); i >= limit {
			namesLimit(t, err, codes.ResourceExhausted, words...)
		} else if err != nil {
			t.Fatalf("call %d of the %d allowed: %v", i+1, limit, err)
		}
	}
}

func TestLinkLimit(t *testing.T) {
	_, conn := serveWith(t, server.Config{Limits: server.Limits{Links: 3}, Store: server.Store{Dir: t.TempDir()}})
	tenTimesOver(t, 3, func(i int) error {
		link := &qboundv1.Link{Name: fmt.Sprint("link", i), Settings: settings(2)}
		_, err := qboundv1.NewLinkServiceClient(conn).CreateLink(t.Context(), &qboundv1.CreateLinkRequest{Link: link})
		return err
	}, "links", " 3")
}

func TestStreamLimit(t *testing.T) {
	_, conn := serveWith(t, server.Config{Limits: server.Limits{Streams: 3}})
	watch := func(ctx context.Context) error { // each on a connection of its own
		stream, err := healthpb.NewHealthClient(connectTo(t, conn.Target())).Watch(ctx, &healthpb.HealthCheckRequest{})
		if err == nil {
			_, err = stream.Recv()
		}
		return err
	}
	ctx, cancel := context.WithCancel(t.Context())
	tenTimesOver(t, 3, func(int) error { return watch(ctx) }, "open streams is 3")
	if _, err := qboundv1.NewAnalysisServiceClient(conn).Solve(ctx, &qboundv1.SolveRequest{Queue: hbspQueue()}); err != nil {
		t.Errorf("a unary call got %v", err)
	}

	cancel()
	for err := watch(t.Context()); err != nil; err = watch(t.Context()) { // until the server has seen one end
		namesLimit(t, err, codes.ResourceExhausted, "open streams")
	}
}

func TestAnalysisLimit(t *testing.T) {
	_, conn := serve(t)
	var open []qboundv1.AnalysisService_AnalyzeClient
	tenTimesOver(t, 32, func(int) error {
		open = append(open, startAnalyze(t, conn, &qboundv1.AnalyzeRequest{Settings: settings(2), Samples: volumes(0, 1, 2)}))
		_, err := open[len(open)-1].Recv()
		return err
	}, "open analyses is 32")

	solve := func() error {
		_, err := qboundv1.NewAnalysisServiceClient(conn).Solve(t.Context(), &qboundv1.SolveRequest{Queue: hbspQueue()})
		return err
	}
	namesLimit(t, solve(), codes.ResourceExhausted, "open analyses is 32")
	if _, err := finish(open[0]); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if err := solve(); err != nil {
			t.Errorf("with room for one: %v", err)
		}
	}
}

func TestRateLimit(t *testing.T) {
	for _, method := range []string{healthpb.Health_List_FullMethodName, healthpb.Health_Watch_FullMethodName} {
		_, conn := serveWith(t, server.Config{Limits: server.Limits{Rate: 5}})
		refusals := 0
		for i := range 50 {
			if err := callEmpty(t.Context(), conn, method); err != nil && i < 5 {
				t.Fatalf("%s, call %d: %v", method, i+1, err)
			} else if err != nil {
				namesLimit(t, err, codes.ResourceExhausted, "request rate is 5 a second")
				refusals++
			}
		}
		if refusals == 0 {
			t.Errorf("%s was never refused", method)
		}
		if err := callEmpty(t.Context(), conn, healthpb.Health_Check_FullMethodName); err != nil {
			t.Errorf("a health check got %v", err)
		}
	}
}

func TestMessageLimit(t *testing.T) {
	for set, limit := range map[int]int{0: 4 << 20, 1 << 10: 1 << 10} {
		_, conn := serveWith(t, server.Config{Limits: server.Limits{MessageBytes: set}})
		_, err := qboundv1.NewLinkServiceClient(conn).GetLink(t.Context(), &qboundv1.GetLinkRequest{Name: strings.Repeat("a", 10*limit)})
		namesLimit(t, err, codes.ResourceExhausted, "message larger than max", fmt.Sprint(limit, ")"))
	}
}

func TestNegativeLimitIsRefused(t *testing.T) {
	if _, err := server.New(server.Config{Limits: server.Limits{Solves: -1}}); !strings.Contains(fmt.Sprint(err), "Solves:-1") {
		t.Errorf("got %v", err)
	}
}

func TestSettingsAtTenTimesTheirLimits(t *testing.T) {
	_, conn := serveWith(t, server.Config{Store: server.Store{Dir: t.TempDir()}})
	for _, test := range []struct {
		field    string
		limit    int
		settings *qboundv1.Settings
	}{
		{"max_cells", 1 << 20, with(t, settings(2), fmt.Sprintf("solver {max_cells: %d}", 10<<20))},
		{"unit", 1 << 20, with(t, settings(2), fmt.Sprintf("buffer_bits: %d solver {unit: 1}", 10<<20))},
		{"period", 1 << 24, settings(10 << 24)},
		{"points", 1 << 18, with(t, settings(2), fmt.Sprintf("detail {points: %d}", 10<<18))},
		{"quantiles", 32, with(t, settings(2), "detail {"+strings.Repeat("quantiles: 0.5 ", 320)+"}")},
	} {
		t.Run(test.field, func(t *testing.T) {
			_, err := startAnalyze(t, conn, &qboundv1.AnalyzeRequest{Settings: test.settings}).Recv() // before any sample
			namesLimit(t, err, codes.InvalidArgument, test.field, fmt.Sprint(" ", test.limit))
			link := &qboundv1.Link{Name: test.field, Settings: test.settings}
			_, err = qboundv1.NewLinkServiceClient(conn).CreateLink(t.Context(), &qboundv1.CreateLinkRequest{Link: link})
			namesLimit(t, err, codes.InvalidArgument, test.field, fmt.Sprint(" ", test.limit))
		})
	}
}

// ingestOnce sends one batch, and returns the stream's error or the batch's.
func ingestOnce(t *testing.T, links qboundv1.LinkServiceClient, req *qboundv1.IngestRequest) error {
	t.Helper()
	stream, err := links.Ingest(t.Context())
	if err != nil {
		return err
	}
	_ = stream.Send(req) // Recv has the cause of a failure
	resp, err := stream.Recv()
	if err != nil {
		return err
	}
	return status.Error(codes.Code(resp.GetRefusal().GetCode()), resp.GetRefusal().GetMessage())
}

func TestLinkRequestsAtTenTimesTheirLimits(t *testing.T) {
	// Such a batch is also past the default limit on a message.
	_, conn := serveWith(t, server.Config{Store: server.Store{Dir: t.TempDir()}, Limits: server.Limits{MessageBytes: 8 << 20}})
	links := qboundv1.NewLinkServiceClient(conn)
	create := func(name string, labels map[string]string) error {
		_, err := links.CreateLink(t.Context(), &qboundv1.CreateLinkRequest{Link: &qboundv1.Link{Name: name, Labels: labels, Settings: settings(2)}})
		return err
	}
	if err := create("a", nil); err != nil {
		t.Fatal(err)
	}
	labels := map[string]string{}
	for i := range 320 {
		labels[fmt.Sprint("key", i)] = ""
	}
	_, page := links.ListLinks(t.Context(), &qboundv1.ListLinksRequest{PageSize: 10_000})
	readings := with(t, &qboundv1.Samples{}, strings.Repeat("readings {} ", 40_960))
	for _, test := range []struct {
		field string
		limit int
		err   error
	}{
		{"name", 256, create(strings.Repeat("n", 2560), nil)},
		{"labels", 32, create("b", labels)},
		{"labels", 256, create("c", map[string]string{"key": strings.Repeat("v", 2560)})},
		{"page_size", 1000, page},
		{"samples", 65_536, ingestOnce(t, links, &qboundv1.IngestRequest{Link: "a", Samples: volumes(0, make([]float64, 655_360)...)})},
		{"readings", 4096, ingestOnce(t, links, &qboundv1.IngestRequest{Link: "a", Samples: readings})},
		{"writer", 64, ingestOnce(t, links, &qboundv1.IngestRequest{Link: "a", Samples: volumes(0, 1), Writer: strings.Repeat("w", 640)})},
	} {
		t.Run(test.field, func(t *testing.T) {
			namesLimit(t, test.err, codes.InvalidArgument, test.field, fmt.Sprint(" ", test.limit))
		})
	}
}

func TestAnalysesCannotStarveLinks(t *testing.T) {
	_, conn := serveWith(t, server.Config{Store: server.Store{Dir: t.TempDir()}, Limits: server.Limits{Analyses: 2, Solves: 2}})
	for range 2 {
		if resp, err := startAnalyze(t, conn, endlessPeriod()...).Recv(); resp.GetProgress() == nil {
			t.Fatalf("got %v, %v; want progress", resp, err)
		}
	}
	namesLimit(t, callEmpty(t.Context(), conn, qboundv1.AnalysisService_Solve_FullMethodName), codes.ResourceExhausted, "open analyses")

	links := qboundv1.NewLinkServiceClient(conn)
	if _, err := links.CreateLink(t.Context(), &qboundv1.CreateLinkRequest{Link: &qboundv1.Link{Name: "live", Settings: settings(2)}}); err != nil {
		t.Fatal(err)
	}
	if err := ingestOnce(t, links, &qboundv1.IngestRequest{Link: "live", Samples: volumes(0, 1, 5, 2, 4, 3, 3)}); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // a starved link would wait an hour
	defer cancel()
	watch, err := links.Watch(ctx, &qboundv1.WatchRequest{Link: "live"})
	if err != nil {
		t.Fatal(err)
	}
	for reports := 0; reports < 3; {
		resp, err := watch.Recv()
		if err != nil {
			t.Fatalf("after %d reports: %v", reports, err)
		}
		if resp.GetReport().GetIndependent() != nil {
			reports++
		}
	}
}
