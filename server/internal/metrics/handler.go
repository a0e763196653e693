package metrics

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/klauspost/compress/gzhttp"
	"github.com/klauspost/compress/gzip"
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
)

const (
	maxScrapes = 4
	// stallTimeout is how long a scraper may read nothing, and keep its place among those.
	stallTimeout = 30 * time.Second
)

// A handler answers scrapes.
type handler struct {
	*Metrics
	own     prometheus.Gatherer // the metrics that have nothing to do with links
	running chan struct{}       // has one for each scrape
}

// compressed has a handler's answers compressed for those who accept that. The text repeats
// itself so much that the fastest level does nearly as well as any.
func compressed(h http.Handler) http.Handler {
	wrap, err := gzhttp.NewWrapper(gzhttp.CompressionLevel(gzip.BestSpeed), gzhttp.EnableZstd(false), gzhttp.MinSize(0))
	if err != nil {
		panic(err) // The options are constants.
	}
	return wrap(h)
}

// A selection is the series that a scrape asks for.
type selection struct {
	brief bool
	names []string // of metrics; none means all
}

func selectionOf(query url.Values) (selection, error) {
	set := query.Get("set")
	if set != "" && set != "full" && set != "brief" {
		return selection{}, fmt.Errorf("there is no set of metrics %.64q; ask for set=brief or set=full", set)
	}
	return selection{brief: set == "brief", names: query["name[]"]}, nil
}

func (s selection) has(name string) bool { return len(s.names) == 0 || slices.Contains(s.names, name) }

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	wanted, err := selectionOf(r.URL.Query())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	select {
	case h.running <- struct{}{}:
		defer func() { <-h.running }()
	default:
		http.Error(w, fmt.Sprintf("%d scrapes are running, which is the limit; try again", maxScrapes), http.StatusServiceUnavailable)
		return
	}

	format, contentType := negotiate(r)
	links := newSeries(format, wanted)
	totals := h.gatherLinks(r.Context(), links)
	servers, err := prometheus.Gatherers{h.own, totals}.Gather()
	if err != nil {
		http.Error(w, "the server's metrics cannot be gathered: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", string(contentType))
	w.Header().Add("Vary", "Accept")
	out := impatient{w}
	err = writeGathered(expfmt.NewEncoder(out, contentType), servers, wanted)
	if err == nil {
		err = links.write(r.Context(), out)
	}
	if err != nil {
		panic(http.ErrAbortHandler) // This cuts the connection, so that a part cannot pass for the whole.
	}
}

// gatherLinks adds to s the links that this node exports, and returns its metrics on them all.
func (h *handler) gatherLinks(ctx context.Context, s *series) prometheus.Gatherer {
	totals := prometheus.NewRegistry()
	if h.links == nil {
		return totals
	}
	total := func(name, help string, v float64) {
		totals.MustRegister(gauge(name, help, func() float64 { return v }))
	}
	leads := h.isLeader()
	total("qbound_chosen", "1 on the one server of a store that exports its links.", oneIf(leads))
	if leads {
		s.gather(ctx, h.links)
		total("qbound_links", "The links in the store.", float64(len(s.identities)))
		total("qbound_backlog_periods", "Closed periods that have no report yet, over all links.", s.backlog)
	}
	return totals
}

func writeGathered(e expfmt.Encoder, gathered []*dto.MetricFamily, wanted selection) error {
	for _, f := range gathered {
		if !wanted.has(f.GetName()) {
			continue
		}
		if err := e.Encode(f); err != nil {
			return err
		}
	}
	return nil
}

// An impatient is an answer whose writes fail after stallTimeout.
type impatient struct{ http.ResponseWriter }

func (w impatient) Write(p []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(stallTimeout)) // If the connection is gone, the write says so.
	return w.ResponseWriter.Write(p)
}
