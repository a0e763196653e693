package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type watchFlags struct {
	callFlags
	link               string
	labelPairs         []string
	from               origin
	count              int
	provisional, retry time.Duration
	changes, bursts    bool
}

// An origin is where a watch starts.
type origin struct {
	start  client.Start
	period uint32 // if start is zero
}

func parseOrigin(s string) (origin, error) {
	switch s {
	case "oldest":
		return origin{start: client.StartOldest}, nil
	case "latest":
		return origin{start: client.StartLatest}, nil
	case "next":
		return origin{start: client.StartNext}, nil
	}
	period, err := parseCount(s)
	if err != nil {
		return origin{}, fmt.Errorf("%q is not a place to start; write a period's number, oldest, latest or next", s)
	}
	return origin{period: period}, nil
}

func newWatchCommand() *cobra.Command {
	f := watchFlags{from: origin{start: client.StartOldest}, retry: math.MaxInt64}
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print the reports of a server's links as they come",
		Long: `Print the reports of a server's links: those that it has kept, and then new ones as they come.

Each link's final reports come in order, with no gap or repeat, even across a restart of the server.
With neither --link nor --label it watches every link. It runs until --count or Ctrl-C.`,
		Example: `  # The first six periods, as analyze would print them
  qbound watch --link uplink --from 0 --count 6 --output json

  # Changes of verdict at one site, from now on
  qbound watch --label site=paris --from next --changes

  # The open period too, every second
  qbound watch --link uplink --from latest --provisional 1s`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	define(flags, &f.link, "link", parseName, "watch the link of this `NAME`")
	flags.StringArrayVar(&f.labelPairs, "label", nil, "watch the links that have this `KEY=VALUE`; may be repeated")
	define(flags, &f.from, "from", parseOrigin, "start at this `PERIOD`: a number, oldest, latest or next (default oldest)")
	define(flags, &f.count, "count", parseLimit, "stop after `N` final reports (default: never)")
	define(flags, &f.provisional, "provisional", aboveZero(quantity.Duration, "write a time such as 1s"),
		"also report on each open period, at this interval of `TIME`")
	flags.BoolVar(&f.changes, "changes", false, "print only the final reports whose verdict differs from the last")
	flags.BoolVar(&f.bursts, "bursts", false, "list each period's worst bursts in one link's table")
	define(flags, &f.retry, "retry", quantity.Duration, "give up on a server that has been away for this `TIME` (default: never)")
	f.registerRemote(flags)
	return cmd
}

func (f *watchFlags) request(flags *pflag.FlagSet) (*client.WatchRequest, error) {
	if flags.Changed("link") && flags.Changed("label") {
		return nil, usagef("--link and --label both choose links; drop one")
	}
	labels, err := parseLabels(f.labelPairs)
	return &client.WatchRequest{
		Link:                f.link,
		Labels:              labels,
		Start:               f.from.start,
		FromPeriod:          f.from.period,
		ProvisionalInterval: durationpb.New(f.provisional),
		VerdictChangesOnly:  f.changes,
	}, err
}

func (f *watchFlags) run(cmd *cobra.Command) error {
	req, err := f.request(cmd.Flags())
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	err = f.call(ctx, func(c *client.Client) error {
		if err := reach(ctx, c, req); err != nil {
			return err
		}
		return f.watch(cmd, c, req)
	}, client.WithRetryLimit(f.retry), client.WithRetryNotice(func(err error) { cmd.PrintErr(retryNote(err)) }))
	if f.count == 0 && errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func retryNote(err error) string {
	return "note: trying again: " + render.Printable(err.Error()) + "\n"
}

// reach makes a call that is not retried, so that a wrong address fails at once.
func reach(ctx context.Context, c *client.Client, req *client.WatchRequest) error {
	if req.GetLink() != "" {
		_, err := c.GetLink(ctx, req.GetLink())
		return err
	}
	for _, err := range c.ListLinks(ctx, req.GetLabels()) {
		return err
	}
	return nil
}

// A watchedLink is what has been said of a link.
type watchedLink struct {
	stale bool
	notes *render.Notes
}

func (f *watchFlags) watch(cmd *cobra.Command, c *client.Client, req *client.WatchRequest) error {
	show := render.Events(cmd.OutOrStdout(), f.format).Print
	if f.link != "" && f.provisional == 0 {
		reports := render.Reports(cmd.OutOrStdout(), f.format, f.bursts)
		show = func(e *client.WatchResponse) error { return reports.Print(e.GetReport()) }
	}
	links := make(map[string]*watchedLink)
	finals := 0
	for event, err := range c.Watch(cmd.Context(), req) {
		if err != nil {
			return err
		}
		name := event.GetLink()
		if name == "" { // a heartbeat
			continue
		}
		link := links[name]
		if link == nil {
			// A table has no summary here, so no note is left to it.
			link = &watchedLink{notes: render.NewNotes(render.JSON)}
			links[name] = link
		}
		switch state := event.GetState(); {
		case event.GetRemoved():
			delete(links, name)
			cmd.PrintErrf("link %q was removed: it is deleted, or its labels no longer match\n", name)
		case state != nil && state.GetStatus().GetStale() != link.stale:
			link.stale = !link.stale
			cmd.PrintErr(render.Freshness(state))
		case event.GetProvisional() != nil:
			if err := show(event); err != nil {
				return err
			}
		case event.GetReport() != nil:
			if err := show(event); err != nil {
				return err
			}
			cmd.PrintErr(link.notes.Fresh(name, event.GetReport()))
			if finals++; finals == f.count {
				return nil
			}
		}
	}
	return nil
}
