// Package traffic turns a link's samples into bounds, period by period.
//
// Traffic is taken to be stationary within a period, and to change between
// periods. Each period's result follows from its own samples and the state that
// the last one left, so memory does not grow with the number of periods.
//
// Amounts are in bits. Bad input gets a *queue.InputError.
package traffic

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"time"

	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/solver/queue"
)

// maxPacketBits is past what a host hands to a queue as one packet.
const maxPacketBits = 8 << 18

// Settings describes a link, and how to analyse it.
type Settings struct {
	// Slot is the time that one sample covers.
	Slot time.Duration
	// Capacity is the rate at which the link sends, in bit/s.
	Capacity float64
	// Buffer is the most that can wait at the end of a slot, in bits.
	Buffer float64
	// VariableService says that each sample comes with what could be sent in its
	// slot, in place of Capacity.
	VariableService bool
	// BufferInPackets says that the buffer holds a number of packets, and that
	// Buffer is that many of PacketBits each, or of 1,500 bytes if that is zero.
	BufferInPackets bool
	// BufferUnknown says that Buffer, which must be zero, is not known. The queue is
	// then neither replayed nor modelled.
	BufferUnknown bool
	// PacketBits, unless zero, is the mean size of a packet.
	PacketBits float64
	// MaxDroppedPacketBits, unless zero, is the most that one dropped packet may stand
	// for: a Linux qdisc counts a whole batch of segments as one drop. PacketBits, if
	// set, takes its place.
	MaxDroppedPacketBits float64
	// Ingress, unless zero, is the fastest that traffic can arrive, in bit/s.
	Ingress float64
	// EvenSlots takes traffic as evenly spread inside each slot.
	EvenSlots bool
	// CarriedLoad says that the samples are what the link sent, and OfferedLoad that
	// they are what it was offered. With neither, they are taken as sent if they come
	// with drops, or look it.
	CarriedLoad, OfferedLoad bool
	// PartialDrops says that the device's count may leave out some of the queue's drops.
	PartialDrops bool
	// Profile, unless nil, is used to estimate the traffic inside slots.
	Profile *Profile
	// EstimateDistributions asks for the distributions of an Estimate.
	EstimateDistributions bool
	// RED, unless nil, refuses some traffic before the buffer is full. Only the
	// independent model has it, and the replay admits its mean share.
	RED *queue.RED
	// Period is a whole number of slots. Zero makes all samples one period.
	Period time.Duration
	// Models are the models to solve. Empty means both.
	Models []Model
	// RunLength is the length of the correlated model's runs, a whole number of
	// slots. Zero means a sixteenth of each period.
	RunLength time.Duration
	// Objective, unless zero, gives each period a verdict.
	Objective Objective
	// Headroom asks for Report.Headroom. It needs an objective.
	Headroom bool
	// Solver applies to each period. Its Objective is set from the one above.
	Solver queue.Options
}

// A Model says how a period's samples are taken to recur.
type Model int

const (
	// Independent draws each slot afresh from the period's samples.
	Independent Model = iota
	// Correlated draws runs of consecutive samples afresh, so bursts survive.
	Correlated
)

// An Objective is a limit on loss, on delay, or on both.
type Objective struct {
	// MaxLoss, unless zero, is the largest loss ratio.
	MaxLoss float64
	// MaxDelay, unless zero, is the longest wait behind the backlog for a share
	// Quantile of the slots. A zero Quantile means 0.99.
	MaxDelay time.Duration
	Quantile float64
	// MaxTrafficDelay, unless zero, is the longest such wait for a share Quantile of the
	// delivered traffic. Idle slots do not count towards it.
	MaxTrafficDelay time.Duration
}

// shortestDelay returns the stricter of o's limits on delay, or zero if it has none.
func (o Objective) shortestDelay() time.Duration {
	return min(cmp.Or(o.MaxDelay, o.MaxTrafficDelay), cmp.Or(o.MaxTrafficDelay, o.MaxDelay))
}

// limitsDelay reports whether o has either limit on delay.
func (o Objective) limitsDelay() bool { return o.shortestDelay() > 0 }

func (s Settings) models() []Model {
	if s.BufferUnknown {
		return nil
	}
	if s.RED != nil {
		return []Model{Independent}
	}
	if len(s.Models) == 0 {
		return []Model{Independent, Correlated}
	}
	return slices.Compact(slices.Sorted(slices.Values(s.Models)))
}

// objective returns the objective in the queue's own terms.
func (s Settings) objective() queue.Objective {
	o, quantile := queue.Objective{MaxLoss: s.Objective.MaxLoss}, cmp.Or(s.Objective.Quantile, defaults.DelayQuantile)
	if s.Objective.MaxDelay > 0 {
		o.MaxQueue, o.Quantile = s.sends(s.Objective.MaxDelay), quantile
	}
	if s.Objective.MaxTrafficDelay > 0 {
		o.MaxTrafficQueue, o.TrafficQuantile = s.sends(s.Objective.MaxTrafficDelay), quantile
	}
	return o
}

func invalid(field, format string, args ...any) error {
	return &queue.InputError{Field: field, Reason: fmt.Sprintf(format, args...)}
}

