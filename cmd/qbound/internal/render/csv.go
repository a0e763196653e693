package render

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/internal/defaults"
)

// maxBursts is the most that a report lists.
const maxBursts = 5

// possibleLossColumns begins the names of the two ends of the range of loss.
const possibleLossColumns = "observed.possible_loss_ratio."

// A sheet prints messages as CSV. Each figure has a column, named by its path
// in the JSON: independent.end.quantiles.1.wait_seconds.upper. Settings and
// distributions are left out, and notes are one column of their kinds.
type sheet struct {
	columns []csvColumn
}

// A csvColumn is a figure's name, and the way to it.
type csvColumn struct {
	name string
	path []step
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
		records = append(records, s.header(m, names...))
	}
	r, _ := m.Interface().(*client.PeriodReport)
	for _, c := range s.columns {
		if r != nil && placeholder(r, c.name) {
			cells = append(cells, "")
		} else {
			cells = append(cells, cell(m, c.path))
		}
	}
	return csv.NewWriter(b).WriteAll(append(records, cells))
}

// header sets the columns from the first message, and appends their names to names.
func (s *sheet) header(m protoreflect.Message, names ...string) []string {
	if r, ok := m.Interface().(*client.PeriodReport); ok {
		m = withRoomForQuantiles(r).ProtoReflect()
	}
	s.addColumns("", nil, m)

	slices.SortStableFunc(s.columns, func(a, b csvColumn) int { return cmp.Compare(generation(a.name), generation(b.name)) })
	for _, c := range s.columns {
		names = append(names, c.name)
	}
	return names
}

// generation orders the columns by when they were added. Scripts may count on a column's
// place, so a new one goes last, and not beside the others of its message.
func generation(column string) int {
	switch {
	case strings.HasPrefix(column, "observed.quantiles."), strings.Contains(column, "traffic_wait_seconds"):
		return 2
	case strings.HasPrefix(column, possibleLossColumns):
		return 1
	}
	return 0
}

// withRoomForQuantiles returns a copy of r with an entry for each quantile, in the
// lists that r lacks and a later period may have.
func withRoomForQuantiles(r *client.PeriodReport) *client.PeriodReport {
	r = proto.CloneOf(r)
	n := cmp.Or(len(r.GetSettings().GetDetail().GetQuantiles()), len(defaults.Quantiles()))
	r.Estimate = &client.QueueEstimate{Quantiles: slices.Repeat([]*client.EstimatedQuantile{{}}, n)}
	if r.GetSettings().GetBufferUnknown() {
		measures := &client.Measures{Quantiles: slices.Repeat([]*client.Quantile{{}}, n)}
		r.Independent = &client.ModelReport{End: measures, Average: measures}
		r.Correlated = r.GetIndependent()
	}
	r.Observed = &client.Observed{Quantiles: slices.Repeat([]*client.ObservedQuantile{{}}, n)}
	for _, m := range []*client.ModelReport{r.GetIndependent(), r.GetCorrelated()} {
		if m != nil {
			m.TrafficWaitSeconds = &client.TrafficWait{Quantiles: slices.Repeat([]*client.TimeQuantile{{}}, n)}
		}
	}
	return r
}

// placeholder reports whether a column of r holds a zero that stands for no figure.
func placeholder(r *client.PeriodReport, column string) bool {
	uncounted := r.GetDevice().GetLossRatio() == nil
	switch {
	case column == "device.dropped_bits":
		return uncounted
	case column == "device.dropped_packets":
		return uncounted || r.GetDevice().GetDroppedPackets() == 0 && r.GetDevice().GetDroppedBits() > 0
	case column == "observed.peak_rate_bits_per_second", strings.HasPrefix(column, possibleLossColumns):
		return false
	}
	return r.GetSettings().GetBufferUnknown() && (column == "independence_holds" || strings.HasPrefix(column, "observed."))
}

// addColumns adds a column for each figure within m, which lies at path.
func (s *sheet) addColumns(prefix string, path []step, m protoreflect.Message) {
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
		case kind == "", kind == "DoubleValue", kind == "Duration", kind == "Note":
			s.columns = append(s.columns, csvColumn{name, to(0)})
		case kind == "Settings", kind == "DistributionBracket":
		case kind == "Burst": // a later row may have more than this one
			for j := range maxBursts {
				s.addColumns(name+"."+strconv.Itoa(j)+".", to(j), new(client.Burst).ProtoReflect())
			}
		case f.IsList():
			list := m.Get(f).List()
			for j := range list.Len() {
				entry := name + "." + strconv.Itoa(j)
				if kind == "CurvePoint" { // each has a row of its own
					entry = name
				}
				s.addColumns(entry+".", to(j), list.Get(j).Message())
			}
		default:
			s.addColumns(name+".", to(0), m.Get(f).Message())
		}
	}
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
	case f.Message() != nil && f.Message().Name() == "Duration":
		return fmt.Sprint(v.Message().Interface().(*durationpb.Duration).AsDuration().Seconds())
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
