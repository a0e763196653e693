package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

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

func oneName(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return usagef("link %s takes one NAME, but got %d; quote a name that has spaces", cmd.Name(), len(args))
	}
	if _, err := parseName(args[0]); err != nil {
		return usageError(err.Error())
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
	"red":                      "--aqm",
	"variable_service":         "--service",
	"levels":                   "--levels",
	"transmission_slots":       "--transmission",
	"transmission_time":        "--transmission",
	"flow_distributions":       "--flows",
	"start":                    "--start",
	"slots":                    "--slots",
	"every":                    "--every",
	"counters":                 "--counters",
	"name":                     "the link's name",
	"labels":                   "--label",
	"start_time":               "--start-time",
	"stale_after":              "--stale-after",
	"from_period":              "--from",
	"provisional_interval":     "--provisional",
}

// blameFlag turns the server's refusal of a field that a flag set into a
// usageError. It returns any other error as it is.
func blameFlag(err error) error {
	refusal, ok := errors.AsType[*client.FieldError](err)
	if !ok {
		return err
	}
	if strings.HasSuffix(refusal.Field, ".red") && strings.Contains(refusal.Description, " point") {
		return usagef("--red-curve: %s", refusal.Description)
	}
	path, _, _ := strings.Cut(refusal.Field, "[") // a label's key is the user's text
	for _, name := range slices.Backward(strings.Split(path, ".")) {
		if flag, ok := flagOfField[name]; ok {
			return usagef("%s: %s", flag, refusal.Description)
		}
	}
	return err
}

// blameToken adds the mend to the server's refusal of a token. It returns any
// other error as it is.
func blameToken(err error) error {
	if code := status.Code(err); code == codes.Unauthenticated || code == codes.PermissionDenied {
		return fmt.Errorf("%w; the token is read from --token-file, or else from %s", err, tokenVariable)
	}
	return err
}
