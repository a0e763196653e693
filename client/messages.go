package client

import qboundv1 "github.com/qbound/qbound/gen/qbound/v1"

// The messages of the API. Their fields are documented in package qboundv1.
type (
	// Settings describes a link, and what to report about it.
	Settings = qboundv1.Settings
	// Model says how a period's samples are taken to recur.
	Model = qboundv1.Model
	// WithinSlots is what may be assumed of the traffic inside a slot.
	WithinSlots = qboundv1.WithinSlots
	// Objective is a limit on loss, on delay, or on both.
	Objective = qboundv1.Objective
	// SolverOptions trades time for narrower brackets.
	SolverOptions = qboundv1.SolverOptions
	// Method is an algorithm for the independent model.
	Method = qboundv1.Method
	// Detail chooses the optional parts of an answer.
	Detail = qboundv1.Detail
	// Samples is the volumes of consecutive slots, or readings of counters.
	Samples = qboundv1.Samples
	// Reading is one look at a counter that only goes up.
	Reading = qboundv1.Reading
	// ReadingKind is what a Reading measures.
	ReadingKind = qboundv1.ReadingKind
	// TimeUnit is the unit of a Reading's time.
	TimeUnit = qboundv1.TimeUnit
	// SampleCounts counts what was amiss with some measurements.
	SampleCounts = qboundv1.SampleCounts

	// Link is a named series of samples, with the settings to analyse it by.
	Link = qboundv1.Link
	// LinkStatus is how a link's measurements are going.
	LinkStatus = qboundv1.LinkStatus
	// IngestResponse answers one batch.
	IngestResponse = qboundv1.IngestResponse
	// WatchRequest chooses links, and where to start in each.
	WatchRequest = qboundv1.WatchRequest
	// Start is a place in a link's reports.
	Start = qboundv1.Start
	// Cursor is a place to resume from.
	Cursor = qboundv1.Cursor
	// WatchResponse is one event of a watch, or a heartbeat.
	WatchResponse = qboundv1.WatchResponse

	// Progress tells how far a solve has stepped.
	Progress = qboundv1.Progress
	// PeriodReport is what is known about one period of a link.
	PeriodReport = qboundv1.PeriodReport
	// Observed is the queue run on a period's samples, in their own order.
	Observed = qboundv1.Observed
	// Device is what a device counted of its own queue.
	Device = qboundv1.Device
	// QueueEstimate is the queue under estimated fine traffic. Nothing in it is a bound.
	QueueEstimate = qboundv1.QueueEstimate
	// EstimatedQuantile is a quantile of a QueueEstimate's queue, and of its wait.
	EstimatedQuantile = qboundv1.EstimatedQuantile
	// EstimateSource is what an estimate comes from.
	EstimateSource = qboundv1.EstimateSource
	// Evidence is what a verdict rests on.
	Evidence = qboundv1.Evidence
	// Burst is a stretch of the replay with a backlog or loss in every slot.
	Burst = qboundv1.Burst
	// ModelReport holds one model's bounds for a period.
	ModelReport = qboundv1.ModelReport
	// Measures brackets the figures of a link.
	Measures = qboundv1.Measures
	// ObservedQuantile is a quantile of a replay's queue, and of its waits.
	ObservedQuantile = qboundv1.ObservedQuantile
	// TrafficWait brackets the wait of a delivered bit.
	TrafficWait = qboundv1.TrafficWait
	// Quantile brackets a quantile of a link's queue, and of its wait.
	Quantile = qboundv1.Quantile
	// Grid is the set of queue levels that the solver worked on.
	Grid = qboundv1.Grid
	// Verdict says whether an objective was met.
	Verdict = qboundv1.Verdict
	// Note is a caution that applies to an answer.
	Note = qboundv1.Note
	// NoteKind is the subject of a Note.
	NoteKind = qboundv1.NoteKind
	// Envelope is one bound over all of a trace's periods.
	Envelope = qboundv1.Envelope

	// SizeRequest asks for the least capacity or buffer that meets an objective.
	SizeRequest = qboundv1.SizeRequest
	// Resource is something that can be sized.
	Resource = qboundv1.Resource
	// SizeResponse gives the least size under each answer, and one to act on.
	SizeResponse = qboundv1.SizeResponse
	// Basis says how far a recommended size can be trusted.
	Basis = qboundv1.Basis
	// ProfileResponse is a burst profile, and what it was learnt from.
	ProfileResponse = qboundv1.ProfileResponse
	// CurvePoint is the loss ratio of the worst period, at one size.
	CurvePoint = qboundv1.CurvePoint

	// Queue is a queue in plain units.
	Queue = qboundv1.Queue
	// SolveRequest asks for a steady state.
	SolveRequest = qboundv1.SolveRequest
	// SolveResponse is a steady state.
	SolveResponse = qboundv1.SolveResponse
	// QueueQuantile is a Quantile in plain units.
	QueueQuantile = qboundv1.QueueQuantile
	// TransientRequest asks how a queue moves from a given start.
	TransientRequest = qboundv1.TransientRequest
	// TransientResponse is the queue after one slot.
	TransientResponse = qboundv1.TransientResponse
	// Red is random early detection, in its immediate form.
	Red = qboundv1.Red
	// RedPoint is a point of an admission curve.
	RedPoint = qboundv1.RedPoint
	// Overflow is the probability that the queue is above a level.
	Overflow = qboundv1.Overflow
	// ResponseTime brackets the time from a batch's arrival until a unit of it has left.
	ResponseTime = qboundv1.ResponseTime
	// TimeQuantile brackets a quantile of a ResponseTime or a TrafficWait.
	TimeQuantile = qboundv1.TimeQuantile

	// SolveNetworkRequest is a graph with no cycle.
	SolveNetworkRequest = qboundv1.SolveNetworkRequest
	// NetworkSource draws afresh each slot.
	NetworkSource = qboundv1.NetworkSource
	// NetworkQueue is a server with a finite buffer.
	NetworkQueue = qboundv1.NetworkQueue
	// NetworkSplitter divides a flow.
	NetworkSplitter = qboundv1.NetworkSplitter
	// NetworkBranch is one way out of a splitter.
	NetworkBranch = qboundv1.NetworkBranch
	// NetworkMerge adds flows.
	NetworkMerge = qboundv1.NetworkMerge
	// NetworkLink is one server, shared by classes.
	NetworkLink = qboundv1.NetworkLink
	// NetworkClass is one flow through a shared link.
	NetworkClass = qboundv1.NetworkClass
	// SolveNetworkResponse is a network's steady state.
	SolveNetworkResponse = qboundv1.SolveNetworkResponse
	// FlowReport is what happens at one node.
	FlowReport = qboundv1.FlowReport
	// FlowObserved is what happened at a node in the replay.
	FlowObserved = qboundv1.FlowObserved
	// PathReport is one way through a network.
	PathReport = qboundv1.PathReport

	// Bracket holds a figure of the model: lower <= the exact value <= upper.
	Bracket = qboundv1.Bracket
	// Histogram is a distribution given as input.
	Histogram = qboundv1.Histogram
	// Distribution is a distribution given as output, as a tail.
	Distribution = qboundv1.Distribution
	// DistributionBracket holds a distribution of the model.
	DistributionBracket = qboundv1.DistributionBracket
)

