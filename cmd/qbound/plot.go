package main

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/pflag"
	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/chart"
)

// A plotFile is where --plot puts a picture. The zero value asks for none.
type plotFile struct {
	path   string
	format chart.Format
}

func (p *plotFile) register(flags *pflag.FlagSet, subject string) {
	define(flags, p, "plot", parsePlotFile, "draw "+subject+" in this .svg or .png `FILE`")
}

// parsePlotFile refuses what is sure to fail, before any work is spent.
func parsePlotFile(path string) (plotFile, error) {
	format, err := chart.FormatOf(path)
	if err != nil {
		return plotFile{}, err
	}
	if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
		return plotFile{}, fmt.Errorf("there is no folder %q; make it, or name a file elsewhere", filepath.Dir(path))
	}
	return plotFile{path, format}, nil
}

func (p plotFile) wanted() bool { return p.path != "" }

func (p plotFile) write(figure chart.Figure) error {
	content, err := figure.Encode(p.format)
	if err == nil {
		err = os.WriteFile(p.path, content, 0o666)
	}
	if err != nil {
		return fmt.Errorf("--plot: %w", err)
	}
	return nil
}

// plotTitle names the trace at path.
func plotTitle(path string) string {
	if path == "-" {
		return "Standard input"
	}
	return filepath.Base(path)
}

// withoutDistributions returns r as it would be, had the queue's distributions
// not been asked for on the picture's behalf.
func withoutDistributions(r *client.PeriodReport) *client.PeriodReport {
	r = proto.CloneOf(r)
	for _, model := range []*client.ModelReport{r.GetIndependent(), r.GetCorrelated()} {
		if model != nil {
			model.Gmin, model.Gcur, model.Gmax = nil, nil, nil
		}
	}
	if detail := r.GetSettings().GetDetail(); detail != nil {
		detail.QueueDistributions = false
	}
	return r
}
