package server_test

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

const linkAPI = "/qbound.v1.LinkService/"

// A browser makes HTTP requests of a server.
type browser struct {
	t      *testing.T
	client *http.Client
	url    string
}

// browse gives s an HTTP address on loopback.
func browse(t *testing.T, s *server.Server) browser {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- s.ServeWeb(l) }()
	t.Cleanup(func() {
		if err := errors.Join(s.Shutdown(context.Background()), <-served); err != nil {
			t.Error(err)
		}
	})
	return browser{t, &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, "http://" + l.Addr().String()}
}

// open posts a body as JSON, or with none makes a GET. Each header is "Name: value".
func (b browser) open(path, body string, headers ...string) *http.Response {
	b.t.Helper()
	req, err := http.NewRequestWithContext(b.t.Context(), http.MethodGet, b.url+path, strings.NewReader(body))
	if err != nil {
		b.t.Fatal(err)
	}
	if body != "" || strings.HasPrefix(path, linkAPI) {
		req.Method = http.MethodPost
		req.Header.Set("Content-Type", "application/json")
	}
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		req.Header.Set(name, value)
	}
	if req.Header.Get("Transfer-Encoding") == "chunked" {
		req.ContentLength = -1
	}
	req.Host = req.Header.Get("Host")
	resp, err := b.client.Do(req)
	if err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() { _ = resp.Body.Close() })
	return resp
}

// expect makes a request, checks the answer's status and that it has some text, and returns it.
func (b browser) expect(code int, text, path, body string, headers ...string) string {
	b.t.Helper()
	resp := b.open(path, body, headers...) //nolint:bodyclose // open does, at the test's end
	got, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != code || !strings.Contains(string(got), text) {
		b.t.Errorf("%s %.40q %q: got %d %.300q, %v; want %d with %q", path, body, headers, resp.StatusCode, got, err, code, text)
	}
	return string(got)
}

func enveloped(message string) string {
	return string(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message)))) + message
}

const asStream = "Content-Type: application/connect+json"

func TestHTTPServesTheAPI(t *testing.T) {
	l := startLive(t, server.Store{Dir: t.TempDir()})
	b := browse(t, l.server)
	b.expect(200, `"closed_periods"`, linkAPI+"CreateLink", `{"link": {"name": "uplink", "settings": {"slot": "1s", "capacity_bits_per_second": 3}}}`)
	b.expect(200, "uplink", linkAPI+"ListLinks", "{}")
	b.expect(200, "uplink", linkAPI+"ListLinks", "")
	b.expect(200, "uplink", linkAPI+"ListLinks", "", "Content-Type: application/proto")
	b.expect(200, "uplink", linkAPI+"ListLinks", enveloped(""), "Content-Type: application/grpc-web+proto")
	b.expect(404, "not_found", linkAPI+"GetLink", `{"name": "other"}`)
	b.expect(400, "title", linkAPI+"GetLink", `{"title": "uplink"}`)
	b.expect(400, "invalid_argument", linkAPI+"GetLink", "{")
	b.expect(200, "invalid_argument", linkAPI+"Watch", enveloped("{"), asStream)
	b.expect(501, "no method", linkAPI+"Other", "{}")
	b.expect(501, "compressed", linkAPI+"ListLinks", "{}", "Content-Encoding: gzip")
	b.expect(200, "ready", "/-/ready", "")

	watch := b.open(linkAPI+"Watch", enveloped("{}"), asStream) //nolint:bodyclose // open does
	_, err := io.ReadFull(watch.Body, make([]byte, 5))
	l.must(err)
	l.stop()
	if rest, err := io.ReadAll(watch.Body); err != nil || !strings.Contains(string(rest), "uplink") || !strings.Contains(string(rest), "unavailable") {
		t.Errorf("the watch got %q, %v", rest, err)
	}
}

