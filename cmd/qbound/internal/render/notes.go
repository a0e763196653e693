package render

import (
	"bytes"
	"fmt"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
)

const limitedGrid = "a limit stopped the grid from growing finer. The brackets hold, but are wide; " +
	"raise --max-cells, or set --unit."

// caveats lists what a reader should know about a period: the word that marks
// its row, and what that means.
var caveats = [...]struct {
	mark    string
	applies func(*client.PeriodReport) bool
	meaning string
}{
	{
		"short",
		(*client.PeriodReport).GetShort,
		"the samples ended before the period did.",
	},
	{
		"missing",
		func(r *client.PeriodReport) bool { return r.GetMissingSlots() > 0 },
		"some slots are unknown. They are passed over, and not taken as zero.",
	},
	{
		"uncoupled",
		func(r *client.PeriodReport) bool {
			return known(r) && r.GetIndependent() != nil && !r.GetIndependent().GetCoupled()
		},
		"the model's queue did not settle, so it still depends on how the period began. The brackets hold.",
	},
	{
		"limited",
		func(r *client.PeriodReport) bool { return r.GetIndependent().GetGrid().GetLimited() },
		limitedGrid,
	},
}

func marksOf(r *client.PeriodReport) []string {
	var marks []string
	for _, c := range caveats {
		if c.applies(r) {
			marks = append(marks, c.mark)
		}
	}
	return marks
}

// Notes gathers the caveats of a link's periods, to explain each one once.
type Notes struct {
	periods uint64
	counts  [len(caveats)]uint64
}

// Add takes account of r.
func (n *Notes) Add(r *client.PeriodReport) {
	n.periods++
	for i, c := range caveats {
		if c.applies(r) {
			n.counts[i]++
		}
	}
}

// String returns a note for each caveat that applied, in whole lines.
func (n *Notes) String() string {
	var b bytes.Buffer
	for i, c := range caveats {
		if n.counts[i] > 0 {
			paragraph(&b, fmt.Sprintf("note: %s (%s of %s): %s",
				c.mark, quantity.Count(n.counts[i]), counted(n.periods, "period"), c.meaning))
		}
	}
	return b.String()
}

// GridNote returns a note, in whole lines, if a limit kept g coarse.
func GridNote(g *client.Grid) string {
	if !g.GetLimited() {
		return ""
	}
	var b bytes.Buffer
	paragraph(&b, "note: "+limitedGrid)
	return b.String()
}
