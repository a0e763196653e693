package wire

import (
	"context"
	"slices"

	"google.golang.org/protobuf/types/known/wrapperspb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

// Report returns the message for a period that was solved with s.
func (s *Settings) Report(ctx context.Context, r *traffic.Report) (*qboundv1.PeriodReport, error) {
	q, o := s.Queue(), r.Observed
	known := float64(o.Slots)
	if s.VariableService {
		mean := *s
		mean.Capacity = ratio(o.Service, known*s.Slot.Seconds())
		s = &mean
	}
	m := &qboundv1.PeriodReport{
		Period:       uint32(r.Number),
		FirstSlot:    r.FirstSlot,
		Slots:        uint32(len(r.Bits)),
		MissingSlots: uint32(len(r.Bits) - o.Slots),
		Short:        r.Short,
		ArrivedBits:  o.Arrived,
		Load:         ratio(o.Arrived, o.Service),
		Settings:     s.message,
		Observed: &qboundv1.Observed{
			LossRatio:               o.LossRatio(),
			LostBits:                o.Lost,
			MeanQueueBits:           o.MeanQueue,
			MaxQueueBits:            o.MaxQueue,
			EndQueueBits:            o.EndQueue,
			FullRatio:               ratio(float64(o.FullSlots), known),
			ThroughputBitsPerSecond: ratio(o.Departed, known*s.Slot.Seconds()),
			PeakRateBitsPerSecond:   o.Peak / s.Slot.Seconds(),
			MaxWaitSeconds:          ratio(o.MaxQueue, s.Capacity),
		},
		Independent:       s.model(r.Models[traffic.Independent], len(r.Bits)),
		Correlated:        s.model(r.Models[traffic.Correlated], len(r.Bits)),
		IndependenceHolds: !r.Order.Matters && !s.BufferUnknown,
		Notes:             s.reportNotes(r),
		Device:            s.device(r.Device),
		Estimate:          s.estimate(r.Estimate),
	}
	if !s.BufferUnknown {
		m.LeadingModel = models[r.Leading]
	}
	if o.Slots > 0 && s.RED == nil {
		m.Observed.PossibleLossRatio = bracket(r.Possible.LossRatio)
	}
	if o.Slots > 0 && !s.BufferUnknown {
		s.addWaits(m.Observed, o)
	}
	for _, b := range o.Bursts {
		m.Observed.Bursts = append(m.Observed.Bursts, &qboundv1.Burst{
			FirstSlot: b.FirstSlot, Slots: uint32(b.Slots), PeakQueueBits: b.PeakQueue, LostBits: b.Lost,
		})
	}
	if s.Objective != (traffic.Objective{}) {
		m.Verdict, m.Evidence = verdicts[r.Verdict], evidence[r.Evidence]
	}
	if s.Headroom {
		m.Headroom = wrapperspb.Double(r.Headroom)
	}
	if r.HeadroomCeiling > 0 {
		m.HeadroomCeiling = wrapperspb.Double(r.HeadroomCeiling)
	}
	if m.Independent == nil || o.Slots == 0 || !s.detail.flows && !s.detail.response {
		return m, nil
	}
	var err error
	load, average := r.Load(), r.Models[traffic.Independent].Average
	if m.Independent.Departures, m.Independent.Losses, err = s.detail.flowsOf(ctx, q, load, average); err != nil {
		return nil, err
	}
	m.Independent.ResponseSeconds, err = s.detail.responseOf(ctx, q, load, average, s.Slot.Seconds(), s.transmission.Seconds())
	return m, err
}

var verdicts = [...]qboundv1.Verdict{
	queue.Met:       qboundv1.Verdict_VERDICT_MET,
	queue.Undecided: qboundv1.Verdict_VERDICT_UNDECIDED,
	queue.Violated:  qboundv1.Verdict_VERDICT_VIOLATED,
}

// Envelope solves e on the link, and returns its message.
func (s *Settings) Envelope(ctx context.Context, e *traffic.Envelope) (*qboundv1.Envelope, error) {
	m := &qboundv1.Envelope{Periods: uint32(e.Periods), Notes: slices.Concat(
		readingNotes(e.Doubts.CoarseReadings, e.Resolution, s.Slot), s.doubtNotes("in "+brief(s.drainTime()), e.Doubts), unknownNotes(e.UnknownPeriods))}
	if e.OrderMatters > 0 {
		m.Notes = append(m.Notes, notef(qboundv1.NoteKind_NOTE_KIND_ORDER_MATTERS,
			"The order of the slots matters%s, so the envelope does not bound this traffic.", inPeriods(e.OrderMatters, e.Periods))...)
	}
	if e.Periods == 0 {
		m.Bound = s.measures(s.Queue().Unknown().Average)
		return m, nil
	}
	bound, err := e.Bound(ctx, s.Settings)
	if err != nil {
		return nil, err
	}
	m.Load, m.Bound, m.Grid = ratio(e.Histogram().Mean(), s.Queue().Service), s.measures(bound.Measures), grid(bound.Grid)
	m.Queue = s.detail.thinned(s.detail.queues, bound.After)
	return m, nil
}

// ratio is a over b, and zero if a is.
func ratio(a, b float64) float64 {
	if a == 0 {
		return 0
	}
	return a / b
}

func (s *Settings) model(r *queue.Result, slots int) *qboundv1.ModelReport {
	if r == nil {
		return nil
	}
	m := &qboundv1.ModelReport{
		RunSlots:     uint32(r.RunSlots),
		Coupled:      r.Coupled,
		CouplingSlot: uint32(r.CouplingSlot),
		Grid:         grid(r.Grid),
		End:          s.measures(r.End),
		Average:      s.measures(r.Average),
	}
	if !s.VariableService {
		m.TrafficWaitSeconds = s.trafficWait(s.Queue().Delivered(r, slots))
	}
	if s.detail.queues {
		m.Gmin, m.Gcur, m.Gmax = s.detail.transients(r.Min, r.End.After, r.Max)
	}
	return m
}

func (s *Settings) measures(r queue.Measures) *qboundv1.Measures {
	throughput := r.Throughput.Over(s.Slot.Seconds())
	if !s.VariableService { // a mean capacity is no limit on the last slot
		throughput = throughput.Meet(queue.Bracket{Upper: s.Capacity})
	}
	m := &qboundv1.Measures{
		FullProbability:         bracket(r.Full),
		MeanQueueBits:           bracket(r.MeanQueue),
		LossRatio:               bracket(r.LossRatio),
		ThroughputBitsPerSecond: bracket(throughput),
		MeanWaitSeconds:         bracket(r.MeanQueue.Over(s.Capacity)),
	}
	for _, p := range s.detail.quantiles {
		level := r.After.Quantile(p)
		m.Quantiles = append(m.Quantiles, &qboundv1.Quantile{
			Quantile: p, QueueBits: bracket(level), WaitSeconds: bracket(level.Over(s.Capacity)),
		})
	}
	return m
}
