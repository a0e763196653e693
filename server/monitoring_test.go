package server_test

import (
	"encoding/json"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/qbound/qbound/server"
)

const (
	deployDir  = "../docs/deploy"
	overloaded = `<b>"over\loaded"</b>`
	router     = "router"
)

// monitored returns a server with a calm link and an overloaded one, once each has a report.
func monitored(t *testing.T) (*live, browser) {
	t.Helper()
	l := startLive(t, server.Store{Dir: t.TempDir()})
	for name, bits := range map[string]float64{"calm": 1, overloaded: 6} {
		l.create(name, "labels {key: 'a b' value: 'c'} settings {objective {max_loss_ratio: 0.01} detail {headroom: true quantiles: [0.5, 0.5]}}")
		l.store(name, 0, slices.Repeat([]float64{bits}, 20))
		l.eventually(func() bool { return l.status(name).GetReportedPeriods() == 2 })
	}
	return l, browse(t, l.server)
}

// addRouter adds a link whose slots show no loss, and whose device counts 20%, once it has a report.
func addRouter(l *live) {
	l.t.Helper()
	l.create(router, "settings {buffer_bits: 1 objective {max_loss_ratio: 0.01} detail {headroom: true}}")
	batch := batchOf(router, 0, slices.Repeat([]float64{1}, 20)...)
	batch.Samples.DroppedBits, batch.Samples.PeakQueueBits = slices.Repeat([]float64{0.25}, 20), slices.Repeat([]float64{1}, 20)
	_, err := l.ingest(batch)
	l.must(err)
	l.eventually(func() bool { return l.status(router).GetReportedPeriods() == 2 })
}

func TestMetricsFollowTheLinks(t *testing.T) {
	l, b := monitored(t)
	l.create("old", "stale_after {nanos: 100000000}")
	l.store("old", 0, slices.Repeat([]float64{6}, 10))
	l.eventually(func() bool { s := l.status("old"); return s.GetStale() && s.GetLatest() != nil })
	text := b.expect(200, "qbound_solve_duration_seconds_count 5", "/metrics", "")
	for _, want := range []string{
		`qbound_observed_loss_ratio{link=` + strconv.Quote(overloaded) + `} 0.5`, // 6 bits come, and 3 leave
		`qbound_loss_ratio{bound="upper",link="calm",model="independent"} `,
		`qbound_verdict{link="calm",verdict="met"} 1`,
		`qbound_capacity_bytes_per_second{link="calm"} 37.5`,
		`qbound_link_label_info{key="a b",link="calm",value="c"} 1`,
		`qbound_stale{link="old"} 1`,
	} {
		if !strings.Contains(text, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
	kept := []string{
		"stale", "data_age_seconds", "capacity_bytes_per_second", "buffer_bytes", "link_backlog_periods", "reports_total", "sample_faults_total",
		"damage_timestamp_seconds",
	}
	for line := range strings.Lines(text) {
		name, _, _ := strings.Cut(strings.TrimPrefix(line, "qbound_"), "{")
		if strings.Contains(line, `link="old"`) && !slices.Contains(kept, name) {
			t.Errorf("a stale link has %s", line)
		}
	}
}

func TestPromtoolAcceptsMetricsAndRules(t *testing.T) {
	promtool := outside(t, "promtool")
	l, b := monitored(t)
	addRouter(l)
	for _, args := range [][]string{
		{"check", "metrics"}, {"check", "config", deployDir + "/prometheus.yml"}, {"check", "rules", deployDir + "/alerts.yml"},
		{"test", "rules", "testdata/alerts_test.yml"},
	} {
		cmd := exec.CommandContext(t.Context(), promtool, args...)
		cmd.Stdin = strings.NewReader(b.expect(200, "qbound_loss_ratio", "/metrics", ""))
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, out)
		}
	}
}

