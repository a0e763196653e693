package wire

import (
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/solver/traffic"
)

var (
	evidence = [...]qboundv1.Evidence{
		traffic.FineSlots:    qboundv1.Evidence_EVIDENCE_FINE_SLOTS,
		traffic.AssumedEven:  qboundv1.Evidence_EVIDENCE_ASSUMED_EVEN,
		traffic.Range:        qboundv1.Evidence_EVIDENCE_RANGE,
		traffic.DeviceCounts: qboundv1.Evidence_EVIDENCE_DEVICE,
		traffic.Insufficient: qboundv1.Evidence_EVIDENCE_INSUFFICIENT,
	}
	bases = [...]qboundv1.Basis{
		traffic.FromSlots: qboundv1.Basis_BASIS_SLOTS,
		traffic.Proven:    qboundv1.Basis_BASIS_PROVEN,
		traffic.Estimated: qboundv1.Basis_BASIS_ESTIMATED,
		traffic.Floor:     qboundv1.Basis_BASIS_FLOOR,
	}
	sources = [...]qboundv1.EstimateSource{
		traffic.FromDevice:  qboundv1.EstimateSource_ESTIMATE_SOURCE_DEVICE,
		traffic.FromProfile: qboundv1.EstimateSource_ESTIMATE_SOURCE_PROFILE,
	}
)

func (s *Settings) device(d traffic.Device) *qboundv1.Device {
	if d.Counted == 0 && d.Peaks == 0 {
		return nil
	}
	m := &qboundv1.Device{CountedSlots: uint32(d.Counted), DroppedBits: d.DroppedBits, DroppedPackets: d.DroppedPackets}
	if d.Counted > 0 {
		m.LossRatio, m.PossibleLossRatio = wrapperspb.Double(d.LossRatio), bracket(d.Possible)
	}
	if d.Peaks > 0 {
		m.PeakQueueBits, m.PeakWaitSeconds = wrapperspb.Double(d.PeakQueue), wrapperspb.Double(ratio(d.PeakQueue, s.Capacity))
	}
	return m
}

func (s *Settings) estimate(e *traffic.Estimate) *qboundv1.QueueEstimate {
	if e == nil {
		return nil
	}
	m := &qboundv1.QueueEstimate{Source: sources[e.Source], Slot: durationpb.New(e.Slot), LossRatio: e.LossRatio, MeanQueueBits: e.MeanQueue}
	for _, p := range s.detail.quantiles {
		level := e.Quantile(p)
		m.Quantiles = append(m.Quantiles, &qboundv1.EstimatedQuantile{
			Quantile: p, QueueBits: level, WaitSeconds: ratio(level, s.Capacity),
			TrafficWaitSeconds: wrapperspb.Double(ratio(e.TrafficQuantile(p), s.Capacity)),
		})
	}
	if s.detail.queues {
		m.Gmin, m.Gcur, m.Gmax = s.detail.transients(e.Min, e.Current, e.Max)
	}
	if s.Headroom {
		m.Headroom = wrapperspb.Double(e.Headroom)
	}
	return m
}

// ProfileResponse returns the message for a profile, and the samples that it was learnt from.
func (s *Settings) ProfileResponse(p *traffic.Profile, r traffic.Rates) (*qboundv1.ProfileResponse, error) {
	data, err := p.MarshalBinary()
	return &qboundv1.ProfileResponse{
		Profile:               data,
		Slot:                  s.message.GetSlot(),
		Slots:                 uint32(r.Known),
		MeanRateBitsPerSecond: r.Mean / s.Slot.Seconds(),
		PeakRateBitsPerSecond: r.Peak / s.Slot.Seconds(),
	}, err
}
