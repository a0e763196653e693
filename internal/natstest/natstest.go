// Package natstest runs real NATS servers for tests, in the test's process and on loopback.
package natstest

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A Server is a NATS server that lasts as long as a test.
type Server struct {
	*server.Server
	t   *testing.T
	dir string
}

// Off stands for the settings of JetStream in a server that has none.
const Off = "off"

// Start runs a server. Its configuration has some settings in its jetstream block, and
// some others.
func Start(t *testing.T, jetStream, others string) *Server {
	t.Helper()
	s := &Server{t: t, dir: t.TempDir()}
	opts, err := server.ProcessConfigFile(s.write(jetStream, others))
	s.must(err)
	opts.NoSigs, opts.NoLog = true, true
	s.Server, err = server.NewServer(opts)
	s.must(err)
	s.Start()
	t.Cleanup(func() {
		s.Shutdown()
		s.WaitForShutdown()
	})
	if !s.ReadyForConnections(30 * time.Second) {
		t.Fatal("a NATS server did not start")
	}
	return s
}

func (s *Server) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *Server) write(jetStream, others string) (path string) {
	text := "listen: \"127.0.0.1:-1\"\n" + others + "\n"
	if jetStream != Off {
		text += fmt.Sprintf("jetstream {\nstore_dir: %q\n%s\n}\n", s.dir, jetStream)
	}
	path = filepath.Join(s.dir, "nats.conf")
	s.must(os.WriteFile(path, []byte(text), 0o600))
	return path
}

// Reconfigure has the running server take other settings.
func (s *Server) Reconfigure(jetStream, others string) {
	s.t.Helper()
	s.write(jetStream, others)
	s.must(s.Reload())
}

// Account returns the settings for an account with some limits on JetStream, whose user
// has some more settings. [Server.URL] logs in to it.
func Account(limits, user string) string {
	return fmt.Sprintf("accounts {QBOUND {jetstream {%s}, users: [{user: qbound, password: secret\n%s\n}]}}", limits, user)
}

// URL returns the server's address, with the login of an [Account].
func (s *Server) URL() string { return "nats://qbound:secret@" + s.Addr().String() }

// Operate returns a client of the account, as its operator would have.
func (s *Server) Operate() jetstream.JetStream {
	s.t.Helper()
	conn, err := nats.Connect(s.URL())
	s.must(err)
	s.t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	s.must(err)
	return js
}

// Edit changes a stream's settings.
func (s *Server) Edit(name string, change func(*jetstream.StreamConfig)) {
	s.t.Helper()
	js := s.Operate()
	stream, err := js.Stream(s.t.Context(), name)
	s.must(err)
	c := stream.CachedInfo().Config
	change(&c)
	_, err = js.UpdateStream(s.t.Context(), c)
	s.must(err)
}
