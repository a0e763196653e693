package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source"
	"github.com/qbound/qbound/cmd/qbound/internal/progress"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

// maxVolumes is the most distinct volumes that a server reduces.
const maxVolumes = 1 << 17

type reduceFlags struct {
	callFlags
	input    inputFlags
	fileOnly *pflag.FlagSet
	slot     time.Duration

	req      client.ReduceRequest
	hbsp     client.HbspOptions
	bins     uint32
	accuracy float64
	// These hold amounts, which have units only if there is a file.
	service, buffer, classWidth, reward string
	method                              string
}

var reduceMethods = map[string]client.ReduceMethod{
	"optimal": client.ReduceOptimal, "greedy": client.ReduceGreedy, "one-pass": client.ReduceOnePass,
	"equal-width": client.ReduceEqualWidth, "hbsp": client.ReduceOptimal,
}

func newReduceCommand() *cobra.Command {
	f := reduceFlags{fileOnly: pflag.NewFlagSet("", pflag.ContinueOnError)}
	cmd := &cobra.Command{
		Use:   "reduce [FILE]",
		Short: "Bound a histogram by a lower and an upper one on fewer values",
		Long: `Bound a histogram by a lower and an upper one on fewer values.

The histogram is --arrivals, in plain numbers, or else the bits in each slot of FILE, which is read
as analyze reads it. With FILE, amounts need a unit, as in 3Mbit. Give --bins or --accuracy.

With --service and --buffer it also brackets that queue, and shows the HBSP approximation beside
the brackets. HBSP is not a bound. --method hbsp prints its classes after the optimal bounds.`,
		Example: `  # The best bounds on four values
  qbound reduce --arrivals 1:0.3,2:0.1,3:0.1,4:0.1,5:0.2,6:0.2 --bins 4

  # The fewest bins that bracket a trace's mean within 5%
  qbound reduce trace.txt --values bytes --slot 10ms --accuracy 5%

  # HBSP beside the brackets
  qbound reduce --arrivals 1,2,2,3,5,8 --bins 4 --overclass 10 --service 4 --buffer 12`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return oneFile(cmd, args)
		},
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags, f.fileOnly.SortFlags = false, false
	define(flags, &f.req.Arrivals, "arrivals", parseHistogram, "a slot's `HISTOGRAM`: 1:0.1,2:0.9, or equally likely values: 1,2,2")
	define(flags, &f.bins, "bins", parseCount, "keep at most `K` values")
	define(flags, &f.accuracy, "accuracy", quantity.Share, "keep the fewest that bracket the mean reward within this `SHARE`")
	flags.StringVar(&f.method, "method", "optimal", "the `METHOD`: optimal, greedy, one-pass, equal-width or hbsp")
	flags.StringVar(&f.reward, "reward", "", "the `REWARD`: power:P, excess:AMOUNT, or a list (default: the value)")
	flags.StringVar(&f.service, "service", "", "the `AMOUNT` that can leave a queue in a slot")
	flags.StringVar(&f.buffer, "buffer", "", "the `AMOUNT` that can wait in it, or inf")
	flags.StringVar(&f.classWidth, "class-width", "", "the `AMOUNT` that an HBSP class spans (default: largest value / bins)")
	define(flags, &f.hbsp.ZoomOut, "zoom-out", parseCount, "merge HBSP's classes `K` at a time")
	define(flags, &f.hbsp.Overclass, "overclass", parseCount, "split each of HBSP's classes into `K`")
	f.input.register(f.fileOnly)
	define(f.fileOnly, &f.slot, "slot", aboveZero(quantity.Duration, "write a time such as 40ms"), "the `TIME` that a slot lasts, such as 40ms")
	flags.AddFlagSet(f.fileOnly)
	f.register(flags)
	return cmd
}

func (f *reduceFlags) run(cmd *cobra.Command, args []string) error {
	hasFile := len(args) > 0
	if err := f.checkSource(cmd.Flags(), hasFile); err != nil {
		return err
	}
	if err := f.fillRequest(cmd.Flags(), hasFile); err != nil {
		return err
	}
	if hasFile {
		if err := f.input.read(cmd, args[0], f.slot, f.tally); err != nil {
			return err
		}
	}
	return f.call(cmd.Context(), func(c *client.Client) error {
		status := progress.Start(cmd.ErrOrStderr(), "reducing")
		resp, err := c.Reduce(cmd.Context(), &f.req)
		status.Stop()
		if refusal, ok := errors.AsType[*client.FieldError](err); ok {
			field, _, _ := strings.Cut(strings.TrimPrefix(refusal.Field, "hbsp."), ".")
			if flag := strings.ReplaceAll(field, "_", "-"); cmd.Flags().Lookup(flag) != nil {
				return usagef("--%s: %s", flag, refusal.Description)
			}
		}
		if err != nil {
			return err
		}
		return render.Reduction(cmd.OutOrStdout(), f.format, hasFile, f.method == "hbsp").Print(resp)
	})
}

