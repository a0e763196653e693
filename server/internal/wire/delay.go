package wire

// This file has the waits that are weighted by traffic, and the notes on delay.

import (
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

// addWaits gives m the quantiles of the replay o, and its traffic's mean wait.
func (s *Settings) addWaits(m *qboundv1.Observed, o traffic.Observed) {
	for _, p := range s.detail.quantiles {
		level := o.Quantile(p)
		q := &qboundv1.ObservedQuantile{Quantile: p, QueueBits: level, WaitSeconds: ratio(level, s.Capacity)}
		if !s.VariableService {
			q.TrafficWaitSeconds = wrapperspb.Double(ratio(o.TrafficQuantile(p), s.Capacity))
		}
		m.Quantiles = append(m.Quantiles, q)
	}
	if !s.VariableService {
		m.MeanTrafficWaitSeconds = wrapperspb.Double(ratio(o.MeanTrafficQueue(), s.Capacity))
	}
}

func (s *Settings) trafficWait(d queue.Delivered) *qboundv1.TrafficWait {
	m := &qboundv1.TrafficWait{Mean: bracket(d.Mean().Over(s.Capacity))}
	for _, p := range s.detail.quantiles {
		m.Quantiles = append(m.Quantiles, &qboundv1.TimeQuantile{Quantile: p, Time: bracket(d.Quantile(p).Over(s.Capacity))})
	}
	return m
}

func (s *Settings) delayNotes(c traffic.DelayCaution) (notes []*qboundv1.Note) {
	if c.LateTraffic > 0 {
		notes = notef(qboundv1.NoteKind_NOTE_KIND_LATE_TRAFFIC,
			"The wait is over %s for %.3g%% of the time, but for %.3g%% of the delivered traffic. To limit that, use --max-traffic-delay.",
			brief(s.Objective.MaxDelay), 100*c.LateTime, 100*c.LateTraffic)
	}
	if c.Dropped == 0 {
		return notes
	}
	mend := ""
	if s.Objective.MaxLoss == 0 {
		mend = " To limit that, add --max-loss."
	}
	return append(notes, notef(qboundv1.NoteKind_NOTE_KIND_MET_BY_DROPPING,
		"The limit on delay is met while %.3g%% of the traffic is dropped, which has no wait.%s", 100*c.Dropped, mend)...)
}

// slotForWait returns a slot to suggest where these may hide a wait: a tenth of the limit
// on it, or if they are that short already, a tenth of one of them.
func (s *Settings) slotForWait() time.Duration {
	slot := s.Objective.MaxTrafficDelay / 10
	if slot >= s.Slot {
		slot = s.Slot / 10
	}
	return max(slot, time.Nanosecond)
}
