package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
)

// A usageError is a fault in the command line, and not in the data.
type usageError string

func (e usageError) Error() string { return string(e) }

func usagef(format string, args ...any) error {
	return usageError(fmt.Sprintf(format, args...))
}

// An unmetError follows a complete answer, in which the objective was not shown
// to be met.
type unmetError string

func (e unmetError) Error() string { return string(e) }

// rewordFlagError gives a bad value the form of every other error: the flag,
// then what is wrong with it.
func rewordFlagError(_ *cobra.Command, err error) error {
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return usagef("--%s: %v", bad.GetFlag().Name, bad.Unwrap())
	}
	return err
}

func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usagef("%s takes only flags, but got %q", cmd.Name(), args[0])
	}
	return nil
}

func oneFile(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return usagef("%s takes one FILE, or - for standard input, but got %d", cmd.Name(), len(args))
	}
	return nil
}

// flagOfField names the flag that sets each field of a request.
var flagOfField = map[string]string{
	"slot":                     "--slot",
	"capacity_bits_per_second": "--capacity",
	"buffer_bits":              "--buffer",
	"period":                   "--period",
	"models":                   "--models",
	"run_length":               "--run-length",
	"objective":                "--max-loss",
	"max_loss_ratio":           "--max-loss",
	"max_delay":                "--max-delay",
	"delay_quantile":           "--delay-quantile",
	"headroom":                 "--headroom",
	"buffer_time":              "--buffer",
	"curve_points":             "--curve",
	"method":                   "--method",
	"unit":                     "--unit",
	"max_cells":                "--max-cells",
	"bins":                     "--bins",
	"quantiles":                "--quantiles",
	"points":                   "--points",
	"arrivals":                 "--arrivals",
	"service":                  "--service",
	"buffer":                   "--buffer",
	"start":                    "--start",
	"slots":                    "--slots",
	"every":                    "--every",
}

// blameFlag turns the server's refusal of a field that a flag set into a
// usageError. It returns any other error as it is.
func blameFlag(err error) error {
	refusal, ok := errors.AsType[*client.FieldError](err)
	if !ok {
		return err
	}
	for _, name := range slices.Backward(strings.Split(refusal.Field, ".")) {
		name, _, _ = strings.Cut(name, "[")
		if flag, ok := flagOfField[name]; ok {
			return usagef("%s: %s", flag, refusal.Description)
		}
	}
	return err
}
