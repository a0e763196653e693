// Package cli puts the commands together, and turns their errors into a message
// and an exit code. Each command is a package under it, and none imports another.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/qbound/qbound/cmd/qbound/internal/cli/analyze"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/backup"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/collect"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/completion"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/demo"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/link"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/network"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/profile"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/reduce"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/restore"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/send"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/serve"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/size"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/solve"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/store"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/tandem"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/version"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/watch"
	"github.com/qbound/qbound/cmd/qbound/internal/config"
	"github.com/qbound/qbound/cmd/qbound/internal/usage"
	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

// The exit codes.
const (
	ExitSuccess = 0
	ExitFailure = 1
	ExitUsage   = 2
	ExitUnmet   = 3
)

// A Process is what a command line runs in.
type Process struct {
	// Release is the version of a release archive's binary, or "".
	Release        string
	Stdin          io.Reader
	Stdout, Stderr io.Writer
}

func newRoot(release string) *cobra.Command {
	root := &cobra.Command{
		Use:   "qbound",
		Short: "Proven bounds on a link's queue, loss and delay, from traffic measurements",
		Example: `  qbound analyze trace.txt --values bytes --slot 10ms --capacity 100Mbit/s --buffer 20ms
  qbound size trace.txt --values bytes --slot 10ms --buffer 20ms --max-loss 0.1%
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10
  qbound serve --data data
  qbound send trace.txt --link uplink --values bytes --slot 10ms --capacity 100Mbit/s --buffer 20ms
  qbound watch --link uplink`,
		Version:       version.Describe(release),
		SilenceErrors: true,
		SilenceUsage:  true,
		// Run adds the suggestions, on the error's own line.
		DisableSuggestions:         true,
		SuggestionsMinimumDistance: 2,
	}
	root.AddCommand(
		analyze.New(),
		backup.New(),
		collect.New(),
		completion.New(),
		demo.New(),
		link.New(),
		network.New(),
		profile.New(),
		reduce.New(),
		restore.New(),
		send.New(),
		serve.New(),
		size.New(),
		solve.New(),
		store.New(),
		tandem.New(),
		version.New(),
		watch.New(),
	)
	completion.Register(root)
	config.AddFlag(root)
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"}) // it has just been added
	help.Example = "  qbound help link create"
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
			return usage.Flagf(bad.GetFlag().Name, "%w", bad.Unwrap())
		}
		return usage.Errorf("%w", err)
	})
	return root
}

// Run runs one command line, and returns the exit code.
func (p Process) Run(ctx context.Context, args []string) int {
	var dialect advice.Dialect
	root := newRoot(p.Release)
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) (err error) {
		started = true
		dialect.Origins, err = config.Apply(cmd)
		return err
	}
	root.SetArgs(args)
	root.SetIn(p.Stdin)
	root.SetOut(p.Stdout)
	root.SetErr(p.Stderr)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return ExitSuccess
	}
	code, message := ExitFailure, wording.Printable(dialect.Spell(err))
	switch {
	case errors.Is(err, usage.ErrUsage):
		code = ExitUsage
	case errors.Is(err, usage.ErrUnmet):
		code = ExitUnmet
	case !started: // cobra found no such command
		code = ExitUsage
		_ = root.ParseFlags(args) // to find the word among them
		if near := root.SuggestionsFor(cmp.Or(root.Flags().Arg(0), args[0])); len(near) > 0 {
			message += " Did you mean this? " + strings.Join(near, " ")
		}
	case errors.Is(err, context.Canceled):
		message = "interrupted"
	}
	if code == ExitUsage {
		message += fmt.Sprintf("\nRun '%s --help' for usage.", cmd.CommandPath())
	}
	_, _ = fmt.Fprintln(p.Stderr, "qbound:", message) // there is nowhere else to say it
	return code
}
