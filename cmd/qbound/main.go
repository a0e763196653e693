// Qbound turns traffic measurements into proven bounds on a link's queue, loss
// and delay.
//
// Usage:
//
//	qbound analyze FILE   report on each period of a trace
//	qbound size FILE      find the least capacity or buffer for an objective
//	qbound profile FILE   learn a link's bursts from a short capture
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
	"os"
	"os/signal"
	"syscall"

	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/heap"
)

// release is set by the linker in a release archive's binary.
var release string

func main() {
	heap.Tune()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills the process
	os.Exit(cli.Process{Release: release, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr}.Run(ctx, os.Args[1:]))
}
