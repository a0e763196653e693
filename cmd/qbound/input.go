package main

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
)

// inputFlags say how to read a trace.
type inputFlags struct {
	options source.Options
}

func (f *inputFlags) register(flags *pflag.FlagSet) {
	define(flags, &f.options.Values, "values", source.ParseValues, "the `KIND` of number in FILE: bytes, bits, bytes/s, bits/s, counter or packets")
	flags.StringVar(&f.options.Column, "column", "", "the `NAME` of the column to read, or its number from 1")
}

// read runs do with the slots of the file at path, or of standard input if that
// is "-", and with a line of status that it erases afterwards. Do must have
// blamed the flags for what they set: any other refusal is put down to the file.
func (f *inputFlags) read(cmd *cobra.Command, path string, slot time.Duration, do func(iter.Seq2[*client.Samples, error], *progress.Line) error) error {
	input, options := cmd.InOrStdin(), f.options
	options.Name, options.Slot = "standard input", slot
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close() //nolint:errcheck // It was only read.
		input, options.Name = file, path
	}

	var status *progress.Line
	if !progress.IsTerminal(input) { // the line would erase what is being typed
		status = progress.Start(cmd.ErrOrStderr(), "reading")
	}
	defer status.Stop()

	err := do(source.Read(input, options), status)
	if refusal, ok := errors.AsType[*client.FieldError](err); ok {
		return fmt.Errorf("%s: %s", options.Name, refusal.Description)
	}
	return err
}
