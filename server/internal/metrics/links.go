package metrics

import (
	"iter"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/protobuf/types/known/wrapperspb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/evidence"
)

// Prometheus's unit of data is the byte.
const bitsPerByte = 8

func perLink(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("qbound_"+name, help, append([]string{"link"}, labels...), nil)
}

var (
	linkCount    = prometheus.NewDesc("qbound_links", "The links in the store.", nil, nil)
	totalBacklog = prometheus.NewDesc("qbound_backlog_periods", "Closed periods that have no report yet, over all links.", nil, nil)

	// Every link has these, but for a buffer whose size it does not know.
	labelInfo = perLink("link_label_info", "1 for each of the link's labels.", "key", "value")
	capacity  = perLink("capacity_bytes_per_second", "The link's capacity.")
	buffer    = perLink("buffer_bytes", "The link's buffer.")
	packets   = perLink("buffer_packets", "The link's buffer, if it was given in packets.")
	dataAge   = perLink("data_age_seconds", "The time since new samples were stored.")
	stale     = perLink("stale", "1 if the link's data is too old to say anything of the present.")
	backlog   = perLink("link_backlog_periods", "The link's closed periods that have no report yet.")
	reports   = perLink("reports_total", "The periods that have a final report.")
	faults    = perLink("sample_faults_total", "Faults found in the link's samples.", "kind")
	damaged   = perLink("damage_timestamp_seconds", "When the store was last found to have lost records of the link, or 0 if never.")

	// These come from the latest final report, unless the link is stale.
	lossRatio    = perLink("loss_ratio", "Bounds on lost over offered traffic.", "model", "bound")
	full         = perLink("full_probability", "Bounds on the probability that the buffer is full.", "model", "bound")
	meanQueue    = perLink("mean_queue_bytes", "Bounds on the mean queue.", "model", "bound")
	meanWait     = perLink("mean_wait_seconds", "Bounds on the mean wait, over time.", "model", "bound")
	wait         = perLink("wait_seconds", "Bounds on the wait that is kept within for a share of the time.", "model", "probability", "bound")
	throughput   = perLink("throughput_bytes_per_second", "Bounds on the mean rate of departures.", "model", "bound")
	coupled      = perLink("coupled", "1 if the period ends in its steady state however it began.", "model")
	leading      = perLink("leading_model", "1 for the model to act on, and 0 for the other.", "model")
	verdict      = perLink("verdict", "1 for the verdict on the link's objective, and 0 for the others.", "verdict")
	independence = perLink("independence_holds", "1 if the order of the samples does not matter to the queue.")
	load         = perLink("load_ratio", "Offered traffic over capacity.")
	headroom     = perLink("headroom_ratio", "The factor by which traffic is proven to be able to grow with the objective met.")
	missing      = perLink("missing_ratio", "The share of slots whose traffic is unknown.")

	meanTrafficWait = perLink("mean_traffic_wait_seconds", "Bounds on the mean wait of the delivered traffic.", "model", "bound")
	trafficWait     = perLink("traffic_wait_seconds", "Bounds on the wait that a share of the delivered traffic keeps within.", "model", "probability", "bound")

	restsOn      = perLink("evidence", "1 for what the verdict rests on, and 0 for the others.", "evidence")
	note         = perLink("note", "1 for each kind of note that the report has, and 0 for the others.", "kind")
	slotsSuffice = perLink("slots_suffice", "1 if the replay and the leading model are the answer, and 0 if the port may do worse.")
	possibleLoss = perLink("possible_loss_ratio", "The least and the most loss that the evidence allows.", "bound")
	ceiling      = perLink("headroom_ceiling_ratio", "The most that the headroom can be, where less is proven.")

	deviceLoss      = perLink("device_loss_ratio", "Dropped over offered traffic, as the device counted it.")
	devicePeakQueue = perLink("device_peak_queue_bytes", "The longest queue, as the device measured it.")
	devicePeakWait  = perLink("device_peak_wait_seconds", "The time to send that queue.")

	estimatedLoss        = perLink("estimated_loss_ratio", "An estimate of lost over offered traffic. It is no bound.")
	estimatedMeanQueue   = perLink("estimated_mean_queue_bytes", "An estimate of the mean queue. It is no bound.")
	estimatedWait        = perLink("estimated_wait_seconds", "An estimate of the wait that is kept within for a share of the time. It is no bound.", "probability")
	estimatedTrafficWait = perLink("estimated_traffic_wait_seconds", "An estimate of the wait that a share of the delivered traffic keeps within. It is no bound.", "probability")
	estimatedHeadroom    = perLink("estimated_headroom_ratio", "An estimate of the factor by which traffic could grow. It is no bound.")

	observedLoss            = perLink("observed_loss_ratio", "Lost over offered traffic, in the replay.")
	observedFull            = perLink("observed_full_ratio", "The share of slots that ended with the buffer full, in the replay.")
	observedMeanQueue       = perLink("observed_mean_queue_bytes", "The mean queue, in the replay.")
	observedMaxQueue        = perLink("observed_max_queue_bytes", "The longest queue, in the replay.")
	observedMaxWait         = perLink("observed_max_wait_seconds", "The longest wait, in the replay.")
	observedWait            = perLink("observed_wait_seconds", "The wait that was kept within for a share of the time, in the replay.", "probability")
	observedTrafficWait     = perLink("observed_traffic_wait_seconds", "The wait that a share of the delivered traffic kept within, in the replay.", "probability")
	observedMeanTrafficWait = perLink("observed_mean_traffic_wait_seconds", "The mean wait of the delivered traffic, in the replay.")
	observedThroughput      = perLink("observed_throughput_bytes_per_second", "The mean rate of departures, in the replay.")
)

