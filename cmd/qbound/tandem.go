package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type tandemFlags struct {
	callFlags
	req     client.SolveTandemRequest
	maxLoss float64
}

func newTandemCommand() *cobra.Command {
	var f tandemFlags
	cmd := &cobra.Command{
		Use:   "tandem",
		Short: "Bracket exponential queues in a row",
		Long: `Bracket the chance that each queue in a row is full, and its mean length.

Customers arrive as a Poisson stream, service times are exponential, and a customer who finds
a queue full is lost. The fine and coarse schemes need fewer states, and give wider brackets.`,
		Example: `  # The steady state
  qbound tandem --arrival-rate 50 --service-rates 100,100 --buffers 20,20

  # From smaller chains, half a time unit after an empty start
  qbound tandem --arrival-rate 90 --service-rates 100,100 --buffers 20,20 --delta 15 --time 0.5

  # Is every queue full at most 1% of the time?
  qbound tandem --arrival-rate 70 --service-rates 100,100,100 --buffers 20,20,20 --max-loss 1%`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	define(flags, &f.req.ArrivalRate, "arrival-rate", parseNumber, "the `RATE` at which customers reach the first queue")
	define(flags, &f.req.ServiceRates, "service-rates", listOf(parseNumber), "each queue's rate of service, as a `LIST`: 100,100")
	define(flags, &f.req.Buffers, "buffers", listOf(parseCount), "the most customers in each queue, as a `LIST`: 20,20")
	define(flags, &f.req.Scheme, "scheme", parseScheme, "`NAME`: exact, fine or coarse (default exact; coarse with --delta or --max-loss)")
	define(flags, &f.req.Delta, "delta", parsePositiveCount, "let queues differ in length by `N` (default: half the largest buffer)")
	define(flags, &f.req.Time, "time", aboveZero(parseNumber, "drop it for the steady state"), "solve for this `TIME` after an empty start, in the rates' unit")
	define(flags, &f.maxLoss, "max-loss", quantity.Share, "raise delta until each P(full) is shown to be within this `RATIO`, or one is not")
	define(flags, &f.req.Tolerance, "tolerance", aboveZero(quantity.Share, "write a small ratio such as 1e-9"), "solve each chain to this relative `WIDTH` (default 1e-6)")
	define(flags, &f.req.MaxStates, "max-states", parsePositiveCount, "build no chain of more than `N` states (default 5000000)")
	f.register(flags)
	return cmd
}

func parseScheme(s string) (client.TandemScheme, error) {
	switch s {
	case "exact":
		return client.TandemExact, nil
	case "fine":
		return client.TandemFine, nil
	case "coarse":
		return client.TandemCoarse, nil
	}
	return 0, fmt.Errorf("%q is not a scheme; write exact, fine or coarse", s)
}

// parsePositiveCount refuses zero, which the server would take for the default.
func parsePositiveCount(s string) (uint32, error) {
	n, err := parseCount(s)
	if err == nil && n == 0 {
		err = errors.New("0 is too small; write at least 1")
	}
	return n, err
}

func (f *tandemFlags) run(cmd *cobra.Command) error {
	if err := require(cmd.Flags(), "--arrival-rate 50", "--service-rates 100,100", "--buffers 20,20"); err != nil {
		return err
	}
	if cmd.Flags().Changed("max-loss") {
		f.req.MaxLoss = wrapperspb.Double(f.maxLoss)
	}
	return f.call(cmd.Context(), func(c *client.Client) error {
		status := progress.Start(cmd.ErrOrStderr(), "solving")
		r, err := c.SolveTandem(cmd.Context(), &f.req, func(p *client.TandemProgress) {
			status.Setf("%s", render.TandemProgress(p, len(f.req.GetBuffers())))
		})
		status.Stop()
		if refusal, ok := errors.AsType[*client.FieldError](err); ok { // each field has a flag of its name
			return usagef("--%s: %s", strings.ReplaceAll(refusal.Field, "_", "-"), refusal.Description)
		} else if err != nil {
			return err
		}
		if err := render.Tandem(cmd.OutOrStdout(), f.format, &f.req).Print(r); err != nil {
			return err
		}
		if !r.GetConverged() {
			cmd.PrintErrln("Note: a solve stopped short of the tolerance. The brackets hold, but are wider.")
		}
		switch {
		case f.req.MaxLoss == nil || r.GetVerdict() == client.VerdictMet:
			return nil
		case r.GetVerdict() == client.VerdictViolated:
			return unmetError("a queue is full more often than --max-loss allows")
		}
		return unmetError("--max-loss lies inside a bracket; try the other scheme, more --max-states or a smaller --tolerance")
	})
}