func TestHTTPRefusesOtherSites(t *testing.T) {
	s, _ := serveWith(t, server.Config{Hosts: []string{"Qbound.example"}})
	b := browse(t, s)
	for host, code := range map[string]int{"localhost:1": 200, "[::1]:1": 200, "qbound.example.:1": 200, "other.example": 403, "localhost.example": 403} {
		b.expect(code, "", "/-/healthy", "", "Host: "+host)
	}
	b.expect(403, "cross-origin", linkAPI+"DeleteLink", "{}", "Origin: http://other.example")
	b.expect(403, "cross-origin", linkAPI+"DeleteLink", "{}", "Sec-Fetch-Site: cross-site")
	b.expect(400, "keeps no links", linkAPI+"DeleteLink", "{}", "Origin: "+b.url)
	h := b.open("/", "").Header //nolint:bodyclose // open does
	if !strings.Contains(h.Get("Content-Security-Policy"), "default-src 'none'") || h.Get("X-Content-Type-Options") != "nosniff" {
		t.Errorf("the page has the headers %v", h)
	}
}

func TestHTTPHasTLSAndTokens(t *testing.T) {
	donor := httptest.NewUnstartedServer(nil) // of a certificate for loopback and example.com
	donor.EnableHTTP2 = true
	donor.StartTLS()
	donor.Close()
	defer donor.Client().CloseIdleConnections()
	s, _ := serveWith(t, server.Config{TLS: &tls.Config{Certificates: donor.TLS.Certificates}, Tokens: testTokens(t)})
	b := browse(t, s)
	b.client, b.url = donor.Client(), strings.Replace(b.url, "http", "https", 1)
	const bearer = "Authorization: Bearer "
	for _, path := range []string{"/", "/-/healthy", "/-/ready"} {
		b.expect(200, "", path, "", "Host: example.com")
	}
	b.expect(401, "needs a token", "/metrics", "")
	b.expect(200, "qbound_ready 1", "/metrics", "", bearer+readToken)
	b.expect(401, "does not know", linkAPI+"ListLinks", "{", bearer+wrongToken)
	b.expect(403, "only read", linkAPI+"DeleteLink", "{", bearer+readToken)
	b.expect(400, "keeps no links", linkAPI+"DeleteLink", "{}", bearer+writeToken)

	const analyze = "/qbound.v1.AnalysisService/Analyze"
	period := enveloped(`{"settings": {"slot": "1s", "period": "1s", "capacity_bits_per_second": 3}, "samples": {"bits": [1, 2]}}`)
	b.expect(200, "arrived_bits", analyze, period, asStream, bearer+readToken)
	b.expect(200, "invalid_argument", analyze, period+enveloped("{"), asStream, bearer+readToken)
}

func TestHTTPDemandsClientCertificates(t *testing.T) {
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	s, _ := serveWith(t, server.Config{TLS: &tls.Config{Certificates: donor.TLS.Certificates, ClientAuth: tls.RequireAnyClientCert}})
	b := browse(t, s)
	b.client, b.url = donor.Client(), strings.Replace(b.url, "http", "https", 1)
	defer b.client.CloseIdleConnections()
	if resp, err := b.client.Get(b.url + "/metrics"); err == nil {
		t.Errorf("with no certificate, got %s", resp.Status)
		_ = resp.Body.Close()
	}
	b.client.Transport.(*http.Transport).TLSClientConfig.Certificates = donor.TLS.Certificates
	b.expect(200, "qbound_ready", "/metrics", "")
}

func TestHTTPSharesTheLimits(t *testing.T) {
	s, conn := serveWith(t, server.Config{Limits: server.Limits{Analyses: 1, MessageBytes: 1024}})
	b := browse(t, s)
	b.expect(429, "--max-message", linkAPI+"ListLinks", strings.Repeat(" ", 2048)+"{}")
	b.expect(429, "resource_exhausted", linkAPI+"ListLinks", strings.Repeat(" ", 2048)+"{}", "Transfer-Encoding: chunked")
	b.expect(400, "keeps no links", linkAPI+"SizeLink", "{}")
	stream := startAnalyze(t, conn, &qboundv1.AnalyzeRequest{Settings: settings(2), Samples: volumes(0, 1, 2, 3)})
	if _, err := stream.Recv(); err != nil {
		t.Fatal(err)
	}
	b.expect(429, "--max-analyses", linkAPI+"SizeLink", "{}")
}
