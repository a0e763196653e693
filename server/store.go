package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/repair"
	"github.com/qbound/qbound/server/internal/link/store"
)

// CheckStore reads all of the embedded store in dir, which no server may be using, and changes
// nothing. It returns a line of text for each damaged file, and for each link that has lost
// something since the store was last opened. A store that is whole has none.
func CheckStore(dir string) (findings []string, _ error) {
	c, err := offline(dir)
	if err != nil {
		return nil, err
	}
	err = journal.Inspect(c, func(in *journal.Inspection) error {
		plan, err := repair.Assess(in)
		if err == nil {
			findings = describe(plan.Faults, plan.Findings())
		}
		return err
	})
	return findings, err
}

// RepairStore makes the embedded store in dir fit to open, and returns what it found as
// CheckStore does. It keeps every whole record. A server does the same as it starts, but refuses
// where it cannot tell all that was lost.
func RepairStore(ctx context.Context, dir string) (findings []string, _ error) {
	c, err := offline(dir)
	if err != nil {
		return nil, err
	}
	var plan *repair.Plan
	c.Review = func(in *journal.Inspection) (err error) {
		plan, err = repair.Assess(in)
		return err
	}
	j, err := journal.Open(ctx, c)
	if err != nil {
		return nil, err
	}
	links, err := plan.Apply(ctx, j, c.Log)
	return describe(plan.Faults, links), errors.Join(err, j.Close())
}

// offline returns the configuration for a store that must be there already.
func offline(dir string) (journal.Config, error) {
	if _, err := os.Stat(dir); err != nil {
		return journal.Config{}, err
	}
	for _, name := range [...]string{"jetstream", "receipts"} {
		if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
			return journal.Config{Dir: dir, KeepOfSegment: store.KeepOfSegment, Log: slog.New(slog.DiscardHandler)}, nil
		}
	}
	return journal.Config{}, fmt.Errorf("%s has no store; name the folder that the server keeps its data in", dir)
}

func describe(faults []journal.Fault, links []repair.Finding) (lines []string) {
	for _, f := range faults {
		lines = append(lines, f.Path+": "+f.Problem)
	}
	for _, f := range links {
		lines = append(lines, f.String())
	}
	return lines
}
