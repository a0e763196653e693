package main

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type collectFlags struct {
	callFlags
	check, probe bool
	status       time.Duration
}

func newCollectCommand() *cobra.Command {
	var f collectFlags
	cmd := &cobra.Command{
		Use:   "collect FILE",
		Short: "Store live counters from gNMI, SNMP and this host in a server's links",
		Long: `Read live counters from gNMI, SNMP and this host, and store them in a server's links.

FILE is YAML. It lists targets, and links that are each the sum of one or more counters:

  targets:
    core: {protocol: snmp, address: 192.0.2.1, community-env: CORE_COMMUNITY}
    here: {protocol: host}
  links:
    uplink:
      counters:
        - {target: core, interface: ge-0/0/1, counter: out-octets}
      slot: 10s
      buffer: 50ms

A link takes the flags of link create as keys, and is created if need be. Its capacity defaults to
its port's speed. Each target reconnects by itself. docs/collect.md has every key.`,
		Example: `  # Check the file, then try each target once
  qbound collect collect.yaml --check
  qbound collect collect.yaml --check --probe

  # Collect until Ctrl-C
  qbound collect collect.yaml --status 1m`,
		Args: oneFile,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.BoolVar(&f.check, "check", false, "only check the file, and connect to nothing")
	flags.BoolVar(&f.probe, "probe", false, "check the file, read each counter once, and store nothing")
	define(flags, &f.status, "status", aboveZero(quantity.Duration, "write a time such as 1m"),
		"print the status after each `TIME` (default: only at the end)")
	f.server = defaultAddress
	f.connectFlags.register(flags)
	return cmd
}

func (f *collectFlags) run(cmd *cobra.Command, path string) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	c, err := readCollection(path, cmd.InOrStdin())
	if err != nil {
		return err
	}
	err = new(callFlags).call(ctx, func(local *client.Client) error {
		for _, l := range c.links {
			if err := l.judge(ctx, local); err != nil {
				return err
			}
		}
		return nil
	})
	switch {
	case err != nil:
		return err
	case f.probe:
		return c.probe(ctx, out)
	case f.check:
		_, err := fmt.Fprintf(out, "%s is valid: %s and %s.\n", render.Printable(path), countOf(len(c.targets), "target"), countOf(len(c.links), "link"))
		return err
	}
	log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	return f.call(ctx, func(remote *client.Client) error {
		return (&collectRun{collection: c, client: remote, log: log}).run(ctx, f.status, out)
	}, client.WithRetryNotice(func(err error) { log.Warn("server is being tried again", "error", err.Error()) }))
}
