// Package network is the command that brackets a network of queues.
package network

import (
	"github.com/spf13/cobra"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/call"
	"github.com/qbound/qbound/cmd/qbound/internal/netfile"
	"github.com/qbound/qbound/cmd/qbound/internal/option"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
	"github.com/qbound/qbound/cmd/qbound/internal/usage"
)

type command struct {
	call    call.Flags
	options option.Set
}

// New returns the command.
func New() *cobra.Command {
	var f command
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
as 110Mbit/s. If every source is a trace, the brackets keep its bursts, and the network is replayed
beside them. See docs/networks.md.`,
		Example: `  qbound network docs/examples/tandem.yaml
  qbound network docs/examples/feed-forward.yaml --distributions --output json`,
		Args: usage.OneFile,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.options.AddFlags(flags, option.Detail)
	flags.Lookup("flows").Usage = "add the distribution of each node's departures"
	f.call.Add(flags)
	return cmd
}

func (f *command) run(cmd *cobra.Command, path string) error {
	settings, err := f.options.Settings()
	if err != nil {
		return err
	}
	if err := f.call.CheckDetail(settings.GetDetail()); err != nil {
		return err
	}
	n, err := netfile.Read(path, cmd.InOrStdin())
	if err != nil {
		return err
	}
	n.Request.Detail = settings.GetDetail()

	var resp *client.SolveNetworkResponse
	status := progress.Start(cmd.ErrOrStderr(), "reading")
	notes, err := n.LoadTraces(cmd.Context())
	if err == nil {
		status.Setf("solving")
		err = f.call.Do(cmd, func(c *client.Client) (err error) {
			resp, err = c.SolveNetwork(cmd.Context(), &n.Request)
			return n.Blame(err)
		})
	}
	status.Stop()
	cmd.PrintErr(notes)
	if err != nil {
		return err
	}
	return render.Network(cmd.OutOrStdout(), f.call.Format, n.Slot).Print(resp)
}
