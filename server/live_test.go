package server_test

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

// A live is a server with a store, and the calls that tests make of it.
type live struct {
	qboundv1.LinkServiceClient
	t      *testing.T
	ctx    context.Context // fails a call that hangs
	server *server.Server
	conn   *grpc.ClientConn
}

func startLive(t *testing.T, store server.Store) *live {
	t.Helper()
	s, conn := serveWith(t, server.Config{Store: store, Logger: slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return &live{qboundv1.NewLinkServiceClient(conn), t, ctx, s, conn}
}

func (l *live) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

func (l *live) stop() { l.must(l.server.Shutdown(l.ctx)) }

// create makes a link with periods of ten slots, and any more fields in text.
func (l *live) create(name, text string) *qboundv1.Link {
	l.t.Helper()
	resp, err := l.CreateLink(l.ctx, &qboundv1.CreateLinkRequest{Link: with(l.t, &qboundv1.Link{Name: name, Settings: settings(10)}, text)})
	l.must(err)
	return resp.GetLink()
}

func (l *live) status(name string) *qboundv1.LinkStatus {
	l.t.Helper()
	resp, err := l.GetLink(l.ctx, &qboundv1.GetLinkRequest{Name: name})
	l.must(err)
	return resp.GetLink().GetStatus()
}

// ingest sends batches on one stream, and returns their answers in the same order.
func (l *live) ingest(batches ...*qboundv1.IngestRequest) ([]*qboundv1.IngestResponse, error) {
	stream, err := l.Ingest(l.ctx)
	if err != nil {
		return nil, err
	}
	go func() {
		for i, b := range batches {
			b = proto.CloneOf(b) // the caller may send it again, once this call has failed
			b.Id = uint64(i)
			_ = stream.Send(b) // Recv gets the cause
		}
		_ = stream.CloseSend()
	}()
	answers := make([]*qboundv1.IngestResponse, len(batches))
	for range batches {
		a, err := stream.Recv()
		if err != nil {
			return answers, err
		}
		answers[a.GetId()] = a
	}
	return answers, nil
}

func batchOf(link string, first int, bits ...float64) *qboundv1.IngestRequest {
	return &qboundv1.IngestRequest{Link: link, Samples: volumes(uint64(first), bits...)}
}

// store stores bits from a slot on, in batches of seven.
func (l *live) store(link string, first int, bits []float64) {
	l.t.Helper()
	var batches []*qboundv1.IngestRequest
	for at := 0; at < len(bits); at += 7 {
		batches = append(batches, batchOf(link, first+at, bits[at:min(at+7, len(bits))]...))
	}
	answers, err := l.ingest(batches...)
	l.must(err)
	for _, a := range answers {
		if a.GetRefusal() != nil {
			l.t.Fatal(a)
		}
	}
}

// A watching is an open call of Watch.
type watching struct {
	*live
	stream qboundv1.LinkService_WatchClient
}

func (l *live) watch(link, text string) watching {
	l.t.Helper()
	stream, err := l.Watch(l.ctx, with(l.t, &qboundv1.WatchRequest{Link: link}, text))
	l.must(err)
	return watching{l, stream}
}

// until returns the next event that is wanted, or else the call's error.
func (w watching) until(wanted func(*qboundv1.WatchResponse) bool) (*qboundv1.WatchResponse, error) {
	for {
		if e, err := w.stream.Recv(); err != nil || wanted(e) {
			return e, err
		}
	}
}

func (w watching) next(wanted func(*qboundv1.WatchResponse) bool) *qboundv1.WatchResponse {
	w.t.Helper()
	e, err := w.until(wanted)
	w.must(err)
	return e
}

func isReport(e *qboundv1.WatchResponse) bool    { return e.GetReport() != nil }
func isState(e *qboundv1.WatchResponse) bool     { return e.GetState() != nil }
func isHeartbeat(e *qboundv1.WatchResponse) bool { return e.GetEvent() == nil }
func never(*qboundv1.WatchResponse) bool         { return false }

// reports returns the next n reports, which must be of consecutive periods.
func (w watching) reports(first, n int) (all []*qboundv1.PeriodReport) {
	w.t.Helper()
	for period := uint32(first); len(all) < n; period++ {
		e := w.next(isReport)
		all = append(all, e.GetReport())
		if e.GetReport().GetPeriod() != period || e.GetCursor().GetPeriod() != period+1 {
			w.t.Fatalf("got period %d with cursor %v, want period %d", e.GetReport().GetPeriod(), e.GetCursor(), period)
		}
	}
	return all
}

// eventually waits until holds is true.
func (l *live) eventually(holds func() bool) {
	l.t.Helper()
	for !holds() {
		l.must(l.ctx.Err())
		time.Sleep(20 * time.Millisecond)
	}
}

// wavering returns traffic at about the capacity of settings, that fits no grid.
func wavering(seed uint64, slots int) []float64 {
	rng := rand.New(rand.NewPCG(seed, 1))
	bits := make([]float64, slots)
	for i := range bits {
		bits[i] = 6 * rng.Float64()
	}
	return bits
}

func failsWith(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(status.Convert(err).Message(), text) {
		t.Errorf("got %v, want %v with %q", err, code, text)
	}
}
