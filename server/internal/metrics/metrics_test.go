package metrics

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// scrape returns the lines of /metrics, on a node with links that are given as text.
func scrape(t *testing.T, isLeader bool, texts ...string) []string {
	t.Helper()
	var links []*qboundv1.Link
	for _, text := range texts {
		l := new(qboundv1.Link)
		if err := prototext.Unmarshal([]byte(text), l); err != nil {
			t.Fatal(err)
		}
		links = append(links, l)
	}
	m := New()
	m.ExportLinks(slices.Values(links), func() bool { return isLeader })
	m.Solved(time.Second)
	w := httptest.NewRecorder()
	m.Handler(func() bool { return true }).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	if w.Code != http.StatusOK {
		t.Fatalf("got %d: %s", w.Code, w.Body)
	}
	return strings.Split(w.Body.String(), "\n")
}

func TestSeries(t *testing.T) {
	const report = `latest {
		slots: 4 missing_slots: 1 load: 0.5 verdict: VERDICT_VIOLATED leading_model: MODEL_CORRELATED
		observed {max_queue_bits: 80}
		correlated {average {
			loss_ratio {lower: 0.1 upper: 0.2} mean_queue_bits {lower: 8 upper: 16}
			quantiles {quantile: 0.99 wait_seconds {lower: 3 upper: 4}} quantiles {quantile: 0.99 wait_seconds {lower: 3 upper: 4}}
		}}
	}`
	for _, test := range []struct {
		name         string
		follower     bool
		links        []string
		want, absent []string // whole lines, and the starts of lines, after "qbound_"
	}{
		{
			name: "no report yet",
			links: []string{
				`name: "a" labels {key: "site" value: "x\"y"} settings {capacity_bits_per_second: 800 buffer_bits: 16}
				status {closed_periods: 5 reported_periods: 2 counts {late: 7}}`,
				`name: "b" status {closed_periods: 1 lost {found_time {seconds: 60}}}`,
			},
			want: []string{
				`links 2`, `backlog_periods 4`, `link_backlog_periods{link="a"} 3`, `reports_total{link="a"} 2`,
				`capacity_bytes_per_second{link="a"} 100`, `buffer_bytes{link="a"} 2`, `sample_faults_total{kind="late",link="a"} 7`,
				`link_label_info{key="site",link="a",value="x\"y"} 1`, `chosen 1`, `ready 1`, `solve_duration_seconds_sum 1`,
				`damage_timestamp_seconds{link="a"} 0`, `damage_timestamp_seconds{link="b"} 60`,
			},
			absent: []string{"missing_ratio"},
		},
		{
			name:  "a report",
			links: []string{`name: "a" status {` + report + `}`},
			want: []string{
				`loss_ratio{bound="lower",link="a",model="correlated"} 0.1`, `mean_queue_bytes{bound="upper",link="a",model="correlated"} 2`,
				`wait_seconds{bound="upper",link="a",model="correlated",probability="0.99"} 4`, `leading_model{link="a",model="correlated"} 1`,
				`verdict{link="a",verdict="violated"} 1`, `verdict{link="a",verdict="met"} 0`,
				`missing_ratio{link="a"} 0.25`, `load_ratio{link="a"} 0.5`, `observed_max_queue_bytes{link="a"} 10`,
			},
			absent: []string{`leading_model{link="a",model="independent"}`, "headroom_ratio", "full_probability", "evidence", "device_", "estimated_", "possible_", "traffic_", "observed_mean_traffic"},
		},
		{
			name: "the traffic's waits",
			links: []string{`name: "a" status {latest {
				slots: 4 observed {mean_traffic_wait_seconds {value: 2} quantiles {quantile: 0.99 wait_seconds: 1 traffic_wait_seconds {value: 5}}}
				correlated {traffic_wait_seconds {mean {lower: 1 upper: 3} quantiles {quantile: 0.99 time {lower: 4 upper: 6}}}}
				estimate {quantiles {quantile: 0.99 traffic_wait_seconds {value: 7}}}
			}}`},
			want: []string{
				`traffic_wait_seconds{bound="upper",link="a",model="correlated",probability="0.99"} 6`,
				`mean_traffic_wait_seconds{bound="lower",link="a",model="correlated"} 1`, `observed_mean_traffic_wait_seconds{link="a"} 2`,
				`observed_traffic_wait_seconds{link="a",probability="0.99"} 5`, `observed_wait_seconds{link="a",probability="0.99"} 1`,
				`estimated_traffic_wait_seconds{link="a",probability="0.99"} 7`,
			},
		},
		{
			name: "the device's counts, with an unknown buffer",
			links: []string{`name: "a" settings {buffer_unknown: true} status {latest {
				slots: 4 load: 0.5 settings {buffer_unknown: true} verdict: VERDICT_VIOLATED evidence: EVIDENCE_DEVICE
				observed {possible_loss_ratio {upper: 1}} notes {kind: NOTE_KIND_UNKNOWN_BUFFER} notes {kind: 99}
				device {loss_ratio {value: 0.02} possible_loss_ratio {lower: 0.02 upper: 0.02} peak_queue_bits {value: 80}}
				estimate {loss_ratio: 0.02 headroom {value: 0.5} quantiles {quantile: 0.99 wait_seconds: 3} quantiles {quantile: 0.99 wait_seconds: 3}}
			}}`},
			want: []string{
				`device_loss_ratio{link="a"} 0.02`, `device_peak_queue_bytes{link="a"} 10`, `possible_loss_ratio{bound="upper",link="a"} 0.02`,
				`evidence{evidence="device",link="a"} 1`, `evidence{evidence="fine_slots",link="a"} 0`, `slots_suffice{link="a"} 0`,
				`note{kind="unknown_buffer",link="a"} 1`, `note{kind="damaged",link="a"} 0`, `load_ratio{link="a"} 0.5`,
				`estimated_wait_seconds{link="a",probability="0.99"} 3`, `estimated_headroom_ratio{link="a"} 0.5`,
			},
			absent: []string{"buffer_", "observed_", "independence_holds", "loss_ratio", "headroom_"},
		},
		{
			name: "coarse slots, with a buffer in packets",
			links: []string{`name: "a" settings {buffer_packets: 40} status {latest {
				slots: 4 evidence: EVIDENCE_INSUFFICIENT observed {possible_loss_ratio {upper: 0.9}} notes {kind: NOTE_KIND_COARSE_SLOTS}
				headroom {} headroom_ceiling {value: 15} device {peak_queue_bits {}}
			}}`},
			want: []string{
				`buffer_packets{link="a"} 40`, `possible_loss_ratio{bound="upper",link="a"} 0.9`, `slots_suffice{link="a"} 0`,
				`headroom_ratio{link="a"} 0`, `headroom_ceiling_ratio{link="a"} 15`, `device_peak_queue_bytes{link="a"} 0`,
			},
			absent: []string{"buffer_bytes", "device_loss_ratio"},
		},
		{
			name:   "stale",
			links:  []string{`name: "a" status {stale: true ` + report + `}`},
			want:   []string{`stale{link="a"} 1`},
			absent: []string{"loss_ratio", "verdict", "load_ratio"},
		},
		{
			name:   "no slot is known",
			links:  []string{`name: "a" status {latest {slots: 4 missing_slots: 4}}`},
			want:   []string{`missing_ratio{link="a"} 1`},
			absent: []string{"observed_", "load_ratio", "verdict"},
		},
		{
			name: "not the leader", follower: true,
			links:  []string{`name: "a"`},
			want:   []string{"chosen 0", "ready 1"},
			absent: []string{"links", "stale"},
		},
	} {
		t.Run(test.name, func(t *testing.T) {
			lines := scrape(t, !test.follower, test.links...)
			for _, want := range test.want {
				if !slices.Contains(lines, "qbound_"+want) {
					t.Errorf("there is no line qbound_%s", want)
				}
			}
			for _, start := range test.absent {
				if i := slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(line, "qbound_"+start) }); i >= 0 {
					t.Errorf("there is a line %s", lines[i])
				}
			}
		})
	}
}