const (
	// MethodDirect solves for the steady state, and proves that a period
	// reaches it. It is the default.
	MethodDirect = qboundv1.Method_METHOD_DIRECT
	// MethodCoupling steps slot by slot until gmin and gmax meet.
	MethodCoupling = qboundv1.Method_METHOD_COUPLING
)

const (
	// ModelIndependent draws each slot afresh from the period's histogram.
	ModelIndependent = qboundv1.Model_MODEL_INDEPENDENT
	// ModelCorrelated draws runs of consecutive slots afresh, so bursts survive.
	ModelCorrelated = qboundv1.Model_MODEL_CORRELATED
)

const (
	// VerdictMet means that the evidence proves the objective.
	VerdictMet = qboundv1.Verdict_VERDICT_MET
	// VerdictViolated means that the device, the replay or the leading model broke it.
	VerdictViolated = qboundv1.Verdict_VERDICT_VIOLATED
	// VerdictUndecided means that the evidence shows neither.
	VerdictUndecided = qboundv1.Verdict_VERDICT_UNDECIDED
)

const (
	// NoteOrderMatters says why independence does not hold.
	NoteOrderMatters = qboundv1.NoteKind_NOTE_KIND_ORDER_MATTERS
	// NoteCoarseSlots says that bursts which could fill the buffer are too short
	// for the slots to show.
	NoteCoarseSlots = qboundv1.NoteKind_NOTE_KIND_COARSE_SLOTS
	// NoteCarriedLoad says that the samples look like what the link sent, and not
	// what it was offered.
	NoteCarriedLoad = qboundv1.NoteKind_NOTE_KIND_CARRIED_LOAD
	// NoteNoBufferHelps says that no buffer would meet the objective.
	NoteNoBufferHelps = qboundv1.NoteKind_NOTE_KIND_NO_BUFFER_HELPS
	// NoteUnknownPeriods says that the answer leaves out periods with no known
	// slot.
	NoteUnknownPeriods = qboundv1.NoteKind_NOTE_KIND_UNKNOWN_PERIODS
	// NoteCoarseReadings says that the counters move less often than once a slot.
	NoteCoarseReadings = qboundv1.NoteKind_NOTE_KIND_COARSE_READINGS
	// NoteDamaged says that stored data which the period rests on was damaged.
	NoteDamaged = qboundv1.NoteKind_NOTE_KIND_DAMAGED
	// NoteUnproven says what evidence would settle a verdict or a size.
	NoteUnproven = qboundv1.NoteKind_NOTE_KIND_UNPROVEN
	// NoteWorstCase says that bursts inside fine slots could break the objective.
	NoteWorstCase = qboundv1.NoteKind_NOTE_KIND_WORST_CASE
	// NoteIngressExceeded says that the samples contradict the ingress rate.
	NoteIngressExceeded = qboundv1.NoteKind_NOTE_KIND_INGRESS_EXCEEDED
	// NotePartialDrops says that the device's counts may leave out some drops.
	NotePartialDrops = qboundv1.NoteKind_NOTE_KIND_PARTIAL_DROPS
	// NoteAssumedPacketSize says that the packets' size had to be assumed.
	NoteAssumedPacketSize = qboundv1.NoteKind_NOTE_KIND_ASSUMED_PACKET_SIZE
	// NoteUnknownBuffer says that the queue was neither replayed nor modelled.
	NoteUnknownBuffer = qboundv1.NoteKind_NOTE_KIND_UNKNOWN_BUFFER
	// NoteProfileMismatch says that the samples do not look like the burst profile.
	NoteProfileMismatch = qboundv1.NoteKind_NOTE_KIND_PROFILE_MISMATCH
	// NoteAssumedIngress says that an estimated capacity rests on an assumed ingress rate.
	NoteAssumedIngress = qboundv1.NoteKind_NOTE_KIND_ASSUMED_INGRESS
	// NoteCapacityExceeded says that the samples were sent by a faster port than this.
	NoteCapacityExceeded = qboundv1.NoteKind_NOTE_KIND_CAPACITY_EXCEEDED
	// NoteNarrowCounter says that a 32-bit counter could have gone right round unseen.
	NoteNarrowCounter = qboundv1.NoteKind_NOTE_KIND_NARROW_COUNTER
	// NoteLateTraffic says that far more of the traffic is late than of the time.
	NoteLateTraffic = qboundv1.NoteKind_NOTE_KIND_LATE_TRAFFIC
	// NoteMetByDropping says that a limit on delay is met while much is dropped.
	NoteMetByDropping = qboundv1.NoteKind_NOTE_KIND_MET_BY_DROPPING
	// NoteHiddenWait says that bursts inside the slots could break a limit on the traffic's wait.
	NoteHiddenWait = qboundv1.NoteKind_NOTE_KIND_HIDDEN_WAIT
)

