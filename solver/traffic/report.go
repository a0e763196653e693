package traffic

import "github.com/qbound/qbound/solver/queue"

// A Report is what is known about one period.
type Report struct {
	// Period has what the link was offered: its Bits include the device's drops.
	Period
	Observed Observed
	// Possible is what could have happened inside the slots.
	Possible Possible
	Device   Device
	// Models holds each model's bounds, or nil if it was not asked for or the buffer
	// is unknown.
	Models [2]*queue.Result
	// Order says whether the independent model's assumption fails.
	Order Order
	// Leading is the model to act on: Correlated if the order matters, and
	// otherwise Independent, which reaches further into the tail. If only one was
	// asked for, it leads.
	Leading Model
	// Verdict comes from the device's counts, as far as they decide it. Otherwise it
	// is Violated if the replay broke the objective, and else the verdict on the
	// leading model's average; but where the slots may hide a violation, Met also
	// needs proof from Possible. With no objective it is Met.
	Verdict  queue.Verdict
	Evidence Evidence
	Doubts   Doubts
	Delay    DelayCaution
	// Headroom, if asked for, is the largest factor, to 1%, by which every sample
	// could be multiplied with the verdict Met. Where that takes proof,
	// HeadroomCeiling is the factor for the replay, which the truth is at most.
	// Otherwise that is zero.
	Headroom, HeadroomCeiling float64
	// Estimate is nil with nothing to estimate from.
	Estimate *Estimate
}

// leading returns the model to act on.
func (s Settings) leading(o Order) Model {
	models := s.models()
	switch {
	case len(models) == 0:
		return Independent
	case o.Matters:
		return models[len(models)-1]
	}
	return models[0]
}
