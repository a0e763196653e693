package serve_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/natstest"
)

// A node is a serve command on an external NATS.
type node struct {
	*clitest.Job
	t    *testing.T
	addr string
}

func startNode(t *testing.T, flags string) node {
	t.Helper()
	n := node{Job: clitest.Background(t, "serve --listen 127.0.0.1:0 "+flags), t: t}
	for deadline := time.Now().Add(time.Minute); n.addr == ""; time.Sleep(5 * time.Millisecond) {
		log := n.Stderr.String()
		if strings.Contains("\n"+log, "\nqbound: ") || time.Now().After(deadline) {
			t.Fatalf("serve did not start: %s", log)
		}
		if m := regexp.MustCompile(`listening address=(\S+) `).FindStringSubmatch(log); m != nil {
			n.addr = m[1]
		}
	}
	return n
}

func (n node) run(stdin, line string) string {
	n.t.Helper()
	return clitest.Succeed(n.t, stdin, line+" --server "+n.addr).Stdout
}

// report stores a period of a new link, and waits for its report.
func (n node) report(link string) {
	n.t.Helper()
	n.run(strings.Repeat("1\n", 10), "send - --values bits --link "+link+clitest.Small)
	for deadline := time.Now().Add(time.Minute); !strings.Contains(n.run("", "link get --output json "+link), `"latest"`); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.t.Fatalf("no report: %s", &n.Stderr)
		}
	}
}

// stop returns the node's log.
func (n node) stop() string {
	n.Interrupt()
	return n.Wait().Stderr
}

// refused runs a serve command that must fail without waiting for NATS, and say some things.
func refused(t *testing.T, flags string, wants ...string) (log string) {
	t.Helper()
	job := clitest.Background(t, "serve --listen 127.0.0.1:0 "+flags)
	job.Stderr.Await(t, "qbound: ")
	r := job.Wait()
	if r.Code != cli.ExitFailure || strings.Contains(r.Stderr, "waiting for NATS") {
		t.Errorf("%s: got %+v, want exit 1 at once", flags, r)
	}
	clitest.Contains(t, r.Stderr, wants...)
	return r.Stderr
}

func lacks(t *testing.T, log string, secrets ...string) {
	t.Helper()
	for _, secret := range secrets {
		if strings.Contains(log, secret) {
			t.Errorf("%q is in:\n%s", secret, log)
		}
	}
}

// reconnect has NATS drop the node, which logs where it connects again.
func (n node) reconnect(s *natstest.Server) {
	n.t.Helper()
	conns, err := s.Connz(nil)
	clitest.Must(n.t, err)
	for _, c := range conns.Conns {
		clitest.Must(n.t, s.DisconnectClientByID(c.Cid))
	}
	n.Stderr.Await(n.t, "connected to NATS again")
}

func TestServeLogsInToNATS(t *testing.T) {
	for name, test := range map[string]struct{ config, login string }{
		"password": {`authorization {user: u, password: "swordfish,/tuna"}`, "u:"},
		"token":    {`authorization {token: "swordfish,/tuna"}`, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := natstest.Start(t, "", test.config)
			with := func(secret string) string { return fmt.Sprintf("--nats nats://%s%s@%s", test.login, secret, s.Addr()) }
			n := startNode(t, with("swordfish%2C%2Ftuna"))
			n.report("a")
			n.reconnect(s)
			log := n.stop() +
				refused(t, with("swordfish"), "Authorization Violation", "password") +
				refused(t, "--nats "+s.Addr().String(), "Authorization Violation")
			for _, unescaped := range []string{"swordfish,tuna", "swordfish/tuna", "1/swordfish", "swordfish%tuna", "swordfish#tuna", "swordfish,/tuna"} {
				log += refused(t, with(unescaped), "percent-encode")
			}
			lacks(t, log, "swordfish", "tuna")
		})
	}
}

// newKey returns a key pair, and its public half.
func newKey(t *testing.T, create func() (nkeys.KeyPair, error)) (nkeys.KeyPair, string) {
	t.Helper()
	pair, err := create()
	clitest.Must(t, err)
	public, err := pair.PublicKey()
	clitest.Must(t, err)
	return pair, public
}

