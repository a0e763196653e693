package metrics

import (
	"maps"
	"slices"
	"strings"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/evidence"
)

// Prometheus's unit of data is the byte.
const bitsPerByte = 8

// A family is a metric that links have.
type family struct {
	name, help string
	// labels are those beside the link's own, in alphabetical order. Each series has a value for each.
	labels  []string
	counter bool // or else it is a gauge
	brief   bool // whether the brief set has it
	from    stage
	// series adds those of one link, which has reached that stage.
	series func(*series, *link)
}

var (
	byModel           = []string{"model"}
	byProbability     = []string{"probability"}
	byBoundAndModel   = []string{"bound", "model"}
	byModelsQuantiles = []string{"bound", "model", "probability"}
)

// families are listed as in docs/monitoring.md. One that reads a new part of a report must check
// that store.State.Glance keeps it.
var families = slices.Concat(verdictFamilies, estimateFamilies, modelFamilies, replayFamilies, linkFamilies)

var verdictFamilies = []family{
	{
		name: "qbound_verdict", help: "1 for the verdict on the link's objective, and 0 for the others.",
		labels: []string{"verdict"}, brief: true, from: reported,
		series: func(s *series, l *link) { oneOf(s, verdicts, l.report.GetVerdict()) },
	},
	{
		name: "qbound_evidence", help: "1 for what the verdict rests on, and 0 for the others.",
		labels: []string{"evidence"}, brief: true, from: reported,
		series: func(s *series, l *link) { oneOf(s, evidences, l.report.GetEvidence()) },
	},
	{
		name: "qbound_note", help: "1 for each kind of note that the report has, and 0 for the others.",
		labels: []string{"kind"}, brief: true, from: reported,
		series: func(s *series, l *link) {
			for _, kind := range noteKinds {
				s.choice(evidence.HasNote(l.report.GetNotes(), kind.value), kind.label)
			}
		},
	},
	{
		name: "qbound_missing_ratio", help: "The share of slots whose traffic is unknown.", brief: true, from: reported,
		series: func(s *series, l *link) { s.add(float64(l.report.GetMissingSlots()) / float64(l.report.GetSlots())) },
	},
	{
		name: "qbound_load_ratio", help: "Offered traffic over capacity.", brief: true, from: measured,
		series: func(s *series, l *link) { s.add(l.report.GetLoad()) },
	},
	{
		name: "qbound_device_loss_ratio", help: "Dropped over offered traffic, as the device counted it.", brief: true, from: measured,
		series: func(s *series, l *link) { s.optional(evidence.Device(l.report).GetLossRatio(), 1) },
	},
	{
		name: "qbound_device_peak_queue_bytes", help: "The longest queue, as the device measured it.", from: measured,
		series: func(s *series, l *link) { s.optional(evidence.Device(l.report).GetPeakQueueBits(), bitsPerByte) },
	},
	{
		name: "qbound_device_peak_wait_seconds", help: "The time to send that queue.", from: measured,
		series: func(s *series, l *link) { s.optional(evidence.Device(l.report).GetPeakWaitSeconds(), 1) },
	},
	{
		name: "qbound_possible_loss_ratio", help: "The least and the most loss that the evidence allows.",
		labels: []string{"bound"}, brief: true, from: measured,
		series: func(s *series, l *link) { s.bracket(evidence.PossibleLoss(l.report), 1, "", "") },
	},
	{
		name: "qbound_headroom_ratio", help: "The factor by which traffic is proven to be able to grow with the objective met.", brief: true, from: measured,
		series: func(s *series, l *link) { s.optional(l.report.GetHeadroom(), 1) },
	},
	{
		name: "qbound_headroom_ceiling_ratio", help: "The most that the headroom can be, where less is proven.", brief: true, from: measured,
		series: func(s *series, l *link) { s.optional(l.report.GetHeadroomCeiling(), 1) },
	},
	{
		name: "qbound_slots_suffice", help: "1 if the replay and the leading model are the answer, and 0 if the port may do worse.", brief: true, from: measured,
		series: func(s *series, l *link) { s.add(oneIf(evidence.SlotsSuffice(l.report))) },
	},
}

