package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type solveFlags struct {
	callFlags
	queue        client.Queue
	solver       client.SolverOptions
	detail       client.Detail
	slots, every uint32
	start        *client.Histogram
}

func newSolveCommand() *cobra.Command {
	var f solveFlags
	cmd := &cobra.Command{
		Use:   "solve",
		Short: "Bracket one queue's steady state, or follow it slot by slot",
		Long: `Bracket one queue's steady state, or with --slots follow it slot by slot.

In each slot an amount drawn afresh from --arrivals comes, up to --service leaves, and at most
--buffer stays. All three are required, as plain numbers in any one unit.`,
		Example: `  # The steady state
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10

  # The same as JSON, with the queue's distribution
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10 --distributions --output json

  # Every tenth slot, as a full buffer drains
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10 --slots 50 --every 10 --start 10`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	define(flags, &f.queue.Arrivals, "arrivals", parseHistogram, "a slot's `HISTOGRAM`: 1:0.1,2:0.9, or equally likely values: 1,2,2")
	define(flags, &f.queue.Service, "service", parseNumber, "the `AMOUNT` that can leave in a slot")
	define(flags, &f.queue.Buffer, "buffer", parseNumber, "the `AMOUNT` that can wait")
	define(flags, &f.slots, "slots", parseCount, "follow the queue for `N` slots (default: solve for the steady state)")
	define(flags, &f.every, "every", parseCount, "with --slots, print every `K` slots, and the last (default 1)")
	define(flags, &f.start, "start", parseHistogram, "with --slots, the queue at first: a level or a `HISTOGRAM` (default 0)")
	registerSolver(flags, &f.solver, parseNumber)
	registerDetail(flags, &f.detail)
	f.register(flags)
	return cmd
}

// checkSlots refuses flags that would have no effect, with or without --slots.
func checkSlots(flags *pflag.FlagSet) error {
	idle, why := []string{"every", "start"}, "applies only slot by slot; add --slots"
	if flags.Changed("slots") {
		idle, why = []string{"quantiles", "flows"}, "applies only to the steady state; drop it, or drop --slots"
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
	resp, err := c.Solve(cmd.Context(), &client.SolveRequest{Queue: &f.queue, Solver: &f.solver, Detail: &f.detail})
	if err != nil {
		return nil, err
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
	for resp, err := range c.Transient(cmd.Context(), req) {
		if err != nil {
			return nil, err
		}
		if err := printer.Print(resp); err != nil {
			return nil, err
		}
		grid = resp.GetGrid()
		status.Setf("slot %s of %s", quantity.Count(resp.GetSlot()), quantity.Count(f.slots))
	}
	return grid, printer.Finish()
}
