package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

// ErrCleartextToken is why [New] refuses a token without TLS, for an address
// that is neither a loopback one nor localhost.
var ErrCleartextToken = errors.New("the token would cross the network in the clear")

// WithTLS encrypts the connection. A nil config trusts the system's authorities.
// For mutual TLS, set its Certificates.
func WithTLS(config *tls.Config) Option {
	return func(o *options) { o.tls = cmp.Or(config, new(tls.Config)) }
}

// WithToken sends a bearer token with every call, unless it is empty. Beyond
// loopback it needs [WithTLS], or else [WithCleartextToken].
func WithToken(token string) Option {
	return func(o *options) { o.token = token }
}

// WithCleartextToken lets the token go to any address without TLS, for a network
// that is private by other means.
func WithCleartextToken() Option {
	return func(o *options) { o.cleartextToken = true }
}

// credentials returns the dial options that secure a connection to addr.
func (o *options) credentials(addr string) ([]grpc.DialOption, error) {
	transport := insecure.NewCredentials()
	if o.tls != nil {
		transport = credentials.NewTLS(o.tls)
	}
	opts := []grpc.DialOption{grpc.WithTransportCredentials(transport)}
	switch {
	case o.token == "":
		return opts, nil
	case strings.ContainsFunc(o.token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return nil, errors.New("the token has a space, a line break or a character beyond ASCII; give one token and nothing else")
	case o.tls == nil && !o.cleartextToken && !isLoopback(addr):
		return nil, fmt.Errorf("%w to %s; use TLS", ErrCleartextToken, addr)
	}
	return append(opts, grpc.WithPerRPCCredentials(bearer(o.token))), nil
}

func isLoopback(addr string) bool {
	host, _, err := net.SplitHostPort(addr)
	return err == nil && (strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback())
}

// A bearer is a token, as gRPC's credentials for a call.
type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

// RequireTransportSecurity is false, since New has already judged that.
func (bearer) RequireTransportSecurity() bool { return false }