var verdicts = map[qboundv1.Verdict]string{
	qboundv1.Verdict_VERDICT_MET:       "met",
	qboundv1.Verdict_VERDICT_VIOLATED:  "violated",
	qboundv1.Verdict_VERDICT_UNDECIDED: "undecided",
}

// A linkCollector reads the links afresh at each scrape, so that no series
// outlives what it describes.
type linkCollector struct {
	links    iter.Seq[*qboundv1.Link]
	isLeader func() bool
}

// Describe sends nothing, which leaves the collector free to vary its series.
func (linkCollector) Describe(chan<- *prometheus.Desc) {}

// Collect sends the series of every link, on the leader alone.
func (c linkCollector) Collect(out chan<- prometheus.Metric) {
	if !c.isLeader() {
		return
	}
	var count, periods float64
	for l := range c.links {
		s := series{out, l.GetName()}
		s.link(l)
		if status := l.GetStatus(); status.GetLatest() != nil && !status.GetStale() {
			s.report(status.GetLatest())
		}
		count++
		periods += backlogOf(l.GetStatus())
	}
	out <- prometheus.MustNewConstMetric(linkCount, prometheus.GaugeValue, count)
	out <- prometheus.MustNewConstMetric(totalBacklog, prometheus.GaugeValue, periods)
}

func backlogOf(s *qboundv1.LinkStatus) float64 {
	return float64(s.GetClosedPeriods()) - float64(s.GetReportedPeriods())
}

// series sends the metrics of one link.
type series struct {
	out  chan<- prometheus.Metric
	name string
}

func (s series) send(d *prometheus.Desc, kind prometheus.ValueType, v float64, labels ...string) {
	m, err := prometheus.NewConstMetric(d, kind, v, append([]string{s.name}, labels...)...)
	if err != nil {
		m = prometheus.NewInvalidMetric(d, err)
	}
	s.out <- m
}

func (s series) gauge(d *prometheus.Desc, v float64, labels ...string) {
	s.send(d, prometheus.GaugeValue, v, labels...)
}

