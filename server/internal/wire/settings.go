package wire

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

const (
	maxPoints    = 1 << 18
	maxQuantiles = 32
	maxNameBytes = 256
	maxCounters  = 64
)

var models = [...]qboundv1.Model{
	traffic.Independent: qboundv1.Model_MODEL_INDEPENDENT,
	traffic.Correlated:  qboundv1.Model_MODEL_CORRELATED,
}

// Settings is a link's settings, checked.
type Settings struct {
	traffic.Settings
	// Counters is how many counters readings may come from: at least one.
	Counters int

	transmission time.Duration
	detail       Detail
	message      *qboundv1.Settings // as answers repeat it
}

// ReadSettings checks the settings field of a request.
func ReadSettings(m *qboundv1.Settings) (*Settings, error) {
	if m == nil {
		return nil, Invalid("settings", "required, with at least a slot, a capacity and a buffer")
	}
	s := &Settings{message: m}
	s.Capacity, s.Buffer = m.GetCapacityBitsPerSecond(), m.GetBufferBits()
	s.Objective.MaxLoss, s.Objective.Quantile = m.GetObjective().GetMaxLossRatio(), m.GetObjective().GetDelayQuantile()
	s.VariableService, s.RED = m.GetVariableService(), readRED(m.GetRed())
	s.Headroom, s.EstimateDistributions = m.GetDetail().GetHeadroom(), m.GetDetail().GetQueueDistributions()
	if err := s.readEvidence(m); err != nil {
		return nil, err
	}
	if m.GetCounters() > maxCounters {
		return nil, Invalid("settings.counters", "there are %d, and the limit is %d", m.GetCounters(), maxCounters)
	}
	s.Counters = max(1, int(m.GetCounters()))
	var err error
	for _, d := range []struct {
		field string
		from  *durationpb.Duration
		to    *time.Duration
	}{
		{"slot", m.GetSlot(), &s.Slot},
		{"period", m.GetPeriod(), &s.Period},
		{"run_length", m.GetRunLength(), &s.RunLength},
		{"transmission_time", m.GetTransmissionTime(), &s.transmission},
		{"objective.max_delay", m.GetObjective().GetMaxDelay(), &s.Objective.MaxDelay},
		{"objective.max_traffic_delay", m.GetObjective().GetMaxTrafficDelay(), &s.Objective.MaxTrafficDelay},
	} {
		if *d.to, err = ReadDuration("settings."+d.field, d.from); err != nil {
			return nil, err
		}
	}
	for _, model := range m.GetModels() {
		i := slices.Index(models[:], model)
		if i < 0 {
			return nil, Invalid("settings.models", "%v is not a model", model)
		}
		if !slices.Contains(s.Models, traffic.Model(i)) {
			s.Models = append(s.Models, traffic.Model(i))
		}
	}
	if s.Solver, err = readOptions("settings.solver.", m.GetSolver()); err != nil {
		return nil, err
	}
	if s.detail, err = ReadDetail("settings.detail.", m.GetDetail()); err != nil {
		return nil, err
	}
	if d := s.detail; !d.queues && !d.flows && !d.response {
		s.Solver.Summary = &queue.Summary{Quantiles: d.quantiles}
	}
	if s.transmission < 0 {
		return nil, Invalid("settings.transmission_time", "%v is negative", s.transmission)
	}
	if s.detail.flows && (s.VariableService || s.RED != nil) {
		return nil, Invalid("settings.detail.flow_distributions", "they are not offered with RED, or with a service for each slot")
	}
	return s, InSettings(s.Validate())
}

