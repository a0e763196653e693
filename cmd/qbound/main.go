// Qbound turns traffic measurements into proven bounds on a link's queue, loss
// and delay.
//
// Usage:
//
//	qbound analyze FILE   report on each period of a trace
//	qbound size FILE      find the least capacity or buffer for an objective
//	qbound solve          bracket one queue, given its arrivals
//	qbound network FILE   bracket a network of queues
//	qbound reduce         bound a histogram by smaller ones
//	qbound tandem         bracket exponential queues in a row
//	qbound serve          run the gRPC server
//	qbound send FILE      store a trace in a server's link
//	qbound watch          print links' reports as they come
//	qbound link           create, get, list, update and delete links
//	qbound collect        feed links from devices' counters
//	qbound backup FILE    save every link of a running server
//	qbound restore FILE   add the links of a backup to one
//	qbound demo           run a server with traffic flowing
//	qbound completion     print a shell's completion script
//	qbound version        print the version
//
// Each command's --help has examples, and docs/commands.md is the manual.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/qbound/qbound/cmd/qbound/internal/heap"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

const (
	exitSuccess = 0
	exitFailure = 1
	exitUsage   = 2
	exitUnmet   = 3
)

func main() {
	if len(os.Args) > 1 && (os.Args[1] == "analyze" || os.Args[1] == "size") {
		heap.Prepare()
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills the process
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run runs one command line, and returns the exit code.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	parsed := false // until a command starts, every error is cobra's, about usage
	root := &cobra.Command{
		Use:   "qbound",
		Short: "Proven bounds on a link's queue, loss and delay, from traffic measurements",
		Example: `  qbound analyze trace.txt --values bytes --slot 10ms --capacity 100Mbit/s --buffer 20ms
  qbound size trace.txt --values bytes --slot 10ms --buffer 20ms --max-loss 0.1%
  qbound solve --arrivals 0:0.5,2:0.3,5:0.2 --service 2 --buffer 10
  qbound serve --data data
  qbound send trace.txt --link uplink --values bytes --slot 10ms --capacity 100Mbit/s --buffer 20ms
  qbound watch --link uplink`,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			parsed = true
			return configure(cmd)
		},
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(newAnalyzeCommand(), newSizeCommand(), newSolveCommand(), newTandemCommand(), newNetworkCommand(), newReduceCommand(), newServeCommand(),
		newSendCommand(), newWatchCommand(), newLinkCommand(), newCollectCommand(), newBackupCommand(), newRestoreCommand(), newDemoCommand())
	root.AddCommand(newVersionCommand(), newCompletionCommand())
	addCompletions(root)
	addConfigFlag(root)
	root.InitDefaultHelpCmd()
	subcommand(root, "help").Example = "  qbound help link create"
	root.SetFlagErrorFunc(rewordFlagError)
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitSuccess
	}
	code, message := exitFailure, render.Printable(err.Error())
	if _, usage := errors.AsType[usageError](err); usage {
		code = exitUsage
	} else if _, unmet := errors.AsType[unmetError](err); unmet {
		code = exitUnmet
	} else if !parsed {
		// Cobra puts its suggestions on lines of their own.
		code, message = exitUsage, render.Printable(strings.Join(strings.Fields(err.Error()), " "))
	} else if errors.Is(err, context.Canceled) {
		message = "interrupted"
	}
	if code == exitUsage {
		message += fmt.Sprintf("\nRun '%s --help' for usage.", cmd.CommandPath())
	}
	_, _ = fmt.Fprintln(stderr, "qbound:", message) // there is nowhere else to say it
	return code
}
