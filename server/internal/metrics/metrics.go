// Package metrics shows a server and its links to Prometheus.
package metrics

import (
	"iter"
	"net/http"
	"time"

	grpcprom "github.com/grpc-ecosystem/go-grpc-middleware/providers/prometheus"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// Metrics counts a server's own work.
type Metrics struct {
	// Calls has the interceptors that count calls.
	Calls  *grpcprom.ServerMetrics
	solves prometheus.Histogram

	links    iter.Seq[*qboundv1.Link] // nil on a server that keeps none
	isLeader func() bool
}

// New returns Metrics that have counted nothing.
func New() *Metrics {
	seconds := prometheus.ExponentialBuckets(0.00025, 4, 10)
	return &Metrics{
		Calls: grpcprom.NewServerMetrics(grpcprom.WithServerHandlingTimeHistogram(grpcprom.WithHistogramBuckets(seconds))),
		solves: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "qbound_solve_duration_seconds", Help: "The time to solve a link's period.", Buckets: seconds,
		}),
	}
}

// Solved counts the solve of one final report.
func (m *Metrics) Solved(d time.Duration) { m.solves.Observe(d.Seconds()) }

// ExportLinks adds the metrics of links, which is walked at each scrape for as long as
// this node is the leader. It must be called before Handler.
func (m *Metrics) ExportLinks(links iter.Seq[*qboundv1.Link], isLeader func() bool) {
	m.links, m.isLeader = links, isLeader
}

// Handler serves m, and the process's metrics.
func (m *Metrics) Handler(ready func() bool) http.Handler {
	r := prometheus.NewRegistry()
	r.MustRegister(m.Calls, m.solves,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		gauge("qbound_ready", "1 if the server is ready for calls.", func() float64 { return oneIf(ready()) }))
	return compressed(&handler{Metrics: m, own: r, running: make(chan struct{}, maxScrapes)})
}

func gauge(name, help string, value func() float64) prometheus.Collector {
	return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value)
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
