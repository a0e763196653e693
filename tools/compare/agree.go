package main

import (
	"encoding/json"
	"fmt"
	"strings"
)

type bracket struct{ Lower, Upper float64 }

// agree fails unless each of qbound's brackets is inside a peer's. The peers stop
// within 1e-9 of a probability and allow nothing for it, so that much is let pass.
func agree(ours, theirs string, buffer float64) error {
	reports, lines := strings.Split(strings.TrimSpace(ours), "\n"), strings.Split(strings.TrimSpace(theirs), "\n")
	if len(reports) != len(lines) {
		return fmt.Errorf("qbound has %d periods, and the peer %d", len(reports), len(lines))
	}
	for period, line := range lines {
		var report struct {
			Independent struct {
				End struct {
					Mean *bracket `json:"mean_queue_bits"`
					Full *bracket `json:"full_probability"`
				}
			}
		}
		var mean, full bracket
		if err := json.Unmarshal([]byte(reports[period]), &report); err != nil {
			return err
		}
		if _, err := fmt.Sscan(line, &mean.Lower, &mean.Upper, &full.Lower, &full.Upper); err != nil {
			return err
		}
		const slack = 2e-9
		if end := report.Independent.End; !mean.holds(end.Mean, slack*buffer) || !full.holds(end.Full, slack) {
			return fmt.Errorf("period %d: qbound has %v and %v, and the peer %v and %v", period, end.Mean, end.Full, mean, full)
		}
	}
	return nil
}

func (b bracket) holds(c *bracket, slack float64) bool {
	return c != nil && b.Lower-slack <= c.Lower && c.Lower <= c.Upper && c.Upper <= b.Upper+slack
}
