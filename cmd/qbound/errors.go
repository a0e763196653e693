package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"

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

// flagOfField names the flag that sets each field of a request.
var flagOfField = map[string]string{
	"slot":                     "--slot",
	"capacity_bits_per_second": "--capacity",
	"buffer_bits":              "--buffer",
	"period":                   "--period",
	"models":                   "--models",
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
	for name := range strings.SplitSeq(refusal.Field, ".") {
		name, _, _ = strings.Cut(name, "[")
		if flag, ok := flagOfField[name]; ok {
			return usagef("%s: %s", flag, refusal.Description)
		}
	}
	return err
}

// printable escapes whatever in s a terminal would act on rather than show.
func printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
