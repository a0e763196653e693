package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type analyzeFlags struct {
	callFlags
	source           source.Options
	capacity, buffer string // read together, since the buffer may be a time
	period           time.Duration
	models           []client.Model
}

func newAnalyzeCommand() *cobra.Command {
	var f analyzeFlags
	cmd := &cobra.Command{
		Use:   "analyze FILE",
		Short: "Report a link's loss and delay in each period of a trace",
		Long: `Report a link's loss and delay in each period of a trace.

FILE has a number for each slot, or a time and a size for each packet; - is standard input.
Each period gets what was observed when its samples were replayed in order, and brackets that
are proven for a model in which its slots are independent. Real bursts can lose more than that.

--values, --slot, --capacity and --buffer are required.`,
		Example: `  # Bytes in each 10 ms slot, with a report every 10 s
  qbound analyze trace.txt --values bytes --slot 10ms --capacity 100Mbit/s --buffer 20ms \
    --period 10s

  # A list of packets, as JSON with gmin, gcur and gmax
  qbound analyze packets.txt --values packets --slot 1ms --capacity 1Gbps --buffer 512KiB \
    --distributions --output json

  # One column of a CSV file, from a pipe, through a server
  zcat ports.csv.gz | qbound analyze - --column uplink --values bits/s --slot 40ms \
    --capacity 10Gbit/s --buffer 50ms --server 127.0.0.1:7433`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return usagef("analyze takes one FILE, or - for standard input, but got %d", len(args))
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	define(flags, &f.source.Values, "values", source.ParseValues, "the `KIND` of number in FILE: bytes, bits, bytes/s, bits/s or packets")
	flags.StringVar(&f.source.Column, "column", "", "the `NAME` of the column to read, or its number from 1")
	define(flags, &f.source.Slot, "slot", quantity.Duration, "the `TIME` that a slot lasts, such as 40ms")
	flags.StringVar(&f.capacity, "capacity", "", "the link's `RATE`, such as 110Mbit/s or 10Gbps")
	flags.StringVar(&f.buffer, "buffer", "", "the buffer's `SIZE`, such as 3Mbit or 512KiB, or a time such as 50ms")
	define(flags, &f.period, "period", quantity.Duration, "report after each such `TIME` (default: once, on the whole file)")
	define(flags, &f.models, "models", listOf(parseModel), "the `LIST` of models to solve: independent (default: all)")
	f.register(flags, quantity.Size)
	return cmd
}

func (f *analyzeFlags) settings(flags *pflag.FlagSet) (*client.Settings, error) {
	if err := require(flags, "--values bytes", "--slot 40ms", "--capacity 110Mbit/s", "--buffer 3Mbit"); err != nil {
		return nil, err
	}
	if f.source.Slot == 0 { // the file's reader needs it before the server can refuse it
		return nil, usagef("--slot: must be above zero; write a time such as 40ms")
	}
	capacity, err := quantity.Rate(f.capacity)
	if err != nil {
		return nil, usagef("--capacity: %v", err)
	}
	buffer, err := quantity.Buffer(f.buffer, f.capacity)
	if err != nil {
		return nil, usagef("--buffer: %v", err)
	}
	return &client.Settings{
		Slot:                  durationpb.New(f.source.Slot),
		CapacityBitsPerSecond: capacity,
		BufferBits:            buffer,
		Period:                durationpb.New(f.period),
		Models:                f.models,
		Solver:                &f.solver,
		Detail:                &f.detail,
	}, f.check()
}

func (f *analyzeFlags) run(cmd *cobra.Command, path string) error {
	settings, err := f.settings(cmd.Flags())
	if err != nil {
		return err
	}
	input := cmd.InOrStdin()
	f.source.Name = "standard input"
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close() //nolint:errcheck // It was only read.
		input, f.source.Name = file, path
	}

	var notes render.Notes
	err = f.call(cmd.Context(), func(c *client.Client) error { return f.report(cmd, c, settings, input, &notes) })
	cmd.PrintErr(notes.String())
	if refusal, ok := errors.AsType[*client.FieldError](err); ok { // no flag set it, so the file did
		return fmt.Errorf("%s: %s", f.source.Name, refusal.Description)
	}
	return err
}

// report prints each period's report as it comes.
func (f *analyzeFlags) report(cmd *cobra.Command, c *client.Client, settings *client.Settings, input io.Reader, notes *render.Notes) error {
	var status *progress.Line
	if !progress.IsTerminal(input) { // the line would erase what is being typed
		status = progress.Start(cmd.ErrOrStderr(), "period 0")
	}
	defer status.Stop()
	var opts []client.AnalyzeOption
	if status != nil {
		opts = append(opts, client.WithProgress(func(p *client.Progress) {
			status.Setf("period %d: step %s of at most %s, on %s cells", p.GetPeriod(),
				quantity.Count(p.GetStepsDone()), quantity.Count(p.GetSteps()), quantity.Count(p.GetCells()))
		}))
	}

	printer := render.Reports(status.Above(cmd.OutOrStdout()), f.format)
	for report, err := range c.Analyze(cmd.Context(), settings, source.Read(input, f.source), opts...) {
		if err != nil {
			return err
		}
		if err := printer.Print(report); err != nil {
			return err
		}
		notes.Add(report)
		status.Setf("period %d", report.GetPeriod()+1)
	}
	return printer.Finish()
}