// startPrometheus runs the shipped configuration, at a faster pace, against a
// target, with some more of the job's settings and some flags. It returns a function that gives
// the labels of a query's series.
func startPrometheus(l *live, program, target, settings string, flags ...string) func(query string) []map[string]string {
	dir := l.t.TempDir()
	faster := strings.NewReplacer("15s", "250ms", "127.0.0.1:7434", target, "static_configs:", settings+"\n    static_configs:")
	l.must(os.CopyFS(dir, os.DirFS(deployDir)))
	config := filepath.Join(dir, "prometheus.yml")
	text, err := os.ReadFile(config)
	l.must(err)
	l.must(os.WriteFile(config, []byte(faster.Replace(string(text))), 0o600))

	free, err := net.Listen("tcp", "127.0.0.1:0")
	l.must(err)
	l.must(free.Close())
	cmd := exec.CommandContext(l.t.Context(), program, "--log.level=warn", "--config.file="+config,
		"--storage.tsdb.path="+filepath.Join(dir, "data"), "--web.listen-address="+free.Addr().String())
	cmd.Args, cmd.Stderr = append(cmd.Args, flags...), l.t.Output()
	l.must(cmd.Start())
	l.t.Cleanup(func() { _ = cmd.Wait() }) // It is killed as the test ends.

	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	return func(query string) (series []map[string]string) {
		resp, err := client.PostForm("http://"+free.Addr().String()+"/api/v1/query", url.Values{"query": {query}})
		if err != nil {
			return nil // It has not started yet.
		}
		defer resp.Body.Close() //nolint:errcheck // It was only read.
		var answer struct {
			Error string
			Data  struct {
				Result []struct{ Metric map[string]string }
			}
		}
		if json.NewDecoder(resp.Body).Decode(&answer) == nil && answer.Error != "" {
			l.t.Fatalf("%s: %s", query, answer.Error)
		}
		for _, r := range answer.Data.Result {
			series = append(series, r.Metric)
		}
		return series
	}
}

// awaitAlerts waits for the alerts of the overloaded link and the router, and fails on any other.
func awaitAlerts(l *live, query func(string) []map[string]string) {
	l.eventually(func() bool { return query("count_over_time(qbound_ready[1m]) > 2") != nil })
	for _, alert := range []string{"QboundObjectiveViolated", "QboundHighLoss"} {
		l.eventually(func() bool { return len(query(`ALERTS{alertstate="firing",alertname="`+alert+`"}`)) == 2 })
	}
	for _, alert := range query("ALERTS") {
		if alert["link"] != overloaded && alert["link"] != router {
			l.t.Errorf("got the alert %v", alert)
		}
	}
}

// With native histograms, Prometheus asks for protobuf.
func TestPrometheusAlertsOnTheBriefSetInProtobuf(t *testing.T) {
	t.Parallel()
	program := outside(t, "prometheus")
	l, b := monitored(t)
	addRouter(l)
	query := startPrometheus(l, program, strings.TrimPrefix(b.url, "http://"), "params: {set: [brief]}", "--enable-feature=native-histograms")
	awaitAlerts(l, query)
	if got := query(`qbound_wait_seconds or qbound_note == 0`); got != nil {
		t.Errorf("got %v", got)
	}
}

func TestPrometheusAlertsAndFillsTheDashboard(t *testing.T) {
	program := outside(t, "prometheus")
	l, b := monitored(t)
	addRouter(l)
	query := startPrometheus(l, program, strings.TrimPrefix(b.url, "http://"), "")
	awaitAlerts(l, query)

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	text, err := os.ReadFile(deployDir + "/dashboard.json")
	l.must(err)
	l.must(json.Unmarshal(text, &dashboard))
	if len(dashboard.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	variables := strings.NewReplacer("$link", ".*", "$__rate_interval", "1m")
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			if query(variables.Replace(target.Expr)) == nil {
				t.Errorf("no data for %s", target.Expr)
			}
		}
	}

	l.stop()
	l.eventually(func() bool { return query(`ALERTS{alertname="QboundNotReady"}`) != nil })
}

func TestOneServerOfAClusterExportsTheLinks(t *testing.T) {
	store := startCluster(t).newStore(t)
	first, second := startLive(t, store), startLive(t, store)
	first.create("a", "")
	second.status("a")
	browse(t, first.server).expect(200, `qbound_stale{link="a"} 0`, "/metrics", "")
	if text := browse(t, second.server).expect(200, "qbound_chosen 0", "/metrics", ""); strings.Contains(text, `link="a"`) {
		t.Error("both servers export the link")
	}
}