// optional sends v divided by per, unless it is unknown.
func (s series) optional(d *prometheus.Desc, v *wrapperspb.DoubleValue, per float64, labels ...string) {
	if v != nil {
		s.gauge(d, v.GetValue()/per, labels...)
	}
}

// bracket sends both ends of b, each divided by per.
func (s series) bracket(d *prometheus.Desc, b *qboundv1.Bracket, per float64, labels ...string) {
	if b != nil {
		s.gauge(d, b.GetLower()/per, append(labels, "lower")...)
		s.gauge(d, b.GetUpper()/per, append(labels, "upper")...)
	}
}

func (s series) link(l *qboundv1.Link) {
	for key, value := range l.GetLabels() {
		s.gauge(labelInfo, 1, key, value)
	}
	status, counts := l.GetStatus(), l.GetStatus().GetCounts()
	s.gauge(capacity, l.GetSettings().GetCapacityBitsPerSecond()/bitsPerByte)
	s.buffer(l.GetSettings())
	s.gauge(dataAge, status.GetDataAge().AsDuration().Seconds())
	s.gauge(stale, oneIf(status.GetStale()))
	s.gauge(backlog, backlogOf(status))
	s.gauge(damaged, float64(status.GetLost().GetFoundTime().GetSeconds()))
	s.send(reports, prometheus.CounterValue, float64(status.GetReportedPeriods()))
	for kind, n := range map[string]uint64{
		"gap": counts.GetGaps(), "reset": counts.GetResets(), "wrap": counts.GetWraps(), "late": counts.GetLate(),
		"conflict": counts.GetConflicts(), "refused": counts.GetRefused(), "writer_clash": counts.GetWriterClashes(),
		"jump": counts.GetJumps(), "clock_step": counts.GetClockSteps(),
	} {
		s.send(faults, prometheus.CounterValue, float64(n), kind)
	}
}

func (s series) buffer(settings *qboundv1.Settings) {
	switch n := float64(settings.GetBufferPackets()); {
	case n > 0:
		s.gauge(packets, n)
		if bits := settings.GetPacketBits(); bits > 0 {
			s.gauge(buffer, n*bits/bitsPerByte)
		}
	case !settings.GetBufferUnknown():
		s.gauge(buffer, settings.GetBufferBits()/bitsPerByte)
	}
}

func (s series) report(r *qboundv1.PeriodReport) {
	s.model("independent", r.GetIndependent(), r.GetLeadingModel() == qboundv1.Model_MODEL_INDEPENDENT)
	s.model("correlated", r.GetCorrelated(), r.GetLeadingModel() == qboundv1.Model_MODEL_CORRELATED)
	if r.GetVerdict() != qboundv1.Verdict_VERDICT_UNSPECIFIED {
		for v, name := range verdicts {
			s.gauge(verdict, oneIf(v == r.GetVerdict()), name)
		}
	}
	s.gauge(missing, float64(r.GetMissingSlots())/float64(r.GetSlots()))
	s.grounds(r)
	if !evidence.Known(r) {
		return // Nothing was observed, which is not the same as zero.
	}
	s.gauge(load, r.GetLoad())
	s.gauge(slotsSuffice, oneIf(evidence.SlotsSuffice(r)))
	s.bracket(possibleLoss, evidence.PossibleLoss(r), 1)
	s.optional(headroom, r.GetHeadroom(), 1)
	s.optional(ceiling, r.GetHeadroomCeiling(), 1)
	s.optional(deviceLoss, evidence.Device(r).GetLossRatio(), 1)
	s.optional(devicePeakQueue, evidence.Device(r).GetPeakQueueBits(), bitsPerByte)
	s.optional(devicePeakWait, evidence.Device(r).GetPeakWaitSeconds(), 1)
	s.estimate(r.GetEstimate())
	if evidence.Replayed(r) {
		s.replay(r)
	}
}

