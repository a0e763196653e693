package main

import (
	"iter"
	"math"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/chart"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type sizeFlags struct {
	callFlags
	input inputFlags
	link  linkFlags
	curve uint32
	plot  plotFile
}

// plotCurvePoints is the length of a curve that only --plot asks for.
const plotCurvePoints = 25

func newSizeCommand() *cobra.Command {
	var f sizeFlags
	cmd := &cobra.Command{
		Use:   "size FILE",
		Short: "Find the least capacity or buffer with which a trace meets an objective",
		Long: `Find the least capacity or buffer with which a trace meets an objective in every period.

Given --buffer it finds the capacity, and given --capacity the buffer. FILE is read as analyze
reads it. The answer describes the traffic in FILE, and is no forecast.

An objective (--max-loss, --max-delay or both) is required, and a buffer needs --max-loss. So are
--values and --slot, unless FILE settles them. The exit code is 3 if no size would do.`,
		Example: `  # The least capacity, with a buffer that holds 20 ms at that capacity
  qbound size trace.txt --values bytes --slot 10ms --buffer 20ms --max-loss 0.1%

  # The same, with 99.9% of waits within 5 ms in every minute
  qbound size trace.txt --values bytes --slot 10ms --buffer 20ms --max-loss 0.1% \
    --max-delay 5ms --delay-quantile 99.9% --period 1m

  # The least buffer, and the curve of loss against buffer
  qbound size trace.txt --values bytes --slot 10ms --capacity 100Mbit/s --max-loss 1e-6 --curve 10

  # That curve as a picture
  qbound size trace.txt --values bytes --slot 10ms --buffer 20ms --max-loss 0.1% --plot size.png`,
		Args: oneFile,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.input.register(flags)
	f.link.register(flags)
	define(flags, &f.curve, "curve", parseCount, "add the curve of loss against size, at `N` sizes from 2 to 100")
	f.plot.register(flags, "that curve")
	f.register(flags)
	return cmd
}

func (f *sizeFlags) request(flags *pflag.FlagSet) (*client.SizeRequest, error) {
	if flags.Changed("capacity") || !flags.Changed("max-delay") { // delay alone calls for no buffer
		if err := require(flags, "--max-loss 0.1%"); err != nil {
			return nil, err
		}
	}
	if err := f.input.check(); err != nil {
		return nil, err
	}
	req := &client.SizeRequest{CurvePoints: f.curve}
	switch capacity, buffer := flags.Changed("capacity"), flags.Changed("buffer"); {
	case capacity && buffer:
		return nil, usagef("--capacity and --buffer leave nothing to find; drop the one to size, or run analyze to judge both")
	case capacity:
		req.Find = client.ResourceBuffer
	case buffer:
		req.Find = client.ResourceCapacity
	default:
		return nil, usagef("missing --buffer or --capacity; add --buffer 50ms to find the capacity, or --capacity 110Mbit/s to find the buffer")
	}
	if quantity.IsBufferTime(f.link.buffer) {
		d, err := quantity.Duration(f.link.buffer)
		if err != nil {
			return nil, usagef("--buffer: %v", err)
		}
		req.BufferTime = durationpb.New(d)
	}
	var err error
	req.Settings, err = f.link.settings(flags)
	return req, err
}

func (f *sizeFlags) run(cmd *cobra.Command, path string) error {
	req, err := f.request(cmd.Flags())
	if err != nil {
		return err
	}
	forPlotOnly := f.plot.wanted() && f.curve == 0
	if forPlotOnly {
		req.CurvePoints = plotCurvePoints
	}
	var resp *client.SizeResponse
	err = f.input.read(cmd, path, f.link.slot, func(t *openFile) error {
		req.Settings.Slot = durationpb.New(t.slot)
		return f.call(cmd.Context(), func(c *client.Client) (err error) {
			resp, err = c.Size(cmd.Context(), req, counting(t.samples(), t.status))
			return err
		})
	})
	if err != nil {
		return err
	}
	picture := chart.Size(plotTitle(path), resp)
	if forPlotOnly {
		resp.Curve = nil
	}
	if err := render.Size(cmd.OutOrStdout(), f.format, req).Print(resp); err != nil {
		return err
	}
	cmd.PrintErr(render.SizeNotes(f.format, resp))
	if f.plot.wanted() {
		if err := f.plot.write(picture); err != nil {
			return err
		}
	}
	if math.IsInf(resp.GetRecommended(), 1) {
		return unmetError("no " + render.ResourceName(req.GetFind()) + " is shown to meet the objective")
	}
	return nil
}

// counting passes trace on, and keeps status up to date with how far it has got.
func counting(trace iter.Seq2[*client.Samples, error], status *progress.Line) iter.Seq2[*client.Samples, error] {
	return func(yield func(*client.Samples, error) bool) {
		var samples uint64
		for batch, err := range trace {
			samples += uint64(len(batch.GetBits()) + len(batch.GetReadings()))
			status.Setf("read %s samples", quantity.Count(samples))
			if !yield(batch, err) {
				return
			}
		}
		status.Setf("sizing for %s samples", quantity.Count(samples))
	}
}
