package main

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/chart"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type analyzeFlags struct {
	callFlags
	input            inputFlags
	link             reportFlags
	service          serviceFlags
	bursts, envelope bool
	plot             plotFile
}

func newAnalyzeCommand() *cobra.Command {
	var f analyzeFlags
	cmd := &cobra.Command{
		Use:   "analyze FILE",
		Short: "Report a link's loss and delay in each period of a trace",
		Long: `Report a link's loss and delay in each period of a trace.

FILE is a packet capture, a monitoring tool's export, or a table of volumes, rates, packets or a
counter's readings, plain or gzipped; - is standard input.

Each period gets what was observed when its samples were replayed in order, and brackets that
are proven for two models. The table leads with the independent model where the order of the
samples does not matter, and with the correlated one, which keeps bursts, where it does.

--capacity and --buffer are required, and so are --values and --slot unless FILE settles them. With
--max-loss or --max-delay each period gets a verdict, and the exit code is 3 unless all are met.

If the link's rate varies, give --service or --service-column in place of --capacity. A service
that ends before FILE does is an error; the rest of a longer one is left out, with a note.`,
		Example: `  # Bytes in each 10 ms slot, with a report every 10 s, and a picture
  qbound analyze trace.txt --values bytes --slot 10ms --capacity 100Mbit/s --buffer 20ms \
    --period 10s --plot trace.svg

  # Does each minute meet an objective, and by how much could its traffic grow?
  qbound analyze trace.txt --values bytes --slot 10ms --capacity 100Mbit/s --buffer 20ms \
    --period 1m --max-loss 0.1% --max-delay 15ms --headroom

  # One direction of a capture, as JSON with gmin, gcur and gmax
  qbound analyze trace.pcap --to 192.0.2.0/24 --slot 1ms --capacity 1Gbps --buffer 512KiB \
    --distributions --output json

  # A cellular link whose rate varies, with response times
  qbound analyze trace.txt --values bytes --slot 10ms --buffer 1Mbit --response-time \
    --service lte.down --service-values mahimahi

  # One port's counter from a CSV file with times, through a server
  qbound analyze ports.csv.gz --key port=eth0 --column out_octets --values counter \
    --capacity 10Gbit/s --buffer 50ms --server 127.0.0.1:7433`,
		Args: oneFile,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.input.register(flags)
	f.link.register(flags)
	f.service.register(flags)
	flags.BoolVar(&f.bursts, "bursts", false, "list each period's worst bursts in the table")
	flags.BoolVar(&f.envelope, "envelope", false, "add one bound over all periods, in the independent model")
	f.plot.register(flags, "traffic, loss, delay and the queue")
	f.register(flags)
	return cmd
}

func (f *analyzeFlags) settings(flags *pflag.FlagSet) (*client.Settings, error) {
	if err := f.input.check(); err != nil {
		return nil, err
	}
	if f.envelope && f.format == render.CSV {
		return nil, usagef("--output: csv has no room for --envelope; write json")
	}
	if err := f.checkDetail(&f.link.detail); err != nil {
		return nil, err
	}
	if err := f.service.check(flags, f.link.buffer); err != nil {
		return nil, err
	}
	if !f.service.given() {
		return f.link.settings(flags)
	}
	s, err := f.link.given(flags)
	if err != nil {
		return nil, err
	}
	s.VariableService, f.input.twice = true, f.service.path == ""
	return s, nil
}

func (f *analyzeFlags) run(cmd *cobra.Command, path string) error {
	settings, err := f.settings(cmd.Flags())
	if err != nil {
		return err
	}
	if path == "-" && f.service.path == "-" {
		return usagef("--service: FILE is standard input already; name a file, or use --service-column alone")
	}
	notes := render.NewNotes(f.format)
	err = f.input.read(cmd, path, f.link.slot, func(t *openFile) error {
		settings.Slot = durationpb.New(t.slot)
		return f.service.read(cmd, t, f.input.options, func(trace samples) error {
			return f.call(cmd.Context(), func(c *client.Client) error {
				return f.report(cmd, c, settings, trace, plotTitle(path), t.status, notes)
			})
		})
	})
	cmd.PrintErr(notes.String())
	return err
}

// report prints each period's report as it comes, and then draws any picture.
func (f *analyzeFlags) report(cmd *cobra.Command, c *client.Client, settings *client.Settings, trace samples, title string, status *progress.Line, notes *render.Notes) error {
	opts := []client.AnalyzeOption{client.WithCounts(notes.SetCounts)}
	if status != nil {
		opts = append(opts, client.WithProgress(func(p *client.Progress) {
			status.Setf("period %d: step %s of at most %s, on %s cells", p.GetPeriod(),
				quantity.Count(p.GetStepsDone()), quantity.Count(p.GetSteps()), quantity.Count(p.GetCells()))
		}))
	}
	var envelope *client.Envelope
	if f.envelope {
		opts = append(opts, client.WithEnvelope(func(e *client.Envelope) { envelope = e }))
	}

	var picture chart.Periods
	forPlotOnly := f.plot.wanted() && !settings.GetDetail().GetQueueDistributions()
	if forPlotOnly {
		proto.Merge(settings, &client.Settings{Detail: &client.Detail{QueueDistributions: true}})
	}

	out := status.Above(cmd.OutOrStdout())
	printer := render.Reports(out, f.format, f.bursts)
	var periods, met uint64
	status.Setf("period 0")
	for report, err := range c.Analyze(cmd.Context(), settings, trace, opts...) {
		if err != nil {
			return err
		}
		if f.plot.wanted() {
			picture.Add(report)
		}
		if forPlotOnly {
			report = withoutDistributions(report)
		}
		if err := printer.Print(report); err != nil {
			return err
		}
		notes.Add(report)
		periods++
		if report.GetVerdict() == client.VerdictMet {
			met++
		}
		status.Setf("period %d", periods)
	}
	if err := printer.Finish(); err != nil {
		return err
	}
	if envelope != nil {
		if forPlotOnly {
			envelope.Queue = nil
		}
		notes.AddEnvelope(envelope)
		if err := render.Envelope(out, f.format, settings.GetObjective()).Print(envelope); err != nil {
			return err
		}
	}
	if f.plot.wanted() {
		if err := f.plot.write(picture.Figure(title)); err != nil {
			return err
		}
	}
	if settings.GetObjective() != nil && met < periods {
		return unmetError(fmt.Sprintf("the objective is not shown to be met in %s", render.OutOf(periods-met, periods)))
	}
	return nil
}
