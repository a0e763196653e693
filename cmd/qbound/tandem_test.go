package main

import (
	"strings"
	"testing"

	"github.com/qbound/qbound/client"
)

const onTandem = "tandem --arrival-rate 3 --service-rates 2,6 --buffers 10,10 "

func TestTandem(t *testing.T) {
	for flags, states := range map[string]uint32{"": 121, "--scheme fine --delta 9": 119, "--delta 1": 31} {
		r := decode[client.TandemResult](t, succeed(t, "", onTandem+flags+" --output json").stdout)[0]
		if b := r.GetFullProbability()[1]; r.GetStates() != states || b.GetLower() > 7.251138e-6 || b.GetUpper() < 7.251136e-6 {
			t.Errorf("%q gives %d states and %v, want %d and 7.251137e-6", flags, r.GetStates(), b, states)
		}
	}
	table := succeed(t, "", onTandem+"--delta 3 --time 20").stdout
	contains(t, table, "at time 20 from empty", "Coarse scheme, delta 3", "chain, M/M/1/B")
	fitsPage(t, table)
	if rows := strings.Fields(succeed(t, "", onTandem+"--output csv").stdout); len(rows) != 3 || !strings.HasPrefix(rows[2], "2,121,0,") {
		t.Errorf("the CSV is %q, want a header and a row for each queue", rows)
	}
}

func TestTandemExitCodes(t *testing.T) {
	const slowLast = "--arrival-rate 5 --service-rates 6,5 " // P(second full) is near 0.07
	for _, c := range []struct {
		flags, want string
		code        int
	}{
		{"--max-loss 50%", "Met", exitSuccess},
		{"--max-loss 10%", "Violated", exitUnmet},
		{slowLast + "--max-loss 0.07 --delta 1 --max-states 60", "Undecided", exitUnmet},
		{"--delta 0", "--delta: ", exitUsage},
		{"--scheme exact --delta 2", "--delta: ", exitUsage},
		{"--scheme best", "--scheme: ", exitUsage},
		{"--buffers 10", "--buffers: ", exitUsage},
		{"--service-rates 1,-1", "--service-rates: ", exitUsage},
		{"--buffers 9999,9999", "100000000 states", exitUsage},
	} {
		r := qbound(t, "", onTandem+c.flags)
		if r.code != c.code || !strings.Contains(r.stdout+r.stderr, c.want) {
			t.Errorf("%s: got %+v, want exit %d and %q", c.flags, r, c.code, c.want)
		}
	}
}

func TestTandemPage(t *testing.T) { followPage(t, "../../docs/tandem.md") }
