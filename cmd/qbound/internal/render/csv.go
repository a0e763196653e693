package render

import (
	"bytes"
	"encoding/csv"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/qbound/qbound/client"
)

// maxBursts is the most that a report lists.
const maxBursts = 5

// A sheet prints messages as CSV. Each figure has a column, named by its path
// in the JSON: independent.end.quantiles.1.wait_seconds.upper. Settings and
// distributions are left out, and notes are one column of their kinds.
type sheet struct {
	columns [][]step
}

// A step leads from a message to a field, and to an entry if that is a list.
type step struct {
	field protoreflect.FieldDescriptor
	index int
}

// A lead is a column that comes before a message's own.
type lead struct{ name, cell string }

func (s *sheet) row(b *bytes.Buffer, m protoreflect.Message, leads ...lead) error {
	var names, cells []string
	for _, l := range leads {
		names, cells = append(names, l.name), append(cells, l.cell)
	}
	var records [][]string
	if s.columns == nil {
		records = append(records, s.addColumns(names, "", nil, m))
	}
	for _, path := range s.columns {
		cells = append(cells, cell(m, path))
	}
	return csv.NewWriter(b).WriteAll(append(records, cells))
}

// addColumns adds a column for each figure within m, which lies at path, and
// appends their names to names.
func (s *sheet) addColumns(names []string, prefix string, path []step, m protoreflect.Message) []string {
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		f := fields.Get(i)
		name := prefix + string(f.Name())
		to := func(index int) []step { return append(slices.Clip(path), step{f, index}) }
		var kind protoreflect.Name // the message's; empty for a plain figure
		if f.Message() != nil {
			kind = f.Message().Name()
		}
		switch {
		case kind == "", kind == "DoubleValue", kind == "Note":
			s.columns = append(s.columns, to(0))
			names = append(names, name)
		case kind == "Settings", kind == "DistributionBracket":
		case kind == "Burst": // a later row may have more than this one
			for j := range maxBursts {
				names = s.addColumns(names, name+"."+strconv.Itoa(j)+".", to(j), new(client.Burst).ProtoReflect())
			}
		case f.IsList():
			list := m.Get(f).List()
			for j := range list.Len() {
				entry := name + "." + strconv.Itoa(j)
				if kind == "CurvePoint" { // each has a row of its own
					entry = name
				}
				names = s.addColumns(names, entry+".", to(j), list.Get(j).Message())
			}
		default:
			names = s.addColumns(names, name+".", to(0), m.Get(f).Message())
		}
	}
	return names
}

// cell returns the figure at path, or nothing if m does not have it.
func cell(m protoreflect.Message, path []step) string {
	last := len(path) - 1
	for _, s := range path[:last] {
		v := m.Get(s.field)
		if !m.Has(s.field) || s.field.IsList() && s.index >= v.List().Len() {
			return ""
		}
		if s.field.IsList() {
			v = v.List().Get(s.index)
		}
		m = v.Message()
	}
	return figure(m, path[last].field)
}

// figure writes a field that takes one column.
func figure(m protoreflect.Message, f protoreflect.FieldDescriptor) string {
	v := m.Get(f)
	switch {
	case f.HasPresence() && !m.Has(f):
		return ""
	case f.IsList(): // of notes
		kinds := make([]string, v.List().Len())
		for i := range kinds {
			kinds[i] = v.List().Get(i).Message().Interface().(*client.Note).GetKind().String()
		}
		return strings.Join(kinds, " ")
	case f.Message() != nil: // a wrapper
		return figure(v.Message(), f.Message().Fields().ByName("value"))
	case f.Kind() == protoreflect.StringKind:
		return inert(v.String())
	case f.Enum() != nil:
		if value := f.Enum().Values().ByNumber(v.Enum()); value != nil {
			return string(value.Name())
		}
	}
	return v.String()
}
