package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/qbound/qbound/server"
)

func TestServerAnswersAsTheProcessDoes(t *testing.T) {
	addr, stop := startServer(t)
	file, _ := trace(1000)
	lines := []string{onLink + "--period 300s --distributions --output json", onWalk, onWalk + "--slots 3", onWalk + "--service -1"}
	for _, line := range lines {
		if local, remote := qbound(t, file, line), qbound(t, file, line+" --server "+addr); local != remote {
			t.Errorf("qbound %s\nin process: %+v\nthrough a server: %+v", line, local, remote)
		}
	}

	if r := stop(); r.code != exitSuccess {
		t.Errorf("serve ended with %+v, want exit 0", r)
	}
	r := qbound(t, file, onLink+"--server "+addr)
	if r.code != exitFailure {
		t.Errorf("with the server gone, got exit %d, want 1", r.code)
	}
	contains(t, r.stderr, "no answer from "+addr)
}

func TestServeRefusesAddressInUse(t *testing.T) {
	addr, _ := startServer(t)
	r := qbound(t, "", "serve --listen "+addr)
	if r.code != exitFailure {
		t.Errorf("got exit %d, want 1", r.code)
	}
	contains(t, r.stderr, addr, "--listen")
}

func TestServeHTTP(t *testing.T) {
	addr, stop := startServer(t, "--http", "127.0.0.1:0")
	for flags, code := range map[string]int{"--http " + addr: exitFailure, "--http 192.0.2.1:7434": exitUsage, "--http-host a:1": exitUsage} {
		r := qbound(t, "", "serve --listen 127.0.0.1:0 "+flags)
		if r.code != code {
			t.Errorf("%s: got %+v, want exit %d", flags, r, code)
		}
		contains(t, r.stderr, "--http")
	}
	contains(t, stop().stderr, "url=http://127.0.0.1:")
}

func TestServeLetsCallsEnd(t *testing.T) {
	addr, stop := startServer(t, "--grace", "1m")
	stdin, wait := startAnalysis(t.Context(), t, "--server "+addr)
	go stop()
	// The server is draining once it turns new calls away.
	for code := exitSuccess; code == exitSuccess; {
		code = qbound(t, "", onWalk+"--server "+addr).code
	}
	_ = stdin.Close()
	r := wait()
	if r.code != exitSuccess {
		t.Errorf("analyze ended with %+v, want exit 0", r)
	}
	contains(t, r.stdout, `"short":true`)
}

func TestServeCancelsCallsAfterGrace(t *testing.T) {
	addr, stop := startServer(t, "--grace", "10ms")
	_, wait := startAnalysis(t.Context(), t, "--server "+addr)
	if r := stop(); r.code != exitSuccess {
		t.Errorf("serve ended with %+v, want exit 0", r)
	}
	if r := wait(); r.code != exitFailure {
		t.Errorf("analyze ended with %+v, want exit 1", r)
	}
}

func TestServeSaysThatItKeepsNoLinks(t *testing.T) {
	_, stop := startServer(t)
	contains(t, stop().stderr, "only analyses", "--data")
}

func TestServeRefusesFolderInUse(t *testing.T) {
	dir := t.TempDir()
	addr, _ := startServer(t, "--data", dir)
	r := qbound(t, "", "serve --data "+dir+" --listen "+addr)
	if r.code != exitFailure || strings.Contains(r.stderr, "listen") {
		t.Errorf("got %+v, want exit 1 before any attempt to listen", r)
	}
	contains(t, r.stderr, dir)
}

func parseServeFlags(t *testing.T, line string) *serveFlags {
	t.Helper()
	f, flags := new(serveFlags), pflag.NewFlagSet("serve", pflag.ContinueOnError)
	f.register(flags)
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

func TestOnlyLoopbackMayGoUnguarded(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "127.8.9.10", "[::1]", "localhost"} {
		addr, exposed, err := parseServeFlags(t, "--listen "+host+":7433").address("--listen", host+":7433")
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
			if _, _, err := parseServeFlags(t, line).address("--listen", host+":7433"); (err == nil) != enough {
				t.Errorf("%s: got %v", line, err)
			}
			if _, exposed, err := parseServeFlags(t, line+" --insecure").address("--listen", host+":7433"); err != nil || exposed == enough {
				t.Errorf("%s --insecure: got %v, %v", line, exposed, err)
			}
		}
	}
}

