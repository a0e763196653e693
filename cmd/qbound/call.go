package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
	"github.com/qbound/qbound/server"
)

// callFlags say where to ask, and how to print the answer.
type callFlags struct {
	format render.Format
	server string
}

func (f *callFlags) register(flags *pflag.FlagSet) {
	define(flags, &f.format, "output", render.ParseFormat, "print in this `FORMAT`: table, json or csv (default table)")
	define(flags, &f.server, "server", parseAddress, "ask the server at `ADDR` (default: solve in this process)")
}

// checkDetail refuses detail that the format cannot hold.
func (f *callFlags) checkDetail(d *client.Detail) error {
	if f.format == render.CSV && (d.GetQueueDistributions() || d.GetFlowDistributions()) {
		return usagef("--output: csv has no room for --distributions or --flows; write json")
	}
	return nil
}

// call runs do with a client of the server that the flags name, or of one in
// this process. A refusal of a flag's value comes back as a usageError.
func (f *callFlags) call(ctx context.Context, do func(*client.Client) error) error {
	addr, opts := f.server, []client.Option(nil)
	if addr == "" {
		srv, err := server.New(server.Config{})
		if err != nil {
			return err
		}
		// Closing the client cancels its calls. Ctrl-C must not wait for them to end.
		defer func() { go srv.Shutdown(ctx) }() //nolint:errcheck // The answer does not depend on it.
		addr, opts = "in-process", []client.Option{client.WithDialer(srv.Dial)}
	}
	c, err := client.New(addr, opts...)
	if err != nil {
		return err
	}
	defer c.Close() //nolint:errcheck // It fails only if closed twice.
	return blameFlag(do(c))
}
