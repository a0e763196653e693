package client_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/server"
)

// A site is a server with a store, which can be stopped and started again, and
// whose answers can be held up on their way.
type site struct {
	t      *testing.T
	config server.Config
	srv    atomic.Pointer[server.Server]
	cut    atomic.Bool  // refuses the connections of dial
	frozen sync.RWMutex // locked to hold up what dial's connections read
}

func newSite(t *testing.T, config server.Config) *site {
	t.Helper()
	config.Store.Dir = t.TempDir()
	s := &site{t: t, config: config}
	s.start()
	t.Cleanup(s.stop)
	return s
}

func (s *site) start() {
	s.t.Helper()
	srv, err := server.New(s.config)
	must(s.t, err)
	s.srv.Store(srv)
}

// stop gives calls no time to end.
func (s *site) stop() {
	if srv := s.srv.Swap(nil); srv != nil {
		now, cancel := context.WithCancel(context.Background())
		cancel()
		_ = srv.Shutdown(now)
	}
}

func (s *site) dial(ctx context.Context, addr string) (net.Conn, error) {
	srv := s.srv.Load()
	if srv == nil || s.cut.Load() {
		return nil, net.ErrClosed
	}
	conn, err := srv.Dial(ctx, addr)
	return frozenConn{conn, &s.frozen}, err
}

type frozenConn struct {
	net.Conn
	frozen *sync.RWMutex
}

func (c frozenConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.frozen.RLock()
	defer c.frozen.RUnlock()
	return n, err
}

// freeze holds up the server's answers until thaw is called.
func (s *site) freeze() (thaw func()) {
	s.frozen.Lock()
	thaw = sync.OnceFunc(s.frozen.Unlock)
	s.t.Cleanup(thaw)
	return thaw
}

func (s *site) client(opts ...client.Option) *client.Client {
	s.t.Helper()
	c, err := client.New("localhost:1", append([]client.Option{client.WithDialer(s.dial)}, opts...)...)
	must(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

// direct returns a client of the server that runs now, which is never cut off.
func (s *site) direct() *client.Client { return s.client(client.WithDialer(s.srv.Load().Dial)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// create makes links with periods of ten slots.
func create(t *testing.T, c *client.Client, labels map[string]string, names ...string) {
	t.Helper()
	for _, name := range names {
		_, err := c.CreateLink(t.Context(), &client.Link{Name: name, Labels: labels, Settings: link(10)})
		must(t, err)
	}
}

// fill stores a link's slots from 0 up to end.
func fill(t *testing.T, c *client.Client, name string, end int) {
	t.Helper()
	w := c.NewWriter()
	must(t, w.Write(t.Context(), name, &client.Samples{Bits: ones(end)}))
	must(t, w.Close(t.Context()))
}

func statusOf(t *testing.T, c *client.Client, name string) *client.LinkStatus {
	t.Helper()
	l, err := c.GetLink(t.Context(), name)
	must(t, err)
	return l.GetStatus()
}

func TestLinksComeAndGo(t *testing.T) {
	ctx, c := t.Context(), newSite(t, server.Config{}).client()
	made, err := c.CreateLink(ctx, &client.Link{Name: "a", Settings: link(10)})
	must(t, err)
	_, taken := c.CreateLink(ctx, &client.Link{Name: "a", Settings: link(10)})

	made.Settings.BufferBits, made.Labels = 77, map[string]string{"left": "out"}
	changed, err := c.UpdateLink(ctx, made, "settings.buffer_bits")
	must(t, err)
	if changed.GetSettings().GetBufferBits() != 77 || len(changed.GetLabels()) != 0 {
		t.Errorf("got %v, want only the buffer changed", changed)
	}
	_, outdated := c.UpdateLink(ctx, made, "labels")

	must(t, c.DeleteLink(ctx, "a"))
	_, gone := c.GetLink(ctx, "a")
	got := []codes.Code{status.Code(taken), status.Code(outdated), status.Code(gone), status.Code(c.DeleteLink(ctx, "a"))}
	if want := []codes.Code{codes.AlreadyExists, codes.Aborted, codes.NotFound, codes.NotFound}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestListLinksTurnsPages(t *testing.T) {
	c, labels := newSite(t, server.Config{}).client(), map[string]string{"site": "paris"}
	var want, got []string
	for i := range 130 { // a page has 100
		want = append(want, fmt.Sprintf("%03d", i))
	}
	create(t, c, labels, want...)
	create(t, c, nil, "elsewhere")
	links, err := collect(t, c.ListLinks(t.Context(), labels))
	for _, l := range links {
		got = append(got, l.GetName())
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v and %v, want %v", got, err, want)
	}
}
