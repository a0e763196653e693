package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

type samples = iter.Seq2[*client.Samples, error]

// serviceFlags say where to read what the link could send in each slot.
type serviceFlags struct {
	path, column, kind string
	values             source.Values // set by check; zero for a Mahimahi trace
}

func (f *serviceFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.path, "service", "", "in place of --capacity, read each slot's service from this `FILE`")
	flags.StringVar(&f.column, "service-column", "", "read each slot's service from the column of this `NAME`, in FILE or in --service")
	flags.StringVar(&f.kind, "service-values", "", "the `KIND` of number in the service: bytes, bits, bytes/s, bits/s, packets or mahimahi")
}

func (f *serviceFlags) given() bool { return f.path != "" || f.column != "" }

func (f *serviceFlags) mahimahi() bool { return strings.EqualFold(f.kind, "mahimahi") }

func (f *serviceFlags) check(flags *pflag.FlagSet, buffer string) (err error) {
	switch {
	case !f.given() && f.kind != "":
		return usagef("--service-values: there is no service to read; add --service or --service-column")
	case !f.given():
		return nil
	case flags.Changed("capacity"):
		return usagef("--capacity: a service for each slot takes its place; drop one")
	case quantity.IsBufferTime(buffer):
		return usagef("--buffer: %q has no size while the service varies; write one such as 3Mbit", buffer)
	case f.mahimahi() && f.column != "":
		return usagef("--service-column: a Mahimahi trace has no columns; drop it, and name the trace with --service")
	case f.kind != "" && !f.mahimahi():
		if f.values, err = source.ParseValues(f.kind); err != nil || f.values == source.Counter {
			return usagef("--service-values: %q is not a kind of service; write bytes, bits, bytes/s, bits/s, packets or mahimahi", f.kind)
		}
	}
	return require(flags, "--buffer 3Mbit")
}

// read runs do with the samples of t, which was opened with o, and with their
// service if the flags give one.
func (f *serviceFlags) read(cmd *cobra.Command, t *openFile, o source.Options, do func(samples) error) error {
	switch values := t.reader.Values(); {
	case !f.given():
		return do(t.samples())
	case values == source.Counter:
		return usagef("--values: a counter's readings cannot have a service for each slot; give volumes or rates")
	case values == source.Packets && f.path == "":
		return usagef("--service-column: a row of %s is a packet, not a slot; put the service in a file, and add --service", t.name)
	}
	input := t.again
	if o.Name = t.name; f.path != "" {
		input, o = cmd.InOrStdin(), source.Options{Name: "standard input", Decimal: o.Decimal, DateOrder: o.DateOrder, Encoding: o.Encoding}
	}
	if f.path != "" && f.path != "-" {
		file, err := os.Open(f.path)
		if err != nil {
			return fmt.Errorf("--service: %w", err)
		}
		defer file.Close() //nolint:errcheck // It was only read.
		input, o.Name = file, f.path
	}
	o.Slot, o.Column, o.Values = t.slot, f.column, cmp.Or(f.values, o.Values)

	service, account := source.ReadMahimahi(input, o.Name, o.Slot), func() string { return "" }
	if !f.mahimahi() {
		r, err := openSource(cmd.Context(), input, o)
		switch {
		case err != nil:
			return blameService(err)
		case r.Values() == source.Counter:
			return usagef("--service: %s holds a counter's readings; give volumes or rates", o.Name)
		}
		service, account = r.Samples(), func() string { return "service: " + accountOf(r) }
	}
	return do(inStep(t.samples(), service, o.Name, func(slots uint64, spare bool) {
		text := *t.account.Load() + account()
		if spare {
			text += fmt.Sprintf("note: the service in %s is longer than the traffic; all after slot %s is left out.\n",
				render.Printable(o.Name), quantity.Count(slots-1))
		}
		t.account.Store(&text)
	}))
}

// blameService makes a reader's error name the service's flags.
func blameService(err error) error {
	message := strings.NewReplacer(" --values", " --service-values", " --column", " --service-column").Replace(err.Error())
	switch {
	case errors.Is(err, source.ErrOptions):
		return usageError(message)
	case message != err.Error():
		return errors.New(message)
	}
	return err
}

// inStep gives each slot of the arrivals its service, from the file of that name.
// A slot is unknown if either is. A service that ends first is an error. At the
// end of the arrivals, done hears of their slots, and whether the service goes on.
func inStep(arrivals, service samples, name string, done func(slots uint64, spare bool)) samples {
	return func(yield func(*client.Samples, error) bool) {
		next, stop := iter.Pull2(service)
		defer stop()
		var held *client.Samples // the service's latest batch
		// reach reads on until held ends after slot, and reports whether it does.
		reach := func(slot uint64) (bool, error) {
			for endOf(held) <= slot {
				batch, err, ok := next()
				if !ok || err != nil {
					return false, err
				}
				held = batch
			}
			return true, nil
		}

		var at, sent uint64 // the next slot to pair, and the end of the last batch
		for batch, err := range arrivals {
			if err != nil {
				yield(nil, err)
				return
			}
			for at = batch.GetFirstSlot(); at < endOf(batch); {
				if ok, err := reach(at); !ok {
					yield(nil, blameService(cmp.Or(err, fmt.Errorf(
						"%s: the service ends after %s, before the traffic does; give a longer one, or cut the traffic there", name, countOf(int(endOf(held)), "slot")))))
					return
				}
				from, to := max(at, held.GetFirstSlot()), min(endOf(batch), endOf(held))
				if at = to; from < to {
					if sent = to; !yield(&client.Samples{FirstSlot: from, Bits: slotsOf(batch, from, to), ServiceBits: slotsOf(held, from, to)}, nil) {
						return
					}
				}
			}
		}
		if at > sent && !yield(&client.Samples{FirstSlot: at}, nil) {
			return
		}
		spare, err := reach(at)
		done(at, spare || err != nil) // a fault in what is left out changes nothing
	}
}

func endOf(batch *client.Samples) uint64 { return batch.GetFirstSlot() + uint64(len(batch.GetBits())) }

func slotsOf(batch *client.Samples, from, to uint64) []float64 {
	return batch.GetBits()[from-batch.GetFirstSlot() : to-batch.GetFirstSlot()]
}

// fork returns two readers of all that r has, which keep what one has read and
// the other has not. They must not be read concurrently.
func fork(r io.Reader) (first, second io.Reader) {
	var a, b bytes.Buffer
	return prong{r, &a, &b}, prong{r, &b, &a}
}

type prong struct {
	r            io.Reader
	mine, theirs *bytes.Buffer
}

func (p prong) Read(into []byte) (int, error) {
	if p.mine.Len() > 0 {
		return p.mine.Read(into)
	}
	return io.TeeReader(p.r, p.theirs).Read(into)
}
