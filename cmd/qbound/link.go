package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

func newLinkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "link",
		Short: "Create, get, list, update and delete a server's links",
		Example: `  qbound link create uplink --slot 10ms --capacity 100Mbit/s --buffer 20ms --label site=paris
  qbound link list --label site=paris
  qbound link update uplink --capacity 1Gbit/s`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usagef("link has no command %q; write create, get, list, update or delete", args[0])
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(newCreateCommand(), newGetCommand(), newListCommand(), newUpdateCommand(), newDeleteCommand())
	for _, sub := range cmd.Commands() {
		sub.Flags().SortFlags = false
	}
	return cmd
}

// printLink prints the link that get returns.
func (f *callFlags) printLink(cmd *cobra.Command, get func(*client.Client) (*client.Link, error)) error {
	return f.call(cmd.Context(), func(c *client.Client) error {
		link, err := get(c)
		if err != nil {
			return err
		}
		return render.Link(cmd.OutOrStdout(), f.format, link)
	})
}

func newCreateCommand() *cobra.Command {
	var (
		call     callFlags
		stored   storedFlags
		counters uint32
		start    *timestamppb.Timestamp
	)
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Create a link",
		Long: `Create a link. NAME is any text of up to 256 bytes with no control character.

--slot, --capacity and --buffer are required. The name, slot, period, counters and start time
cannot change later.`,
		Example: `  qbound link create uplink --slot 10ms --capacity 100Mbit/s --buffer 20ms --max-loss 0.1% \
    --label site=paris`,
		Args: oneName,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := stored.check(cmd.Flags()); err != nil {
				return err
			}
			link, err := stored.newLink(cmd.Flags(), args[0])
			if err != nil {
				return err
			}
			link.Settings.Counters, link.StartTime = counters, start
			return call.printLink(cmd, func(c *client.Client) (*client.Link, error) { return c.CreateLink(cmd.Context(), link) })
		},
	}
	flags := cmd.Flags()
	stored.register(flags)
	define(flags, &counters, "counters", parseCount, "the link's traffic is the sum of `N` counters (default 1)")
	define(flags, &start, "start-time", parseTime, "the `TIME` at which slot 0 began, such as 2026-01-31T09:00:00Z")
	call.registerRemote(flags)
	return cmd
}

func newGetCommand() *cobra.Command {
	var call callFlags
	cmd := &cobra.Command{
		Use:   "get NAME",
		Short: "Print a link's status and settings",
		Example: `  qbound link get uplink
  qbound link get uplink --output json`,
		Args: oneName,
		RunE: func(cmd *cobra.Command, args []string) error {
			return call.printLink(cmd, func(c *client.Client) (*client.Link, error) { return c.GetLink(cmd.Context(), args[0]) })
		},
	}
	call.registerRemote(cmd.Flags())
	return cmd
}

func newListCommand() *cobra.Command {
	var (
		call  callFlags
		pairs []string
	)
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Print the status of links, in order of name",
		Example: `  qbound link list
  qbound link list --label site=paris --output json`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			labels, err := parseLabels(pairs)
			if err != nil {
				return err
			}
			return call.call(cmd.Context(), func(c *client.Client) error {
				printer := render.Links(cmd.OutOrStdout(), call.format)
				for link, err := range c.ListLinks(cmd.Context(), labels) {
					if err != nil {
						return err
					}
					if err := printer.Print(link); err != nil {
						return err
					}
				}
				return printer.Finish()
			})
		},
	}
	cmd.Flags().StringArrayVar(&pairs, "label", nil, "only links that have this `KEY=VALUE`; may be repeated")
	call.registerRemote(cmd.Flags())
	return cmd
}

type updateFlags struct {
	callFlags
	stored       storedFlags
	removeLabels []string
	noObjective  bool
}

func newUpdateCommand() *cobra.Command {
	var f updateFlags
	cmd := &cobra.Command{
		Use:   "update NAME",
		Short: "Change a link's settings or labels",
		Long: `Change a link's settings or labels. Whatever no flag names stays as it is.

New settings apply from the next period to get its first slot. The slot and the period cannot
change. A buffer is kept in bits, so give --buffer again for it to follow a new capacity.`,
		Example: `  qbound link update uplink --capacity 1Gbit/s --buffer 20ms
  qbound link update uplink --label role=backup --remove-label site`,
		Args: oneName,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	f.stored.register(flags)
	flags.StringArrayVar(&f.removeLabels, "remove-label", nil, "remove the label with this `KEY`; may be repeated")
	flags.BoolVar(&f.noObjective, "no-objective", false, "remove the objective and headroom, save for what other flags give")
	f.registerRemote(flags)
	for _, name := range fixedFlags { // kept, so that create's flags can be given again
		flags.Lookup(name).Hidden = true
	}
	return cmd
}

func (f *updateFlags) run(cmd *cobra.Command, name string) error {
	if err := f.stored.check(cmd.Flags()); err != nil {
		return err
	}
	return f.printLink(cmd, func(c *client.Client) (*client.Link, error) {
		before, err := c.GetLink(cmd.Context(), name)
		if err != nil {
			return nil, err
		}
		after, err := f.apply(cmd.Flags(), before)
		if err != nil {
			return nil, err
		}
		fields := changedFields(before.ProtoReflect(), after.ProtoReflect())
		for _, flag := range fixedFlags {
			if slices.Contains(fields, "settings."+flag) {
				return nil, usagef("--%s: cannot change once a link exists; create another link", flag)
			}
		}
		if len(fields) == 0 {
			cmd.PrintErrln("note: nothing changed.")
			return before, nil
		}
		// It keeps the revision, so a change that someone made meanwhile is not undone.
		after.Status = nil
		return c.UpdateLink(cmd.Context(), after, fields...)
	})
}

// apply returns a copy of link with the changes that the flags ask for.
func (f *updateFlags) apply(flags *pflag.FlagSet, link *client.Link) (*client.Link, error) {
	link = proto.CloneOf(link)
	for _, key := range f.removeLabels {
		delete(link.Labels, key)
	}
	if f.noObjective {
		link.Settings.Objective = nil
		if detail := link.Settings.Detail; detail != nil {
			detail.Headroom = false
		}
	}
	return f.stored.overlay(flags, link)
}

func newDeleteCommand() *cobra.Command {
	var call callFlags
	cmd := &cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a link, with its samples and reports",
		Example: `  qbound link delete uplink`,
		Args:    oneName,
		RunE: func(cmd *cobra.Command, args []string) error {
			return call.call(cmd.Context(), func(c *client.Client) error {
				if err := c.DeleteLink(cmd.Context(), args[0]); err != nil || call.format != render.Table {
					return err
				}
				_, err := fmt.Fprintf(cmd.OutOrStdout(), "Deleted link %q.\n", args[0])
				return err
			})
		},
	}
	call.registerRemote(cmd.Flags())
	return cmd
}
