package export

import (
	"path"
	"slices"
	"strings"

	"github.com/qbound/qbound/client/source/internal/lazy"
)

// isEvent recognizes gnmic's --format event. Some events have only tags or deletes.
func isEvent(n *node) bool {
	return n.get("timestamp") != "" && n.get("name") != "" && slices.ContainsFunc(n.fields, func(f field) bool {
		return strings.HasPrefix(f.key, "values.") || f.key == "tags.source" || f.key == "deletes"
	})
}

// event reads a gnmic event.
func (w *walker) event(n *node) error {
	if n.overflow {
		return w.fault(errTooWide)
	}
	return w.leaves("gnmic events", n.get("timestamp"), n.under("tags"), n.under("values"))
}

// isUpdate recognizes an element of the updates in gnmic's default JSON.
func isUpdate(n, parent, notification *node) bool {
	return parent.name == "updates" && notification.get("timestamp") != "" &&
		slices.ContainsFunc(n.fields, func(f field) bool { return f.key == "Path" })
}

var (
	// keyedElement matches an element of a path with its keys, as in interface[name=Ethernet1/1].
	keyedElement = lazy.Regexp(`([^/:\[\]]+)((?:\[[^\]]*\])+)`)
	pathKey      = lazy.Regexp(`\[([^=\]]*)=([^\]]*)\]`)
)

// update reads one update of a notification. It names the series as an event does,
// in which interface[name=eth0] is the tag interface_name=eth0.
func (w *walker) update(n, notification *node) error {
	if n.overflow {
		return w.fault(errTooWide)
	}
	var tags []field
	for _, key := range []string{"source", "subscription-name", "target"} {
		if text := notification.get(key); text != "" {
			tags = append(tags, field{key: key, text: text})
		}
	}
	prefix := notification.get("prefix")
	for _, element := range keyedElement().FindAllStringSubmatch(prefix+"/"+n.get("Path"), -1) {
		for _, key := range pathKey().FindAllStringSubmatch(element[2], -1) {
			tags = append(tags, field{key: element[1] + "_" + key[1], text: key[2]})
		}
	}
	values := n.under("values")
	for i, f := range values { // The members of a container have dots before them.
		values[i].key = path.Join("/", pathKey().ReplaceAllString(prefix, ""), strings.ReplaceAll(f.key, ".", "/"))
	}
	return w.leaves("gnmic JSON", notification.get("timestamp"), tags, values)
}

// leaves passes on values that share a time. Each numeric one belongs to its own series.
func (w *walker) leaves(format, timestamp string, labels, values []field) error {
	at, err := new(clock).parse(timestamp)
	if err != nil {
		return w.fault(err)
	}
	var tags series
	tags.label(labels)
	for _, f := range values {
		leaf := withoutModules(f.key)
		counter := strings.HasSuffix(leaf, "octets") || strings.HasSuffix(leaf, "/bytes-sent") || strings.HasSuffix(leaf, "/bytes-received")
		if _, ok := parseValue(f.text); !ok && !counter {
			continue // such as oper-status
		}
		describe := func() series {
			s := series{Info: Info{Format: format, Series: leaf + tags.Series}}
			s.parts = append(slices.Clip(tags.parts), f.key, leaf, path.Base(leaf))
			if counter {
				s.Values = "counter"
			}
			return s
		}
		if err := w.out.add(leaf+tags.Series, describe, Point{UnixNanos: at, Value: f.text}); err != nil {
			return err
		}
	}
	return nil
}

// withoutModules turns /openconfig-interfaces:interfaces/interface into /interfaces/interface.
func withoutModules(leaf string) string {
	elements := strings.Split(leaf, "/")
	for i, e := range elements {
		elements[i] = e[strings.IndexByte(e, ':')+1:]
	}
	return strings.Join(elements, "/")
}
