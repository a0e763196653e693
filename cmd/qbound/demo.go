package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/server"
)

const demoPageAddress = "127.0.0.1:7434"

func newDemoCommand() *cobra.Command {
	var f demoFlags
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a server with traffic flowing, and print its page's address",
		Long: `Run a server with traffic flowing, and print its page's address.

Three links carry synthetic traffic: calm, bursty and overloaded. On Linux, a fourth measures what
this host sends. The server listens only on loopback, and its store is deleted when it stops.`,
		Example: `  # Open the address that it prints; Ctrl-C stops it
  qbound demo

  # With the page on another port
  qbound demo --http 127.0.0.1:8080`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Uncaught, a closed terminal or pipe would leave the store behind.
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
			defer stop()
			pipes := make(chan os.Signal, 1) // never read: a browser that hangs up raises one too
			signal.Notify(pipes, syscall.SIGPIPE)
			defer signal.Stop(pipes)
			return f.run(ctx, cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	cmd.Flags().SortFlags = false
	define(cmd.Flags(), &f.listen, "listen", parseDemoAddress, "serve gRPC on `ADDR` (default "+defaultAddress+", or any free port)")
	define(cmd.Flags(), &f.http, "http", parseDemoAddress, "serve the page on `ADDR` (default "+demoPageAddress+", or any free port)")
	return cmd
}

type demoFlags struct{ listen, http string }

// parseDemoAddress takes only loopback, since the demo has no TLS or tokens.
func parseDemoAddress(s string) (string, error) {
	if _, err := parseAddress(s); err != nil {
		return "", err
	}
	host, port, _ := net.SplitHostPort(s) // parseAddress has checked it
	if strings.EqualFold(host, "localhost") {
		return net.JoinHostPort("127.0.0.1", port), nil
	}
	if ip, err := netip.ParseAddr(host); err != nil || !ip.IsLoopback() {
		return "", fmt.Errorf("%q may be reached from other hosts; write 127.0.0.1:%s, or use qbound serve", s, port)
	}
	return s, nil
}

// listenForDemo listens on the given address. With none, it listens on the usual
// one, or on any port if that is taken.
func listenForDemo(given, usual string) (net.Listener, error) {
	if given != "" {
		return net.Listen("tcp", given)
	}
	if listener, err := net.Listen("tcp", usual); err == nil {
		return listener, nil
	}
	return net.Listen("tcp", "127.0.0.1:0")
}

// run serves and feeds the demo until ctx ends.
func (f *demoFlags) run(ctx context.Context, stdout, stderr io.Writer) (err error) {
	api, err := listenForDemo(f.listen, defaultAddress)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	defer api.Close() //nolint:errcheck // The server has closed it, if it got that far.
	page, err := listenForDemo(f.http, demoPageAddress)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --http", err)
	}
	defer page.Close() //nolint:errcheck // Likewise.

	dir, err := os.MkdirTemp("", "qbound-demo-")
	if err != nil {
		return fmt.Errorf("the demo needs a temporary folder: %w", err)
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	// The server warns of each stream that stopping cuts, which here is no news.
	quiet := slog.New(slog.NewTextHandler(stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	srv, err := server.New(server.Config{Logger: quiet, Store: server.Store{Dir: dir, MaxAge: time.Hour, MaxBytes: 1 << 30}})
	if err != nil {
		return err
	}

	var serving errgroup.Group
	feeding, stopFeeding := context.WithCancel(ctx)
	defer stopFeeding()
	serving.Go(func() error { defer stopFeeding(); return srv.Serve(api) })
	serving.Go(func() error { defer stopFeeding(); return srv.ServeWeb(page) })
	err = feedDemo(feeding, api.Addr().String(), slog.New(slog.NewTextHandler(stderr, nil)), func() error {
		// The greeting is a courtesy; the address is the output.
		_, _ = fmt.Fprintf(stderr, "The demo is running, with gRPC on %s. Ctrl-C stops it. Open this page:\n", api.Addr())
		_, err := fmt.Fprintf(stdout, "http://%s/\n", page.Addr())
		return err
	})
	if feeding.Err() != nil {
		err = nil // it was told to stop
	}

	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if stopped := srv.Shutdown(grace); !errors.Is(stopped, context.DeadlineExceeded) {
		err = errors.Join(err, stopped)
	}
	return errors.Join(err, serving.Wait())
}

// feedDemo creates the demo's links, calls ready, and feeds them until ctx ends.
func feedDemo(ctx context.Context, addr string, log *slog.Logger, ready func() error) error {
	c, err := client.New(addr)
	if err != nil {
		return err
	}
	defer c.Close() //nolint:errcheck // The samples are about to be deleted.

	feeds := syntheticFeeds(time.Now())
	if host, err := hostFeed(ctx, log); err != nil {
		log.Warn("this host's interface is left out", "reason", err)
	} else {
		feeds = append(feeds, host)
	}
	for _, feed := range feeds {
		if _, err := c.CreateLink(ctx, feed.link); err != nil {
			return err
		}
	}
	if err := ready(); err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	w := c.NewWriter()
	defer w.Close(ctx) //nolint:errcheck // As above.
	for _, feed := range feeds {
		group.Go(func() error {
			for batch := range feed.batches(ctx) {
				if err := w.Write(ctx, feed.link.GetName(), batch); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
