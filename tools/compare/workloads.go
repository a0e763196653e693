package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// A workload is a link and its traffic. Amounts are in bits.
type workload struct {
	name                  string
	slot                  time.Duration
	service, buffer, unit int
	period, slots         int
	// draw returns a slot's traffic, as a share of the service.
	draw func(rng *rand.Rand, period int) float64
}

// logNormal draws a value whose mean is load, and whose logarithm has the standard
// deviation σ = 0.2. Subtracting σ²/2 = 0.02 keeps that mean.
func logNormal(rng *rand.Rand, load float64) float64 {
	return load * math.Exp(0.2*rng.NormFloat64()-0.02)
}

var workloads = []workload{backbone, tenHours, deep, uncoupled}

var (
	backbone = workload{"backbone", 40 * time.Millisecond, 4_400_000, 3_000_000, 1000, 90_000, 90_000, func(rng *rand.Rand, _ int) float64 {
		return distuv.Gamma{Alpha: 24, Beta: 24 / 0.994, Src: rng}.Rand()
	}}
	tenHours = workload{"ten-hours", 40 * time.Millisecond, 12_000, 3_000_000, 1000, 15_000, 922_873, func(rng *rand.Rand, period int) float64 {
		burst := rng.ExpFloat64()
		return (0.5 + 0.3*math.Sin(float64(period)/5)) * burst * burst / 2
	}}
	deep = workload{"deep", time.Millisecond, 100_000_000, 256_000_000, 4000, 10_000, 60_000, func(rng *rand.Rand, period int) float64 {
		return logNormal(rng, 0.7+0.055*float64(period%6))
	}}
	uncoupled = workload{"uncoupled", time.Millisecond, 100_000_000, 2_000_000_000, 250_000, 10_000, 20_000, func(rng *rand.Rand, _ int) float64 {
		return logNormal(rng, 0.999)
	}}
)

// write writes the traffic, a slot a line.
func (w workload) write(path string) error {
	rng := rand.New(rand.NewPCG(1, 1))
	var text []byte
	for slot := range w.slots {
		text = append(strconv.AppendInt(text, int64(w.draw(rng, slot/w.period)*float64(w.service)), 10), '\n')
	}
	return os.WriteFile(path, text, 0o600)
}

// traceFlags returns the arguments that every command of qbound needs.
func (w workload) traceFlags(command, path string) []string {
	return []string{
		command, path, "--values", "bits", "--buffer", fmt.Sprint(w.buffer, "bit"),
		"--slot", w.slot.String(), "--period", (w.slot * time.Duration(w.period)).String(),
	}
}

// analyze returns qbound's arguments as people type them, with no solver flags.
func (w workload) analyze(path string) []string {
	return append(w.traceFlags("analyze", path), "--capacity", fmt.Sprint(w.service*int(time.Second/w.slot), "bit/s"))
}

// analyzeOnGrid returns the arguments that make qbound solve what the peers do.
func (w workload) analyzeOnGrid(path string) []string {
	return append(w.analyze(path), "--models", "independent", "--unit", fmt.Sprint(w.unit, "bit"))
}

// size returns the arguments that ask qbound for the least capacity.
func (w workload) size(path string) []string {
	return append(w.traceFlags("size", path), "--max-loss", "0.1%")
}

// peerArguments returns the arguments of a peer: the FFTW or the SciPy program.
func (w workload) peerArguments(path string) []string {
	return []string{path, strconv.Itoa(w.service), strconv.Itoa(w.buffer), strconv.Itoa(w.unit), strconv.Itoa(w.period)}
}
