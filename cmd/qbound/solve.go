package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/chart"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type solveFlags struct {
	callFlags
	queue          client.Queue
	solver         client.SolverOptions
	detail         client.Detail
	slots, every   uint32
	start, service *client.Histogram
	aqm            aqmFlags
	levels         []float64
	transmission   float64
	plot           plotFile
}

func newSolveCommand() *cobra.Command {
	var f solveFlags
	cmd := &cobra.Command{
		Use:   "solve",
		Short: "Bracket one queue's steady state, or follow it slot by slot",
		Long: `Bracket one queue's steady state, or with --slots follow it slot by slot.

In each slot an amount drawn afresh from --arrivals comes, up to --service leaves, and at most
--buffer stays. All three are required, as plain numbers in any one unit.

--service may be a histogram too, and --buffer may be inf. Such a queue is unstable unless its mean
arrivals are below its mean service; that is an answer, and the exit code is 0.`,
		Example: `  # The steady state
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10

  # The same as JSON, with the queue's distribution
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10 --distributions --output json

  # An unlimited buffer, a service that varies, and the chance of passing two levels
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 1:0.5,3:0.5 --buffer inf --levels 10,50

  # Random early detection, with response times
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10 --aqm red --response-time

  # Every tenth slot, as a full buffer drains
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10 --slots 50 --every 10 --start 10

  # A picture of gmin and gmax as they couple
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10 --slots 150 --plot coupling.svg`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	define(flags, &f.queue.Arrivals, "arrivals", parseHistogram, "a slot's `HISTOGRAM`: 1:0.1,2:0.9, or equally likely values: 1,2,2")
	define(flags, &f.service, "service", parseHistogram, "the `AMOUNT` that can leave in a slot, or its histogram")
	define(flags, &f.queue.Buffer, "buffer", parseNumber, "the `AMOUNT` that can wait, or inf")
	f.aqm.register(flags)
	define(flags, &f.levels, "levels", listOf(parseNumber), "add the probability that the queue is above each level in this `LIST`")
	flags.BoolVar(&f.detail.ResponseTime, "response-time", false, "add response times, in slots")
	define(flags, &f.transmission, "transmission", parseNumber, "add these `SLOTS` to each response time; implies --response-time")
	define(flags, &f.slots, "slots", parseCount, "follow the queue for `N` slots (default: solve for the steady state)")
	define(flags, &f.every, "every", parseCount, "with --slots, print every `K` slots, and the last (default 1)")
	define(flags, &f.start, "start", parseHistogram, "with --slots, the queue at first: a level or a `HISTOGRAM` (default 0)")
	f.plot.register(flags, "gmin and gmax over --slots")
	registerSolver(flags, &f.solver, parseNumber)
	registerDetail(flags, &f.detail)
	f.register(flags)
	return cmd
}

// checkSlots refuses flags that would have no effect, with or without --slots.
func checkSlots(flags *pflag.FlagSet) error {
	idle, why := []string{"every", "start", "plot"}, "applies only slot by slot; add --slots"
	if flags.Changed("slots") {
		idle, why = []string{"quantiles", "flows", "levels", "response-time", "transmission"}, "applies only to the steady state; drop it, or drop --slots"
	}
	for _, name := range idle {
		if flags.Changed(name) {
			return usagef("--%s: %s", name, why)
		}
	}
	return nil
}

func (f *solveFlags) run(cmd *cobra.Command) error {
	flags := cmd.Flags()
	if err := require(flags, "--arrivals 1:0.1,2:0.9", "--service 3", "--buffer 5"); err != nil {
		return err
	}
	if err := checkSlots(flags); err != nil {
		return err
	}
	if err := f.checkDetail(&f.detail); err != nil {
		return err
	}
	var err error
	if f.queue.Red, err = f.aqm.red(); err != nil {
		return err
	}
	if f.transmission != 0 {
		if err := implyResponseTime(flags); err != nil {
			return err
		}
	}
	f.queue.Service, f.queue.VariableService = constantOr(f.service)
	solve := f.steadyState
	if flags.Changed("slots") {
		solve = f.transient
	}
	return f.call(cmd.Context(), func(c *client.Client) error {
		status := progress.Start(cmd.ErrOrStderr(), "solving")
		grid, err := solve(cmd, c, status)
		status.Stop()
		cmd.PrintErr(render.GridNote(grid))
		return err
	})
}

// steadyState prints the steady state, and returns its grid.
func (f *solveFlags) steadyState(cmd *cobra.Command, c *client.Client, status *progress.Line) (*client.Grid, error) {
	resp, err := c.Solve(cmd.Context(), &client.SolveRequest{
		Queue:             &f.queue,
		Solver:            &f.solver,
		Detail:            &f.detail,
		Levels:            f.levels,
		TransmissionSlots: f.transmission,
	})
	if err != nil {
		return nil, err
	}
	if resp.GetUnstable() {
		status.Stop()
		cmd.PrintErrln("note: the queue is unstable; raise --service, or give a finite --buffer.")
	}
	return resp.GetGrid(), render.SteadyState(status.Above(cmd.OutOrStdout()), f.format, &f.queue).Print(resp)
}

// transient prints each slot as it comes, and returns their grid.
func (f *solveFlags) transient(cmd *cobra.Command, c *client.Client, status *progress.Line) (*client.Grid, error) {
	req := &client.TransientRequest{
		Queue:  &f.queue,
		Start:  f.start,
		Slots:  f.slots,
		Every:  f.every,
		Solver: &f.solver,
		Points: f.detail.Points,
	}
	printer := render.Transient(status.Above(cmd.OutOrStdout()), f.format, &f.queue, f.detail.QueueDistributions)
	var grid *client.Grid
	var picture chart.Coupling
	for resp, err := range c.Transient(cmd.Context(), req) {
		if err != nil {
			return nil, err
		}
		if err := printer.Print(resp); err != nil {
			return nil, err
		}
		if f.plot.wanted() {
			picture.Add(resp)
		}
		grid = resp.GetGrid()
		status.Setf("slot %s of %s", quantity.Count(resp.GetSlot()), quantity.Count(f.slots))
	}
	if err := printer.Finish(); err != nil || !f.plot.wanted() {
		return grid, err
	}
	return grid, f.plot.write(picture.Figure())
}
