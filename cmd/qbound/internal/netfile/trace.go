package netfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source"
	"github.com/qbound/qbound/cmd/qbound/internal/input"
	"github.com/qbound/qbound/cmd/qbound/internal/option"
	"github.com/qbound/qbound/cmd/qbound/internal/yamlfile"
	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

const (
	// maxRequestBytes is the most that the server takes in a message.
	maxRequestBytes = 4 << 20
	// maxDistinct is the most values of a histogram that fit in one, with their probabilities.
	maxDistinct = maxRequestBytes / 16
	// maxTraceSlots is the most that the server takes of all traces together.
	maxTraceSlots = 1 << 24
)

// A trace is a source that is read from a file.
type trace struct {
	source  *client.NetworkSource
	field   yamlfile.Field
	options source.Options

	// These are set by load.
	known, slots uint64 // the second counts unknown ones too
	// values has the known slots in order, or else tally counts them.
	values []float64
	tally  input.Tally
}

// keys writes a reader's advice in the terms of a network file.
var keys = advice.Dialect{Keys: true}

// addTrace reads the keys of a source with a trace, which are analyze's flags for
// reading a file.
func (n *File) addTrace(s *client.NetworkSource, r yamlfile.Record) error {
	t := &trace{source: s, field: r["trace"]}
	path, err := t.field.Text()
	if err != nil {
		return err
	}
	var options option.Set
	if err := options.Read(r, option.Reading); err != nil {
		return err
	}
	if t.options, err = options.Source(); err != nil {
		return err
	}
	t.options.Name, t.options.Slot = n.top.Beside(path), n.Slot
	if n.Slot == 0 {
		if options.Has("values") {
			return r["values"].Errorf("with no slot, every amount is a plain number; remove this key, or give the file a slot, such as slot: 10ms")
		}
		t.options.Values = source.Bits // which leaves the numbers as they are
	}
	n.traces = append(n.traces, t)
	return nil
}

// LoadTraces fills in the sources that are traces, and returns what there is to
// say about them, in whole lines.
func (n *File) LoadTraces(ctx context.Context) (notes string, err error) {
	return n.loadTraces(ctx, maxTraceSlots)
}

// loadTraces keeps the slots' order unless there are more than limit in all.
func (n *File) loadTraces(ctx context.Context, limit uint64) (notes string, err error) {
	var total uint64
	keep := func(t *trace, batch *client.Samples) error {
		t.values, total = append(t.values, batch.GetBits()...), total+uint64(len(batch.GetBits()))
		if total <= limit {
			return nil
		}
		return n.dropOrder()
	}
	for _, t := range n.traces {
		account, err := t.load(ctx, keep)
		switch {
		case ctx.Err() != nil:
			return notes, ctx.Err()
		case errors.Is(err, source.ErrOptions):
			return notes, t.field.Errorf("%w", keys.Fix(err))
		case err != nil:
			return notes, fmt.Errorf("%s: %w", t.field.Origin(), keys.Fix(err))
		}
		notes += account
		if t.known != t.slots {
			notes += fmt.Sprintf("note: source %q has unknown slots. They are passed over, and there is no replay.\n", t.source.GetName())
		}
	}
	if total <= limit {
		for _, t := range n.traces {
			t.source.Arrivals, t.source.Trace = &client.Histogram{Values: t.values}, t.known == t.slots
		}
		return notes + n.replayNote(), nil
	}
	for _, t := range n.traces {
		t.source.Arrivals = t.tally.Histogram()
	}
	return notes + "note: the traces pass the limit of " + wording.Count(limit, "slot") + " in all, so there is no replay. Their histograms are exact.\n", nil
}

// dropOrder moves each trace's values to its tally.
func (n *File) dropOrder() error {
	distinct := 0
	for _, t := range n.traces {
		for piece := range slices.Chunk(t.values, maxDistinct) {
			t.tally.Add(&client.Samples{Bits: piece})
			if distinct+t.tally.Distinct() > maxDistinct {
				return fmt.Errorf("the traces pass the limit of %s in all, and have too many different values for histograms; shorten them, or use a longer slot",
					wording.Count(uint64(maxTraceSlots), "slot"))
			}
		}
		t.values, distinct = nil, distinct+t.tally.Distinct()
	}
	return nil
}

// replayNote says why traces that could be replayed will not be, or not in full.
func (n *File) replayNote() string {
	varies := func(q *client.NetworkQueue) bool { return q.GetVariableService() != nil }
	switch {
	case len(n.traces) == 0 || slices.ContainsFunc(n.traces, func(t *trace) bool { return !t.source.Trace }):
		return ""
	case len(n.traces) < len(n.Request.Sources) || slices.ContainsFunc(n.Request.Queues, varies):
		return "note: there is no replay, since a source or a service is a histogram.\n"
	case slices.ContainsFunc(n.traces, func(t *trace) bool { return t.slots != n.traces[0].slots }):
		return "note: the traces differ in length. The replay and the correlated model end with the shortest.\n"
	}
	return ""
}

// load passes the trace's batches to keep, and says how it read them.
func (t *trace) load(ctx context.Context, keep func(*trace, *client.Samples) error) (account string, err error) {
	o := t.options
	file, err := os.Open(o.Name)
	if err != nil {
		return "", err
	}
	defer file.Close() //nolint:errcheck // It was only read.
	r, err := input.Open(ctx, file, o)
	if err != nil {
		return "", err
	}
	if r.Values() == source.Counter {
		return "", errors.New("a network cannot take a counter's readings; give volumes, rates or packets")
	}
	for batch, err := range r.Samples() {
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return "", err
		}
		t.known, t.slots = t.known+uint64(len(batch.GetBits())), input.End(batch)
		if err := keep(t, batch); err != nil {
			return "", err
		}
	}
	return input.Account(r, keys), nil
}
