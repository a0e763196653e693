package store

import (
	"cmp"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// A State is a copy of a link's latest records. The messages never change.
type State struct {
	// Def is nil if the link is deleted, or not yet known.
	Def      *Definition
	Head     Head
	Position Position
	Latest   Latest
	// Stale is what subscribers were last told. It changes at a sweep or a write.
	Stale bool
}

// ReportedPeriods returns how many periods have had a final report.
func (s State) ReportedPeriods() uint32 {
	if s.Latest.Sequence > 0 {
		return max(s.Latest.Period+1, s.Position.Message.GetNextPeriod())
	}
	return s.Position.Message.GetNextPeriod()
}

// HasBacklog reports whether the link has a closed period past its checkpoint.
func (s State) HasBacklog() bool {
	return s.Def != nil && s.Def.ClosedPeriods(s.Head.Message) > s.Position.Message.GetNextPeriod()
}

// lastFed returns when the link got new samples, or else was created.
func (s State) lastFed() time.Time {
	return cmp.Or(s.Head.Message.GetWritten(), s.Def.GetCreated()).AsTime()
}

// age returns the time since lastFed.
func (s State) age() time.Duration { return max(0, time.Since(s.lastFed())) }

func (s State) isStale() bool { return s.Def != nil && s.age() > s.Def.StaleAfter() }

func (s State) status(latest Latest) *qboundv1.LinkStatus {
	head := s.Head.Message
	return &qboundv1.LinkStatus{
		NextSlot:        head.GetNextSlot(),
		ClosedPeriods:   max(s.Def.ClosedPeriods(head), s.ReportedPeriods()),
		ReportedPeriods: s.ReportedPeriods(),
		DataAge:         durationpb.New(s.age()),
		Stale:           s.isStale(),
		Counts:          cmp.Or(head.GetCounts(), &qboundv1.SampleCounts{}),
		Lost:            proto.CloneOf(head.GetLost()),
		Latest:          latest.Decode().Message.GetReport(),
	}
}

// Describe returns the link as the API shows it, without its burst profile. It must
// have a definition.
func (s State) Describe() *qboundv1.Link {
	l := proto.CloneOf(s.Def.brief)
	l.Revision, l.Status = s.Def.Revision, s.status(s.Latest)
	// Distributions are left out, to keep a page of links small.
	for _, m := range [...]*qboundv1.ModelReport{l.Status.Latest.GetIndependent(), l.Status.Latest.GetCorrelated()} {
		if m != nil {
			m.Gmin, m.Gcur, m.Gmax, m.Departures, m.Losses = nil, nil, nil, nil, nil
		}
	}
	if e := l.Status.Latest.GetEstimate(); e != nil {
		e.Gmin, e.Gcur, e.Gmax = nil, nil, nil
	}
	return l
}