// grounds sends a series for each kind of note and of evidence that the API has.
func (s series) grounds(r *qboundv1.PeriodReport) {
	for number := range qboundv1.NoteKind_name {
		kind := qboundv1.NoteKind(number)
		if name := evidence.NoteName(kind); name != "" {
			s.gauge(note, oneIf(evidence.HasNote(r.GetNotes(), kind)), name)
		}
	}
	if r.GetEvidence() == qboundv1.Evidence_EVIDENCE_UNSPECIFIED {
		return
	}
	for number, name := range qboundv1.Evidence_name {
		if number != 0 {
			s.gauge(restsOn, oneIf(number == int32(r.GetEvidence())), strings.ToLower(strings.TrimPrefix(name, "EVIDENCE_")))
		}
	}
}

func (s series) estimate(e *qboundv1.QueueEstimate) {
	if e == nil {
		return
	}
	s.gauge(estimatedLoss, e.GetLossRatio())
	s.gauge(estimatedMeanQueue, e.GetMeanQueueBits()/bitsPerByte)
	s.optional(estimatedHeadroom, e.GetHeadroom(), 1)
	for probability, q := range byProbability(e.GetQuantiles()) {
		s.gauge(estimatedWait, q.GetWaitSeconds(), probability)
		s.optional(estimatedTrafficWait, q.GetTrafficWaitSeconds(), 1, probability)
	}
}

func (s series) replay(r *qboundv1.PeriodReport) {
	o := r.GetObserved()
	s.gauge(independence, oneIf(r.GetIndependenceHolds()))
	s.gauge(observedLoss, o.GetLossRatio())
	s.gauge(observedFull, o.GetFullRatio())
	s.gauge(observedMeanQueue, o.GetMeanQueueBits()/bitsPerByte)
	s.gauge(observedMaxQueue, o.GetMaxQueueBits()/bitsPerByte)
	s.gauge(observedMaxWait, o.GetMaxWaitSeconds())
	s.gauge(observedThroughput, o.GetThroughputBitsPerSecond()/bitsPerByte)
	s.optional(observedMeanTrafficWait, o.GetMeanTrafficWaitSeconds(), 1)
	for probability, q := range byProbability(o.GetQuantiles()) {
		s.gauge(observedWait, q.GetWaitSeconds(), probability)
		s.optional(observedTrafficWait, q.GetTrafficWaitSeconds(), 1, probability)
	}
}

func (s series) model(name string, m *qboundv1.ModelReport, leads bool) {
	if m == nil {
		return
	}
	average := m.GetAverage()
	s.gauge(leading, oneIf(leads), name)
	s.gauge(coupled, oneIf(m.GetCoupled()), name)
	s.bracket(lossRatio, average.GetLossRatio(), 1, name)
	s.bracket(full, average.GetFullProbability(), 1, name)
	s.bracket(meanQueue, average.GetMeanQueueBits(), bitsPerByte, name)
	s.bracket(meanWait, average.GetMeanWaitSeconds(), 1, name)
	s.bracket(throughput, average.GetThroughputBitsPerSecond(), bitsPerByte, name)
	for probability, q := range byProbability(average.GetQuantiles()) {
		s.bracket(wait, q.GetWaitSeconds(), 1, name, probability)
	}
	s.bracket(meanTrafficWait, m.GetTrafficWaitSeconds().GetMean(), 1, name)
	for probability, q := range byProbability(m.GetTrafficWaitSeconds().GetQuantiles()) {
		s.bracket(trafficWait, q.GetTime(), 1, name, probability)
	}
}

// byProbability returns quantiles by their label. A link may ask for one twice, and a
// repeated series fails the whole scrape.
func byProbability[Q interface{ GetQuantile() float64 }](quantiles []Q) map[string]Q {
	labelled := make(map[string]Q, len(quantiles))
	for _, q := range quantiles {
		labelled[strconv.FormatFloat(q.GetQuantile(), 'g', -1, 64)] = q
	}
	return labelled
}
