package ranges

import (
	"strings"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// Lost is some of a link's slots and reports, the latter by their periods.
type Lost struct{ Slots, Reports Set }

// LostOf returns what a message names.
func LostOf(m *qboundv1.Lost) Lost { return Lost{Of(m.GetSlots()), Of(m.GetReports())} }

// Any reports whether l names anything.
func (l Lost) Any() bool { return len(l.Slots)+len(l.Reports) > 0 }

// Union returns what either names.
func (l Lost) Union(other Lost) Lost {
	return Lost{l.Slots.Union(other.Slots), l.Reports.Union(other.Reports)}
}

// Without returns what l names and other does not.
func (l Lost) Without(other Lost) Lost {
	return Lost{l.Slots.Without(other.Slots), l.Reports.Without(other.Reports)}
}

// String writes "slots 10 to 19, and the report of period 3".
func (l Lost) String() string {
	var parts []string
	for _, part := range [...]struct {
		set          Set
		one, several string
	}{{l.Slots, "slot ", "slots "}, {l.Reports, "the report of period ", "the reports of periods "}} {
		switch s := part.set; {
		case len(s) == 1 && s[0].End == s[0].First+1:
			parts = append(parts, part.one+s.String())
		case len(s) > 0:
			parts = append(parts, part.several+s.String())
		}
	}
	return strings.Join(parts, ", and ")
}