var estimateFamilies = []family{
	{
		name: "qbound_estimated_loss_ratio", help: "An estimate of lost over offered traffic. It is no bound.", from: measured,
		series: ofEstimate(func(s *series, e *qboundv1.QueueEstimate) { s.add(e.GetLossRatio()) }),
	},
	{
		name: "qbound_estimated_mean_queue_bytes", help: "An estimate of the mean queue. It is no bound.", from: measured,
		series: ofEstimate(func(s *series, e *qboundv1.QueueEstimate) { s.add(e.GetMeanQueueBits() / bitsPerByte) }),
	},
	{
		name: "qbound_estimated_traffic_wait_seconds", help: "An estimate of the wait that a share of the delivered traffic keeps within. It is no bound.",
		labels: byProbability, from: measured,
		series: ofEstimate(func(s *series, e *qboundv1.QueueEstimate) {
			for probability, q := range labelled(s, e.GetQuantiles()) {
				s.optional(q.GetTrafficWaitSeconds(), 1, probability)
			}
		}),
	},
	{
		name: "qbound_estimated_wait_seconds", help: "An estimate of the wait that is kept within for a share of the time. It is no bound.",
		labels: byProbability, from: measured,
		series: ofEstimate(func(s *series, e *qboundv1.QueueEstimate) {
			for probability, q := range labelled(s, e.GetQuantiles()) {
				s.add(q.GetWaitSeconds(), probability)
			}
		}),
	},
	{
		name: "qbound_estimated_headroom_ratio", help: "An estimate of the factor by which traffic could grow. It is no bound.", brief: true, from: measured,
		series: ofEstimate(func(s *series, e *qboundv1.QueueEstimate) { s.optional(e.GetHeadroom(), 1) }),
	},
}

var modelFamilies = []family{
	{
		name: "qbound_loss_ratio", help: "Bounds on lost over offered traffic.", labels: byBoundAndModel, brief: true, from: reported,
		series: ofModels(func(s *series, m model) { s.bracket(m.GetAverage().GetLossRatio(), 1, m.name, "") }),
	},
	{
		name: "qbound_full_probability", help: "Bounds on the probability that the buffer is full.", labels: byBoundAndModel, from: reported,
		series: ofModels(func(s *series, m model) { s.bracket(m.GetAverage().GetFullProbability(), 1, m.name, "") }),
	},
	{
		name: "qbound_traffic_wait_seconds", help: "Bounds on the wait that a share of the delivered traffic keeps within.", labels: byModelsQuantiles, from: reported,
		series: ofModels(func(s *series, m model) {
			for probability, q := range labelled(s, m.GetTrafficWaitSeconds().GetQuantiles()) {
				s.bracket(q.GetTime(), 1, m.name, probability)
			}
		}),
	},
	{
		name: "qbound_wait_seconds", help: "Bounds on the wait that is kept within for a share of the time.", labels: byModelsQuantiles, from: reported,
		series: ofModels(func(s *series, m model) {
			for probability, q := range labelled(s, m.GetAverage().GetQuantiles()) {
				s.bracket(q.GetWaitSeconds(), 1, m.name, probability)
			}
		}),
	},
	{
		name: "qbound_mean_traffic_wait_seconds", help: "Bounds on the mean wait of the delivered traffic.", labels: byBoundAndModel, from: reported,
		series: ofModels(func(s *series, m model) { s.bracket(m.GetTrafficWaitSeconds().GetMean(), 1, m.name, "") }),
	},
	{
		name: "qbound_mean_queue_bytes", help: "Bounds on the mean queue.", labels: byBoundAndModel, from: reported,
		series: ofModels(func(s *series, m model) { s.bracket(m.GetAverage().GetMeanQueueBits(), bitsPerByte, m.name, "") }),
	},
	{
		name: "qbound_mean_wait_seconds", help: "Bounds on the mean wait, over time.", labels: byBoundAndModel, from: reported,
		series: ofModels(func(s *series, m model) { s.bracket(m.GetAverage().GetMeanWaitSeconds(), 1, m.name, "") }),
	},
	{
		name: "qbound_throughput_bytes_per_second", help: "Bounds on the mean rate of departures.", labels: byBoundAndModel, from: reported,
		series: ofModels(func(s *series, m model) {
			s.bracket(m.GetAverage().GetThroughputBitsPerSecond(), bitsPerByte, m.name, "")
		}),
	},
	{
		name: "qbound_leading_model", help: "1 for the model to act on, and 0 for the other.", labels: byModel, brief: true, from: reported,
		series: ofModels(func(s *series, m model) { s.choice(m.leads, m.name) }),
	},
	{
		name: "qbound_coupled", help: "1 if the period ends in its steady state however it began.", labels: byModel, from: reported,
		series: ofModels(func(s *series, m model) { s.add(oneIf(m.GetCoupled()), m.name) }),
	},
}

