package wire

import (
	"fmt"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/solver/traffic"
)

func notef(kind qboundv1.NoteKind, format string, args ...any) []*qboundv1.Note {
	return []*qboundv1.Note{{Kind: kind, Text: fmt.Sprintf(format, args...)}}
}

// orderNotes says why independence does not hold, if it does not.
func orderNotes(r *traffic.Report) []*qboundv1.Note {
	if !r.Order.Matters {
		return nil
	}
	const kind = qboundv1.NoteKind_NOTE_KIND_ORDER_MATTERS
	own, shuffled := r.Order.Own, r.Order.Shuffled
	percent := func(lost float64) float64 { return 100 * lost / r.Observed.Arrived }
	switch {
	case own.Lost > 2*shuffled.Lost:
		return notef(kind, "The traffic is bursty: in order its slots lose %.3g%%, and shuffled %.3g%%.", percent(own.Lost), percent(shuffled.Lost))
	case shuffled.Lost > 2*own.Lost && own.MeanQueue < 1.1*shuffled.MeanQueue:
		return notef(kind, "The traffic is regular: in order its slots lose %.3g%%, and shuffled %.3g%%.", percent(own.Lost), percent(shuffled.Lost))
	case own.MeanQueue > shuffled.MeanQueue:
		return notef(kind, "The traffic is bursty: in order its slots queue %s times as much as shuffled.", times(own.MeanQueue/shuffled.MeanQueue))
	}
	return notef(kind, "The traffic is regular: shuffled, its slots queue %s times as much as in order.", times(shuffled.MeanQueue/own.MeanQueue))
}

func times(factor float64) string {
	if factor < 100 {
		return fmt.Sprintf("%.3g", factor)
	}
	return fmt.Sprintf("%.0f", factor)
}

// sampleNotes says how samples that reach peak may flatter a link.
func sampleNotes(s traffic.Settings, peak float64) (notes []*qboundv1.Note) {
	if s.CoarseSlots() {
		drain := time.Duration(s.Buffer / s.Capacity * float64(time.Second))
		notes = notef(qboundv1.NoteKind_NOTE_KIND_COARSE_SLOTS,
			"A slot lasts %v, but the buffer drains in %v. Bursts inside a slot are invisible, so real loss and delay may be higher.", s.Slot, drain)
	}
	if s.LooksCarried(peak) {
		notes = append(notes, notef(qboundv1.NoteKind_NOTE_KIND_CARRIED_LOAD,
			"The samples reach the capacity but never pass it, like what a port sent. That shows no backlog even while the port drops: measure before the queue, or add the dropped octets.")...)
	}
	return notes
}

func unknownNotes(periods int) []*qboundv1.Note {
	if periods == 0 {
		return nil
	}
	return notef(qboundv1.NoteKind_NOTE_KIND_UNKNOWN_PERIODS, "No slot is known in %d of the periods. The answer passes over them.", periods)
}
