package main

import (
	"fmt"
	"slices"
)

// peers compares whole processes with the peers, which are given the workload's grid.
// qbound runs twice: with no solver flags, and as the peers do.
func (b bench) peers() error {
	fftw, err := b.fftw()
	if err != nil {
		return err
	}
	fmt.Println("workload   qbound's grid  CPU s  mean queue's width: ours  peers'  times FFTW  times SciPy")
	for _, w := range workloads {
		if err := b.besidePeers(w, fftw); err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
	}
	return nil
}

func (b bench) besidePeers(w workload, fftw string) error {
	trace := b.path("trace")
	if err := w.write(trace); err != nil {
		return err
	}
	peers := [][]string{append([]string{fftw, b.path(w.name + ".wisdom"), "analyze"}, w.peerArguments(trace)...)}
	if _, err := once(peers[0]...); err != nil { // to save its plans
		return err
	}
	if *python != "" {
		peers = append(peers, append([]string{*python, "tools/compare/peers/scipy_peer.py"}, w.peerArguments(trace)...))
	}
	ways := []struct {
		grid   string
		args   []string
		agrees relation
	}{
		{"its own", w.analyze(trace), bracket.meets},
		{"the peers'", w.analyzeOnGrid(trace), bracket.inside},
	}
	var commands [][]string
	for _, way := range ways {
		commands = append(commands, b.qbound(append(way.args, "--output", "json")...))
	}
	times, err := inTurn(slices.Concat(commands, peers)...)
	if err != nil {
		return err
	}
	for i, way := range ways {
		ours, err := readReports(times[i].out)
		if err != nil {
			return err
		}
		var theirs []answer
		ratios := ""
		for _, peer := range times[len(ways):] {
			if theirs, err = readLines(peer.out); err != nil {
				return err
			}
			if err := agree(ours, theirs, way.agrees, float64(w.buffer)); err != nil {
				return err
			}
			ratios += fmt.Sprintf(" %11.1f", peer.cpu/times[i].cpu)
		}
		fmt.Printf("%-10s %-13s %6.3f %24.2g%% %6.2g%%%s\n", w.name, way.grid, times[i].cpu, 100*width(ours), 100*width(theirs), ratios)
	}
	return nil
}

// fftw builds the peer in C, and returns its path.
func (b bench) fftw() (string, error) {
	if _, err := once("cc", "-O3", "-march=native", "tools/compare/peers/fftw.c", "-lfftw3", "-lm", "-o", b.path("fftw")); err != nil {
		return "", fmt.Errorf("it needs a C compiler and libfftw3-dev: %w", err)
	}
	return b.path("fftw"), nil
}
