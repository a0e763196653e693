package analyze_test

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"

	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

const onBursts = "analyze docs/examples/drops.pcap.gz --slot 1ms --capacity 100Mbit/s --models correlated "

func TestDelayOfTrafficAndOfTime(t *testing.T) {
	clitest.AtRoot(t)
	for _, test := range []struct {
		flags string
		code  int
		says  []string
	}{
		{"--buffer 512KiB --max-delay 20ms", cli.ExitSuccess, []string{
			"at most 20 ms for 99% of the time", "within 29.6 ms for 99% of traffic, and 9.08 ms for 99% of the time", "note: late traffic",
		}},
		{"--buffer 512KiB --max-traffic-delay 20ms", cli.ExitUnmet, []string{"at most 20 ms for 99% of traffic", "Verdict: violated"}},
		{"--buffer 512KiB --max-traffic-delay 30.3ms", cli.ExitUnmet, []string{"undecided, for lack of evidence", "note: hidden wait", "measure in slots of at most 100 µs"}},
		{"--buffer 512KiB --max-traffic-delay 35ms", cli.ExitSuccess, []string{"Verdict: met"}},
		{"--buffer 128KiB --max-traffic-delay 20ms", cli.ExitSuccess, []string{"note: met by dropping", "17.4% of the traffic is dropped"}},
	} {
		r := clitest.Run(t, "", onBursts+test.flags)
		text := strings.Join(strings.Fields(r.Stdout+r.Stderr), " ")
		for _, want := range test.says {
			if r.Code != test.code || !strings.Contains(text, want) {
				t.Errorf("%s: exit %d, want %d and %q in:\n%s%s", test.flags, r.Code, test.code, want, r.Stdout, r.Stderr)
			}
		}
	}
}

func TestTheColumnsOfTrafficDelayComeLast(t *testing.T) {
	clitest.AtRoot(t)
	rows, err := csv.NewReader(strings.NewReader(clitest.Succeed(t, "", onBursts+"--buffer 512KiB --output csv").Stdout)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	earlier := slices.Index(rows[0], "observed.possible_loss_ratio.upper")
	for _, name := range []string{"observed.quantiles.1.traffic_wait_seconds", "correlated.traffic_wait_seconds.quantiles.1.time.upper"} {
		if at := slices.Index(rows[0], name); at <= earlier || !strings.HasPrefix(rows[1][at], "0.029") {
			t.Errorf("%s is column %d of %v", name, at, rows)
		}
	}
}
