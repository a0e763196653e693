package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

// inputFlags say how to read a trace.
type inputFlags struct {
	options        source.Options
	keys, from, to []string
	twice          bool // whether the file has a second reader
}

func (f *inputFlags) register(flags *pflag.FlagSet) {
	o := &f.options
	define(flags, &o.Values, "values", source.ParseValues, "the `KIND` of number in FILE: bytes, bits, bytes/s, bits/s, counter or packets")
	flags.StringVar(&o.Column, "column", "", "the `NAME` of the column or series to read, or a number from 1")
	flags.StringVar(&o.TimeColumn, "time-column", "", "the `NAME` or number of the column of times, or none")
	flags.StringArrayVar(&f.keys, "key", nil, "read only the rows with this `COLUMN=VALUE`; may be repeated")
	define(flags, &o.Scale, "scale", parseScale, "multiply each number by `N`, such as 1024 for KiB")
	define(flags, &o.Decimal, "decimal", parseDecimalMark, "the decimal `MARK`: point or comma")
	flags.StringVar(&o.DateOrder, "date-order", "", "the `ORDER` of dates such as 01/02/03: dmy, mdy or ymd")
	define(flags, &o.TimeUnit, "time-unit", parseTimeUnit, "the `UNIT` of times that are numbers: s, ms, us, ns, or such as 24h")
	define(flags, &o.TimeZone, "time-zone", parseTimeZone, "the `ZONE` of dates that name none, such as Europe/Paris (default UTC)")
	flags.StringVar(&o.Encoding, "encoding", "", "the code page's `NAME`, such as windows-1251")
	flags.StringVar(&o.Interface, "interface", "", "read only a capture's packets on the interface of this `NAME` or index")
	flags.StringSliceVar(&f.from, "from", nil, "read only a capture's packets from this `LIST` of addresses or prefixes")
	flags.StringSliceVar(&f.to, "to", nil, "read only a capture's packets to this `LIST` of addresses or prefixes")
	define(flags, &o.Overhead, "overhead", parseOverhead, "add this `SIZE` to each packet, such as 24B for Ethernet's framing")
}

// check reads the flags that may be repeated.
func (f *inputFlags) check() (err error) {
	o := &f.options
	o.Keys = make(map[string]string)
	for _, pair := range f.keys {
		column, value, ok := strings.Cut(pair, "=")
		if !ok || column == "" {
			return usagef("--key: %q is not COLUMN=VALUE; write one such as iface=eth0", pair)
		}
		if earlier, ok := o.Keys[column]; ok && earlier != value {
			return usagef("--key: %q has two values; keep one", column)
		}
		o.Keys[column] = value
	}
	if o.From, err = parsePrefixes("--from", f.from); err == nil {
		o.To, err = parsePrefixes("--to", f.to)
	}
	return err
}

// An openFile has been read far enough to know its slot.
type openFile struct {
	name   string
	reader *source.Reader
	again  io.Reader // the file from its start, with inputFlags.twice
	slot   time.Duration
	status *progress.Line
	// account says how the file was read. It is set at the end of the samples,
	// which another goroutine may be reading.
	account atomic.Pointer[string]
}

func (t *openFile) samples() iter.Seq2[*client.Samples, error] {
	return func(yield func(*client.Samples, error) bool) {
		for batch, err := range t.reader.Samples() {
			if !yield(batch, err) || err != nil {
				return
			}
		}
		t.account.Store(new(accountOf(t.reader)))
	}
}

// accountOf says how a file has been read, in whole lines.
func accountOf(r *source.Reader) string {
	account := render.Printable(r.Summary()) + "\n"
	for _, warning := range r.Warnings() {
		account += "note: " + render.Printable(warning) + ".\n"
	}
	return account
}

// read runs do with the file at path, or standard input if that is "-", and then
// says how it was read. A slot of zero is left to the file. Do must have blamed
// the flags for what they set: any other refusal is put down to the file.
func (f *inputFlags) read(cmd *cobra.Command, path string, slot time.Duration, do func(*openFile) error) error {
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

	var t openFile
	if !progress.IsTerminal(input) { // the line would erase what is being typed
		t.status = progress.Start(cmd.ErrOrStderr(), "reading")
	}
	defer func() {
		t.status.Stop()
		if account := t.account.Load(); account != nil {
			cmd.PrintErr(*account)
		}
	}()

	if t.name = options.Name; f.twice {
		input, t.again = fork(input)
	}
	var err error
	if t.reader, err = openSource(cmd.Context(), input, options); errors.Is(err, source.ErrOptions) {
		return usageError(err.Error())
	} else if err != nil {
		return err
	}
	if t.slot = t.reader.Slot(); t.slot == 0 {
		return usagef("missing --slot, since %s has no regular times; add, for example, --slot 40ms", options.Name)
	}
	err = do(&t)
	if refusal, ok := errors.AsType[*client.FieldError](err); ok {
		return fmt.Errorf("%s: %s", options.Name, refusal.Description)
	}
	return err
}

// openSource is source.Open, but a quiet pipe does not hide Ctrl-C.
func openSource(ctx context.Context, input io.Reader, o source.Options) (*source.Reader, error) {
	var r *source.Reader
	done := make(chan error, 1)
	go func() {
		var err error
		r, err = source.Open(input, o)
		done <- err
	}()
	select {
	case err := <-done:
		return r, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func parseScale(s string) (uint32, error) {
	n, err := parseCount(s)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not a whole number from 1, such as 1000 or 1024", s)
	}
	return n, nil
}

func parseDecimalMark(s string) (rune, error) {
	switch s {
	case "point", ".":
		return '.', nil
	case "comma", ",":
		return ',', nil
	}
	return 0, fmt.Errorf("%q is not a decimal mark; write point or comma", s)
}

func parseTimeUnit(s string) (time.Duration, error) {
	text := s
	if !strings.ContainsAny(s, "0123456789") {
		text = "1" + s
	}
	if d, err := time.ParseDuration(text); err == nil && d > 0 {
		return d, nil
	}
	return 0, fmt.Errorf("%q is not a unit of time; write s, ms, us, ns, or a time such as 24h", s)
}

func parseTimeZone(s string) (*time.Location, error) {
	zone, err := time.LoadLocation(s)
	if err != nil {
		return nil, fmt.Errorf("%q is not a zone that this system knows; write one such as Europe/Paris, or Local", s)
	}
	return zone, nil
}

func parseOverhead(s string) (uint32, error) {
	bits, err := quantity.Size(s)
	if err != nil {
		return 0, err
	}
	if math.Mod(bits, 8) != 0 || bits/8 > math.MaxUint16 {
		return 0, fmt.Errorf("%q is not a whole number of bytes under 64 KiB; write a size such as 24B", s)
	}
	return uint32(bits / 8), nil
}

func parsePrefixes(flag string, texts []string) ([]netip.Prefix, error) {
	var prefixes []netip.Prefix
	for _, text := range texts {
		text = strings.TrimSpace(text)
		prefix, err := netip.ParsePrefix(text)
		if addr, notOne := netip.ParseAddr(text); notOne == nil {
			prefix, err = addr.Prefix(addr.BitLen())
		}
		if err != nil {
			return nil, usagef("%s: %q is not an address or a prefix; write one such as 192.0.2.0/24", flag, text)
		}
		prefixes = append(prefixes, prefix.Masked())
	}
	return prefixes, nil
}
