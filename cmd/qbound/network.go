package main

import (
	"github.com/spf13/cobra"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type networkFlags struct {
	callFlags
	detail client.Detail
}

func newNetworkCommand() *cobra.Command {
	var f networkFlags
	cmd := &cobra.Command{
		Use:   "network FILE",
		Short: "Bracket the queues, loss and delay of a network with no cycle",
		Long: `Bracket the queues, loss and delay of a network with no cycle.

FILE is YAML, or - for standard input. Each node names the one that feeds it:

  sources:
    users: {arrivals: {0: 0.5, 2: 0.3, 5: 0.2}}
  queues:
    edge: {input: users, service: 3, buffer: 10}
    core: {input: edge, service: 2, buffer: 10}

It may also have splitters, merges and shared links. With a slot, its amounts are quantities such
as 110Mbit/s. If every source is a trace, the network is replayed too. See docs/networks.md.`,
		Example: `  qbound network docs/examples/tandem.yaml
  qbound network docs/examples/feed-forward.yaml --distributions --output json`,
		Args: oneFile,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	registerDetail(flags, &f.detail)
	flags.Lookup("flows").Usage = "add the distribution of each node's departures"
	f.register(flags)
	return cmd
}

func (f *networkFlags) run(cmd *cobra.Command, path string) error {
	if err := f.checkDetail(&f.detail); err != nil {
		return err
	}
	n, err := readNetwork(path, cmd.InOrStdin())
	if err != nil {
		return err
	}
	n.request.Detail = &f.detail

	var resp *client.SolveNetworkResponse
	status := progress.Start(cmd.ErrOrStderr(), "reading")
	notes, err := n.loadTraces(cmd.Context())
	if err == nil {
		status.Setf("solving")
		err = f.call(cmd.Context(), func(c *client.Client) (err error) {
			resp, err = c.SolveNetwork(cmd.Context(), &n.request)
			return n.blame(err)
		})
	}
	status.Stop()
	cmd.PrintErr(notes)
	if err != nil {
		return err
	}
	return render.Network(cmd.OutOrStdout(), f.format, n.slot).Print(resp)
}