var replayFamilies = []family{
	{
		name: "qbound_independence_holds", help: "1 if the order of the samples does not matter to the queue.", from: replayed,
		series: func(s *series, l *link) { s.add(oneIf(l.report.GetIndependenceHolds())) },
	},
	{
		name: "qbound_observed_loss_ratio", help: "Lost over offered traffic, in the replay.", brief: true, from: replayed,
		series: func(s *series, l *link) { s.add(l.report.GetObserved().GetLossRatio()) },
	},
	{
		name: "qbound_observed_full_ratio", help: "The share of slots that ended with the buffer full, in the replay.", from: replayed,
		series: func(s *series, l *link) { s.add(l.report.GetObserved().GetFullRatio()) },
	},
	{
		name: "qbound_observed_mean_queue_bytes", help: "The mean queue, in the replay.", from: replayed,
		series: func(s *series, l *link) { s.add(l.report.GetObserved().GetMeanQueueBits() / bitsPerByte) },
	},
	{
		name: "qbound_observed_max_queue_bytes", help: "The longest queue, in the replay.", from: replayed,
		series: func(s *series, l *link) { s.add(l.report.GetObserved().GetMaxQueueBits() / bitsPerByte) },
	},
	{
		name: "qbound_observed_traffic_wait_seconds", help: "The wait that a share of the delivered traffic kept within, in the replay.", labels: byProbability, from: replayed,
		series: func(s *series, l *link) {
			for probability, q := range labelled(s, l.report.GetObserved().GetQuantiles()) {
				s.optional(q.GetTrafficWaitSeconds(), 1, probability)
			}
		},
	},
	{
		name: "qbound_observed_wait_seconds", help: "The wait that was kept within for a share of the time, in the replay.", labels: byProbability, from: replayed,
		series: func(s *series, l *link) {
			for probability, q := range labelled(s, l.report.GetObserved().GetQuantiles()) {
				s.add(q.GetWaitSeconds(), probability)
			}
		},
	},
	{
		name: "qbound_observed_mean_traffic_wait_seconds", help: "The mean wait of the delivered traffic, in the replay.", from: replayed,
		series: func(s *series, l *link) { s.optional(l.report.GetObserved().GetMeanTrafficWaitSeconds(), 1) },
	},
	{
		name: "qbound_observed_max_wait_seconds", help: "The longest wait, in the replay.", from: replayed,
		series: func(s *series, l *link) { s.add(l.report.GetObserved().GetMaxWaitSeconds()) },
	},
	{
		name: "qbound_observed_throughput_bytes_per_second", help: "The mean rate of departures, in the replay.", from: replayed,
		series: func(s *series, l *link) { s.add(l.report.GetObserved().GetThroughputBitsPerSecond() / bitsPerByte) },
	},
}

