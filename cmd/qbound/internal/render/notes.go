package render

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/internal/evidence"
	"github.com/qbound/qbound/internal/wording"
)

const limitedGrid = "a limit on the grid or on the work stopped the solve early. The brackets hold, but may be wide. " +
	"A higher --max-cells narrows them if the limit was on the grid."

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
		"unfit",
		func(r *client.PeriodReport) bool {
			return orderMatters(r) && r.GetLeadingModel() == client.ModelIndependent
		},
		"independence does not hold, and only the independent model was solved. Its figures are no guarantee.",
	},
	{
		"replay",
		onlyReplayViolates,
		"the replay broke the objective, so the verdict is violated whatever the model's bounds are.",
	},
	{
		// The correlated model takes a few long steps, and often ends uncoupled.
		"uncoupled",
		func(r *client.PeriodReport) bool {
			return evidence.Known(r) && r.GetLeadingModel() == client.ModelIndependent && !r.GetIndependent().GetCoupled()
		},
		"the model's queue is not proven to have settled, so it may still depend on how the period began. The brackets hold.",
	},
	{
		"limited",
		func(r *client.PeriodReport) bool { return leading(r).GetGrid().GetLimited() },
		limitedGrid,
	},
}

// onlyReplayViolates reports whether the verdict is violated although the
// leading model's upper bounds, which the row shows, are within the objective.
func onlyReplayViolates(r *client.PeriodReport) bool {
	return r.GetVerdict() == client.VerdictViolated && r.GetEvidence() != client.EvidenceDevice &&
		evidence.SlotsSuffice(r) && modelWithin(r, (*client.Bracket).GetUpper)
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

// Notes gathers the caveats and the server's notes of a link's periods, to give
// each kind once.
type Notes struct {
	omitted []client.NoteKind // those that the answer says itself
	periods uint64
	counts  [len(caveats)]uint64
	kinds   []noteCount // in the order that they came
	samples *client.SampleCounts
}

// A noteCount is the first note of a kind, and the periods that had that kind.
type noteCount struct {
	first   *client.Note
	periods uint64
}

// NewNotes returns the notes for an answer in format f. They leave out what that
// answer says itself.
func NewNotes(f Format) *Notes {
	if f != Table {
		return new(Notes)
	}
	return &Notes{omitted: []client.NoteKind{client.NoteOrderMatters, client.NoteNoBufferHelps, client.NoteUnproven, client.NoteAssumedIngress}}
}

// NewLiveNotes is [NewNotes] for [LiveReports] and [Events], which have no summary.
func NewLiveNotes(f Format) *Notes {
	if f != Table {
		return new(Notes)
	}
	return &Notes{omitted: []client.NoteKind{client.NoteUnproven}}
}

// Add takes account of r.
func (n *Notes) Add(r *client.PeriodReport) {
	n.periods++
	for i, c := range caveats {
		if c.applies(r) {
			n.counts[i]++
		}
	}
	n.count(r.GetNotes(), 1)
}

// Fresh takes account of r, and returns, in whole lines, its notes of the kinds
// that no earlier report had. It suits reports that have no end.
func (n *Notes) Fresh(link string, r *client.PeriodReport) string {
	kinds, counts := len(n.kinds), n.counts
	n.Add(r)
	var b bytes.Buffer
	where := fmt.Sprintf(" (link %q, first in period %d): ", link, r.GetPeriod())
	for _, c := range n.kinds[kinds:] {
		paragraph(&b, noteLabel(c.first)+where+c.first.GetText())
	}
	for i, c := range caveats {
		if counts[i] == 0 && n.counts[i] > 0 {
			paragraph(&b, "note: "+c.mark+where+c.meaning)
		}
	}
	return b.String()
}

// SetCounts takes account of what was amiss with the samples.
func (n *Notes) SetCounts(c *client.SampleCounts) {
	n.samples = c
}

// AddEnvelope takes account of e.
func (n *Notes) AddEnvelope(e *client.Envelope) {
	n.count(e.GetNotes(), 0)
}

func (n *Notes) count(notes []*client.Note, periods uint64) {
	for _, note := range notes {
		kind := note.GetKind()
		if slices.Contains(n.omitted, kind) {
			continue
		}
		if i := slices.IndexFunc(n.kinds, func(c noteCount) bool { return c.first.GetKind() == kind }); i >= 0 {
			n.kinds[i].periods += periods
		} else {
			n.kinds = append(n.kinds, noteCount{note, periods})
		}
	}
}

// String returns a note for each kind that applied, in whole lines.
func (n *Notes) String() string {
	var b bytes.Buffer
	if amiss := countsPhrase(n.samples); amiss != "" {
		paragraph(&b, "note: the readings had "+amiss+".")
	}
	for _, c := range n.kinds {
		label := noteLabel(c.first)
		if c.periods > 0 {
			label += " (" + wording.OutOf(c.periods, n.periods, "period") + ")"
		}
		paragraph(&b, label+": "+c.first.GetText())
	}
	for i, c := range caveats {
		if n.counts[i] > 0 {
			paragraph(&b, fmt.Sprintf("note: %s (%s): %s", c.mark, wording.OutOf(n.counts[i], n.periods, "period"), c.meaning))
		}
	}
	return b.String()
}

func noteLabel(note *client.Note) string {
	if name := evidence.NoteName(note.GetKind()); name != "" {
		return "note: " + strings.ReplaceAll(name, "_", " ")
	}
	return "note"
}

// noteOf returns the text of the first note of a kind, or nothing.
func noteOf(notes []*client.Note, kind client.NoteKind) string {
	for _, note := range notes {
		if note.GetKind() == kind {
			return note.GetText()
		}
	}
	return ""
}

// SizeNotes returns the notes of r that format f does not show, in whole lines.
func SizeNotes(f Format, r *client.SizeResponse) string {
	n := NewNotes(f)
	n.count(r.GetNotes(), 0)
	n.SetCounts(r.GetCounts())
	return n.String()
}

// GridNote returns a note, in whole lines, if a limit stopped the solve on g early.
func GridNote(g *client.Grid) string {
	if !g.GetLimited() {
		return ""
	}
	var b bytes.Buffer
	paragraph(&b, "note: "+limitedGrid)
	return b.String()
}
