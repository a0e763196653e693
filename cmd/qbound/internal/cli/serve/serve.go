// Package serve is the command that runs the server.
package serve

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"github.com/qbound/qbound/cmd/qbound/internal/option"
	"github.com/qbound/qbound/cmd/qbound/internal/parse"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/tlsfile"
	"github.com/qbound/qbound/cmd/qbound/internal/usage"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/server"
)

// The limits on analyses that a server has, and that a local command does not.
const (
	analysisMinutes = 10
	analysisGiB     = 4
)

// New returns the command.
func New() *cobra.Command {
	var f command
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the gRPC server",
		Long: `Run the gRPC server, with health checks and reflection, and log to standard error.

With --http it also serves the page, metrics, probes and the API as JSON.

With --data or --nats it keeps live links; without, it serves only analyses. To listen beyond loopback it
needs TLS, and either tokens or client certificates. SIGINT or SIGTERM stops it.`,
		Example: `  # On ` + defaults.Address + `, with links kept in ./data
  qbound serve --data data

  # With the page and /metrics on http://127.0.0.1:7434
  qbound serve --data data --http 127.0.0.1:7434

  # On any free port; the log gives the address
  qbound serve --listen 127.0.0.1:0

  # For other hosts
  qbound serve --data data --listen :7433 --tls-cert cert.pem --tls-key key.pem --token-file tokens`,
		Args: usage.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.serve(cmd.Context(), slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
		},
	}
	f.addFlags(cmd.Flags())
	return cmd
}

type command struct {
	listen, http        string
	hosts               []string
	grace               time.Duration
	cert, key, clientCA string
	tokenFile           string
	insecure            bool
	store               server.Store
	cluster             clusterFlags
	limits              server.Limits
}

func (f *command) addFlags(flags *pflag.FlagSet) {
	f.listen, f.grace = defaults.Address, 5*time.Second
	f.store = server.Store{MaxAge: defaults.RetainAge, MaxBytes: defaults.RetainBytes}
	flags.SortFlags = false
	option.Define(flags, &f.listen, "listen", parse.Address, "listen on `ADDR` (default "+f.listen+")")
	option.Define(flags, &f.http, "http", parse.Address, "serve the page, metrics and JSON on `ADDR` (default: off)")
	option.Define(flags, &f.hosts, "http-host", parseHosts, "also answer HTTP requests for these host `NAMES`, with commas between")
	option.Define(flags, &f.grace, "grace", quantity.Duration, "on stopping, give running calls this `TIME` to end (default "+f.grace.String()+")")

	option.Define(flags, &f.store.Dir, "data", parse.Path, "keep links in the folder `DIR` (default: serve only analyses)")
	f.cluster.addFlags(flags)
	option.Either(flags, []string{"data"}, []string{"nats", "nats-creds", "nats-ca", "nats-cert", "nats-key", "replicas", "partitions"})
	option.Define(flags, &f.store.MaxAge, "retain-age", parse.Interval("30d"),
		fmt.Sprintf("keep history for this `TIME` (default %dd)", defaults.RetainAge/(24*time.Hour)))
	option.Define(flags, &f.store.MaxBytes, "retain-size", parseBytes[int64](math.MaxInt64/2),
		fmt.Sprintf("keep history up to this `SIZE` (default %dGiB)", defaults.RetainBytes>>30))

	option.Define(flags, &f.cert, "tls-cert", parse.Path, "serve TLS with the certificate chain in this PEM `FILE`")
	option.Define(flags, &f.key, "tls-key", parse.Path, "the PEM `FILE` of the certificate's private key")
	option.Define(flags, &f.clientCA, "tls-client-ca", parse.Path, "demand a client certificate from an authority in this PEM `FILE`")
	option.Define(flags, &f.tokenFile, "token-file", parse.Path, "demand a token from this `FILE` of \"read TOKEN\" and \"write TOKEN\" lines")
	flags.BoolVar(&f.insecure, "insecure", false, "listen beyond loopback even without TLS or authentication")

	d := server.DefaultLimits()
	option.Define(flags, &f.limits.Links, "max-links", parse.Limit, fmt.Sprintf("keep at most `N` links (default %d)", d.Links))
	option.Define(flags, &f.limits.MessageBytes, "max-message", parseBytes[int](math.MaxInt32), fmt.Sprintf("take messages up to this `SIZE` (default %dMiB)", d.MessageBytes>>20))
	option.Define(flags, &f.limits.Streams, "max-streams", parse.Limit, fmt.Sprintf("allow `N` open streams (default %d)", d.Streams))
	option.Define(flags, &f.limits.Analyses, "max-analyses", parse.Limit, fmt.Sprintf("allow `N` open analyses (default %d)", d.Analyses))
	option.Define(flags, &f.limits.Rate, "max-rate", parse.Limit, fmt.Sprintf("allow `N` new calls a second (default %d)", d.Rate))
	option.Define(flags, &f.limits.Solves, "max-solves", parse.Limit, "let analyses run `N` solves at once (default: one a processor)")
	option.Define(flags, &f.limits.AnalysisTime, "max-analysis-time", parse.Interval("10m"),
		fmt.Sprintf("let an analysis compute for this `TIME`; analyze has it for each period (default %dm)", analysisMinutes))
	option.Define(flags, &f.limits.AnalysisMemory, "max-analysis-memory", parseBytes[int64](math.MaxInt64/2),
		fmt.Sprintf("let all analyses together hold this `SIZE` of memory (default %dGiB)", analysisGiB))
}