// checkSource refuses all but one source of the histogram, with its own flags.
func (f *reduceFlags) checkSource(flags *pflag.FlagSet, hasFile bool) (err error) {
	if hasFile == flags.Changed("arrivals") {
		return usagef("reduce takes a FILE or --arrivals; give one of them, such as --arrivals 1:0.1,2:0.9")
	}
	if hasFile {
		return f.input.check()
	}
	f.fileOnly.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed {
			err = usagef("--%s: applies only to a FILE; drop it", flag.Name)
		}
	})
	return err
}

// fillRequest completes the request, but for a file's histogram.
func (f *reduceFlags) fillRequest(flags *pflag.FlagSet, hasFile bool) (err error) {
	switch bins := flags.Changed("bins"); {
	case bins == flags.Changed("accuracy"):
		return usagef("reduce takes --bins or --accuracy; give one of them, such as --bins 10 or --accuracy 1%%")
	case bins:
		f.req.Size = &client.ReduceToBins{Bins: f.bins}
	default:
		f.req.Size = &client.ReduceToAccuracy{Accuracy: f.accuracy}
	}
	var known bool
	if f.req.Method, known = reduceMethods[f.method]; !known {
		return usagef("--method: %q is not a method; write optimal, greedy, one-pass, equal-width or hbsp", f.method)
	}
	amount := func(s string) (float64, error) {
		if hasFile && s != "inf" {
			return quantity.Size(s)
		}
		return parseNumber(s)
	}
	if flags.Changed("reward") {
		if f.req.Reward, err = parseReward(f.reward, amount, hasFile); err != nil {
			return usagef("--reward: %v", err)
		}
	}
	if flags.Changed("service") || flags.Changed("buffer") {
		if err := require(flags, "--service 3", "--buffer 5"); err != nil {
			return err
		}
		f.req.Queue = new(client.ComparedQueue)
		if f.req.Queue.Service, err = amount(f.service); err != nil {
			return usagef("--service: %v", err)
		}
		if f.req.Queue.Buffer, err = amount(f.buffer); err != nil {
			return usagef("--buffer: %v", err)
		}
	}
	if f.method == "hbsp" || f.req.Queue != nil {
		f.req.Hbsp = &f.hbsp
	}
	for _, name := range []string{"class-width", "zoom-out", "overclass"} {
		if flags.Changed(name) && f.req.Hbsp == nil {
			return usagef("--%s: applies only to HBSP; add --method hbsp, or --service and --buffer", name)
		}
	}
	if flags.Changed("class-width") {
		if f.hbsp.ClassWidth, err = aboveZero(amount, "drop it for the default")(f.classWidth); err != nil {
			return usagef("--class-width: %v", err)
		}
	}
	return nil
}

func parseReward(s string, amount func(string) (float64, error), hasFile bool) (*client.Reward, error) {
	switch family, parameter, named := strings.Cut(s, ":"); {
	case family == "power":
		power, err := parseNumber(parameter)
		return &client.Reward{Family: &client.RewardPower{Power: power}}, err
	case family == "excess":
		threshold, err := amount(parameter)
		return &client.Reward{Family: &client.RewardExcessOver{ExcessOver: threshold}}, err
	case !named && !hasFile:
		if rewards, err := listOf(parseNumber)(s); err == nil {
			return &client.Reward{Family: &client.RewardByList{List: &client.RewardList{Rewards: rewards}}}, nil
		}
	}
	return nil, fmt.Errorf("%q is not a reward; write power:2, excess:AMOUNT, or a number for each value of --arrivals", s)
}

// tally makes the request's histogram from the file's known slots.
func (f *reduceFlags) tally(t *openFile) error {
	if t.reader.Values() == source.Counter {
		return usagef("--values: reduce cannot read counters; give the volume or rate of each slot, or packets")
	}
	counts, slots := make(map[float64]float64), 0.0
	for batch, err := range t.samples() {
		if err != nil {
			return err
		}
		for _, bits := range batch.GetBits() {
			counts[bits]++
			slots++
		}
		if len(counts) > maxVolumes {
			return fmt.Errorf("the slots have more than %d distinct volumes, which is the limit; reduce a part of the file", maxVolumes)
		}
	}
	if slots == 0 {
		return errors.New("no slot's volume is known; check --column and --values")
	}
	h := &client.Histogram{Values: slices.Sorted(maps.Keys(counts))}
	for _, v := range h.GetValues() {
		h.Probabilities = append(h.Probabilities, counts[v]/slots)
	}
	f.req.Arrivals = h
	return nil
}
