package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/spf13/cobra"

	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/server"
)

const defaultAddress = "127.0.0.1:7433"

func newServeCommand() *cobra.Command {
	addr, grace := defaultAddress, 5*time.Second
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the gRPC server",
		Long: `Run the gRPC server, with health checks and reflection, and log to standard error.

It has no encryption, and answers whoever can reach it. SIGINT or SIGTERM stops it.`,
		Example: `  # On ` + defaultAddress + `
  qbound serve

  # On any free port; the log gives the address
  qbound serve --listen 127.0.0.1:0`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return serve(cmd.Context(), slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)), addr, grace)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	define(flags, &addr, "listen", parseAddress, "listen on `ADDR` (default "+addr+")")
	define(flags, &grace, "grace", quantity.Duration, "on stopping, give running calls this `TIME` to end (default "+grace.String()+")")
	return cmd
}

// serve runs a server until ctx ends, and then for at most grace.
func serve(ctx context.Context, log *slog.Logger, addr string, grace time.Duration) error {
	srv, err := server.New(server.Config{Logger: log})
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	log.Info("listening", "address", listener.Addr().String())
	if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		log.Warn("listening beyond loopback, with no encryption or authentication")
	}

	served := make(chan error, 1)
	go func() { served <- srv.Serve(listener) }()
	select {
	case err := <-served:
		return err
	case <-ctx.Done():
	}

	log.Info("stopping", "grace", grace)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	if err := srv.Shutdown(ctx); errors.Is(err, context.DeadlineExceeded) {
		log.Warn("cancelled the calls that were still running")
	} else if err != nil {
		return err
	}
	return <-served
}
