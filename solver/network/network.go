// Package network bounds feed-forward networks of slotted queues, and classes
// that share a link.
//
// A [Model] brackets the whole network at once: the correlated one if the sources are
// traces, and otherwise the independent one. Traces are also replayed in order.
//
// The network is solved by decomposition too: each flow is reduced to the distribution
// of one slot, and feeds the next node as if its slots were independent. Up to the
// first queue that is the independent model. Past it, a bracket holds for the
// decomposition only, says so, and is usually too low.
//
// Amounts are per slot, in any one unit. Bad input gets a *queue.InputError. If
// one node is at fault, Field is that node's list, and Part its index, such as "[2]".
//
// The elements are those of Aït-Salaht, Castel-Taleb, Fourneau and Pekergin, "A
// bounding histogram approach for network performance analysis" and "Stochastic
// Bounds and Histograms for Active Queues Management and Networks Analysis".
package network

import (
	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
)

// A Network is nodes joined by flows. Each source, queue, merge, branch and class
// gives its name to the flow that leaves it. A flow feeds at most one node.
type Network struct {
	Sources   []Source
	Queues    []Queue
	Splitters []Splitter
	Merges    []Merge
	Links     []Link
	// Unit is the size of a cell, for every flow and queue. Zero chooses one that
	// gives the largest amount about 16,000.
	Unit float64
}

// A Source draws afresh each slot, apart from every other source.
type Source struct {
	Name     string
	Arrivals histogram.Histogram
	// Trace says that Arrivals is samples in their own order. If every source is
	// a trace and every service constant, the network is replayed too.
	Trace bool
}

// A Queue is a server with a finite buffer.
type Queue struct {
	Name, Input     string
	Service, Buffer float64
	// Services, if it has values, is drawn each slot in place of Service.
	Services histogram.Histogram
}

// A Splitter divides a flow.
type Splitter struct {
	Name, Input string
	// WholeBatches sends each slot's batch down one branch, at random. Otherwise
	// each batch is divided.
	WholeBatches bool
	// Branches have shares that sum to one.
	Branches []Branch
}

// A Branch is one way out of a splitter.
type Branch struct {
	Name  string
	Share float64
}

// A Merge adds flows. It has no buffer, and loses what is above its capacity.
type Merge struct {
	Name   string
	Inputs []string
	// Capacity, unless zero, is the most that leaves in a slot.
	Capacity float64
}

// A Link is one server, shared by classes that each have a buffer.
type Link struct {
	Name    string
	Service float64
	// Priority serves the classes in order, each before the next. Otherwise they
	// share by weight, and what one leaves goes to the others.
	Priority bool
	Classes  []Class
}

// A Class is one flow through a Link.
type Class struct {
	Name, Input    string
	Buffer, Weight float64
}

// A Result bounds a network in its steady state.
type Result struct {
	// Flows has an entry for each name of a flow, after those that feed it.
	Flows []*Flow
	// Paths lead from each source to each flow that feeds nothing.
	Paths []Path
	// Unit is the size of a cell.
	Unit float64
	// Replayed is the length of the replay, which is that of the shortest trace.
	// It is zero if there was none.
	Replayed int
	// Correlated draws runs of consecutive slots from the traces, as far as the replay
	// goes, so that bursts survive. It is nil if there are Obstacles.
	Correlated *Model
	Obstacles  []Obstacle
	// Independent draws each slot afresh. It is nil if there is a correlated model.
	Independent *Model
}

// A Model brackets the steady state of a whole network, with no decomposition.
type Model struct {
	// Flows and Paths are in the order of the Result's.
	Flows []FlowBrackets
	Paths []PathBrackets
	// The correlated model draws from Runs runs, whose mean length is RunSlots.
	Runs     int
	RunSlots float64
}

// FlowBrackets are a model's figures at a node, over every slot.
type FlowBrackets struct {
	Throughput, LossRatio queue.Bracket
	// Queue is nil, and the rest are zero, but for a queue or a class.
	Queue           *queue.Distribution
	Full, MeanQueue queue.Bracket
	// MeanWait is the mean slots that the traffic which it sends has waited there.
	// What leaves in the slot that it came in has waited none.
	MeanWait queue.Bracket
}

// PathBrackets are a model's figures for a path's own traffic. They hold whichever of
// a slot's arrivals a shared node drops or sends first.
type PathBrackets struct {
	LossRatio queue.Bracket
	// MeanWait is the mean slots that its delivered traffic has waited on the way.
	MeanWait queue.Bracket
}

// A Flow is what leaves a source, queue, merge, branch or class, and what
// happens there. Its brackets are the decomposition's.
type Flow struct {
	Name string
	// Decomposed is true if the brackets rest on taking as independent what is
	// not: a queue's departures, or flows from one source.
	Decomposed bool
	// Departures is one slot of the flow, and Throughput its mean.
	Departures queue.Distribution
	Throughput queue.Bracket
	// LossRatio is the share of what came in that was lost here.
	LossRatio queue.Bracket
	// Backlog is nil but for a queue or a class.
	Backlog *Backlog
	// Interference, for one of two classes that share by weight, is the service
	// used by the time that a batch of it has left, if both begin empty.
	Interference *queue.Distribution
	// Observed is nil without a replay.
	Observed *Observed

	load    queue.Load // as a queue takes it
	tails   tails
	queued  bool          // it has been through a queue
	sources []bool        // by index
	lost    queue.Bracket // the mean in a slot
}

// A Backlog is what waits in a queue.
type Backlog struct {
	Queue      queue.Distribution
	Full, Mean queue.Bracket
	Response   queue.ResponseTime
}

// Observed is what happened at a node in the replay.
type Observed struct {
	Throughput, LossRatio, MeanQueue, MaxQueue float64
}

// A Path is one way through the network. Its brackets are the decomposition's, and
// take the nodes to be independent.
type Path struct {
	Flows []string
	// Decomposed is true unless it has at most one node that queues or loses, and
	// that one is not decomposed.
	Decomposed bool
	// LossRatio is of its own traffic, whichever flow a shared node drops first.
	LossRatio queue.Bracket
	// Response is the sum of its queues' response times.
	Response queue.ResponseTime
	// Observed is nil without a replay, or if its queues held millions of slots' traffic.
	Observed *PathObserved
}

// PathObserved is what happened to a path's own traffic in the replay, where the flows
// through a node share each slot's drops in proportion to what they bring.
type PathObserved struct {
	// MeanWait is as in PathBrackets.
	LossRatio, MeanWait float64
}
