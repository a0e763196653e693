package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
)

// A networkFile is a network as its YAML describes it.
type networkFile struct {
	top      yamlField
	sections yamlRecord
	slot     time.Duration // zero if amounts are plain numbers, and not bits
	request  client.SolveNetworkRequest
	traces   []*networkTrace
}

// readNetwork reads a network file, but not yet its traces.
func readNetwork(path string, stdin io.Reader) (*networkFile, error) {
	top, err := readYAML(path, stdin)
	if err != nil {
		return nil, err
	}
	r, err := top.record("the file", "slot", "unit", "sources", "queues", "splitters", "merges", "links")
	if err != nil {
		return nil, err
	}
	n := &networkFile{top: top, sections: r}
	if n.slot, err = parseField(r, "slot", aboveZero(quantity.Duration, "write a time such as 40ms")); err != nil {
		return nil, err
	}
	if n.request.Unit, err = parseField(r, "unit", n.amount); err != nil {
		return nil, err
	}
	for _, section := range []struct {
		key  string
		read func(yamlField) error
	}{{"sources", n.readSource}, {"queues", n.readQueue}, {"splitters", n.readSplitter}, {"merges", n.readMerge}, {"links", n.readLink}} {
		entries, err := r[section.key].fields()
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if err := section.read(entry); err != nil {
				return nil, err
			}
		}
	}
	if len(n.request.Sources) == 0 {
		return nil, top.errorf("the file has no sources; list them as --help shows")
	}
	return n, nil
}

// nodeRecord is record for a node that must have the keys in needs, each written
// with an example, and may have the others.
func nodeRecord(entry yamlField, what string, needs []string, others ...string) (yamlRecord, error) {
	keys := make([]string, len(needs))
	for i, example := range needs {
		keys[i], _, _ = strings.Cut(example, ":")
	}
	r, err := entry.record(what, append(keys, others...)...)
	if err != nil {
		return nil, err
	}
	for i, key := range keys {
		if r[key].value == nil {
			return nil, entry.errorf("it has no %s; add, for example, %s", key, needs[i])
		}
	}
	return r, nil
}

func (n *networkFile) readSource(entry yamlField) error {
	r, err := entry.record("a source", append([]string{"arrivals", "trace"}, traceKeys()...)...)
	if err != nil {
		return err
	}
	s := &client.NetworkSource{Name: entry.key}
	n.request.Sources = append(n.request.Sources, s)
	switch arrivals, drawn := r["arrivals"]; {
	case drawn && len(r) > 1:
		return entry.errorf("a source with arrivals takes no other key; keep either those or a trace")
	case drawn:
		s.Arrivals, err = n.histogram(arrivals)
		return err
	case r["trace"].value == nil:
		return entry.errorf("it has no traffic; add, for example, arrivals: {0: 0.5, 2: 0.5} or trace: FILE")
	}
	return n.addTrace(s, r)
}

func (n *networkFile) readQueue(entry yamlField) error {
	r, err := nodeRecord(entry, "a queue", []string{"input: NAME", "service: 3", "buffer: 10"})
	if err != nil {
		return err
	}
	q := &client.NetworkQueue{Name: entry.key}
	n.request.Queues = append(n.request.Queues, q)
	service, err := n.histogram(r["service"])
	if err != nil {
		return err
	}
	q.Service, q.VariableService = constantOr(service)
	q.Buffer, err = parseField(r, "buffer", n.buffer(q.Service))
	return cmp.Or(err, r.texts(map[string]*string{"input": &q.Input}))
}

func (n *networkFile) readSplitter(entry yamlField) error {
	r, err := nodeRecord(entry, "a splitter", []string{"input: NAME", "by: ratio", "branches: {left: 0.5, right: 0.5}"})
	if err != nil {
		return err
	}
	by, badBy := parseField(r, "by", either("ratio", "batch"))
	branches, err := r["branches"].fields()
	s := &client.NetworkSplitter{Name: entry.key, WholeBatches: by == "batch"}
	n.request.Splitters = append(n.request.Splitters, s)
	for _, branch := range branches {
		share, err := parseValue(branch, quantity.Share)
		if err != nil {
			return err
		}
		s.Branches = append(s.Branches, &client.NetworkBranch{Name: branch.key, Share: share})
	}
	return cmp.Or(badBy, err, r.texts(map[string]*string{"input": &s.Input}))
}

func (n *networkFile) readMerge(entry yamlField) error {
	r, err := nodeRecord(entry, "a merge", []string{"inputs: [NAME, NAME]"}, "capacity")
	if err != nil {
		return err
	}
	m := &client.NetworkMerge{Name: entry.key}
	n.request.Merges = append(n.request.Merges, m)
	if m.Inputs, err = scalars(r["inputs"].value); err != nil {
		return r["inputs"].errorf("this needs a list of names; write one such as [left, right]")
	}
	m.Capacity, err = parseField(r, "capacity", aboveZero(n.perSlot, "for no limit, remove the key"))
	return err
}