// Validate reports what is wrong with s, if anything.
func (s Settings) Validate() error {
	switch {
	case s.Slot <= 0:
		return invalid("slot", "%v is not above zero; give the time that one sample covers", s.Slot)
	case !(s.Capacity >= 0 && s.Capacity <= queue.MaxAmount/max(1, s.Slot.Seconds())):
		return invalid("capacity", "%v is out of range; give a rate from 0 to %v bit/s, and as many bits a slot", s.Capacity, queue.MaxAmount)
	case !(s.Ingress >= 0 && s.Ingress <= queue.MaxAmount/max(1, s.Slot.Seconds())):
		return invalid("ingress", "%v is out of range; give a rate up to %v bit/s, or zero if it is unknown", s.Ingress, queue.MaxAmount)
	case !(s.PacketBits >= 0 && s.PacketBits <= maxPacketBits):
		return invalid("packet_bits", "%v is out of range; give a size of up to 256 KiB, or zero if it is unknown", s.PacketBits)
	case !(s.MaxDroppedPacketBits >= 0 && s.MaxDroppedPacketBits <= maxPacketBits):
		return invalid("max_dropped_packet_bits", "%v is out of range; give a size of up to 256 KiB, or zero if drops are counted like the packets sent", s.MaxDroppedPacketBits)
	case s.BufferUnknown && (s.Buffer != 0 || s.BufferInPackets):
		return invalid("buffer_unknown", "the buffer has a size too; give one or the other")
	case s.BufferUnknown && (s.RED != nil || s.VariableService):
		return invalid("buffer_unknown", "RED and a service for each slot need the buffer's size")
	case s.CarriedLoad && s.OfferedLoad:
		return invalid("offered_load", "the samples are said to be carried load too; keep one")
	case s.Period < 0 || s.Period%s.Slot != 0:
		return invalid("period", "%v is not a whole number of %v slots", s.Period, s.Slot)
	case s.Period/s.Slot > queue.MaxSlots:
		return invalid("period", "%v is %d slots, and the limit is %d", s.Period, s.Period/s.Slot, queue.MaxSlots)
	case slices.ContainsFunc(s.Models, func(m Model) bool { return m != Independent && m != Correlated }):
		return invalid("models", "%v are not all models", s.Models)
	case s.RunLength < 0 || s.RunLength%s.Slot != 0:
		return invalid("run_length", "%v is not a whole number of %v slots", s.RunLength, s.Slot)
	case s.RunLength > 0 && s.Period/s.RunLength > queue.MaxRuns:
		return invalid("run_length", "%v makes %d runs a period, and the limit is %d", s.RunLength, s.Period/s.RunLength, queue.MaxRuns)
	case s.RED != nil && (s.VariableService || slices.Contains(s.Models, Correlated)):
		return invalid("red", "it works only with a constant capacity, and in the independent model")
	case s.VariableService && s.Objective.MaxDelay > 0:
		return invalid("max_delay", "it needs a constant capacity; ask for response times instead")
	case s.VariableService && s.Objective.MaxTrafficDelay > 0:
		return invalid("max_traffic_delay", "it needs a constant capacity; ask for response times instead")
	case s.Headroom && s.Objective == Objective{}:
		return invalid("headroom", "it needs an objective; set a largest loss or delay")
	}
	return cmp.Or(s.Objective.validate(), s.Queue().Validate(s.Solver))
}

func (o Objective) validate() error {
	switch {
	case !(o.MaxLoss >= 0 && o.MaxLoss <= 1):
		return invalid("max_loss", "%v is not a ratio from 0 to 1; write 0.001 for 0.1%%", o.MaxLoss)
	case o.MaxDelay < 0:
		return invalid("max_delay", "%v is negative", o.MaxDelay)
	case o.MaxTrafficDelay < 0:
		return invalid("max_traffic_delay", "%v is negative", o.MaxTrafficDelay)
	case !(o.Quantile >= 0 && o.Quantile < 1):
		return invalid("quantile", "%v is not between 0 and 1; write 0.99 for the 99th percentile", o.Quantile)
	case o.Quantile > 0 && !o.limitsDelay():
		return invalid("quantile", "it applies to a largest delay, and there is none")
	}
	return nil
}

// Queue returns the link as a slotted queue.
func (s Settings) Queue() queue.Queue {
	return queue.Queue{Service: s.sends(s.Slot), Buffer: s.Buffer, RED: s.RED}
}

// sends returns the bits that the link sends in d. The capacity is read as the
// decimal that it prints as, and the product is rounded only once: 100 Mbit/s
// for 70 ms is exactly 7,000,000 bits.
func (s Settings) sends(d time.Duration) float64 {
	if d%time.Second == 0 && s.Capacity == math.Trunc(s.Capacity) && s.Capacity < 1<<53 { // both are exact
		return s.Capacity * d.Seconds()
	}
	rate, ok := new(big.Rat).SetString(strconv.FormatFloat(s.Capacity, 'g', -1, 64))
	if !ok {
		return s.Capacity // not finite
	}
	bits, _ := rate.Mul(rate, big.NewRat(int64(d), int64(time.Second))).Float64()
	return bits
}

// withMeanService returns s with, if its service varies, the mean of a replay as its
// capacity.
func (s Settings) withMeanService(o Observed) Settings {
	if s.VariableService {
		s.Capacity = o.Service / (float64(max(o.Slots, 1)) * s.Slot.Seconds())
	}
	return s
}
