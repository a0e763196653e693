package serve

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/qbound/qbound/server"
)

func parseServeFlags(t *testing.T, line string) *command {
	t.Helper()
	f, flags := new(command), pflag.NewFlagSet("serve", pflag.ContinueOnError)
	f.addFlags(flags)
	if err := flags.Parse(strings.Fields(line)); err != nil {
		t.Fatal(err)
	}
	return f
}

func TestServeFlags(t *testing.T) {
	if got, want := parseServeFlags(t, "").store, (server.Store{MaxAge: 168 * time.Hour, MaxBytes: 10 << 30}); got != want {
		t.Errorf("got the defaults %+v, want %+v", got, want)
	}
	f := parseServeFlags(t, "--data d --retain-age 30d --retain-size 1TB --max-links 1 --max-message 2KiB --max-streams 3 --max-analyses 4 --max-rate 5 --max-solves 6")
	if want := (server.Store{Dir: "d", MaxAge: 720 * time.Hour, MaxBytes: 1e12}); f.store != want {
		t.Errorf("got %+v, want %+v", f.store, want)
	}
	if want := (server.Limits{Links: 1, MessageBytes: 2048, Streams: 3, Analyses: 4, Rate: 5, Solves: 6}); f.limits != want {
		t.Errorf("got %+v, want %+v", f.limits, want)
	}
}

func TestAServerLimitsAnalyses(t *testing.T) {
	for line, want := range map[string]server.Limits{
		"": {AnalysisTime: 10 * time.Minute, AnalysisMemory: 4 << 30},
		"--max-analysis-time 30s --max-analysis-memory 1GB": {AnalysisTime: 30 * time.Second, AnalysisMemory: 1e9},
	} {
		if got := parseServeFlags(t, line).serverLimits(); got != want {
			t.Errorf("%q: got %+v, want %+v", line, got, want)
		}
	}
}

func TestOnlyLoopbackMayGoUnguarded(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "127.8.9.10", "[::1]", "localhost"} {
		addr, exposed, err := parseServeFlags(t, "--listen "+host+":7433").address("listen", host+":7433")
		if want := strings.Replace(host, "localhost", "127.0.0.1", 1) + ":7433"; addr != want || exposed || err != nil {
			t.Errorf("%s: got %q, %v, %v", host, addr, exposed, err)
		}
	}
	const withTLS = "--tls-cert c --tls-key k "
	for _, host := range []string{"", "0.0.0.0", "[::]", "192.0.2.1", "router.invalid", "localhost.invalid"} {
		for guards, enough := range map[string]bool{
			"":                            false,
			withTLS:                       false,
			"--token-file t":              false,
			withTLS + "--token-file t":    true,
			withTLS + "--tls-client-ca a": true,
		} {
			line := "--listen " + host + ":7433 " + guards
			if _, _, err := parseServeFlags(t, line).address("listen", host+":7433"); (err == nil) != enough {
				t.Errorf("%s: got %v", line, err)
			}
			if _, exposed, err := parseServeFlags(t, line+" --insecure").address("listen", host+":7433"); err != nil || exposed == enough {
				t.Errorf("%s --insecure: got %v, %v", line, exposed, err)
			}
		}
	}
}
