package main

import (
	"encoding/json"
	"fmt"
	"strings"
)

type bracket struct{ Lower, Upper float64 }

// An answer is the independent model's, at the end of a period.
type answer struct {
	Mean *bracket `json:"mean_queue_bits"`
	Full *bracket `json:"full_probability"`
}

// readReports reads qbound's JSON.
func readReports(out string) (all []answer, err error) {
	for line := range strings.Lines(out) {
		var report struct{ Independent struct{ End answer } }
		if err := json.Unmarshal([]byte(line), &report); err != nil {
			return nil, err
		}
		end := report.Independent.End
		if end.Mean == nil || end.Full == nil {
			return nil, fmt.Errorf("period %d: qbound has no brackets", len(all))
		}
		all = append(all, end)
	}
	return all, nil
}

// readLines reads what a peer prints.
func readLines(out string) (all []answer, err error) {
	for line := range strings.Lines(out) {
		var mean, full bracket
		if _, err := fmt.Sscan(line, &mean.Lower, &mean.Upper, &full.Lower, &full.Upper); err != nil {
			return nil, fmt.Errorf("period %d of a peer: %w", len(all), err)
		}
		all = append(all, answer{&mean, &full})
	}
	return all, nil
}

// A relation is what must hold between one of qbound's brackets and a peer's.
type relation func(ours, theirs bracket) bool

// inside holds on the peer's grid, where qbound must be no less exact.
func (b bracket) inside(c bracket) bool { return c.Lower <= b.Lower && b.Upper <= c.Upper }

// meets holds on any grid, since both brackets have the true value.
func (b bracket) meets(c bracket) bool { return c.Lower <= b.Upper && b.Lower <= c.Upper }

// agree fails unless the relation holds in each period. The peers stop within 1e-9 of a
// probability and allow nothing for it, so that much is let pass.
func agree(ours, theirs []answer, related relation, buffer float64) error {
	if len(ours) != len(theirs) || len(ours) == 0 {
		return fmt.Errorf("qbound has %d periods, and the peer %d", len(ours), len(theirs))
	}
	holds := func(ours, theirs *bracket, scale float64) bool {
		slack := 2e-9 * scale
		return ours.Lower <= ours.Upper && related(*ours, bracket{theirs.Lower - slack, theirs.Upper + slack})
	}
	for period, a := range ours {
		if b := theirs[period]; !holds(a.Mean, b.Mean, buffer) || !holds(a.Full, b.Full, 1) {
			return fmt.Errorf("period %d: qbound has %v and %v, and the peer %v and %v", period, *a.Mean, *a.Full, *b.Mean, *b.Full)
		}
	}
	return nil
}

// width returns the median width of the mean queue's brackets, as a share of their upper ends.
func width(all []answer) float64 {
	widths := make([]float64, len(all))
	for i, a := range all {
		if a.Mean.Upper > 0 {
			widths[i] = 1 - a.Mean.Lower/a.Mean.Upper
		}
	}
	return median(widths)
}
