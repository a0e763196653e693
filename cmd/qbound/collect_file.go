package main

import (
	"cmp"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client/source/device"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
)

// A collection is what a collect file asks for.
type collection struct {
	targets   map[string]device.Target
	names     map[device.Target]string
	links     []*collectedLink
	collector device.Collector
}

// readCollection reads a collect file, and connects to nothing.
func readCollection(path string, stdin io.Reader) (*collection, error) {
	top, err := readYAML(path, stdin)
	if err != nil {
		return nil, err
	}
	r, err := top.record("the file", "targets", "links")
	if err != nil {
		return nil, err
	}
	targets, targetsErr := r["targets"].fields()
	links, linksErr := r["links"].fields()
	if err := cmp.Or(targetsErr, linksErr); err != nil {
		return nil, err
	}
	if len(targets) == 0 || len(links) == 0 {
		return nil, top.errorf("the file needs both targets and links; list them as --help shows")
	}

	c := &collection{targets: make(map[string]device.Target), names: make(map[device.Target]string)}
	for _, entry := range targets {
		target, err := readTarget(entry)
		if err != nil {
			return nil, err
		}
		c.targets[entry.key], c.names[target] = target, entry.key
	}
	for _, entry := range links {
		link, err := c.readLink(entry)
		if err != nil {
			return nil, err
		}
		c.links = append(c.links, link)
	}
	return c, nil
}

// readLink reads an entry under links. Its settings pass through the flags of
// link create, and so have the same spellings and checks.
func (c *collection) readLink(entry yamlField) (*collectedLink, error) {
	l := &collectedLink{entry: entry, flags: pflag.NewFlagSet(entry.key, pflag.ContinueOnError), presets: make(map[string]preset)}
	l.flags.SortFlags = false
	l.stored.register(l.flags)
	keys := []string{"counters", "port", "interval", "labels"}
	l.flags.VisitAll(func(f *pflag.Flag) {
		if f.Name != "label" {
			keys = append(keys, f.Name)
		}
	})
	r, err := entry.record("a link", keys...)
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		if field, ok := r[key]; ok {
			if err := c.readLinkField(l, field); err != nil {
				return nil, err
			}
		}
	}
	for _, example := range []string{"counters: [{target: NAME, interface: eth0, counter: in-octets}]", "slot: 10s", "buffer: 50ms"} {
		if key, _, _ := strings.Cut(example, ":"); r[key].value == nil {
			return nil, entry.errorf("the link has no %s; add, for example, %s", key, example)
		}
	}

	if l.interval, err = parseField(r, "interval", aboveZero(quantity.Duration, "write a time such as 10s")); err != nil {
		return nil, err
	}
	l.interval = cmp.Or(l.interval, l.stored.slot)
	if l.stream, err = c.collector.Add(l.interval, l.counters...); err != nil {
		return nil, entry.errorf("%v", err)
	}
	return l, l.chooseDefaults()
}

func (c *collection) readLinkField(l *collectedLink, field yamlField) (err error) {
	flag, p := field.key, preset{origin: field.origin()}
	switch field.key {
	case "interval":
		return nil
	case "counters":
		for _, item := range field.items() {
			counter, err := c.readCounter(item, "a counter", "target", "interface", "queue", "counter", "path")
			if err != nil {
				return err
			}
			if err := counter.Validate(); err != nil {
				return item.errorf("%v", err)
			}
			l.counters = append(l.counters, counter)
		}
		return nil
	case "port":
		if l.port, err = c.readCounter(field, "a port", "target", "interface"); err == nil && l.port.Interface == "" {
			return field.errorf("the port has no interface; add one")
		}
		return err
	case "labels":
		flag = "label"
		p.values, err = labelPairs(field)
	default:
		if p.values, err = scalars(field.value); err != nil {
			return field.errorf("%v", err)
		}
	}
	if err != nil {
		return err
	}
	l.presets[flag] = p
	if err := p.apply(l.flags, flag); err != nil {
		return field.errorf("%v", err)
	}
	return nil
}

func (c *collection) readCounter(field yamlField, what string, keys ...string) (counter device.Counter, err error) {
	r, err := field.record(what, keys...)
	if err != nil {
		return counter, err
	}
	var target string
	err = r.texts(map[string]*string{"target": &target, "interface": &counter.Interface, "queue": &counter.Queue, "counter": &counter.Name, "path": &counter.Path})
	if counter.Target = c.targets[target]; err == nil && counter.Target == nil {
		err = cmp.Or(r["target"], field).errorf("no target is named %q; write one of %s", target, strings.Join(slices.Sorted(maps.Keys(c.targets)), ", "))
	}
	return counter, err
}

// labelPairs returns KEY=VALUE pairs, from a mapping or from a list of them.
func labelPairs(field yamlField) ([]string, error) {
	if pairs, err := scalars(field.value); err == nil {
		return pairs, nil
	}
	labels, err := field.fields()
	var pairs []string
	for _, label := range labels {
		if len(label.value.Content) > 0 || strings.Contains(label.key, "=") {
			return nil, label.errorf("a label is a key with no =, and one value; write one such as site: paris")
		}
		pairs = append(pairs, label.key+"="+label.value.Value)
	}
	return pairs, err
}