func TestServeRefusesBeforeBinding(t *testing.T) {
	addr, _ := startServer(t) // holds the port, so that binding it would give another error
	_, port, _ := net.SplitHostPort(addr)
	_, cert, key := selfSigned(t)
	_, _, otherKey := selfSigned(t)
	withTLS := "--tls-cert " + cert + " --tls-key " + key
	for _, test := range []struct {
		flags string
		code  int
		want  string
	}{
		{"--listen :" + port, exitUsage, "--insecure"},
		{"--listen 0.0.0.0:" + port + " " + withTLS, exitUsage, "add authentication"},
		{"--tls-cert " + cert, exitUsage, "--tls-key"},
		{"--tls-client-ca " + cert, exitUsage, "--tls-cert"},
		{"--token-file=", exitUsage, "--token-file: the path is empty"},
		{"--max-links 0", exitUsage, "--max-links: "},
		{"--max-message 2GiB", exitUsage, "--max-message: "},
		{"--retain-age 0", exitUsage, "--retain-age: "},
		{"--retain-size 10", exitUsage, "could be bits or bytes"},
		{"--tls-cert " + cert + " --tls-key " + otherKey, exitFailure, otherKey},
		{withTLS + " --tls-client-ca " + key, exitFailure, "has no certificate"},
		{"--token-file " + filepath.Join(t.TempDir(), "absent"), exitFailure, "absent"},
		{"--token-file " + fileHolding(t, "\nwrite short"), exitFailure, "line 2"},
	} {
		r := qbound(t, "", "serve --listen "+addr+" "+test.flags)
		if r.code != test.code {
			t.Errorf("%s: got exit %d, want %d", test.flags, r.code, test.code)
		}
		contains(t, r.stderr, test.want)
	}
}

// selfSigned makes a certificate for loopback that is its own authority, and
// writes it and its key to files.
func selfSigned(t *testing.T) (pair tls.Certificate, certFile, keyFile string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true,
	}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	certFile = fileHolding(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})))
	keyFile = fileHolding(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})))
	pair, err = tls.LoadX509KeyPair(certFile, keyFile)
	if err := errors.Join(certErr, keyErr, err); err != nil {
		t.Fatal(err)
	}
	return pair, certFile, keyFile
}

func TestServeWithTLSAndTokens(t *testing.T) {
	own, cert, key := selfSigned(t)
	friend, authority, _ := selfSigned(t)
	stranger, _, _ := selfSigned(t)
	roots := x509.NewCertPool()
	roots.AddCert(own.Leaf)
	showing := func(certs ...tls.Certificate) credentials.TransportCredentials {
		return credentials.NewTLS(&tls.Config{RootCAs: roots, Certificates: certs})
	}
	token := strings.Repeat("t", 32)
	flags := []string{"--tls-cert", cert, "--tls-key", key, "--token-file", fileHolding(t, "read "+token)}
	oneWay, _ := startServer(t, flags...)
	mutual, _ := startServer(t, append(flags, "--tls-client-ca", authority)...)

	for _, test := range []struct {
		name, addr string
		creds      credentials.TransportCredentials
		token      string
		want       codes.Code
	}{
		{"TLS", oneWay, showing(), token, codes.OK},
		{"a wrong token", oneWay, showing(), token + "t", codes.Unauthenticated},
		{"plain text", oneWay, insecure.NewCredentials(), token, codes.Unavailable},
		{"mutual TLS", mutual, showing(friend), token, codes.OK},
		{"a certificate and no token", mutual, showing(friend), "", codes.Unauthenticated},
		{"no certificate", mutual, showing(), token, codes.Unavailable},
		{"a stranger's certificate", mutual, showing(stranger), token, codes.Unavailable},
	} {
		conn, err := grpc.NewClient(test.addr, grpc.WithTransportCredentials(test.creds))
		if err != nil {
			t.Fatal(err)
		}
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+test.token)
		if _, err := healthpb.NewHealthClient(conn).Check(ctx, &healthpb.HealthCheckRequest{}); status.Code(err) != test.want {
			t.Errorf("%s: got %v, want %v", test.name, err, test.want)
		}
		_ = conn.Close()
	}
}
