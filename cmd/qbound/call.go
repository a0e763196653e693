package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
	"github.com/qbound/qbound/server"
)

// callFlags are the flags of every command that asks a server for brackets: how
// to solve, what to report, where to ask and how to print.
type callFlags struct {
	solver client.SolverOptions
	detail client.Detail
	format render.Format
	server string
}

// register adds the flags. The grid's unit is read as the command's buffer is.
func (f *callFlags) register(flags *pflag.FlagSet, parseUnit func(string) (float64, error)) {
	define(flags, &f.solver.Method, "method", parseMethod, "solve by this `METHOD`: direct or coupling (default direct)")
	define(flags, &f.solver.Unit, "unit", parseUnit, "the `SIZE` of a grid cell (default: refine until the brackets are narrow)")
	define(flags, &f.solver.MaxCells, "max-cells", parseCount, "refine the grid to at most `N` cells (default 65536)")
	define(flags, &f.solver.Bins, "bins", parseCount, "reduce the arrivals to `K` values first (default: keep them all)")
	define(flags, &f.detail.Quantiles, "quantiles", listOf(parseNumber), "the `LIST` of quantiles to bracket (default 0.5,0.99,0.999)")
	flags.BoolVar(&f.detail.QueueDistributions, "distributions", false, "add the queue's distributions")
	flags.BoolVar(&f.detail.FlowDistributions, "flows", false, "add the distributions of a slot's departures and losses")
	define(flags, &f.detail.Points, "points", parseCount, "thin each distribution to `N` values (default 256)")
	define(flags, &f.format, "output", render.ParseFormat, "print in this `FORMAT`: table, json or csv (default table)")
	define(flags, &f.server, "server", parseAddress, "ask the server at `ADDR` (default: solve in this process)")
}

func (f *callFlags) check() error {
	if f.format == render.CSV && (f.detail.QueueDistributions || f.detail.FlowDistributions) {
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
