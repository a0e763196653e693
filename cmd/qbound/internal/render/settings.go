package render

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/internal/wording"
)

// givenDigits is enough to write a setting as it was given.
const givenDigits = 9

// describe prints a line on the link, and one on each of its options.
func describe(b *bytes.Buffer, s *client.Settings) {
	paragraph(b, fmt.Sprintf("Link: %s, %s, %s", capacityPhrase(s), bufferPhrase(s), timingPhrase(s)))
	evidenceLines(b, s)
	redLine(b, s.GetRed())
	if d := s.GetTransmissionTime().AsDuration(); d > 0 {
		paragraph(b, "Transmission: "+span(d)+", added to each response time")
	}
	if s.GetObjective() != nil {
		paragraph(b, "Objective: "+objectivePhrase(s.GetObjective()))
	}
}

// evidenceLines prints what is said of the traffic, and where its drops are read from.
func evidenceLines(b *bytes.Buffer, s *client.Settings) {
	var given []string
	if rate := s.GetIngressBitsPerSecond(); rate > 0 {
		given = append(given, "traffic comes at up to "+quantity.BitsPerSecond.Digits(givenDigits).Format(rate))
	}
	if s.GetWithinSlots() == client.WithinSlotsEven {
		given = append(given, "traffic is even inside each slot")
	}
	if s.GetOfferedLoad() {
		given = append(given, "the samples are what the link was offered")
	}
	if bits := s.GetPacketBits(); bits > 0 {
		given = append(given, "a packet is "+quantity.Plain.Digits(givenDigits).Format(bits/8)+" bytes on average")
	}
	if given != nil {
		paragraph(b, "Given: "+strings.Join(given, "; "))
	}
	if counter := s.GetDropsCounter(); s.GetPartialDrops() {
		paragraph(b, "Drops: "+cmp.Or(counter, "a counter")+", which may leave some out")
	} else if counter != "" {
		paragraph(b, "Drops: "+counter)
	}
	if len(s.GetBurstProfile()) > 0 {
		paragraph(b, "Burst profile: "+wording.Count(len(s.GetBurstProfile()), "byte")+", to estimate traffic inside the slots")
	}
}

// redLine prints a line on RED, if it is on.
func redLine(b *bytes.Buffer, red *client.Red) {
	if red != nil {
		paragraph(b, "RED is on, in its immediate form, with the curve (fill:admit) "+RedCurve(red))
	}
}

// RedCurve writes an admission curve as --red-curve reads it, or "none".
func RedCurve(red *client.Red) string {
	if red == nil {
		return "none"
	}
	var points []string
	for _, p := range red.GetCurve() {
		points = append(points, fmt.Sprint(p.GetFill(), ":", p.GetAdmit()))
	}
	if points == nil {
		for _, p := range defaults.RedCurve() {
			points = append(points, fmt.Sprint(p[0], ":", p[1]))
		}
	}
	return strings.Join(points, ",")
}

func capacityPhrase(s *client.Settings) string {
	if s.GetVariableService() {
		return "a service for each slot"
	}
	return "capacity " + quantity.BitsPerSecond.Digits(givenDigits).Format(s.GetCapacityBitsPerSecond())
}

func bufferPhrase(s *client.Settings) string {
	buffer := s.GetBufferBits()
	if s.GetBufferUnknown() {
		return "buffer unknown"
	}
	if packets := s.GetBufferPackets(); packets > 0 {
		return "buffer " + wording.Count(packets, "packet")
	}
	return "buffer " + quantity.Bits.Digits(givenDigits).Format(buffer) + drainTime(buffer, s.GetCapacityBitsPerSecond())
}

// drainTime writes " (20 ms)", or nothing without a buffer and a capacity.
func drainTime(bufferBits, capacity float64) string {
	if bufferBits == 0 || capacity == 0 {
		return ""
	}
	return " (" + quantity.Seconds.Format(bufferBits/capacity) + ")"
}

func timingPhrase(s *client.Settings) string {
	text := "slots of " + span(s.GetSlot().AsDuration())
	if period := s.GetPeriod().AsDuration(); period > 0 {
		text += ", periods of " + span(period)
	}
	return text
}

func objectivePhrase(o *client.Objective) string {
	var limits []string
	if loss := o.GetMaxLossRatio(); loss > 0 {
		limits = append(limits, "a loss of at most "+quantity.Ratio.Digits(givenDigits).Format(loss))
	}
	q, _ := DelayQuantile(o)
	for _, w := range []Wait{{Quantile: q, OfTraffic: true}, {Quantile: q}} {
		if limit := w.Limit(o); limit > 0 {
			limits = append(limits, fmt.Sprintf("a wait of at most %s for %s", span(limit), w.Share()))
		}
	}
	return strings.Join(limits, ", and ")
}

// span writes d exactly, in the largest unit that suits it.
func span(d time.Duration) string {
	switch {
	case d >= time.Hour && d%time.Hour == 0:
		return fmt.Sprintf("%d h", d/time.Hour)
	case d >= time.Minute && d%time.Minute == 0:
		return fmt.Sprintf("%d min", d/time.Minute)
	}
	return quantity.Seconds.Digits(15).Format(d.Seconds())
}

// seconds returns the time that a number of slots takes.
func seconds(s *client.Settings, slots uint64) float64 {
	return float64(slots) * s.GetSlot().AsDuration().Seconds()
}

// clock writes the time from the first slot to the given one as h:mm:ss, with
// the decimals that it takes to tell apart times a step apart.
func clock(s *client.Settings, slot uint64, step time.Duration) string {
	decimals, perSecond := 0, uint64(1)
	for tick := time.Second; step%tick != 0; tick /= 10 {
		decimals++
		perSecond *= 10
	}
	ticks := uint64(math.Round(seconds(s, slot) * float64(perSecond)))
	whole := ticks / perSecond
	text := fmt.Sprintf("%d:%02d:%02d", whole/3600, whole/60%60, whole%60)
	if decimals > 0 {
		text += fmt.Sprintf(".%0*d", decimals, ticks%perSecond)
	}
	return text
}
