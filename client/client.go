// Package client calls a qbound server, which turns traffic measurements into
// proven bounds on a link's queue, loss and delay.
//
// [Client.Analyze] streams a link's traffic in and a report for each period
// out. [Client.Size] finds the least capacity or buffer with which that traffic
// meets an objective. [Client.Solve] and [Client.Transient] answer for one
// queue, given the histogram of its arrivals.
//
// # Errors
//
// Input that the server refuses gives a [*FieldError]: mend it, and do not
// retry. A call whose context ends gives the context's error. Any other error
// from the server carries a gRPC status, and a call may be repeated after
// [google.golang.org/grpc/codes.Unavailable].
package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

const (
	// maxResponseBytes leaves room for whole distributions on the finest grid.
	maxResponseBytes = 80 << 20
	// connectTimeout is how long a call waits for a server that says nothing.
	connectTimeout = 5 * time.Second
)

// Client is a connection to a server. It is safe for concurrent use.
type Client struct {
	addr     string
	conn     *grpc.ClientConn
	analysis qboundv1.AnalysisServiceClient
}

// An Option changes how [New] connects.
type Option func(*options)

type options struct {
	dial func(context.Context, string) (net.Conn, error)
}

// WithDialer makes connections with dial, which gets the address as it was
// given to [New]. A server's Dial method reaches it within the process.
func WithDialer(dial func(ctx context.Context, addr string) (net.Conn, error)) Option {
	return func(o *options) { o.dial = dial }
}

// New returns a client of the server at addr, such as "127.0.0.1:7433". The
// connection is not encrypted. It is made by the first call, which fails at
// once if it is refused, and after five seconds if nothing answers.
func New(addr string, opts ...Option) (*Client, error) {
	if addr == "" {
		return nil, errors.New("the server's address is empty; give a host and a port")
	}
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	target, dialOpts := addr, []grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxResponseBytes)),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: backoff.DefaultConfig, MinConnectTimeout: connectTimeout}),
		// The first call would otherwise wait for a DNS TXT record.
		grpc.WithDisableServiceConfig(),
	}
	if o.dial != nil {
		target = "passthrough:///" + addr
		dialOpts = append(dialOpts, grpc.WithContextDialer(o.dial))
	}
	conn, err := grpc.NewClient(target, dialOpts...)
	if err != nil {
		return nil, fmt.Errorf("server address %q: %w", addr, err)
	}
	return &Client{addr: addr, conn: conn, analysis: qboundv1.NewAnalysisServiceClient(conn)}, nil
}

// Close ends the connection, and any call that is still running.
func (c *Client) Close() error {
	return c.conn.Close()
}
