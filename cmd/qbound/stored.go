package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

// storedFlags describe a link that a server keeps.
type storedFlags struct {
	reportFlags
	labelPairs []string
	labels     map[string]string // set by check
	staleAfter time.Duration
}

func (f *storedFlags) register(flags *pflag.FlagSet) {
	flags.StringArrayVar(&f.labelPairs, "label", nil, "a `KEY=VALUE` to select the link by; may be repeated")
	define(flags, &f.staleAfter, "stale-after", aboveZero(quantity.Duration, "write a time such as 5m"),
		"the link is stale after this `TIME` with no new samples (default 1m)")
	f.reportFlags.register(flags)
	flags.Lookup("period").Usage = "the `TIME` that a period lasts (default 1m)"
}

// check reads the labels, and finds the faults that need no server to show.
func (f *storedFlags) check(flags *pflag.FlagSet) (err error) {
	if _, _, err = f.queue(flags); err == nil {
		f.labels, err = parseLabels(f.labelPairs)
	}
	return err
}

// newLink returns the link that the flags describe in full.
func (f *storedFlags) newLink(flags *pflag.FlagSet, name string) (*client.Link, error) {
	if err := require(flags, append([]string{"--slot 40ms"}, queueExamples...)...); err != nil {
		return nil, err
	}
	return f.draftLink(flags, name)
}

// draftLink is newLink for a caller that can fill in the slot.
func (f *storedFlags) draftLink(flags *pflag.FlagSet, name string) (*client.Link, error) {
	settings, err := f.settings(flags)
	if err != nil {
		return nil, err
	}
	link := &client.Link{Name: name, Labels: f.labels, Settings: settings}
	if f.staleAfter != 0 {
		link.StaleAfter = durationpb.New(f.staleAfter)
	}
	return link, nil
}

// overlay returns a copy of link, with whatever the flags give in place of its own.
func (f *storedFlags) overlay(flags *pflag.FlagSet, link *client.Link) (*client.Link, error) {
	link = proto.CloneOf(link)
	s := link.GetSettings()
	// These two are what --buffer 50ms and --delay-quantile refer to.
	if !flags.Changed("capacity") {
		f.capacity = strconv.FormatFloat(s.GetCapacityBitsPerSecond(), 'g', -1, 64) + "bit/s"
	}
	f.maxDelay = cmp.Or(f.maxDelay, s.GetObjective().GetMaxDelay().AsDuration())
	given, err := f.linkFlags.settings(flags)
	if err != nil {
		return nil, err
	}
	given.Detail = &f.detail
	if f.period == 0 { // the default, which the server has filled in
		given.Period = s.GetPeriod()
	}
	if given.Red != nil && s.Red != nil && !flags.Changed("red-curve") {
		given.Red = s.Red
	}
	for _, setting := range settingsOfFlags {
		if flags.Changed(setting.flag) {
			copyField(s.ProtoReflect(), given.ProtoReflect(), setting.path)
		}
	}

	labels := maps.Collect(maps.All(link.GetLabels()))
	maps.Copy(labels, f.labels)
	link.Labels = labels
	if f.staleAfter != 0 {
		link.StaleAfter = durationpb.New(f.staleAfter)
	}
	return link, fitDetail(s)
}

