// Package burst estimates the traffic inside a router's polls.
//
// A router is polled every few seconds or minutes and its buffer drains in
// milliseconds, so the polls' volumes say little about loss. [Fit] takes the missing
// detail from the drops and peak queues that the device counted, and [Profile.Fill]
// from a short fine measurement of the same link. Both give estimates, never bounds.
// docs/estimates.md has their measured spread.
//
// Amounts are in bits and rates in bit/s. The same input gives the same result.
package burst

import (
	"fmt"
	"math"
	"time"

	"github.com/qbound/qbound/internal/wording"
)

const (
	// maxFine is the most slots that Traffic.Fine returns.
	maxFine = 1 << 16
	// maxAmount is far above any real amount or rate, and low enough that sums and
	// products of amounts cannot overflow. Volumes under minAmount count as idle.
	maxAmount = 1e100
	minAmount = 1e-100
)

// A Port is a queue with a constant capacity.
type Port struct {
	Capacity, Buffer float64
	// Ingress is the fastest that traffic can arrive, or 0 if that is unknown.
	Ingress float64
}

// Polls are a device's counts over consecutive slots. NaN stands for an unknown value.
type Polls struct {
	Slot time.Duration
	// Offered is what was sent plus what was dropped, in each poll.
	Offered []float64
	// Dropped and PeakQueue are nil, or have one value for each poll.
	Dropped, PeakQueue []float64
}

func (p Polls) validate() error {
	if p.Slot <= 0 {
		return fmt.Errorf("the time between polls is %v, but must be above zero", p.Slot)
	}
	for _, counts := range []struct {
		name   string
		values []float64
	}{{"offered volume", p.Offered}, {"dropped volume", p.Dropped}, {"peak queue", p.PeakQueue}} {
		if counts.values != nil && len(counts.values) != len(p.Offered) {
			return fmt.Errorf("%s for %s", wording.Count(len(counts.values), counts.name), wording.Count(len(p.Offered), "poll"))
		}
		if err := validateAmounts(counts.name, counts.values); err != nil {
			return err
		}
	}
	return nil
}

// validateAmounts lets unknown values pass.
func validateAmounts(name string, values []float64) error {
	for i, v := range values {
		if v < 0 || v > maxAmount {
			return fmt.Errorf("the %s of slot %s is %g, but must be from 0 to %g", name, wording.Number(i+1), v, maxAmount)
		}
	}
	return nil
}

func validateSetting(name string, value float64) error {
	if value < 0 || math.IsNaN(value) {
		return fmt.Errorf("the %s is %g, but must be zero or more", name, value)
	}
	return nil
}

// limit brings a port's setting, which may be infinite, within the range of amounts.
func limit(value float64) float64 {
	if value > 0 {
		return min(value, maxAmount)
	}
	return 0
}

// busy reports whether a poll's volume is known, and above zero.
func busy(volume float64) bool { return volume >= minAmount }

// Traffic is an estimate of what arrived inside each poll. It is safe for concurrent use.
//
// Its methods take the polls [from, to), cut to those that exist. They leave out polls
// of unknown volume.
type Traffic struct {
	slot    time.Duration
	offered []float64
	// Polls that are alike form a class, which is solved once. class has one entry
	// for every join polls.
	join    int
	class   []int32
	classes int
	model   model
}

// A model describes the traffic inside a poll of each class.
type model interface {
	// lossRatio returns the share of a class's volume that a port loses.
	lossRatio(class int, capacity, buffer float64) float64
	// shareAbove returns the share of a class's time with more than level queued.
	// The level is at least 0, and under the buffer.
	shareAbove(class int, capacity, buffer, level float64) float64
	// fine returns slots that stand for a mix of t's polls, which has some volume.
	fine(t *Traffic, m mix) (time.Duration, []float64)
}

// A mix sums up a range of polls.
type mix struct {
	from, to      int
	offered       []float64 // by poll
	polls, volume []float64 // by class
	known         float64   // polls of known volume, the idle ones included
	total         float64   // their volume
}

func (t *Traffic) mix(from, to int) mix {
	m := mix{polls: make([]float64, t.classes), volume: make([]float64, t.classes)}
	to = min(max(to, 0), len(t.offered))
	from = min(max(from, 0), to)
	m.from, m.to, m.offered = from, to, t.offered[from:to]
	for i, volume := range m.offered {
		if math.IsNaN(volume) {
			continue
		}
		m.known++
		if class := t.class[(from+i)/t.join]; class != idle {
			m.polls[class]++
			m.volume[class] += volume
			m.total += volume
		}
	}
	return m
}

// LossRatio returns the share of the polls' volume that a port would lose. It never
// rises with the capacity or the buffer.
func (t *Traffic) LossRatio(from, to int, capacity, buffer float64) float64 {
	capacity, buffer = limit(capacity), limit(buffer)
	m := t.mix(from, to)
	if m.total == 0 {
		return 0
	}
	ratio := 0.0
	for class, volume := range m.volume {
		if volume > 0 {
			ratio += volume / m.total * t.model.lossRatio(class, capacity, buffer)
		}
	}
	// The model sees each poll alone, and so misses a queue that grows over several.
	even := queue{service: capacity * t.slot.Seconds(), buffer: buffer}
	even.offer(m.offered, 1)
	return min(1, max(ratio, even.lost/m.total))
}

// ShareAbove returns the share of the polls' time for which a port's queue would be
// above level. It never rises with the capacity or the level, and never falls as the
// buffer grows.
func (t *Traffic) ShareAbove(from, to int, capacity, buffer, level float64) float64 {
	if level < 0 {
		return 1
	}
	capacity, buffer, level = limit(capacity), limit(buffer), limit(level)
	m := t.mix(from, to)
	if m.total == 0 || level >= buffer {
		return 0
	}
	share := 0.0
	for class, polls := range m.polls {
		if polls > 0 {
			share += polls / m.known * t.model.shareAbove(class, capacity, buffer, level)
		}
	}
	even := queue{service: capacity * t.slot.Seconds(), buffer: buffer, level: level}
	even.offer(m.offered, 1)
	return min(1, max(share, even.above/m.known))
}

// TrafficAbove returns the share of the polls' delivered traffic that would find more than
// level queued. That is what the port sends in the time that ShareAbove gives.
func (t *Traffic) TrafficAbove(from, to int, capacity, buffer, level float64) float64 {
	above := t.ShareAbove(from, to, capacity, buffer, level)
	if above == 0 {
		return 0
	}
	m := t.mix(from, to)
	delivered := m.total * (1 - t.LossRatio(from, to, capacity, buffer))
	if late := above * m.known * limit(capacity) * t.slot.Seconds(); late > 0 && late < delivered {
		return late / delivered
	}
	return 1
}

// Fine returns at most 65,536 consecutive fine slots that stand for the polls: they
// have the polls' mean rate, and on today's port they lose about what LossRatio says.
// They are a sample, so they may last more or less time than the polls do, and a slot
// belongs to no poll in particular. There are none if no poll's volume is known.
func (t *Traffic) Fine(from, to int) (slot time.Duration, bits []float64) {
	m := t.mix(from, to)
	if m.total == 0 {
		return t.slot, make([]float64, min(int(m.known), maxFine))
	}
	return t.model.fine(t, m)
}
