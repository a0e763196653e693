// Package client calls a qbound server, which turns traffic measurements into
// proven bounds on a link's queue, loss and delay.
//
// [Client.Analyze] streams a link's traffic in and a report for each period
// out. [Client.Size] finds the least capacity or buffer with which that traffic
// meets an objective. [Client.Solve] and [Client.Transient] answer for one
// queue, given the histogram of its arrivals, and [Client.SolveNetwork] for
// several. None of these stores anything.
//
// [Client.CreateLink] makes a link that the server keeps. A [Writer] stores its
// samples, and [Client.Watch] yields its reports. Both carry on by themselves
// when the server or the network comes back from a failure.
//
// # Errors
//
// Input that the server refuses gives a [*FieldError], or for a Writer's batch
// a [*RefusalError]: mend it, and do not retry. A call whose context ends gives
// the context's error. Any other error from the server carries a gRPC status,
// and a call may be repeated after [google.golang.org/grpc/codes.Unavailable].
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/keepalive"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/internal/wording"
)

const (
	// maxResponseBytes leaves room for whole distributions on the finest grid.
	maxResponseBytes = 80 << 20
	// connectTimeout is how long a call waits for a server that says nothing.
	connectTimeout = 5 * time.Second
	// pingInterval is the silence during a call after which the server is pinged,
	// and also how long it then has to answer.
	pingInterval = 10 * time.Second
)

// Client is a connection to a server. It is safe for concurrent use.
type Client struct {
	addr     string
	servers  *servers
	profiles qboundv1.ProfileServiceClient
	networks qboundv1.NetworkServiceClient
	analysis qboundv1.AnalysisServiceClient
	links    qboundv1.LinkServiceClient
	retry    retryPolicy
}

// An Option changes how [New] connects.
type Option func(*options)

type options struct {
	dial           func(context.Context, string) (net.Conn, error)
	tls            *tls.Config
	token          string
	cleartextToken bool
	retry          retryPolicy
}

// WithDialer makes connections with dial, which gets the address as it was
// given to [New]. A server's Dial method reaches it within the process.
func WithDialer(dial func(ctx context.Context, addr string) (net.Conn, error)) Option {
	return func(o *options) { o.dial = dial }
}

// New returns a client of the server at addr, such as "127.0.0.1:7433". The
// connection is not encrypted without [WithTLS]. It is made by the first call,
// which fails at once if it is refused, and after five seconds if nothing
// answers. A server that dies in silence during a call is noticed within twenty.
//
// For the nodes of a cluster, give several addresses with commas between. The
// client uses the first until it fails, and then the next. It repeats a call there
// by itself, unless that could change a link twice or has begun to stream.
func New(addr string, opts ...Option) (*Client, error) {
	o := options{retry: retryPolicy{limit: math.MaxInt64}}
	for _, opt := range opts {
		opt(&o)
	}
	all := new(servers)
	for one := range strings.SplitSeq(addr, ",") {
		conn, err := o.connect(strings.TrimSpace(one))
		if err != nil {
			return nil, errors.Join(err, all.close())
		}
		all.conns = append(all.conns, conn)
	}
	return &Client{
		addr:     addr,
		servers:  all,
		profiles: qboundv1.NewProfileServiceClient(all),
		networks: qboundv1.NewNetworkServiceClient(all),
		analysis: qboundv1.NewAnalysisServiceClient(all),
		links:    qboundv1.NewLinkServiceClient(all),
		retry:    o.retry,
	}, nil
}

func (o *options) connect(addr string) (*grpc.ClientConn, error) {
	if addr == "" {
		return nil, errors.New("the server's address is empty; give a host and a port")
	}
	dialOpts, err := o.credentials(addr)
	if err != nil {
		return nil, err
	}
	// gRPC reconnects on a schedule of its own, which gets the same two ends.
	delays, reconnect := retry.ForServer(), backoff.DefaultConfig
	reconnect.BaseDelay, reconnect.MaxDelay = delays.First, delays.Longest
	dialOpts = append(dialOpts,
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxResponseBytes)),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           reconnect,
			MinConnectTimeout: connectTimeout,
		}),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingInterval, Timeout: pingInterval}),
		// The first call would otherwise wait for a DNS TXT record.
		grpc.WithDisableServiceConfig(),
	)
	target := addr
	if o.dial != nil {
		target = "passthrough:///" + addr
		dialOpts = append(dialOpts, grpc.WithContextDialer(o.dial))
	}
	conn, err := grpc.NewClient(target, dialOpts...)
	if err != nil {
		return nil, fmt.Errorf("server address %s: %w", wording.Quote(addr), err)
	}
	return conn, nil
}

// Close ends the connection, and any call that is still running. Close each
// [Writer] first.
func (c *Client) Close() error {
	return c.servers.close()
}
