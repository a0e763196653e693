package wire

import (
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A Resolution is the longest time that one difference of a counter was spread
// over, among some slots. The zero value suits volumes, which are not spread.
type Resolution struct {
	longest time.Duration
	cached  bool
}

// Add takes account of a stretch that holds some of the slots.
func (r *Resolution) Add(s *storagepb.Stretch) {
	if d := time.Duration(s.GetResolutionNanos()); d > r.longest || d == r.longest && s.GetCached() {
		r.longest, r.cached = d, s.GetCached()
	}
}

// coarse allows half a slot for a poller's jitter.
func (r Resolution) coarse(slot time.Duration) bool { return r.longest-slot > slot/2 }

func (r Resolution) notes(slot time.Duration) []*qboundv1.Note {
	if !r.coarse(slot) {
		return nil
	}
	cause := "Readings were up to %v apart"
	if r.cached {
		cause = "The device refreshed its counter as seldom as every %v"
	}
	return notef(qboundv1.NoteKind_NOTE_KIND_COARSE_READINGS,
		cause+", and a slot lasts %v. Traffic was spread evenly in between, so these figures are no bounds. A slot of %v is safe.",
		brief(r.longest), brief(slot), brief(safeSlot(r.longest)))
}

// safeSlot rounds d to two digits, so that readings 3.004 s apart give 3 s. That
// moves it by far less than coarse allows.
func safeSlot(d time.Duration) time.Duration {
	step := time.Duration(1)
	for d/step >= 100 {
		step *= 10
	}
	return d.Round(step)
}
