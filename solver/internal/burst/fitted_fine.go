package burst

import (
	"math"
	"time"
)

// fine draws each class's bursts, and then scales them all until a replay on today's port
// loses what the model does. A sample this short would not do so by itself, where loss
// is rare.
func (f *fitted) fine(t *Traffic, m mix) (time.Duration, []float64) {
	rate := m.total / m.known / t.slot.Seconds()
	slot, repeat := f.fineSlot(m, rate, t.slot)
	s := f.drawSteps(m, rate, maxFine/repeat, slot.Seconds()*float64(repeat))
	want := t.LossRatio(m.from, m.to, f.today.Capacity, f.today.Buffer) * s.total
	volumes := s.volumesAt(scaleFor(want, func(scale float64) float64 {
		return s.lostAt(scale, f.today.Capacity*s.seconds, f.today.Buffer)
	}))
	if repeat == 1 {
		return slot, volumes
	}
	bits := make([]float64, 0, maxFine)
	for _, volume := range volumes {
		for range repeat {
			bits = append(bits, volume/float64(repeat))
		}
	}
	return slot, bits
}

// scaleFor returns a scale at which what is lost is just short of what is wanted. Loss need
// not rise steadily with the scale, so it looks for a crossing close to 1.
func scaleFor(want float64, lost func(scale float64) float64) float64 {
	const (
		reach = 1 << 24
		// The search ends when the scale, or the loss, is known to this share.
		scalePrecision, lossPrecision = 0x1p-14, 1e-3
	)
	low, high, atLow := 1.0, 1.0, lost(1)
	atHigh := atLow
	for low > 1.0/reach && atLow > want {
		low, high, atHigh = low/2, low, atLow
		atLow = lost(low)
	}
	for want > 0 && high < reach && atHigh <= want {
		low, high, atLow = high, high*2, atHigh
		atHigh = lost(high)
	}
	// The logarithm of the loss is about a straight line in 1/scale. To follow it is much
	// faster than to bisect, but may creep, so every fourth step bisects.
	aim := want * (1 - lossPrecision/2)
	for step := 1; high-low > scalePrecision*low && (want == 0 || atLow < want*(1-lossPrecision)); step++ {
		share := math.Log(aim/atLow) / math.Log(atHigh/atLow)
		if step%4 == 0 || !(share > 0 && share < 1) {
			share = 0.5
		}
		scale := 1 / ((1-share)/low + share/high)
		if at := lost(scale); at > want {
			high, atHigh = scale, at
		} else {
			low, atLow = scale, at
		}
	}
	return low
}

// fineSlot returns a slot no longer than a poll, and how many of them a burst lasts.
func (f *fitted) fineSlot(m mix, rate float64, poll time.Duration) (slot time.Duration, repeat int) {
	const (
		// A step at the ingress rate, and an average class's part of the sample, must each
		// be able to fill the buffer this many times.
		fills     = 8
		maxRepeat = 256
	)
	classes := 0.0
	for _, polls := range m.polls {
		classes += min(polls, 1)
	}
	amount := fills * (f.today.Buffer + f.overflow)
	seconds := max(f.short, amount/(f.today.Ingress-f.today.Capacity), classes*amount/rate/maxFine, 1e-6)
	if seconds < poll.Seconds() {
		return time.Duration(seconds * float64(time.Second)), 1
	}
	return poll, int(min(math.Ceil(seconds/poll.Seconds()), maxRepeat))
}
