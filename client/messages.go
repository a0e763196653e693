package client

import qboundv1 "github.com/qbound/qbound/gen/qbound/v1"

// The messages of the API. Their fields are documented in package qboundv1.
type (
	// Settings describes a link, and what to report about it.
	Settings = qboundv1.Settings
	// Model says how a period's samples are taken to recur.
	Model = qboundv1.Model
	// SolverOptions trades time for narrower brackets.
	SolverOptions = qboundv1.SolverOptions
	// Method is an algorithm for the independent model.
	Method = qboundv1.Method
	// Detail chooses the optional parts of an answer.
	Detail = qboundv1.Detail
	// Volumes is the traffic of consecutive slots.
	Volumes = qboundv1.Volumes

	// Progress tells how far a solve has stepped.
	Progress = qboundv1.Progress
	// PeriodReport is what is known about one period of a link.
	PeriodReport = qboundv1.PeriodReport
	// Observed is the queue run on a period's samples, in their own order.
	Observed = qboundv1.Observed
	// ModelReport holds one model's bounds for a period.
	ModelReport = qboundv1.ModelReport
	// Measures brackets the figures of a link.
	Measures = qboundv1.Measures
	// Quantile brackets a quantile of a link's queue, and of its wait.
	Quantile = qboundv1.Quantile
	// Grid is the set of queue levels that the solver worked on.
	Grid = qboundv1.Grid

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

// ModelIndependent draws each slot afresh from the period's histogram.
const ModelIndependent = qboundv1.Model_MODEL_INDEPENDENT