// agree returns a usageError if a flag says otherwise than link does.
func (f *storedFlags) agree(flags *pflag.FlagSet, link *client.Link) error {
	want, err := f.overlay(flags, link)
	if err != nil {
		return err
	}
	const update = "drop the flag, or change the link with qbound link update"
	differs := func(flag, has, wants, mend string) error {
		return usagef("--%s: link %q has %s, not %s; %s", flag, link.GetName(), has, wants, mend)
	}
	for _, setting := range settingsOfFlags {
		has, wants := setting.show(link.GetSettings()), setting.show(want.GetSettings())
		switch {
		case has == wants || !flags.Changed(setting.flag):
		case slices.Contains(fixedFlags, setting.flag):
			return differs(setting.flag, has, wants, "not even qbound link update can change that, so drop the flag or use another link")
		default:
			return differs(setting.flag, has, wants, update)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(f.labels)) {
		if value, ok := link.GetLabels()[key]; !ok {
			return usagef("--label: link %q has no label %q; %s", link.GetName(), key, update)
		} else if value != f.labels[key] {
			return differs("label", strconv.Quote(key+"="+value), strconv.Quote(key+"="+f.labels[key]), update)
		}
	}
	if has, wants := render.StaleAfter(link), render.StaleAfter(want); has != wants {
		return differs("stale-after", has.String(), wants.String(), update)
	}
	return nil
}

// fixedFlags set what a link keeps for good.
var fixedFlags = []string{"slot", "period"}

// settingsOfFlags gives the field that each flag sets, and writes its value. Two
// values are written alike just when they mean the same, as a default does
// whether or not it is spelled out.
var settingsOfFlags = []struct {
	flag, path string
	show       func(*client.Settings) string
}{
	{"slot", "slot", func(s *client.Settings) string { return showTime(s.GetSlot()) }},
	{"period", "period", func(s *client.Settings) string { return showTime(s.GetPeriod()) }},
	{"capacity", "capacity_bits_per_second", func(s *client.Settings) string { return exactly(quantity.BitsPerSecond, s.GetCapacityBitsPerSecond()) }},
	{"buffer", "buffer_bits", func(s *client.Settings) string { return exactly(quantity.Bits, s.GetBufferBits()) }},
	{"max-loss", "objective.max_loss_ratio", func(s *client.Settings) string { return orNone(quantity.Ratio, s.GetObjective().GetMaxLossRatio()) }},
	{"max-delay", "objective.max_delay", func(s *client.Settings) string { return showTime(s.GetObjective().GetMaxDelay()) }},
	{"delay-quantile", "objective.delay_quantile", func(s *client.Settings) string { return fmt.Sprint(cmp.Or(s.GetObjective().GetDelayQuantile(), 0.99)) }},
	{"models", "models", showModels},
	{"run-length", "run_length", func(s *client.Settings) string { return showTime(s.GetRunLength()) }},
	{"carried-load", "carried_load", func(s *client.Settings) string { return fmt.Sprint(s.GetCarriedLoad()) }},
	{"aqm", "red", showAQM},
	{"red-curve", "red", func(s *client.Settings) string { return render.RedCurve(s.GetRed()) }},
	{"transmission", "transmission_time", func(s *client.Settings) string { return showTime(s.GetTransmissionTime()) }},
	{"response-time", "detail.response_time", func(s *client.Settings) string { return fmt.Sprint(s.GetDetail().GetResponseTime()) }},
	{"method", "solver.method", showMethod},
	{"unit", "solver.unit", func(s *client.Settings) string { return orNone(quantity.Bits, s.GetSolver().GetUnit()) }},
	{"max-cells", "solver.max_cells", func(s *client.Settings) string { return fmt.Sprint(cmp.Or(s.GetSolver().GetMaxCells(), 65536)) }},
	{"bins", "solver.bins", func(s *client.Settings) string { return orNone(quantity.Plain, float64(s.GetSolver().GetBins())) }},
	{"headroom", "detail.headroom", func(s *client.Settings) string { return fmt.Sprint(s.GetDetail().GetHeadroom()) }},
	{"quantiles", "detail.quantiles", func(s *client.Settings) string { return fmt.Sprint(quantilesOf(s.GetDetail())) }},
	{"distributions", "detail.queue_distributions", func(s *client.Settings) string { return fmt.Sprint(s.GetDetail().GetQueueDistributions()) }},
	{"flows", "detail.flow_distributions", func(s *client.Settings) string { return fmt.Sprint(s.GetDetail().GetFlowDistributions()) }},
	{"points", "detail.points", func(s *client.Settings) string { return fmt.Sprint(cmp.Or(s.GetDetail().GetPoints(), 256)) }},
}

func exactly(style quantity.Style, x float64) string { return style.Digits(17).Down(x) }

func orNone(style quantity.Style, x float64) string {
	if x == 0 {
		return "none"
	}
	return exactly(style, x)
}

func showTime(d *durationpb.Duration) string {
	if d.AsDuration() == 0 {
		return "none"
	}
	return d.AsDuration().String()
}

func showMethod(s *client.Settings) string {
	if s.GetSolver().GetMethod() == client.MethodCoupling {
		return "coupling"
	}
	return "direct"
}

func showModels(s *client.Settings) string {
	switch independent, correlated := slices.Contains(s.GetModels(), client.ModelIndependent), slices.Contains(s.GetModels(), client.ModelCorrelated); {
	case independent == correlated:
		return "independent,correlated"
	case independent:
		return "independent"
	}
	return "correlated"
}

// copyField makes the field at a dotted path the same in to as in from.
func copyField(to, from protoreflect.Message, path string) {
	name, rest, nested := strings.Cut(path, ".")
	switch field := to.Descriptor().Fields().ByName(protoreflect.Name(name)); {
	case nested:
		copyField(to.Mutable(field).Message(), from.Get(field).Message(), rest)
	case from.Has(field):
		to.Set(field, from.Get(field))
	default:
		to.Clear(field)
	}
}

// changedFields returns the paths of the fields in which two messages differ. It
// looks inside a link's settings, since some of those cannot be set.
func changedFields(before, after protoreflect.Message) (paths []string) {
	fields := before.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		switch a, b := before.Get(field), after.Get(field); {
		case field.Name() == "settings":
			for _, path := range changedFields(a.Message(), b.Message()) {
				paths = append(paths, "settings."+path)
			}
		case !a.Equal(b) || before.Has(field) != after.Has(field):
			paths = append(paths, string(field.Name()))
		}
	}
	return paths
}