func (n *networkFile) readLink(entry yamlField) error {
	r, err := nodeRecord(entry, "a link", []string{"service: 3", "by: weight", "classes: {voice: {input: NAME, buffer: 10, weight: 1}}"})
	if err != nil {
		return err
	}
	service, badService := parseField(r, "service", n.perSlot)
	by, badBy := parseField(r, "by", either("weight", "priority"))
	classes, err := r["classes"].fields()
	if err := cmp.Or(badService, badBy, err); err != nil {
		return err
	}
	l := &client.NetworkLink{Name: entry.key, Service: service, Priority: by == "priority"}
	n.request.Links = append(n.request.Links, l)
	needs := []string{"input: NAME", "buffer: 10"}
	if !l.Priority {
		needs = append(needs, "weight: 1")
	}
	for _, class := range classes {
		r, err := nodeRecord(class, "a class by "+by, needs)
		if err != nil {
			return err
		}
		buffer, badBuffer := parseField(r, "buffer", n.buffer(service))
		weight, badWeight := parseField(r, "weight", aboveZero(parsePlain, "write a weight such as 1"))
		c := &client.NetworkClass{Name: class.key, Buffer: buffer, Weight: weight}
		if err := cmp.Or(r.texts(map[string]*string{"input": &c.Input}), badBuffer, badWeight); err != nil {
			return err
		}
		l.Classes = append(l.Classes, c)
	}
	return nil
}

// histogram reads one amount, a list of equally likely ones, or a mapping from
// each to its probability, which may also be written as --arrivals takes it.
func (n *networkFile) histogram(field yamlField) (*client.Histogram, error) {
	if strings.Contains(field.value.Value, ":") {
		return parseValue(field, func(s string) (*client.Histogram, error) { return histogramOf(s, n.perSlot) })
	}
	h := new(client.Histogram)
	if field.value.Kind != yaml.MappingNode {
		for _, item := range field.items() {
			v, err := parseValue(item, n.perSlot)
			if err != nil {
				return nil, err
			}
			h.Values = append(h.Values, v)
		}
		return h, nil
	}
	pairs, err := field.fields()
	for _, pair := range pairs {
		if isEmpty(pair.value) {
			return nil, pair.errorf("this has no probability; write pairs such as 2: 0.5, with a space and a decimal point")
		}
		v, err := n.perSlot(pair.key)
		if err != nil {
			return nil, pair.errorf("%v", err)
		}
		p, err := parseValue(pair, quantity.Share)
		if err != nil {
			return nil, err
		}
		h.Values, h.Probabilities = append(h.Values, v), append(h.Probabilities, p)
	}
	return h, err
}

func parsePlain(s string) (float64, error) {
	x, err := parseNumber(s)
	if err == nil && (!(x >= 0) || math.IsInf(x, 1)) {
		return 0, fmt.Errorf("%q is out of range; write a finite number from 0", s)
	}
	return x, err
}

// amount reads a plain number, or with a slot a size.
func (n *networkFile) amount(s string) (float64, error) {
	if n.slot > 0 {
		return quantity.Size(s)
	}
	x, err := parsePlain(s)
	if err != nil && strings.ContainsAny(s, "bBs") {
		return 0, fmt.Errorf("%w; for amounts with units, give the file a slot, such as slot: 10ms", err)
	}
	return x, err
}

// perSlot is amount, but with a slot it also takes a rate.
func (n *networkFile) perSlot(s string) (float64, error) {
	if n.slot == 0 || !strings.HasSuffix(s, "/s") && !strings.HasSuffix(s, "ps") {
		return n.amount(s)
	}
	rate, err := quantity.Rate(s)
	return rate * float64(n.slot) / float64(time.Second), err
}

// buffer returns a parser like amount, which with a slot also takes a time at
// this service.
func (n *networkFile) buffer(service float64) func(string) (float64, error) {
	return func(s string) (float64, error) {
		switch {
		case n.slot == 0:
			return n.amount(s)
		case service == 0 && quantity.IsBufferTime(s):
			return 0, fmt.Errorf("%q has no size without a constant service above zero; write one such as 3Mbit", s)
		}
		return quantity.Buffer(s, strconv.FormatFloat(service*float64(time.Second)/float64(n.slot), 'f', -1, 64)+"bit/s")
	}
}

// blame gives the server's refusal of part of the network its line in the file.
func (n *networkFile) blame(err error) error {
	refusal, ok := errors.AsType[*client.FieldError](err)
	if !ok || strings.HasPrefix(refusal.Field, "detail") {
		return err
	}
	section, _, _ := strings.Cut(refusal.Field, "[")
	where, known := n.sections[section]
	entries, _ := where.fields() // none, unless it is a section of nodes
	for _, node := range entries {
		name := strconv.Quote(node.key)
		if fault, ok := strings.CutPrefix(refusal.Description, name+": "); ok || strings.Contains(refusal.Field, "["+name+"]") {
			return node.errorf("%s", fault)
		}
	}
	if known {
		return where.errorf("%s", refusal.Description)
	}
	return usagef("%s: %v", n.top.path, refusal)
}
