package main

import (
	"slices"
	"time"

	"github.com/spf13/pflag"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

// linkFlags describe a link: its slots and periods, its queue, its objective,
// and how to model and solve it.
type linkFlags struct {
	slot, period, runLength time.Duration
	capacity, buffer        string // read together, since the buffer may be a time
	maxLoss, delayQuantile  float64
	maxDelay                time.Duration
	models                  []client.Model
	solver                  client.SolverOptions
	carriedLoad             bool

	// Only reportFlags registers these, since sizing has no use for them.
	aqm          aqmFlags
	transmission time.Duration
}

func (f *linkFlags) register(flags *pflag.FlagSet) {
	define(flags, &f.slot, "slot", aboveZero(quantity.Duration, "write a time such as 40ms"),
		"the `TIME` that a slot lasts, such as 40ms")
	flags.StringVar(&f.capacity, "capacity", "", "the link's `RATE`, such as 110Mbit/s or 10Gbps")
	flags.StringVar(&f.buffer, "buffer", "", "the buffer's `SIZE`, such as 3Mbit or 512KiB, or a time such as 50ms")
	define(flags, &f.period, "period", quantity.Duration, "the `TIME` that a period lasts (default: the whole file)")
	define(flags, &f.maxLoss, "max-loss", aboveZero(quantity.Share, "a model can seldom rule out all loss, so write a small ratio such as 1e-9"),
		"the objective's largest loss `RATIO`, such as 1e-6 or 0.1%")
	define(flags, &f.maxDelay, "max-delay", aboveZero(quantity.Duration, "write a time such as 10ms"),
		"the objective's longest wait, a `TIME` such as 10ms")
	define(flags, &f.delayQuantile, "delay-quantile", parseQuantile, "the `SHARE` of slots that must keep to --max-delay (default 0.99)")
	define(flags, &f.models, "models", listOf(parseModel), "the `LIST` of models to solve (default independent,correlated)")
	define(flags, &f.runLength, "run-length", quantity.Duration, "the `TIME` of a correlated run (default: a sixteenth of a period)")
	flags.BoolVar(&f.carriedLoad, "carried-load", false, "note that the samples are what the link sent, not what it was offered")
	registerSolver(flags, &f.solver, quantity.Size)
}

// settings returns what the flags say. A capacity or buffer that was not given
// is zero, as is a buffer given as a time with no capacity.
func (f *linkFlags) settings(flags *pflag.FlagSet) (*client.Settings, error) {
	s := &client.Settings{
		Slot:        durationpb.New(f.slot),
		Period:      durationpb.New(f.period),
		Models:      f.models,
		Solver:      &f.solver,
		CarriedLoad: f.carriedLoad,
	}
	if f.runLength != 0 {
		s.RunLength = durationpb.New(f.runLength)
	}
	if f.transmission != 0 {
		s.TransmissionTime = durationpb.New(f.transmission)
		if err := implyResponseTime(flags); err != nil {
			return nil, err
		}
	}
	var err error
	if s.Red, err = f.aqm.red(); err != nil {
		return nil, err
	}
	if s.CapacityBitsPerSecond, s.BufferBits, err = f.queue(flags); err != nil {
		return nil, err
	}
	s.Objective, err = f.objective()
	return s, err
}

// queue reads the capacity in bit/s, and the buffer in bits.
func (f *linkFlags) queue(flags *pflag.FlagSet) (capacity, buffer float64, err error) {
	hasCapacity := flags.Changed("capacity") || f.capacity != ""
	if hasCapacity {
		if capacity, err = quantity.Rate(f.capacity); err != nil {
			return 0, 0, usagef("--capacity: %v", err)
		}
	}
	if flags.Changed("buffer") && (hasCapacity || !quantity.IsBufferTime(f.buffer)) {
		if buffer, err = quantity.Buffer(f.buffer, f.capacity); err != nil {
			return 0, 0, usagef("--buffer: %v", err)
		}
	}
	return capacity, buffer, nil
}

// objective returns nil if the flags set none.
func (f *linkFlags) objective() (*client.Objective, error) {
	switch {
	case f.maxDelay > 0:
		return &client.Objective{MaxLossRatio: f.maxLoss, MaxDelay: durationpb.New(f.maxDelay), DelayQuantile: f.delayQuantile}, nil
	case f.delayQuantile > 0:
		return nil, usagef("--delay-quantile: applies only to a limit on delay; add --max-delay")
	case f.maxLoss > 0:
		return &client.Objective{MaxLossRatio: f.maxLoss}, nil
	}
	return nil, nil
}

// queueExamples are the flags that no report can be made without, and that no
// file can stand in for.
var queueExamples = []string{"--capacity 110Mbit/s", "--buffer 3Mbit"}

// reportFlags set all that shapes a link's reports.
type reportFlags struct {
	linkFlags
	detail client.Detail
}

func (f *reportFlags) register(flags *pflag.FlagSet) {
	f.linkFlags.register(flags)
	flags.BoolVar(&f.detail.Headroom, "headroom", false, "add the factor by which traffic could grow and meet the objective")
	f.aqm.register(flags)
	flags.BoolVar(&f.detail.ResponseTime, "response-time", false, "add response times, in the independent model")
	define(flags, &f.transmission, "transmission", quantity.Duration, "add this fixed `TIME` to each response time; implies --response-time")
	registerDetail(flags, &f.detail)
}

// settings returns what the flags say, which must include the queue.
func (f *reportFlags) settings(flags *pflag.FlagSet) (*client.Settings, error) {
	if err := require(flags, queueExamples...); err != nil {
		return nil, err
	}
	return f.given(flags)
}

// given is settings with no flag required.
func (f *reportFlags) given(flags *pflag.FlagSet) (*client.Settings, error) {
	s, err := f.linkFlags.settings(flags)
	if err != nil {
		return nil, err
	}
	s.Detail = &f.detail
	return s, fitDetail(s)
}

// implyResponseTime turns --response-time on, unless it was given.
func implyResponseTime(flags *pflag.FlagSet) error {
	if flags.Changed("response-time") {
		return nil
	}
	return flags.Set("response-time", "true")
}

// fitDetail makes the detail of s suit its objective and models.
func fitDetail(s *client.Settings) error {
	if s.GetDetail().GetHeadroom() && s.GetObjective() == nil {
		return usagef("--headroom: needs an objective; add --max-loss or --max-delay")
	}
	if s.GetDetail().GetResponseTime() && showModels(s) == "correlated" {
		return usagef("--response-time: only the independent model has it; add that to --models")
	}
	if q, ok := render.DelayQuantile(s.GetObjective()); ok {
		if s.Detail == nil {
			s.Detail = new(client.Detail)
		}
		if s.Detail.Quantiles = quantilesOf(s.Detail); !slices.Contains(s.Detail.Quantiles, q) {
			s.Detail.Quantiles = append(s.Detail.Quantiles, q)
		}
	}
	return nil
}

func quantilesOf(d *client.Detail) []float64 {
	if len(d.GetQuantiles()) == 0 {
		return []float64{0.5, 0.99, 0.999} // what an empty list means
	}
	return d.GetQuantiles()
}

// registerSolver adds the flags that set o. The grid's unit is read as the
// command's buffer is.
func registerSolver(flags *pflag.FlagSet, o *client.SolverOptions, parseUnit func(string) (float64, error)) {
	define(flags, &o.Method, "method", parseMethod, "solve by this `METHOD`: direct or coupling (default direct)")
	define(flags, &o.Unit, "unit", parseUnit, "the `SIZE` of a grid cell (default: refine until brackets are narrow)")
	define(flags, &o.MaxCells, "max-cells", parseCount, "refine the grid to at most `N` cells (default 65536)")
	define(flags, &o.Bins, "bins", parseCount, "reduce the arrivals to `K` values first (default: keep them all)")
}

// registerDetail adds the flags that set the quantiles and distributions of d.
func registerDetail(flags *pflag.FlagSet, d *client.Detail) {
	define(flags, &d.Quantiles, "quantiles", listOf(parseNumber), "the `LIST` of quantiles to bracket (default 0.5,0.99,0.999)")
	flags.BoolVar(&d.QueueDistributions, "distributions", false, "add the queue's distributions")
	flags.BoolVar(&d.FlowDistributions, "flows", false, "add the distributions of a slot's departures and losses")
	define(flags, &d.Points, "points", parseCount, "thin each distribution to `N` values (default 256)")
}