func TestServeLogsInToNATSWithCreds(t *testing.T) {
	t.Parallel()
	sign := func(claims jwt.Claims, by nkeys.KeyPair) string {
		token, err := claims.Encode(by)
		clitest.Must(t, err)
		return token
	}
	operator, operatorID := newKey(t, nkeys.CreateOperator)
	_, systemID := newKey(t, nkeys.CreateAccount)
	account, accountID := newKey(t, nkeys.CreateAccount)
	stranger, _ := newKey(t, nkeys.CreateAccount)
	claims := jwt.NewAccountClaims(accountID)
	claims.Limits.JetStreamTieredLimits = jwt.JetStreamTieredLimits{"R1": {DiskStorage: 64 << 20, Streams: -1, Consumer: -1, MaxBytesRequired: true}}
	s := natstest.Start(t, "", fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload {%[2]s: %q, %s: %q}",
		sign(jwt.NewOperatorClaims(operatorID), operator), systemID, sign(jwt.NewAccountClaims(systemID), operator), accountID, sign(claims, operator)))

	user, userID := newKey(t, nkeys.CreateUser)
	seed, err := user.Seed()
	clitest.Must(t, err)
	creds := func(by nkeys.KeyPair, expires int64) string {
		claims := jwt.NewUserClaims(userID)
		claims.Expires = expires
		text, err := jwt.FormatUserConfig(sign(claims, by), seed)
		clitest.Must(t, err)
		return string(text)
	}
	nats := "--nats " + s.Addr().String()
	with := func(text string) string { return nats + " --nats-creds " + clitest.FileHolding(t, text) }

	n := startNode(t, with(creds(account, 0)))
	n.report("a")
	n.reconnect(s)
	log := n.stop() +
		refused(t, nats, "--nats-creds") +
		refused(t, with(creds(stranger, 0)), "Authorization Violation", "--nats-creds") +
		refused(t, with(creds(account, 1)), "--nats-creds") +
		refused(t, with(strings.Replace(creds(account, 0), string(seed), string(seed[:40]), 1)), "--nats-creds") +
		refused(t, with(string(seed)), "--nats-creds") +
		refused(t, nats+" --nats-creds "+filepath.Join(t.TempDir(), "none"), "--nats-creds", "no such file")
	lacks(t, log, string(seed[:40]), "eyJ") // which begins every JWT
}

func TestServeReachesNATSWithTLS(t *testing.T) {
	_, cert, key := clitest.SelfSigned(t)
	_, clientCert, clientKey := clitest.SelfSigned(t)
	_, otherCert, otherKey := clitest.SelfSigned(t)
	for _, first := range []bool{false, true} {
		for _, verify := range []bool{false, true} {
			t.Run(fmt.Sprintf("handshake_first=%t,verify=%t", first, verify), func(t *testing.T) {
				t.Parallel()
				s := natstest.Start(t, "", fmt.Sprintf("tls {cert_file: %q, key_file: %q, ca_file: %q, handshake_first: %t, verify: %t, timeout: 10}", cert, key, clientCert, first, verify))
				nats := "--nats " + s.URL()
				trusting, log := nats+" --nats-ca "+cert, ""
				if verify {
					log += refused(t, trusting, "--nats-cert") + refused(t, trusting+" --nats-cert "+otherCert+" --nats-key "+otherKey, "--nats-cert")
					trusting += " --nats-cert " + clientCert + " --nats-key " + clientKey
				} else {
					log += refused(t, nats, "--nats-ca") + refused(t, nats+" --nats-ca "+otherCert, "--nats-ca")
				}
				n := startNode(t, trusting)
				n.report("a")
				n.reconnect(s)
				lacks(t, log+n.stop(), "secret", "PRIVATE KEY")
			})
		}
	}
	refused(t, "--nats "+natstest.Start(t, "", "").URL()+" --nats-ca "+cert, "turn on tls")
}

// leafOf returns the settings of a leaf node of a hub.
func leafOf(t *testing.T, hub *natstest.Server) string {
	t.Helper()
	v, err := hub.Varz(&server.VarzOptions{})
	clitest.Must(t, err)
	return fmt.Sprintf(`server_name: edge, leafnodes {remotes: [{url: "nats://127.0.0.1:%d"}]}`, v.LeafNode.Port)
}

func TestServeStartsOnNATSAsItIsSetUp(t *testing.T) {
	hub := natstest.Start(t, "domain: hub", `leafnodes {listen: "127.0.0.1:-1"}`)
	for name, test := range map[string]struct{ jetStream, others, logs string }{
		"a lone leaf node":         {"domain: edge", leafOf(t, hub), ""},
		"a leaf with no JetStream": {natstest.Off, leafOf(t, hub) + `, default_js_domain {"$G": hub}`, ""},
		"a domain":                 {"domain: site", "", "does not tell"},
		"no memory in the server":  {"max_memory_store: 0", "", ""},
		"no memory in the account": {"", natstest.Account("max_mem: 0, max_file: 1GB", ""), "--retain-size"},
		"max_bytes_required":       {"max_file_store: 100MB", natstest.Account("max_bytes_required: true", ""), "--retain-size"},
		"a limit on max_bytes":     {"", natstest.Account("max_bytes_required: true, max_file: 1GB, store_max_stream_bytes: 4MB", ""), ""},
		"no stream to spare":       {"", natstest.Account("max_streams: 15", ""), "max_streams"},
		"max_ack_pending":          {"limits {max_ack_pending: 10}", natstest.Account("max_ack_pending: 5", ""), ""},
		"a tiny store":             {"max_file_store: 1MB", "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := startNode(t, "--nats "+natstest.Start(t, test.jetStream, test.others).URL())
			n.report("a")
			clitest.Contains(t, n.stop(), test.logs)
		})
	}
}

