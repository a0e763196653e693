package traffic

// This file has the one decision that a verdict, a headroom and a size all follow.

import "github.com/qbound/qbound/solver/queue"

// Evidence is what a verdict rests on.
type Evidence int

// The kinds of evidence.
const (
	FineSlots    Evidence = iota // slots no longer than the buffer takes to drain
	AssumedEven                  // Settings.EvenSlots
	Range                        // every arrangement inside the slots, or for Violated the even one
	DeviceCounts                 // the device's drops or peak queue
	Insufficient                 // too little, so the verdict is Undecided
)

// lossOf and delayOf return the two parts of an objective.
func lossOf(o queue.Objective) queue.Objective { return queue.Objective{MaxLoss: o.MaxLoss} }

func delayOf(o queue.Objective) queue.Objective {
	o.MaxLoss = 0
	return o
}

// byDevice returns the parts of the objective that the device's counts do not prove,
// and whether they show it to be broken. A peak queue cannot: it may have been brief.
func (v *survey) byDevice(o queue.Objective) (rest queue.Objective, broken bool) {
	d := v.device
	if d.Counted > 0 && o.MaxLoss > 0 && d.Possible.Lower > o.MaxLoss {
		return o, true
	}
	// A faster port that met the objective is no proof for this one, and counts that leave
	// out the worst step are none either.
	if v.doubts.CapacityExceeded || v.doubts.SteepRise {
		return o, false
	}
	if d.Counted > 0 && d.Possible.Upper <= o.MaxLoss {
		o = delayOf(o)
	}
	if d.Peaks > 0 && o.JudgeFigures(queue.Bracket{}, queue.Bracket{Upper: d.late}) == queue.Met {
		o.MaxQueue, o.Quantile = 0, 0
	}
	if d.Peaks > 0 && o.JudgeTraffic(queue.Bracket{Upper: d.lateTraffic}) == queue.Met {
		o.MaxTrafficQueue, o.TrafficQuantile = 0, 0
	}
	return o, false
}

// proves reports whether the objective was met, with no trust in the slots.
func (v *survey) proves(o queue.Objective) bool {
	rest, broken := v.byDevice(o)
	return !broken && v.observed.Slots > 0 && v.proof.meets(rest)
}

// open returns the survey's doubts, with the parts of the objective that lack proof.
func (v *survey) open(o queue.Objective) Doubts {
	d := v.doubts
	d.LossOpen, d.DelayOpen = o.MaxLoss > 0 && !v.proves(lossOf(o)), delayOf(o) != queue.Objective{} && !v.proves(delayOf(o))
	return d
}

// decide returns the verdict on a period. It calls model for the leading model's
// result, but only if the verdict rests on that. It may add to v's doubts.
//
// The device's counts are measurements, and come first. The replay and the model take
// traffic as even inside each slot, which loses least. So a violation by them always
// stands, but where slots may hide bursts or drops, they need proof to show more.
func (l *pipeline) decide(v *survey, model func() (*queue.Result, error)) (queue.Verdict, Evidence, error) {
	objective := l.Solver.Objective
	rest, broken := v.byDevice(objective)
	proof := Range
	if rest != objective {
		proof = DeviceCounts
	} else if l.EvenSlots && !v.possible.meets(rest) {
		proof = AssumedEven
	}
	switch {
	case broken:
		return queue.Violated, DeviceCounts, nil
	case rest == queue.Objective{}:
		return queue.Met, proof, nil
	case l.BufferUnknown && v.proves(objective):
		return queue.Met, proof, nil
	case l.BufferUnknown:
		return queue.Undecided, Insufficient, nil
	}

	if rest.TrafficQuantile == 0 { // the device has settled it
		v.doubts.HiddenWait = false
	}
	verdict := queue.Violated
	if v.observed.meets(rest) {
		result, err := model()
		if err != nil {
			return queue.Undecided, Insufficient, err
		}
		slots := len(v.period.Bits)
		verdict = rest.JudgePeriod(l.queue, result, slots)
		if strict := l.withMargin(rest); strict != rest && verdict == queue.Met {
			v.doubts.HiddenWait = !v.observed.meets(strict) || strict.JudgePeriod(l.queue, result, slots) != queue.Met
		}
		if l.EvenSlots && verdict == queue.Met {
			v.doubts.HiddenWait = rest.JudgeTraffic(queue.Bracket{Upper: v.observed.lateEvenTraffic()}) != queue.Met
		}
	}
	switch {
	case v.observed.Slots == 0 && verdict != queue.Met:
		return verdict, Insufficient, nil
	case v.trustsSlots() && l.EvenSlots && (l.withMeanService(v.observed).CoarseSlots() || rest.TrafficQuantile > 0 && l.longForWait()):
		return verdict, AssumedEven, nil
	case v.trustsSlots():
		return verdict, FineSlots, nil
	case verdict != queue.Violated && !l.slotsOnly && v.proves(objective):
		return verdict, proof, nil
	// With packets of another size, the replay would have had another buffer or load.
	case verdict == queue.Violated && (!v.doubts.PacketSize || rest.MaxLoss > 0 && v.possible.LossRatio.Lower > rest.MaxLoss):
		return verdict, Range, nil
	}
	return queue.Undecided, Insufficient, nil
}
