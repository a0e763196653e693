package metrics

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"google.golang.org/protobuf/encoding/prototext"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// awkward is text that needs every escape, and is long enough to need two bytes for its size.
var awkward = "a\\n\"}, 東京\n# " + strings.Repeat("x", 130)

// fleet returns a handler for links that have a series of every family. The first is named awkward.
func fleet(t *testing.T, count int) http.Handler {
	const model = `{
		average {
			loss_ratio {lower: 1e-300 upper: 0.2} full_probability {upper: 1} mean_queue_bits {upper: inf} mean_wait_seconds {upper: 2}
			throughput_bits_per_second {upper: 1e11} quantiles {quantile: 0.5 wait_seconds {upper: 3}} quantiles {quantile: 0.99 wait_seconds {upper: 4}}
		}
		traffic_wait_seconds {mean {upper: 5} quantiles {quantile: 0.5 time {upper: 6}}}
	}`
	first := new(qboundv1.Link)
	must(t, prototext.Unmarshal([]byte(`settings {buffer_packets: 10 packet_bits: 8} status {reported_periods: 3 closed_periods: 3 latest {
		slots: 4 verdict: VERDICT_VIOLATED evidence: EVIDENCE_DEVICE notes {kind: NOTE_KIND_PARTIAL_DROPS} headroom {} headroom_ceiling {value: 2}
		leading_model: MODEL_CORRELATED independent `+model+` correlated `+model+`
		observed {possible_loss_ratio {upper: 1} mean_traffic_wait_seconds {} quantiles {quantile: 0.5 traffic_wait_seconds {}}}
		device {loss_ratio {} peak_queue_bits {} peak_wait_seconds {}}
		estimate {headroom {} quantiles {quantile: 0.5 traffic_wait_seconds {}}}
	}}`), first))
	first.Name, first.Labels = awkward, map[string]string{awkward: awkward}
	links := []*qboundv1.Link{first}
	for i := 1; i < count; i++ {
		links = append(links, &qboundv1.Link{Name: fmt.Sprint(i), Settings: first.GetSettings(), Status: first.GetStatus()})
	}
	m := New()
	m.ExportLinks(slices.Values(links), func() bool { return true })
	return m.Handler(func() bool { return true })
}

// parsed scrapes h, and returns what Prometheus's library reads of qbound's own families.
func parsed(t *testing.T, h http.Handler, query string, accept expfmt.FormatType, encoding string) map[string]*dto.MetricFamily {
	t.Helper()
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/metrics"+query, nil)
	r.Header.Set("Accept", string(expfmt.NewFormat(accept)))
	r.Header.Set("Accept-Encoding", encoding)
	h.ServeHTTP(w, r)
	format, body := expfmt.ResponseFormat(w.Header()), io.Reader(w.Body)
	if w.Code != http.StatusOK || format.FormatType() != accept || w.Header().Get("Content-Encoding") != encoding {
		t.Fatalf("got %d, with %v", w.Code, w.Header())
	}
	if encoding == "gzip" {
		var err error
		body, err = gzip.NewReader(body)
		must(t, err)
	}
	all := map[string]*dto.MetricFamily{}
	for decoder := expfmt.NewDecoder(body, format); ; {
		f := new(dto.MetricFamily)
		err := decoder.Decode(f)
		if errors.Is(err, io.EOF) {
			return all
		}
		if err != nil || all[f.GetName()] != nil {
			t.Fatalf("%s is unreadable or repeated: %v", f.GetName(), err)
		}
		if strings.HasPrefix(f.GetName(), "qbound_") {
			all[f.GetName()] = f
		}
	}
}

// rewritten returns a family as Prometheus's library writes it.
func rewritten(t *testing.T, f *dto.MetricFamily) string {
	var b strings.Builder
	_, err := expfmt.MetricFamilyToText(&b, f)
	must(t, err)
	return b.String()
}

func TestEachFormatHasTheSameSeries(t *testing.T) {
	const links = 150 // so that the larger families take several chunks
	h := fleet(t, links)
	want := parsed(t, h, "", expfmt.TypeTextPlain, "")
	for _, f := range families {
		if got := want[f.name]; got.GetHelp() != f.help || (got.GetType() == dto.MetricType_COUNTER) != strings.HasSuffix(f.name, "_total") {
			t.Errorf("%s is a %v, with the help %q", f.name, got.GetType(), got.GetHelp())
		}
	}
	for _, label := range want["qbound_link_label_info"].GetMetric()[0].GetLabel() {
		if label.GetValue() != awkward {
			t.Errorf("got the label %v", label)
		}
	}
	if queues := want["qbound_mean_queue_bytes"].GetMetric(); len(queues) != 4*links || !math.IsInf(queues[4*links-1].GetGauge().GetValue(), 1) {
		t.Errorf("got %d series, the last of them {%v}", len(queues), queues[len(queues)-1])
	}

	for _, accept := range []expfmt.FormatType{expfmt.TypeTextPlain, expfmt.TypeProtoDelim} {
		for _, encoding := range []string{"", "gzip"} {
			got := parsed(t, h, "", accept, encoding)
			if !maps.EqualFunc(got, want, func(a, b *dto.MetricFamily) bool { return rewritten(t, a) == rewritten(t, b) }) {
				t.Errorf("the series differ in %s, with the encoding %q", expfmt.NewFormat(accept), encoding)
			}
		}
	}
}

