// Package size is the command that finds the least capacity or buffer for an objective.
package size

import (
	"cmp"
	"math"
	"sync/atomic"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/call"
	"github.com/qbound/qbound/cmd/qbound/internal/chart"
	"github.com/qbound/qbound/cmd/qbound/internal/input"
	"github.com/qbound/qbound/cmd/qbound/internal/option"
	"github.com/qbound/qbound/cmd/qbound/internal/parse"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
	"github.com/qbound/qbound/cmd/qbound/internal/usage"
	"github.com/qbound/qbound/internal/wording"
)

type command struct {
	call    call.Flags
	options option.Set
	find    client.Resource
	curve   uint32
	plot    chart.File
}

var resources = parse.Words[client.Resource]{
	What: "a resource", Names: []string{"capacity", "buffer"}, Values: []client.Resource{client.ResourceCapacity, client.ResourceBuffer},
}

// plotCurvePoints is the length of a curve that only --plot asks for.
const plotCurvePoints = 25

// New returns the command.
func New() *cobra.Command {
	var f command
	cmd := &cobra.Command{
		Use:   "size FILE...",
		Short: "Find the least capacity or buffer with which a trace meets an objective",
		Long: `Find the least capacity or buffer with which a trace meets an objective in every period.

Given --buffer it finds the capacity, and given --capacity the buffer. With a device's drops, give both
as they are today, and say what to --find. FILE is read as analyze reads it.

The answer says what it rests on. From coarse slots alone it is only a floor; the device's drops or
--burst-profile give an estimate. It describes the traffic in FILE, and is no forecast.

An objective is required: any of --max-loss, --max-traffic-delay and --max-delay. A buffer needs
--max-loss. --values and --slot are required unless FILE settles them. The exit code is 3 if no size
would do.`,
		Example: `  # The least capacity, with a buffer that holds 20 ms at that capacity
  qbound size trace.txt --values bytes --slot 10ms --buffer 20ms --max-loss 0.1%

  # The same, with 99.9% of the traffic waiting at most 15 ms, in every minute
  qbound size trace.txt --values bytes --slot 10ms --buffer 20ms --max-loss 0.1% \
    --max-traffic-delay 15ms --delay-quantile 99.9% --period 1m

  # The least buffer, and the curve of loss against buffer
  qbound size trace.txt --values bytes --slot 10ms --capacity 100Mbit/s --max-loss 1e-6 --curve 10

  # That curve as a picture
  qbound size trace.txt --values bytes --slot 10ms --buffer 20ms --max-loss 0.1% --plot size.png

  # The capacity that a port needs, estimated from the drops that it counted
  qbound size port.csv --values counter --column sent --drops-column dropped --drops-unit octets \
    --capacity 1Gbit/s --buffer 2MB --max-loss 0.1% --find capacity`,
		Args: usage.Files,
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.options.AddFlags(flags, option.Reading|option.Counts|option.Link|option.Solver)
	option.DefineWord(flags, &f.find, "find", resources, "find this `RESOURCE`, capacity or buffer, when both describe the present port")
	option.Either(flags, []string{"capacity"}, []string{"buffer"})
	option.Unless(flags, "find", "capacity", "buffer")
	option.Define(flags, &f.curve, "curve", parse.Count, "add the curve of loss against size, at `N` sizes from 2 to 100")
	option.Sets(flags, "curve", "curve_points")
	f.plot.AddFlag(flags, "that curve")
	f.call.Add(flags)
	return cmd
}

// resource returns what to find: what --find says, or else the one that is not given.
func (f *command) resource() (client.Resource, error) {
	switch capacity, buffer := f.options.Has("capacity"), f.options.Has("buffer"); {
	case f.find == client.ResourceBuffer:
		return f.find, f.options.Require("capacity")
	case f.find == client.ResourceCapacity && f.options.HasCounts():
		return f.find, f.options.Require("capacity")
	case f.find == client.ResourceCapacity:
		return f.find, f.options.Require("buffer")
	case capacity && buffer:
		return 0, usage.Errorf("--capacity and --buffer leave nothing to find; add --find capacity or --find buffer, or run analyze to judge both")
	case capacity:
		return client.ResourceBuffer, nil
	case buffer:
		return client.ResourceCapacity, nil
	}
	return 0, usage.Errorf("missing --buffer or --capacity; add --buffer 50ms to find the capacity, or --capacity 110Mbit/s to find the buffer")
}

func (f *command) request() (*client.SizeRequest, error) {
	find, err := f.resource()
	if find == client.ResourceBuffer || !f.options.Has("max-traffic-delay") && !f.options.Has("max-delay") { // delay alone calls for no buffer
		err = cmp.Or(f.options.Require("max-loss"), err)
	}
	if err != nil {
		return nil, err
	}
	req := &client.SizeRequest{Find: find, CurvePoints: f.curve}
	if buffer := f.options.Text("buffer"); find == client.ResourceCapacity && quantity.IsBufferTime(buffer) {
		d, err := quantity.Duration(buffer)
		if err != nil {
			return nil, usage.Flagf("buffer", "%w", err)
		}
		req.BufferTime = durationpb.New(d)
	}
	req.Settings, err = f.options.Settings()
	return req, err
}

func (f *command) run(cmd *cobra.Command, paths []string) error {
	req, err := f.request()
	if err != nil {
		return err
	}
	forPlotOnly := f.plot.Wanted() && f.curve == 0
	if forPlotOnly {
		req.CurvePoints = plotCurvePoints
	}
	reading, err := f.options.Source()
	if err != nil {
		return err
	}
	var resp *client.SizeResponse
	var skipped atomic.Bool
	err = input.ReadFiles(cmd, paths, reading, func(t *input.Trace) error {
		req.Settings.Slot = durationpb.New(t.Reader.Slot())
		return f.call.Do(cmd, func(c *client.Client) (err error) {
			resp, err = c.Size(cmd.Context(), req, counting(t.Samples(), t.Status, &skipped))
			return err
		})
	})
	if err != nil {
		return err
	}
	picture := chart.Size(chart.Title(input.Name(paths)), resp)
	if forPlotOnly {
		resp.Curve = nil
	}
	if err := render.Size(cmd.OutOrStdout(), f.call.Format, req).Print(resp); err != nil {
		return err
	}
	cmd.PrintErr(render.SizeNotes(f.call.Format, resp))
	if skipped.Load() || resp.GetCounts().GetGaps() > 0 {
		cmd.PrintErrln("note: missing: some slots are unknown. They are passed over, and not taken as zero.")
	}
	if f.plot.Wanted() {
		if err := f.plot.Write(picture); err != nil {
			return err
		}
	}
	if math.IsInf(resp.GetRecommended(), 1) {
		return usage.Unmetf("no %s is shown to meet the objective", render.ResourceName(req.GetFind()))
	}
	return nil
}

// counting passes trace on, and keeps status up to date with how far it has got.
// It sets skipped if a batch leaves slots before it unknown.
func counting(trace input.Samples, status *progress.Line, skipped *atomic.Bool) input.Samples {
	return func(yield func(*client.Samples, error) bool) {
		var samples uint64
		for batch, err := range trace {
			if batch.GetFirstSlot() > samples {
				skipped.Store(true)
			}
			samples += uint64(len(batch.GetBits()) + len(batch.GetReadings()))
			status.Setf("read %s samples", wording.Number(samples))
			if !yield(batch, err) {
				return
			}
		}
		status.Setf("sizing for %s samples", wording.Number(samples))
	}
}
