package wire

// This file words the solver's doubts as notes.

import (
	"slices"
	"strings"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

func (s *Settings) reportNotes(r *traffic.Report) []*qboundv1.Note {
	drain := s.drainTime()
	notes := slices.Concat(readingNotes(r.Doubts.CoarseReadings, r.Resolution, s.Slot), orderNotes(r, s.RED != nil), s.doubtNotes("in "+brief(drain), r.Doubts))
	notes = append(notes, s.delayNotes(r.Delay)...)
	if s.BufferUnknown {
		notes = append(notes, notef(qboundv1.NoteKind_NOTE_KIND_UNKNOWN_BUFFER,
			"The buffer's size is unknown, so the queue was neither replayed nor modelled.")...)
	}
	switch open := r.Doubts.LossOpen || r.Doubts.DelayOpen; {
	case s.Objective == traffic.Objective{}:
	case r.Evidence == traffic.Insufficient && r.Observed.Slots == 0:
		notes = append(notes, notef(qboundv1.NoteKind_NOTE_KIND_UNPROVEN, "No slot is known. To settle it, send the period's samples.")...)
	case r.Evidence == traffic.Insufficient:
		finer := "slots of a packet or so"
		if drain > 0 {
			finer = "slots of at most " + brief(drain)
		}
		if r.Doubts.HiddenWait && s.slotForWait() < drain {
			finer = "slots of at most " + brief(s.slotForWait())
		}
		notes = append(notes, s.unprovenNotes(finer, r.Doubts, r.Device)...)
	case r.Evidence == traffic.FineSlots && r.Verdict == queue.Met && open && !s.EvenSlots && s.RED == nil:
		notes = append(notes, worstCaseNotes(r)...)
	}
	return notes
}

func (s *Settings) drainTime() time.Duration {
	return time.Duration(ratio(s.Buffer, s.Capacity) * float64(time.Second))
}

func worstCaseNotes(r *traffic.Report) []*qboundv1.Note {
	const kind, rest = qboundv1.NoteKind_NOTE_KIND_WORST_CASE, "Shorter slots or --ingress-rate would narrow that."
	if r.Doubts.LossOpen {
		return notef(kind, "At the very worst, bursts inside the slots could lose %.3g%%, which breaks the objective. "+rest, 100*r.Possible.LossRatio.Upper)
	}
	return notef(kind, "At the very worst, bursts inside the slots could make the wait too long. "+rest)
}

// doubtNotes says how the samples may flatter a link, whose buffer drains as said.
func (s *Settings) doubtNotes(drains string, d traffic.Doubts) (notes []*qboundv1.Note) {
	add := func(applies bool, kind qboundv1.NoteKind, format string, args ...any) {
		if applies {
			notes = append(notes, notef(kind, format, args...)...)
		}
	}
	carried := "The samples are what the link sent, not what it was offered."
	if d.LooksCarried {
		carried = "The samples look like what a busy port sent, not what it was offered."
	}
	partial := "The device's drops are not known slot by slot for the whole period"
	if s.PartialDrops {
		partial = "The device's counter may leave out some of this queue's drops"
	}
	assumed := "Figures take a packet to be " + wording.Count(defaults.PacketBits/8, "byte") + "."
	if s.MaxDroppedPacketBits > 0 {
		assumed = "Figures take each drop to be one packet, but the device may count a batch of packets as one."
	}
	add(d.NarrowCounter, qboundv1.NoteKind_NOTE_KIND_NARROW_COUNTER,
		"The counter seems to be a 32-bit one, and could go right round between two readings unseen. The traffic may be far more than it shows.")
	add(d.CoarseSlots, qboundv1.NoteKind_NOTE_KIND_COARSE_SLOTS,
		"A slot lasts %v, but the buffer drains %s. Bursts inside a slot are invisible, so real loss and delay may be higher than the replay's.", brief(s.Slot), drains)
	add(d.HiddenWait && d.DelayOpen && s.EvenSlots, qboundv1.NoteKind_NOTE_KIND_HIDDEN_WAIT,
		"Waits are read at the end of each slot of %v, and keep to the limit of %v there. With those in between, even traffic breaks it.",
		brief(s.Slot), brief(s.Objective.MaxTrafficDelay))
	add(d.HiddenWait && d.DelayOpen && !d.CoarseSlots && !s.EvenSlots, qboundv1.NoteKind_NOTE_KIND_HIDDEN_WAIT,
		"A slot lasts %v, and a burst inside one can wait about that much longer than the replay shows. That could break the limit of %v.",
		brief(s.Slot), brief(s.Objective.MaxTrafficDelay))
	add(d.Carried, qboundv1.NoteKind_NOTE_KIND_CARRIED_LOAD, "%s That shows no backlog even while the port drops.", carried)
	add(d.CapacityExceeded, qboundv1.NoteKind_NOTE_KIND_CAPACITY_EXCEEDED,
		"The port sent more than this capacity allows, so its samples and counts are of a faster one, and prove nothing of this.")
	add(d.PartialDrops, qboundv1.NoteKind_NOTE_KIND_PARTIAL_DROPS, "%s, so they can show a violation, but prove no more.", partial)
	add(d.PacketSize, qboundv1.NoteKind_NOTE_KIND_ASSUMED_PACKET_SIZE, "%s The verdict allows for any size.", assumed)
	add(d.IngressExceeded, qboundv1.NoteKind_NOTE_KIND_INGRESS_EXCEEDED,
		"A slot or the peak queue was more than the ingress rate allows, so that rate was ignored. It must be the sum of every port that feeds the queue.")
	add(d.ProfileMismatch, qboundv1.NoteKind_NOTE_KIND_PROFILE_MISMATCH,
		"The samples do not look like the burst profile, so its estimate may mislead. Make a profile of this link at a like load.")
	return notes
}

// unprovenNotes says what evidence would settle a verdict or a size, such as those
// finer slots.
func (s *Settings) unprovenNotes(finerSlots string, d traffic.Doubts, device traffic.Device) []*qboundv1.Note {
	if d.SteepRise { // no other evidence helps until then
		return notef(qboundv1.NoteKind_NOTE_KIND_UNPROVEN, "To settle it, give the sum of the ports that feed the queue (--ingress-rate).")
	}
	var mends []string
	add := func(applies bool, mend string) {
		if applies {
			mends = append(mends, mend)
		}
	}
	tooLong := d.CoarseSlots || d.HiddenWait
	mayBurst := tooLong && !s.EvenSlots
	counted, smoothed := device.Counted > 0, mayBurst || d.CoarseReadings
	batches := s.MaxDroppedPacketBits > 0 && device.DroppedPackets > 0
	offered := !d.Carried && !counted || s.OfferedLoad
	add(d.NarrowCounter, "read a 64-bit counter")
	add(d.PacketSize && batches, "give the mean size of what the device counts as one drop (--packet-size)")
	add(d.PacketSize && !batches, "give the packets' mean size (--packet-size)")
	add(d.PacketSize && !batches && device.DroppedPackets > 0, "count the packets sent (--packets-column)")
	add(d.LossOpen && !counted, "give the device's drops (--drops-column)")
	add(d.LossOpen && d.PartialDrops, "read this queue's own drop counter at every poll")
	add(counted && s.Capacity == 0 || d.CapacityExceeded, "give the capacity that the port had (--capacity)")
	add((d.DelayOpen || counted && s.BufferUnknown) && device.Peaks == 0, "give the device's peak queue (--peak-queue-column)")
	add(s.BufferUnknown, "give the buffer's size (--buffer)")
	add(!offered, "measure before the queue")
	add(d.LooksCarried, "say that the samples are offered load (--offered-load)")
	add(offered && tooLong, "measure in "+finerSlots)
	add(offered && d.CoarseReadings && !d.Beat, "read the counter once a slot")
	add(offered && d.Beat, "read the counter at a multiple of its refresh interval")
	add(offered && smoothed && s.Ingress == 0, "limit the bursts' rate (--ingress-rate)")
	add(offered && mayBurst && !d.CoarseReadings, "assume even traffic (--within-slots even)")
	add(mends == nil, "measure before the queue, in slots shorter than the buffer takes to drain")
	if n := len(mends) - 1; n > 0 {
		mends[n] = "or " + mends[n]
	}
	return notef(qboundv1.NoteKind_NOTE_KIND_UNPROVEN, "To settle it, %s.", strings.Join(mends, ", "))
}
