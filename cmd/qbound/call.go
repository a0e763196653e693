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
	connectFlags
	format render.Format
}

func (f *callFlags) register(flags *pflag.FlagSet) {
	define(flags, &f.format, "output", render.ParseFormat, "print in this `FORMAT`: table, json or csv (default table)")
	f.connectFlags.register(flags)
}

// registerRemote is register for a command that needs a server outside this
// process, since it works on stored links.
func (f *callFlags) registerRemote(flags *pflag.FlagSet) {
	f.server = defaultAddress
	f.register(flags)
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
func (f *callFlags) call(ctx context.Context, do func(*client.Client) error, opts ...client.Option) error {
	connect := f.connect
	if f.server == "" {
		srv, err := server.New(server.Config{})
		if err != nil {
			return err
		}
		// Closing the client cancels its calls. Ctrl-C must not wait for them to end.
		defer func() { go srv.Shutdown(ctx) }() //nolint:errcheck // The answer does not depend on it.
		connect = func(opts ...client.Option) (*client.Client, error) {
			return client.New("in-process", append(opts, client.WithDialer(srv.Dial))...)
		}
	}
	c, err := connect(opts...)
	if err != nil {
		return err
	}
	defer c.Close() //nolint:errcheck // It fails only if closed twice.
	return blameToken(blameFlag(do(c)))
}
