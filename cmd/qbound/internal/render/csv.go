package render

import (
	"bytes"
	"encoding/csv"
	"slices"
	"strconv"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// A sheet prints messages as CSV. Each figure has a column, named by its path
// in the JSON: independent.end.quantiles.1.wait_seconds.upper. Settings and
// distributions are left out.
type sheet struct {
	columns [][]step
}

// A step leads from a message to a field, and to an entry if that is a list.
type step struct {
	field protoreflect.FieldDescriptor
	index int
}

func (s *sheet) row(b *bytes.Buffer, m protoreflect.Message) error {
	var records [][]string
	if s.columns == nil {
		records = append(records, s.addColumns(nil, "", nil, m))
	}
	cells := make([]string, len(s.columns))
	for i, path := range s.columns {
		cells[i] = cell(m, path)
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
		switch {
		case f.Message() == nil:
			s.columns = append(s.columns, to(0))
			names = append(names, name)
		case f.Message().Name() == "Settings", f.Message().Name() == "DistributionBracket":
		case f.IsList():
			list := m.Get(f).List()
			for j := range list.Len() {
				names = s.addColumns(names, name+"."+strconv.Itoa(j)+".", to(j), list.Get(j).Message())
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
	return m.Get(path[last].field).String()
}