// serverLimits returns the flags' limits, with the defaults that package server lacks.
func (f *command) serverLimits() server.Limits {
	l := f.limits
	l.AnalysisTime, l.AnalysisMemory = cmp.Or(l.AnalysisTime, analysisMinutes*time.Minute), cmp.Or(l.AnalysisMemory, analysisGiB<<30)
	return l
}

func parseHosts(s string) ([]string, error) {
	names := strings.Split(s, ",")
	for i, name := range names {
		names[i] = strings.TrimSpace(name)
		if names[i] == "" || strings.ContainsAny(names[i], "/:* ") {
			return nil, fmt.Errorf("%q is not a host name; write one such as qbound.example.net, with no scheme or port", name)
		}
	}
	return names, nil
}

// parseBytes returns a parser of sizes from 1 KiB to most bytes.
func parseBytes[T int | int64](most T) func(string) (T, error) {
	return func(s string) (T, error) {
		bits, err := quantity.Size(s)
		if err != nil {
			return 0, err
		}
		if bits/8 < 1<<10 || bits/8 > float64(most) {
			return 0, fmt.Errorf("%q is out of range; write a size from 1KiB to %d bytes", s, most)
		}
		return T(bits / 8), nil
	}
}

// address returns the address to bind for a flag. It is exposed if others could
// reach it without TLS or without proving who they are, which takes --insecure.
func (f *command) address(flag, given string) (addr string, exposed bool, err error) {
	if addr, ok := parse.Loopback(given); ok {
		return addr, false, nil
	}
	var missing []string
	if f.cert == "" {
		missing = append(missing, "encryption (--tls-cert and --tls-key)")
	}
	if f.tokenFile == "" && f.clientCA == "" {
		missing = append(missing, "authentication (--token-file or --tls-client-ca)")
	}
	if missing != nil && !f.insecure {
		return "", false, usage.Flagf(flag, "%s may be reached from other hosts; add %s, or else --insecure", given, strings.Join(missing, " and "))
	}
	return given, missing != nil, nil
}

// readTLS returns the TLS configuration, or nil if the flags ask for none.
func (f *command) readTLS() (*tls.Config, error) {
	if cmp.Or(f.cert, f.key, f.clientCA) == "" {
		return nil, nil
	}
	if f.cert == "" || f.key == "" {
		return nil, usage.Errorf("TLS needs both --tls-cert and --tls-key")
	}
	pair, err := tlsfile.KeyPair("tls", f.cert, f.key)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}}
	if f.clientCA != "" {
		config.ClientAuth = tls.RequireAndVerifyClientCert
		if config.ClientCAs, err = tlsfile.Authorities("tls-client-ca", f.clientCA); err != nil {
			return nil, err
		}
	}
	return config, nil
}

// serve runs a server until ctx ends, and then for at most the grace.
func (f *command) serve(ctx context.Context, log *slog.Logger) error {
	addr, exposed, err := f.address("listen", f.listen)
	if err != nil {
		return err
	}
	var webAddr string
	var webExposed bool
	if f.http != "" {
		if webAddr, webExposed, err = f.address("http", f.http); err != nil {
			return err
		}
	}
	config := server.Config{Logger: log, Limits: f.serverLimits(), Store: f.store, Hosts: f.hosts}
	if config.Store.Cluster, err = f.cluster.read(f.store.Dir); err != nil {
		return err
	}
	if config.TLS, err = f.readTLS(); err != nil {
		return err
	}
	if f.tokenFile != "" {
		if config.Tokens, err = server.ReadTokens(f.tokenFile); err != nil {
			return fmt.Errorf("--token-file: %w", err)
		}
	}
	if f.store.Dir != "" {
		defer tuneCollector()()
	}
	srv, err := server.New(config)
	if err != nil {
		return err
	}
	if f.store.Dir != "" {
		defer addThreads()()
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return errors.Join(fmt.Errorf("%w; choose another address with --listen", err), f.stop(ctx, srv, log))
	}
	serves := []func() error{func() error { return srv.Serve(listener) }}
	var web net.Listener
	if webAddr != "" {
		if web, err = net.Listen("tcp", webAddr); err != nil {
			return errors.Join(fmt.Errorf("%w; choose another address with --http", err), listener.Close(), f.stop(ctx, srv, log))
		}
		serves = append(serves, func() error { return srv.ServeWeb(web) })
	}
	log.Info("listening", "address", listener.Addr().String(),
		"tls", config.TLS != nil, "client_certificates", f.clientCA != "", "tokens", config.Tokens != nil)
	if web != nil {
		scheme := "http"
		if config.TLS != nil {
			scheme = "https"
		}
		log.Info("serving HTTP", "url", scheme+"://"+web.Addr().String())
	}
	if exposed || webExposed {
		log.Warn("--insecure: other hosts can reach this server without TLS or without authentication")
	}
	if f.store.Dir == "" && f.cluster.cluster.URLs == "" {
		log.Info("serving only analyses; to keep live links, add --data DIR")
	}

	serving, failed := errgroup.WithContext(ctx)
	for _, serve := range serves {
		serving.Go(serve)
	}
	<-failed.Done()
	log.Info("stopping", "grace", f.grace)
	return errors.Join(f.stop(ctx, srv, log), serving.Wait())
}

// stop shuts srv down within the grace, whether or not ctx has ended.
func (f *command) stop(ctx context.Context, srv *server.Server, log *slog.Logger) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), f.grace)
	defer cancel()
	err := srv.Shutdown(ctx)
	if err != nil && errors.Is(err, ctx.Err()) {
		log.Warn("cancelled the calls that were still running")
		return nil
	}
	return err
}
