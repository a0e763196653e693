package chart

import (
	"slices"
	"strings"

	"github.com/qbound/qbound/client"
)

// cautions are the reasons that a picture may look better than the truth. They
// go on the picture, which will be shown without its notes.
type cautions []string

func (c *cautions) add(reason string) {
	if !slices.Contains(*c, reason) {
		*c = append(*c, reason)
	}
}

func (c *cautions) addNotes(notes []*client.Note) {
	for _, note := range notes {
		switch note.GetKind() {
		case client.NoteCoarseSlots:
			c.add("coarse slots")
		case client.NoteHiddenWait:
			c.add("waits hidden in the slots")
		case client.NoteLateTraffic:
			c.add("more traffic late than time")
		case client.NoteMetByDropping:
			c.add("a delay met by dropping")
		case client.NoteCoarseReadings:
			c.add("coarse readings")
		case client.NoteNarrowCounter:
			c.add("a 32-bit counter")
		case client.NoteCarriedLoad:
			c.add("signs of carried load")
		case client.NotePartialDrops:
			c.add("drops counted in part")
		case client.NoteAssumedPacketSize:
			c.add("an assumed packet size")
		case client.NoteCapacityExceeded:
			c.add("samples of a faster port")
		case client.NoteProfileMismatch:
			c.add("a profile unlike this traffic")
		}
	}
}

func (c cautions) String() string {
	if len(c) == 0 {
		return ""
	}
	return "Some figures may look better than the truth: " + strings.Join(c, "; ") + "."
}
