// Package analyze is the command that reports on each period of a trace.
package analyze

import (
	"cmp"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/call"
	"github.com/qbound/qbound/cmd/qbound/internal/chart"
	"github.com/qbound/qbound/cmd/qbound/internal/input"
	"github.com/qbound/qbound/cmd/qbound/internal/option"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
	"github.com/qbound/qbound/cmd/qbound/internal/usage"
	"github.com/qbound/qbound/internal/wording"
)

type command struct {
	call             call.Flags
	options          option.Set
	service          serviceFlags
	bursts, envelope bool
	plot             chart.File
}

// New returns the command.
func New() *cobra.Command {
	var f command
	cmd := &cobra.Command{
		Use:   "analyze FILE...",
		Short: "Report a link's loss and delay in each period of a trace",
		Long: `Report a link's loss and delay in each period of a trace.

FILE is a packet capture, a monitoring tool's export, or a table of volumes, rates, packets or a
counter's readings, plain or compressed; - is standard input. Several files, such as rotated
captures or daily exports, are read as one trace, in order of time.

Each period gets what was observed when its samples were replayed in order, and brackets that
are proven for two models. The table leads with the independent model where the order of the
samples does not matter, and with the correlated one, which keeps bursts, where it does.

--capacity and --buffer are required, and so are --values and --slot unless FILE settles them. With
an objective (--max-loss, --max-traffic-delay or --max-delay) each period gets a verdict, and the exit
code is 3 unless all are met.

Slots that outlast the buffer's drain time can hide the bursts that fill it, and what a port sent
hides its drops. On those, the verdict is undecided without more evidence: the device's drops
(--drops-column, which also lets --buffer be left out), --ingress-rate, or --within-slots even.

If the link's rate varies, give --service or --service-column in place of --capacity. A service
that ends before FILE does is an error; the rest of a longer one is left out, with a note.`,
		Example: `  # Bytes in each 10 ms slot, with a report every 10 s, and a picture
  qbound analyze trace.txt --values bytes --slot 10ms --capacity 100Mbit/s --buffer 20ms \
    --period 10s --plot trace.svg

  # Does each minute meet an objective, and by how much could its traffic grow?
  qbound analyze trace.txt --values bytes --slot 10ms --capacity 100Mbit/s --buffer 20ms \
    --period 1m --max-loss 0.1% --max-traffic-delay 15ms --headroom

  # One direction of a capture, as JSON with gmin, gcur and gmax
  qbound analyze trace.pcap --to 192.0.2.0/24 --slot 1ms --capacity 1Gbps --buffer 512KiB \
    --distributions --output json

  # The packets that came in, in a ring of captures
  qbound analyze ring*.pcapng.zst --direction in --slot 1ms --capacity 1Gbps --buffer 512KiB

  # A cellular link whose rate varies, with response times
  qbound analyze trace.txt --values bytes --slot 10ms --buffer 1Mbit --response-time \
    --service lte.down --service-values mahimahi

  # A router's counters of what a port sent and dropped
  qbound analyze port.csv --values counter --column sent --drops-column dropped --drops-unit octets \
    --capacity 1Gbit/s --buffer 2MB --max-loss 0.1%

  # One port's counter from a CSV file with times, through a server
  qbound analyze ports.csv.gz --key port=eth0 --column out_octets --values counter \
    --capacity 10Gbit/s --buffer 50ms --server 127.0.0.1:7433`,
		Args: usage.Files,
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.options.AddFlags(flags, option.Reading|option.Counts|option.Analysis)
	f.service.addFlags(flags)
	flags.BoolVar(&f.bursts, "bursts", false, "list each period's worst bursts in the table")
	flags.BoolVar(&f.envelope, "envelope", false, "add one bound over all periods, in the independent model")
	f.plot.AddFlag(flags, "traffic, loss, delay and the queue")
	f.call.Add(flags)
	return cmd
}

func (f *command) settings() (*client.Settings, error) {
	if f.envelope && f.call.Format == render.CSV {
		return nil, usage.Flagf("output", "csv has no room for --envelope; write json")
	}
	s, err := f.options.Settings()
	if err != nil {
		return nil, err
	}
	missing := f.options.RequireQueue()
	s.VariableService = f.service.given()
	if s.VariableService {
		missing = f.options.Require("buffer")
	}
	return s, cmp.Or(f.call.CheckDetail(s.GetDetail()), f.service.check(&f.options), missing)
}

func (f *command) run(cmd *cobra.Command, paths []string) error {
	settings, err := f.settings()
	if err != nil {
		return err
	}
	if paths[0] == "-" && f.service.path == "-" {
		return usage.Flagf("service", "FILE is standard input already; name a file, or use --service-column alone")
	}
	reading, err := f.options.Source()
	if err != nil {
		return err
	}
	notes := render.NewNotes(f.call.Format)
	err = f.service.read(cmd, paths, reading, func(t *input.Trace, trace input.Samples) error {
		settings.Slot = durationpb.New(t.Reader.Slot())
		return f.call.Do(cmd, func(c *client.Client) error {
			return f.report(cmd, c, settings, trace, chart.Title(input.Name(paths)), t.Status, notes)
		})
	})
	cmd.PrintErr(notes.String())
	return err
}

// report prints each period's report as it comes, and then draws any picture.
func (f *command) report(cmd *cobra.Command, c *client.Client, settings *client.Settings, trace input.Samples, title string, status *progress.Line, notes *render.Notes) error {
	opts := []client.AnalyzeOption{client.WithCounts(notes.SetCounts)}
	if status != nil {
		opts = append(opts, client.WithProgress(func(p *client.Progress) {
			status.Setf("period %d: step %s of at most %s, on %s cells", p.GetPeriod(),
				wording.Number(p.GetStepsDone()), wording.Number(p.GetSteps()), wording.Number(p.GetCells()))
		}))
	}
	var envelope *client.Envelope
	if f.envelope {
		opts = append(opts, client.WithEnvelope(func(e *client.Envelope) { envelope = e }))
	}

	var picture chart.Periods
	forPlotOnly := f.plot.Wanted() && !settings.GetDetail().GetQueueDistributions()
	if forPlotOnly {
		proto.Merge(settings, &client.Settings{Detail: &client.Detail{QueueDistributions: true}})
	}

	out := status.Above(cmd.OutOrStdout())
	printer := render.Reports(out, f.call.Format, f.bursts)
	var periods, met uint64
	status.Setf("period 0")
	for report, err := range c.Analyze(cmd.Context(), settings, trace, opts...) {
		if err != nil {
			return err
		}
		if f.plot.Wanted() {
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
		if err := render.Envelope(out, f.call.Format, settings.GetObjective()).Print(envelope); err != nil {
			return err
		}
	}
	if f.plot.Wanted() {
		if err := f.plot.Write(picture.Figure(title)); err != nil {
			return err
		}
	}
	if settings.GetObjective() != nil && met < periods {
		return usage.Unmetf("the objective is not shown to be met in %s", wording.OutOf(periods-met, periods, "period"))
	}
	return nil
}

// withoutDistributions returns r as it would be, had the queue's distributions
// not been asked for on the picture's behalf.
func withoutDistributions(r *client.PeriodReport) *client.PeriodReport {
	r = proto.CloneOf(r)
	for _, model := range []*client.ModelReport{r.GetIndependent(), r.GetCorrelated()} {
		if model != nil {
			model.Gmin, model.Gcur, model.Gmax = nil, nil, nil
		}
	}
	if e := r.GetEstimate(); e != nil {
		e.Gmin, e.Gcur, e.Gmax = nil, nil, nil
	}
	if detail := r.GetSettings().GetDetail(); detail != nil {
		detail.QueueDistributions = false
	}
	return r
}
