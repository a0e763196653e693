package metrics

import (
	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/evidence"
)

// A stage is how much is known of a link. Each has the metrics of those before it.
type stage int

const (
	defined  stage = iota
	reported       // it has a final report, and is not stale
	measured       // some of that period's traffic is known
	replayed       // and so is the buffer
)

// A link is what its series are read from.
type link struct {
	*qboundv1.Link
	stage  stage
	report *qboundv1.PeriodReport // nil before the stage reported
}

func linkOf(m *qboundv1.Link) *link {
	switch r := m.GetStatus().GetLatest(); {
	case r == nil || m.GetStatus().GetStale():
		return &link{m, defined, nil}
	case !evidence.Known(r): // Nothing was observed, which is not the same as zero.
		return &link{m, reported, r}
	case !evidence.Replayed(r):
		return &link{m, measured, r}
	default:
		return &link{m, replayed, r}
	}
}

// identity returns the labels that all of the link's series have.
func (l *link) identity(f format) []byte {
	return f.appendLabel(nil, linkLabel, f.quotable(l.GetName()))
}

// backlog returns how many closed periods have no report yet.
func (l *link) backlog() float64 {
	return float64(l.GetStatus().GetClosedPeriods()) - float64(l.GetStatus().GetReportedPeriods())
}