const (
	// ResourceCapacity is the link's rate, in bit/s.
	ResourceCapacity = qboundv1.Resource_RESOURCE_CAPACITY
	// ResourceBuffer is the buffer, in bits.
	ResourceBuffer = qboundv1.Resource_RESOURCE_BUFFER
)

// The units of a reading's time. With none, the server tells it by its size.
const (
	Seconds      = qboundv1.TimeUnit_TIME_UNIT_SECONDS
	Milliseconds = qboundv1.TimeUnit_TIME_UNIT_MILLISECONDS
	Microseconds = qboundv1.TimeUnit_TIME_UNIT_MICROSECONDS
	Nanoseconds  = qboundv1.TimeUnit_TIME_UNIT_NANOSECONDS
)

const (
	// StartOldest is the oldest retained report.
	StartOldest = qboundv1.Start_START_OLDEST
	// StartLatest is the latest report, or the next if there is none.
	StartLatest = qboundv1.Start_START_LATEST
	// StartNext is the next report to be made.
	StartNext = qboundv1.Start_START_NEXT
)

// WithinSlotsEven takes traffic as evenly spread inside each slot.
const WithinSlotsEven = qboundv1.WithinSlots_WITHIN_SLOTS_EVEN

const (
	// EvidenceFineSlots is slots no longer than the buffer takes to drain.
	EvidenceFineSlots = qboundv1.Evidence_EVIDENCE_FINE_SLOTS
	// EvidenceAssumedEven is the user's word that traffic is even inside the slots.
	EvidenceAssumedEven = qboundv1.Evidence_EVIDENCE_ASSUMED_EVEN
	// EvidenceRange is the range of loss over every arrangement inside the slots.
	EvidenceRange = qboundv1.Evidence_EVIDENCE_RANGE
	// EvidenceDevice is the device's own counts.
	EvidenceDevice = qboundv1.Evidence_EVIDENCE_DEVICE
	// EvidenceInsufficient leaves the verdict undecided.
	EvidenceInsufficient = qboundv1.Evidence_EVIDENCE_INSUFFICIENT
)

