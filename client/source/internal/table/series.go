package table

import (
	"fmt"

	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/internal/wording"
)

// Series names the main column, with the current row's cells in any columns that
// say whose traffic it is, as in: "bytes", where "port" is "eth0". Packets are summed
// whatever their labels.
func (t *Table) Series() string {
	text := t.label(t.value)
	for i, cell := range t.row {
		if i != t.value && seriesName().MatchString(looseName(t.name(i))) && t.options.Kind != measure.Packets {
			text += fmt.Sprintf(", where %s is %s", t.label(i), wording.Quote(cell))
		}
	}
	return text
}
