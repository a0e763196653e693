package collect_test

import (
	"strings"
	"testing"

	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

func TestCollectChecksTheFile(t *testing.T) {
	t.Setenv("SECRET", "hunter2hunter2")
	const good = `targets:
  edge:
    protocol: gnmi
    address: 127.0.0.1:1
    username: ops
    password-env: SECRET
links:
  a: &usual
    counters:
      - {target: edge, interface: e1, counter: out-octets}
    slot: 1s
    buffer: 50ms
    labels: {site: paris}
  b: {<<: *usual, slot: 2s}
`
	clitest.Contains(t, clitest.Succeed(t, good, "collect - --check").Stdout, "1 target and 2 links")
	const counter = "      - {target: edge, interface: e1, counter: out-octets}\n"
	for _, test := range []struct{ old, with, want string }{
		{good, "", "is empty"},
		{good, "a: [", "is not YAML"},
		{good, "targets: {here: {protocol: host}}", "the file needs both"},
		{"links:", "link:", "line 7: link: the file has no such key"},
		{"gnmi", "netconf", `line 3: protocol: "netconf"`},
		{"127.0.0.1:1", "127.0.0.1:x", "line 2: edge: the address"},
		{"127.0.0.1:1", "ops:hunter2@127.0.0.1", "has an @"},
		{"username", "community-env", "line 5: community-env: a gNMI target has no such key"},
		{"password-env: SECRET", "password: hunter2", "line 6: password: a secret may not be in this file"},
		{"password-env: SECRET", "password-env: hunter2", "line 6: password-env: that environment variable"},
		{"password-env: SECRET", "password-file: hunter2", "line 6: password-file: "},
		{"password-env: SECRET", "password:hunter2: x", "line 6: password: write a key"},
		{"password-env: SECRET", "tls-cert: a.pem", "both tls-cert and tls-key"},
		{"password-env: SECRET", "tls-fingerprint: AB:CD", "not a SHA-256 hash"},
		{"password-env: SECRET", "omits-zeros: maybe", "line 6: omits-zeros: "},
		{"target: edge", "target: egde", `line 10: target: no target is named "egde"; write one of edge`},
		{"out-octets", "octets", `line 10: counters: "octets" is not a counter`},
		{counter, counter + counter, "twice"},
		{counter, counter + strings.Replace(counter, "e1", "e2", 1), "line 8: a: the counters are not all of one"},
		{"slot: 1s", "slots: 1s", "line 11: slots: a link has no such key"},
		{"slot: 1s", "slot: 1", "line 11: slot: "},
		{"slot: 1s", "slot: 100us", "too short"},
		{"slot: 1s", "buffer: 1s", "line 12: buffer: the key is also on line 11"},
		{"    slot: 1s\n", "", "line 8: a: the link has no slot"},
		{"50ms", "1000", `line 12: buffer: "1000" could be bits or bytes`},
		{"labels: {site: paris}", "capacity: 10G", "line 13: capacity: "},
		{"labels: {site: paris}", "period: 1500ms", "line 13: period: "},
		{"labels: {site: paris}", "headroom: true", "line 13: headroom: needs an objective; add max-loss, max-traffic-delay or max-delay"},
		{"labels: {site: paris}", "labels: site", `line 13: labels: "site" is not KEY=VALUE`},
		{"labels: {site: paris}", "<<: *usual", "merges go round"},
	} {
		r := clitest.Run(t, strings.Replace(good, test.old, test.with, 1), "collect - --check")
		if r.Code != cli.ExitUsage || !strings.Contains(r.Stderr, test.want) || strings.Contains(r.Stderr, "hunter2") {
			t.Errorf("with %q, got exit %d, want 2 with %q and no secret: %s", test.with, r.Code, test.want, r.Stderr)
		}
	}
}