func TestTheBriefSetHasWhatTheAlertsUse(t *testing.T) {
	rules, err := os.ReadFile("../../../docs/deploy/alerts.yml")
	must(t, err)
	brief := parsed(t, fleet(t, 1), "?set=brief", expfmt.TypeTextPlain, "")
	// A recorded series begins otherwise, and an annotation may name any.
	rules = regexp.MustCompile(`description:.*`).ReplaceAll(rules, nil)
	used := regexp.MustCompile(`[ (](qbound_\w+)`).FindAllSubmatch(rules, -1)
	if len(used) == 0 {
		t.Fatal("the rules use no metric")
	}
	for _, name := range used {
		if brief[string(name[1])] == nil {
			t.Errorf("it lacks %s", name[1])
		}
	}
	for name, want := range map[string]int{"qbound_verdict": 1, "qbound_note": 1, "qbound_leading_model": 1, "qbound_loss_ratio": 2, "qbound_wait_seconds": 0} {
		if got := brief[name].GetMetric(); len(got) != want || strings.Contains(fmt.Sprint(got), "independent") {
			t.Errorf("%s has %v, want %d series", name, got, want)
		}
	}
}

func TestAScrapeChoosesItsMetrics(t *testing.T) {
	h := fleet(t, 1)
	got := parsed(t, h, "?set=full&name[]=qbound_coupled&name[]=qbound_links", expfmt.TypeTextPlain, "")
	if names := slices.Sorted(maps.Keys(got)); !slices.Equal(names, []string{"qbound_coupled", "qbound_links"}) {
		t.Errorf("got %q", names)
	}
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics?set=short", nil))
	if w.Code != http.StatusBadRequest || !strings.Contains(w.Body.String(), "set=brief") {
		t.Errorf("got %d: %s", w.Code, w.Body)
	}
}

// A scraper keeps none of an answer, and calls a function on each part that has links' series.
type scraper struct {
	http.ResponseWriter
	read func(part []byte) error
}

func (s scraper) Write(p []byte) (int, error) {
	if !bytes.Contains(p, []byte(`link="`)) {
		return len(p), nil
	}
	return len(p), s.read(p)
}

func TestAScrapeStopsWhenTheScraperLeaves(t *testing.T) {
	h := fleet(t, 1000)
	// Doing this more often than the limit shows that each scrape gives up its place.
	for i := range 2 * (maxScrapes + 1) {
		ctx, hangUp := context.WithCancel(t.Context())
		parts := 0
		w := scraper{httptest.NewRecorder(), func([]byte) error {
			parts++
			if i%2 == 0 {
				return io.ErrClosedPipe
			}
			hangUp()
			return nil
		}}
		func() {
			defer func() {
				if cause, _ := recover().(error); !errors.Is(cause, http.ErrAbortHandler) || parts != 1 {
					t.Errorf("the scrape ended with %v, after %d parts", cause, parts)
				}
			}()
			h.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "/metrics", nil))
		}()
		hangUp()
	}
}

// A timedAnswer counts the writes that could wait for ever.
type timedAnswer struct {
	http.ResponseWriter
	deadline        time.Time
	writes, untimed int
}

func (w *timedAnswer) SetWriteDeadline(deadline time.Time) error {
	w.deadline = deadline
	return nil
}

func (w *timedAnswer) Write(p []byte) (int, error) {
	w.writes++
	if w.deadline.IsZero() || time.Until(w.deadline) > stallTimeout {
		w.untimed++
	}
	return len(p), nil
}

func TestAScraperThatStallsCannotKeepItsPlace(t *testing.T) {
	for _, encoding := range []string{"", "gzip"} {
		w, r := &timedAnswer{ResponseWriter: httptest.NewRecorder()}, httptest.NewRequest(http.MethodGet, "/metrics", nil)
		r.Header.Set("Accept-Encoding", encoding)
		fleet(t, 1).ServeHTTP(w, r)
		if w.writes == 0 || w.untimed > 0 {
			t.Errorf("with the encoding %q, %d of %d writes have no deadline", encoding, w.untimed, w.writes)
		}
	}
}

func TestAScrapeStopsReadingLinksToo(t *testing.T) {
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	s := newSeries(text, selection{})
	s.gather(ctx, func(yield func(*qboundv1.Link) bool) {
		for i := 0; i < 100 && yield(new(qboundv1.Link)); i++ {
			hangUp()
		}
	})
	if err := s.write(ctx, io.Discard); len(s.identities) != 1 || !errors.Is(err, context.Canceled) {
		t.Errorf("%d links were read, and writing gives %v", len(s.identities), err)
	}
}

func TestAScrapeDoesNotHoldItsText(t *testing.T) {
	h, sent := fleet(t, 5000), 0
	var before, during runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	h.ServeHTTP(scraper{httptest.NewRecorder(), func(part []byte) error {
		if sent == 0 {
			runtime.GC()
			runtime.ReadMemStats(&during)
		}
		sent += len(part)
		return nil
	}}, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	if held := int(during.HeapAlloc) - int(before.HeapAlloc); sent == 0 || held > sent/10 {
		t.Errorf("%d bytes were held to send %d", held, sent)
	}
}