// readEvidence reads the settings that say what the samples can show.
func (s *Settings) readEvidence(m *qboundv1.Settings) (err error) {
	s.CarriedLoad, s.OfferedLoad, s.PartialDrops = m.GetCarriedLoad(), m.GetOfferedLoad(), m.GetPartialDrops()
	s.Ingress, s.PacketBits, s.BufferUnknown = m.GetIngressBitsPerSecond(), m.GetPacketBits(), m.GetBufferUnknown()
	s.MaxDroppedPacketBits = m.GetMaxDroppedPacketBits()
	s.EvenSlots = m.GetWithinSlots() == qboundv1.WithinSlots_WITHIN_SLOTS_EVEN
	if !s.EvenSlots && m.GetWithinSlots() != qboundv1.WithinSlots_WITHIN_SLOTS_UNSPECIFIED {
		return Invalid("settings.within_slots", "%v is not a way for traffic to be spread", m.GetWithinSlots())
	}
	if n := len(m.GetDropsCounter()); n > maxNameBytes {
		return Invalid("settings.drops_counter", "it has %d bytes, and the limit is %d", n, maxNameBytes)
	}
	if packets := m.GetBufferPackets(); packets > 0 {
		s.Buffer, s.BufferInPackets = float64(packets)*cmp.Or(s.PacketBits, defaults.PacketBits), true
		if bits := m.GetBufferBits(); bits != 0 && bits != s.Buffer {
			return Invalid("settings.buffer_packets", "the buffer has another size in bits; give only one")
		}
	}
	if len(m.GetBurstProfile()) > 0 {
		if s.Profile, err = traffic.ParseProfile(m.GetBurstProfile()); err != nil {
			return InSettings(err)
		}
	}
	if s.Profile != nil || s.BufferInPackets {
		s.message = proto.CloneOf(m)
		s.message.BufferBits, s.message.BurstProfile = s.Buffer, nil
	}
	return nil
}

func readRED(m *qboundv1.Red) *queue.RED {
	if m == nil {
		return nil
	}
	red := new(queue.RED)
	for _, p := range m.GetCurve() {
		red.Curve = append(red.Curve, queue.REDPoint{Fill: p.GetFill(), Admit: p.GetAdmit()})
	}
	return red
}

// ReadDuration returns zero for an unset field.
func ReadDuration(field string, m *durationpb.Duration) (time.Duration, error) {
	d := m.AsDuration()
	if m != nil && (!m.IsValid() || int64(d/time.Second) != m.GetSeconds()) {
		return 0, Invalid(field, "%d s and %d ns is not a duration within 292 years", m.GetSeconds(), m.GetNanos())
	}
	return d, nil
}

func readOptions(prefix string, m *qboundv1.SolverOptions) (queue.Options, error) {
	o := queue.Options{Unit: m.GetUnit(), MaxCells: int(m.GetMaxCells()), Bins: int(m.GetBins())}
	switch m.GetMethod() {
	case qboundv1.Method_METHOD_UNSPECIFIED, qboundv1.Method_METHOD_DIRECT:
		o.Method = queue.Direct
	case qboundv1.Method_METHOD_COUPLING:
		o.Method = queue.Coupling
	default:
		return o, Invalid(prefix+"method", "%v is not a method", m.GetMethod())
	}
	return o, nil
}

// Detail is the optional parts of an answer, checked and with defaults applied.
type Detail struct {
	quantiles               []float64
	queues, flows, response bool
	points                  int
}

// ReadDetail checks m, whose fields have that prefix in the request.
func ReadDetail(prefix string, m *qboundv1.Detail) (Detail, error) {
	d := Detail{
		quantiles: m.GetQuantiles(),
		queues:    m.GetQueueDistributions(),
		flows:     m.GetFlowDistributions(),
		response:  m.GetResponseTime(),
		points:    int(cmp.Or(m.GetPoints(), defaults.Points)),
	}
	if d.points < 2 || d.points > maxPoints {
		return d, Invalid(prefix+"points", "%d is out of range; give from 2 to the limit of %d", d.points, maxPoints)
	}
	if len(d.quantiles) > maxQuantiles {
		return d, Invalid(prefix+"quantiles", "there are %d, and the limit is %d", len(d.quantiles), maxQuantiles)
	}
	for _, p := range d.quantiles {
		if !(p > 0 && p < 1) {
			return d, Invalid(prefix+"quantiles", "%v is not between 0 and 1; write 0.99 for the 99th percentile", p)
		}
	}
	if len(d.quantiles) == 0 {
		d.quantiles = defaults.Quantiles()
	}
	return d, nil
}