// linkFamilies are of the settings and the samples, and so outlast a report.
var linkFamilies = []family{
	{
		name: "qbound_capacity_bytes_per_second", help: "The link's capacity.",
		series: func(s *series, l *link) { s.add(l.GetSettings().GetCapacityBitsPerSecond() / bitsPerByte) },
	},
	{
		name: "qbound_buffer_bytes", help: "The link's buffer.",
		series: func(s *series, l *link) {
			switch port := l.GetSettings(); {
			case port.GetBufferPackets() > 0 && port.GetPacketBits() > 0:
				s.add(float64(port.GetBufferPackets()) * port.GetPacketBits() / bitsPerByte)
			case port.GetBufferPackets() == 0 && !port.GetBufferUnknown():
				s.add(port.GetBufferBits() / bitsPerByte)
			}
		},
	},
	{
		name: "qbound_buffer_packets", help: "The link's buffer, if it was given in packets.",
		series: func(s *series, l *link) {
			if packets := l.GetSettings().GetBufferPackets(); packets > 0 {
				s.add(float64(packets))
			}
		},
	},
	{
		name: "qbound_data_age_seconds", help: "The time since new samples were stored.",
		series: func(s *series, l *link) { s.add(l.GetStatus().GetDataAge().AsDuration().Seconds()) },
	},
	{
		name: "qbound_stale", help: "1 if the link's data is too old to say anything of the present.", brief: true,
		series: func(s *series, l *link) { s.add(oneIf(l.GetStatus().GetStale())) },
	},
	{
		name: "qbound_reports_total", help: "The periods that have a final report.", counter: true,
		series: func(s *series, l *link) { s.add(float64(l.GetStatus().GetReportedPeriods())) },
	},
	{
		name: "qbound_link_backlog_periods", help: "The link's closed periods that have no report yet.", brief: true,
		series: func(s *series, l *link) { s.add(l.backlog()) },
	},
	{
		name: "qbound_damage_timestamp_seconds", help: "When the store was last found to have lost records of the link, or 0 if never.", brief: true,
		series: func(s *series, l *link) { s.add(float64(l.GetStatus().GetLost().GetFoundTime().GetSeconds())) },
	},
	{
		name: "qbound_sample_faults_total", help: "Faults found in the link's samples.", labels: []string{"kind"}, counter: true,
		series: func(s *series, l *link) {
			counts := l.GetStatus().GetCounts()
			s.add(float64(counts.GetClockSteps()), "clock_step")
			s.add(float64(counts.GetConflicts()), "conflict")
			s.add(float64(counts.GetGaps()), "gap")
			s.add(float64(counts.GetJumps()), "jump")
			s.add(float64(counts.GetLate()), "late")
			s.add(float64(counts.GetRefused()), "refused")
			s.add(float64(counts.GetResets()), "reset")
			s.add(float64(counts.GetWraps()), "wrap")
			s.add(float64(counts.GetWriterClashes()), "writer_clash")
		},
	},
	{
		name: "qbound_link_label_info", help: "1 for each of the link's labels.", labels: []string{"key", "value"},
		series: func(s *series, l *link) {
			for key, value := range l.GetLabels() {
				s.add(1, s.format.quotable(key), s.format.quotable(value))
			}
		},
	},
}

// ofEstimate returns a family's series, given those of an estimate.
func ofEstimate(add func(*series, *qboundv1.QueueEstimate)) func(*series, *link) {
	return func(s *series, l *link) {
		if e := l.report.GetEstimate(); e != nil {
			add(s, e)
		}
	}
}

// A model is one of the two in a report.
type model struct {
	*qboundv1.ModelReport
	name  string
	leads bool
}

// ofModels returns a family's series, given those of one model. The brief set has only the one
// that leads.
func ofModels(add func(*series, model)) func(*series, *link) {
	return func(s *series, l *link) {
		leader := l.report.GetLeadingModel()
		for _, m := range [...]model{
			{l.report.GetCorrelated(), "correlated", leader == qboundv1.Model_MODEL_CORRELATED},
			{l.report.GetIndependent(), "independent", leader == qboundv1.Model_MODEL_INDEPENDENT},
		} {
			if m.ModelReport != nil && (m.leads || !s.brief) {
				add(s, m)
			}
		}
	}
}

// A choice is a value of one of the API's enums, and its label.
type choice[E ~int32] struct {
	value E
	label string
}

var (
	verdicts  = choicesOf[qboundv1.Verdict](qboundv1.Verdict_name, "VERDICT_")
	evidences = choicesOf[qboundv1.Evidence](qboundv1.Evidence_name, "EVIDENCE_")
	noteKinds = choicesOf[qboundv1.NoteKind](qboundv1.NoteKind_name, "NOTE_KIND_")
)

// choicesOf returns an enum's values but for the first, which is the unspecified one.
func choicesOf[E ~int32](names map[int32]string, prefix string) (choices []choice[E]) {
	for _, number := range slices.Sorted(maps.Keys(names))[1:] {
		choices = append(choices, choice[E]{E(number), strings.ToLower(strings.TrimPrefix(names[number], prefix))})
	}
	return choices
}

// oneOf adds a series for each choice, unless none was made.
func oneOf[E ~int32](s *series, choices []choice[E], chosen E) {
	if chosen == 0 {
		return
	}
	for _, c := range choices {
		s.choice(c.value == chosen, c.label)
	}
}