func TestServeNamesTheSettingOfNATSThatStopsIt(t *testing.T) {
	denying := func(verb, subject string) string {
		return natstest.Account("", fmt.Sprintf("permissions {%s {deny: %q}}", verb, subject))
	}
	for _, test := range []struct{ jetStream, others, flags, want string }{
		{natstest.Off, "", "", "turn on jetstream"},
		{"", "accounts {A {users: [{user: qbound, password: secret}]}}", "", "jetstream in qbound's account"},
		{"", "max_payload: 64KB", "", "max_payload"},
		{"", "", "--replicas 3", "--replicas 1"},
		{"", natstest.Account("max_streams: 5", ""), "", "max_streams, for qbound to have 16"},
		{"", natstest.Account("max_file: 0", ""), "", "max_file"},
		{"limits {max_request_batch: 100}", "", "", "max_request_batch"},
		{"", denying("subscribe", "_INBOX.>"), "", "_INBOX"},
		{"", denying("publish", "$JS.API.>"), "", "$JS.API.STREAM.INFO"},
		{"", denying("publish", "$JS.API.STREAM.CREATE.*"), "", "$JS.API.STREAM.CREATE"},
		{"", denying("publish", "$JS.API.STREAM.PURGE.*"), "", "$JS.API.STREAM.PURGE"},
		{"", denying("publish", "$JS.API.STREAM.MSG.GET.*"), "", "$JS.API.STREAM.MSG.GET"},
		{"", denying("publish", "$JS.API.CONSUMER.CREATE.>"), "", "$JS.API.CONSUMER.CREATE"},
		{"", denying("publish", "$JS.API.CONSUMER.MSG.NEXT.>"), "", "$JS.API.CONSUMER.MSG.NEXT"},
		{"", denying("publish", "$JS.ACK.>"), "", "$JS.ACK"},
		{"", denying("publish", "qbound.results.>"), "", "qbound.results"},
	} {
		t.Run(test.want, func(t *testing.T) {
			t.Parallel()
			refused(t, "--nats "+natstest.Start(t, test.jetStream, test.others).URL()+" "+test.flags, test.want)
		})
	}
	t.Run("max_consumers", func(t *testing.T) {
		t.Parallel()
		nats := "--nats " + natstest.Start(t, "", natstest.Account("max_consumers: 1", "")).URL()
		startNode(t, nats)
		refused(t, nats, "max_consumers")
	})
}

// fromManual returns the block of the cluster's page that begins with some text.
func fromManual(t *testing.T, start string) string {
	t.Helper()
	page, err := os.ReadFile("../../../../../docs/cluster.md")
	clitest.Must(t, err)
	_, rest, found := strings.Cut(string(page), "```\n"+start)
	if !found {
		t.Fatalf("the page has no block that begins with %q", start)
	}
	block, _, _ := strings.Cut(rest, "```")
	return start + block
}

func TestServeWarnsIfNATSDoesNotSync(t *testing.T) {
	t.Parallel()
	for setting, warns := range map[string]bool{"sync_interval: always": false, "": true} {
		n := startNode(t, "--nats "+natstest.Start(t, setting, fromManual(t, "system_account")).URL())
		if log := n.stop(); strings.Contains(log, "does not sync every write") != warns || strings.Contains(log, "does not tell") {
			t.Errorf("with %q, the log is:\n%s", setting, log)
		}
	}
}

func TestTheManualsPermissionsAreEnough(t *testing.T) {
	for name, test := range map[string]struct{ jetStream, limits string }{
		"max_file": {"", "max_file: 4MB"}, "max_bytes_required": {"max_file_store: 16MB", "max_bytes_required: true"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := natstest.Start(t, test.jetStream, natstest.Account(test.limits, fromManual(t, "permissions")))
			n := startNode(t, "--nats "+s.URL())
			n.report("a")
			watch := clitest.Background(t, "watch --link a --from oldest --output json --server "+n.addr)
			watch.Stdout.Await(t, `"period":0`)
			watch.Interrupt()
			backup := filepath.Join(t.TempDir(), "backup")
			for _, line := range []string{"link list", "link update a --max-loss 1%", "backup " + backup, "link delete a", "restore " + backup} {
				n.run("", line)
			}
			conn, err := grpc.NewClient(n.addr, grpc.WithTransportCredentials(insecure.NewCredentials()))
			clitest.Must(t, err)
			_, err = qboundv1.NewLinkServiceClient(conn).SizeLink(t.Context(), &qboundv1.SizeLinkRequest{Name: "a", Find: qboundv1.Resource_RESOURCE_CAPACITY})
			clitest.Must(t, errors.Join(err, conn.Close()))
			// This is more than there is room for, so it takes the reserve and retention. Fractions do not pack.
			n.run(strings.Repeat("0.5\n2.5\n", 300_000), "send - --values bits --link b --slot 1s --capacity 2bit/s --buffer 4bit --period 30000s")
			n.reconnect(s)
			n.report("c")
			log := n.stop()
			clitest.Contains(t, log, "the store is full")
			lacks(t, log, "Violation")
		})
	}
}
