package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source"
)

const (
	// maxRequestBytes is the most that the server takes in a message.
	maxRequestBytes = 4 << 20
	// maxTraceSlots is the most numbers that fit in one.
	maxTraceSlots = maxRequestBytes / 8
)

// A networkTrace is a source that is read from a file.
type networkTrace struct {
	source *client.NetworkSource
	field  yamlField
	input  inputFlags

	// These are set by load.
	counts       map[float64]uint64 // the known slots, by their bits
	known, slots uint64
}

// traceKeys returns the names of analyze's flags for reading a trace.
func traceKeys() (keys []string) {
	var flags pflag.FlagSet
	new(inputFlags).register(&flags)
	flags.VisitAll(func(f *pflag.Flag) { keys = append(keys, f.Name) })
	return keys
}

// asKeys rewords a message about flags as one about a file's keys.
var asKeys = strings.NewReplacer("pass --", "add ", " --", " ")

// addTrace reads the keys of a source with a trace. They pass through the flags
// of analyze, and so have the same spellings and checks.
func (n *networkFile) addTrace(s *client.NetworkSource, r yamlRecord) error {
	t := &networkTrace{source: s, field: r["trace"]}
	path, err := t.field.text()
	if err != nil {
		return err
	}
	var flags pflag.FlagSet
	t.input.register(&flags)
	presets := make(map[string]preset)
	for _, key := range traceKeys() {
		field, ok := r[key]
		if !ok {
			continue
		}
		p := preset{origin: field.origin()}
		if p.values, err = scalars(field.value); err == nil {
			err = p.apply(&flags, key)
		}
		if presets[key] = p; err != nil {
			return field.errorf("%v", err)
		}
	}
	if err := t.input.check(); err != nil {
		return blamePreset(err, presets)
	}

	o := &t.input.options
	if o.Name, o.Slot = path, n.slot; !filepath.IsAbs(path) {
		o.Name = filepath.Join(filepath.Dir(n.top.path), path)
	}
	if n.slot == 0 {
		if o.Values != 0 {
			return r["values"].errorf("with no slot, every amount is a plain number; remove this key, or give the file a slot, such as slot: 10ms")
		}
		o.Values = source.Bits // which leaves the numbers as they are
	}
	n.traces = append(n.traces, t)
	return nil
}

// loadTraces fills in the sources that are traces, and returns what there is to
// say about them, in whole lines.
func (n *networkFile) loadTraces(ctx context.Context) (notes string, err error) {
	for _, t := range n.traces {
		account, err := t.load(ctx)
		switch {
		case ctx.Err() != nil:
			return notes, ctx.Err()
		case errors.Is(err, source.ErrOptions):
			return notes, t.field.errorf("%s", asKeys.Replace(err.Error()))
		case err != nil:
			return notes, fmt.Errorf("%s: %s", t.field.origin(), asKeys.Replace(err.Error()))
		}
		notes += account
		if t.source.Trace = t.known == t.slots; !t.source.Trace {
			notes += fmt.Sprintf("note: source %q has unknown slots. They are passed over, and there is no replay.\n", t.source.GetName())
		}
	}

	if proto.Size(&n.request) > maxRequestBytes && len(n.traces) > 0 {
		for _, t := range n.traces {
			t.tally()
		}
		notes += "note: the traces are too long for one message of 4 MiB, so there is no replay. Their histograms are exact.\n"
	}
	if proto.Size(&n.request) > maxRequestBytes {
		return "", fmt.Errorf("%s: the sources have too many different values for one message of 4 MiB; shorten the traces, or use a longer slot", n.top.path)
	}
	return notes + n.replayNote(), nil
}

// replayNote says why traces that could be replayed will not be, or not in full.
func (n *networkFile) replayNote() string {
	varies := func(q *client.NetworkQueue) bool { return q.GetVariableService() != nil }
	switch {
	case len(n.traces) == 0 || slices.ContainsFunc(n.traces, func(t *networkTrace) bool { return !t.source.Trace }):
		return ""
	case len(n.traces) < len(n.request.Sources) || slices.ContainsFunc(n.request.Queues, varies):
		return "note: there is no replay, since a source or a service is a histogram.\n"
	case slices.ContainsFunc(n.traces, func(t *networkTrace) bool { return t.slots != n.traces[0].slots }):
		return "note: the traces differ in length. The replay ends with the shortest; the brackets use all of each.\n"
	}
	return ""
}

// load reads the trace, and says how. It keeps the slots' order only until there
// are too many for a message.
func (t *networkTrace) load(ctx context.Context) (account string, err error) {
	o := t.input.options
	file, err := os.Open(o.Name)
	if err != nil {
		return "", err
	}
	defer file.Close() //nolint:errcheck // It was only read.
	r, err := openSource(ctx, file, o)
	if err != nil {
		return "", err
	}
	if r.Values() == source.Counter {
		return "", errors.New("a network cannot take a counter's readings; give volumes, rates or packets")
	}
	h := new(client.Histogram)
	t.source.Arrivals, t.counts = h, make(map[float64]uint64)
	for batch, err := range r.Samples() {
		if err := errors.Join(err, ctx.Err()); err != nil {
			return "", err
		}
		t.known, t.slots = t.known+uint64(len(batch.GetBits())), endOf(batch)
		if len(h.Values) <= maxTraceSlots {
			h.Values = append(h.Values, batch.GetBits()...)
		}
		for _, bits := range batch.GetBits() {
			t.counts[bits]++
		}
		if len(t.counts) > maxTraceSlots {
			return "", fmt.Errorf("%s has too many different values for one message of 4 MiB; shorten it, or use a longer slot", o.Name)
		}
	}
	return accountOf(r), nil
}

// tally puts the trace's histogram in place of its slots, unless that is larger
// and the slots are all there.
func (t *networkTrace) tally() {
	t.source.Trace = false
	if t.known <= maxTraceSlots && t.known <= 2*uint64(len(t.counts)) {
		return
	}
	h := &client.Histogram{Values: slices.Sorted(maps.Keys(t.counts))}
	for _, v := range h.Values {
		h.Probabilities = append(h.Probabilities, float64(t.counts[v])/float64(t.known))
	}
	t.source.Arrivals = h
}