const (
	// BasisSlots is a size from slots that are fine enough, or are said to be even.
	BasisSlots = qboundv1.Basis_BASIS_SLOTS
	// BasisProven is a size that is enough however traffic came inside the slots.
	BasisProven = qboundv1.Basis_BASIS_PROVEN
	// BasisEstimated is an estimate, which may be too small.
	BasisEstimated = qboundv1.Basis_BASIS_ESTIMATED
	// BasisFloor is a size that the need is at least.
	BasisFloor = qboundv1.Basis_BASIS_FLOOR
)

const (
	// EstimateFromDevice is a fit to the device's drops and peak queues.
	EstimateFromDevice = qboundv1.EstimateSource_ESTIMATE_SOURCE_DEVICE
	// EstimateFromProfile is from a burst profile.
	EstimateFromProfile = qboundv1.EstimateSource_ESTIMATE_SOURCE_PROFILE
)

const (
	// ReadingDroppedOctets counts the octets that the device dropped.
	ReadingDroppedOctets = qboundv1.ReadingKind_READING_KIND_DROPPED_OCTETS
	// ReadingDroppedPackets counts the packets that it dropped.
	ReadingDroppedPackets = qboundv1.ReadingKind_READING_KIND_DROPPED_PACKETS
	// ReadingSentPackets counts the packets that it sent.
	ReadingSentPackets = qboundv1.ReadingKind_READING_KIND_SENT_PACKETS
	// ReadingOfferedPackets counts the packets that it sent or dropped.
	ReadingOfferedPackets = qboundv1.ReadingKind_READING_KIND_OFFERED_PACKETS
	// ReadingPeakQueueOctets is its longest queue since the reading before.
	ReadingPeakQueueOctets = qboundv1.ReadingKind_READING_KIND_PEAK_QUEUE_OCTETS
)
