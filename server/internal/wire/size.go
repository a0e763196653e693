package wire

import (
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/solver/traffic"
)

var resources = [...]qboundv1.Resource{
	traffic.Capacity: qboundv1.Resource_RESOURCE_CAPACITY,
	traffic.Buffer:   qboundv1.Resource_RESOURCE_BUFFER,
}

// ReadQuestion checks what the first message of a Size call asks of the link.
func (s *Settings) ReadQuestion(m *qboundv1.SizeRequest) (traffic.Question, error) {
	q := traffic.Question{Find: traffic.Resource(slices.Index(resources[:], m.GetFind())), CurvePoints: int(m.GetCurvePoints())}
	var err error
	if q.BufferTime, err = ReadDuration("buffer_time", m.GetBufferTime()); err != nil {
		return q, err
	}
	return q, InSettings(q.Validate(s.Settings))
}

// Sizing returns the message for the answer to q.
func (s *Settings) Sizing(q traffic.Question, z *traffic.Sizing) *qboundv1.SizeResponse {
	found, seconds := !math.IsInf(z.Recommended, 1), s.Slot.Seconds()
	m := &qboundv1.SizeResponse{
		Resource:              resources[q.Find],
		Recommended:           z.Recommended,
		Observed:              z.Observed,
		MeanRateBitsPerSecond: z.Mean / seconds,
		P95RateBitsPerSecond:  z.P95 / seconds,
		PeakRateBitsPerSecond: z.Peak / seconds,
		Slots:                 uint32(z.Slots),
		Periods:               uint32(z.Periods),
		IndependenceHolds:     found && z.OrderMatters == 0 && z.StandInBuffer == 0,
		Notes:                 slices.Concat(readingNotes(z.Doubts.CoarseReadings, z.Resolution, s.Slot), s.sizingNotes(z), unknownNotes(z.UnknownPeriods)),
		Basis:                 bases[z.Basis],
		Floor:                 z.Floor,
		EstimateSource:        sources[z.Source],
		Device:                s.device(z.Device),
		Settings:              s.message,
	}
	if !math.IsInf(z.Proven, 1) {
		m.Proven = wrapperspb.Double(z.Proven)
	}
	if size := z.Models[traffic.Independent]; !math.IsNaN(size) {
		m.Independent = wrapperspb.Double(size)
	}
	if size := z.Models[traffic.Correlated]; !math.IsNaN(size) {
		m.Correlated = wrapperspb.Double(size)
	}
	for _, p := range z.Curve {
		point := &qboundv1.CurvePoint{Size: p.Size, Observed: p.Observed}
		if m.Independent != nil {
			point.Independent = bracket(p.Models[traffic.Independent])
		}
		if m.Correlated != nil {
			point.Correlated = bracket(p.Models[traffic.Correlated])
		}
		m.Curve = append(m.Curve, point)
	}
	return m
}

func (s *Settings) sizingNotes(z *traffic.Sizing) (notes []*qboundv1.Note) {
	const none = qboundv1.NoteKind_NOTE_KIND_NO_BUFFER_HELPS
	switch {
	case z.Overloaded && z.Basis == 0:
		return notef(none, "No buffer would help: at a mean load of %.4g%%, a buffer only delays the loss. Add capacity.",
			100*z.Mean/s.Queue().Service)
	case math.IsInf(z.Recommended, 1) && (s.Objective.MaxDelay > 0 || s.Objective.MaxTrafficDelay > 0):
		return notef(none, "No buffer would help: one deep enough for the loss makes the wait too long. Add capacity.")
	case math.IsInf(z.Recommended, 1):
		return notef(none, "No buffer is shown to meet the objective. Add capacity.")
	case z.OrderMatters > 0:
		notes = notef(qboundv1.NoteKind_NOTE_KIND_ORDER_MATTERS,
			"The order of the slots matters%s, so the independent model's size does not apply.", inPeriods(z.OrderMatters, z.Periods))
	}
	notes = slices.Concat(notes, s.doubtNotes("sooner", z.Doubts), s.delayNotes(z.Delay))
	if z.StandInBuffer > 0 {
		notes = append(notes, notef(qboundv1.NoteKind_NOTE_KIND_UNKNOWN_BUFFER,
			"The buffer's size is unknown. The replay and any estimate take it to be %s, which drains in %v.",
			wording.Count(uint64(z.StandInBuffer/8), "byte"), brief(time.Duration(z.StandInBuffer/s.Capacity*float64(time.Second))))...)
	}
	if z.AssumedIngress > 0 {
		notes = append(notes, notef(qboundv1.NoteKind_NOTE_KIND_ASSUMED_INGRESS,
			"The drops look like bursts at the full speed of a feeding port, taken to be %s Gbit/s. If it is slower, far less will do: "+
				"give its speed (--ingress-rate), or size the buffer instead.", threeDigits(z.AssumedIngress/1e9))...)
	}
	if z.Basis == traffic.Floor {
		notes = append(notes, s.unprovenNotes("far shorter slots", z.Doubts, z.Device)...)
	}
	return notes
}
