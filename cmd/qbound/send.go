package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type sendFlags struct {
	callFlags
	name   string
	input  inputFlags
	stored storedFlags
	retry  time.Duration
}

func newSendCommand() *cobra.Command {
	f := sendFlags{retry: 30 * time.Second}
	cmd := &cobra.Command{
		Use:   "send FILE",
		Short: "Store a trace in a server's link",
		Long: `Store a trace in a server's link, and return once all of it is on disk.

FILE is read as analyze reads it; - is standard input, which may be a live pipe. An unfinished last
period stays open. Sending the same file again, or a longer one that starts the same, stores
nothing twice.

--link is required, and --values unless FILE settles it. A link that does not exist is created from
--capacity, --buffer, and --slot or FILE's times. If it does exist, the flags must agree with it.`,
		Example: `  # Create the link, and fill it
  qbound send trace.txt --link uplink --values bytes --slot 10ms --capacity 100Mbit/s \
    --buffer 20ms --period 10s --label site=paris

  # Follow the file as it grows
  tail -n +1 -f trace.txt | qbound send - --link uplink --values bytes

  # Capture what leaves an interface, live
  tcpdump -i eth0 -Q out -s 64 -U -w - | qbound send - --link uplink`,
		Args: oneFile,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	define(flags, &f.name, "link", parseName, "store in the link of this `NAME`")
	f.input.register(flags)
	f.stored.register(flags)
	define(flags, &f.retry, "retry", quantity.Duration, "give up on a server that has been away for this `TIME` (default 30s)")
	f.registerRemote(flags)
	return cmd
}

func (f *sendFlags) run(cmd *cobra.Command, path string) error {
	ctx, flags := cmd.Context(), cmd.Flags()
	if err := require(flags, "--link uplink"); err != nil {
		return err
	}
	if err := f.input.check(); err != nil {
		return err
	}
	if err := f.stored.check(flags); err != nil {
		return err
	}
	var line *progress.Line // set before there is a Writer to call say
	var saying sync.Mutex
	say := func(note string) {
		saying.Lock()
		defer saying.Unlock()
		_, _ = fmt.Fprint(line.Above(cmd.ErrOrStderr()), note) // there is nowhere else to say it
	}
	return f.call(ctx, func(c *client.Client) error {
		link, exists, err := f.find(ctx, flags, c) // not retried, so a wrong address fails at once
		if err != nil {
			return err
		}
		slot := link.GetSettings().GetSlot().AsDuration()
		return f.input.read(cmd, path, slot, func(t *openFile) error {
			line = t.status
			if !exists {
				link.Settings.Slot = durationpb.New(t.slot)
				if link, err = f.create(ctx, flags, c, link); err != nil {
					return blameFlag(err)
				}
			}
			u := newUpload(c, link, t.reader.Partial, line, say)
			last, err := u.run(ctx, t.samples())
			if last == nil {
				return err
			}
			return errors.Join(err, render.Sent(line.Above(cmd.OutOrStdout()), f.format, link).Print(last))
		})
	}, client.WithRetryLimit(f.retry), client.WithRetryNotice(func(err error) { say(retryNote(err)) }))
}

// find returns the link if it exists and agrees with the flags, or else the link
// to create.
func (f *sendFlags) find(ctx context.Context, flags *pflag.FlagSet, c *client.Client) (link *client.Link, exists bool, err error) {
	link, err = c.GetLink(ctx, f.name)
	switch {
	case err == nil:
		return link, true, f.stored.agree(flags, link)
	case status.Code(err) != codes.NotFound:
		return nil, false, err
	}
	if err := require(flags, queueExamples...); err != nil {
		return nil, false, usagef("cannot create link %q: %v", f.name, err)
	}
	link, err = f.stored.draftLink(flags, f.name)
	return link, false, err
}

// create makes the link, or finds that another sender has, or a try of its own
// whose answer was lost.
func (f *sendFlags) create(ctx context.Context, flags *pflag.FlagSet, c *client.Client, link *client.Link) (*client.Link, error) {
	for began := time.Now(); ; {
		made, err := c.CreateLink(ctx, link)
		if status.Code(err) == codes.AlreadyExists {
			if made, err = c.GetLink(ctx, f.name); err == nil {
				return made, cmp.Or(f.stored.agree(flags, made), sameSlot(made, link))
			}
		}
		if status.Code(err) != codes.Unavailable || time.Since(began) >= f.retry {
			return made, err
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// sameSlot refuses a link that another sender has made with another slot than
// the file's, which no flag need have given.
func sameSlot(made, wanted *client.Link) error {
	if has, wants := showTime(made.GetSettings().GetSlot()), showTime(wanted.GetSettings().GetSlot()); has != wants {
		return fmt.Errorf("link %q has just been made with slots of %s, not %s; send the file again", made.GetName(), has, wants)
	}
	return nil
}
