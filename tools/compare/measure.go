package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// maxRuns is the most times that a command is timed.
	maxRuns = 21
	// patience is how long a command's runs may last in all, before it is run no more.
	patience = 10 * time.Second
)

// A timing is one run of a command, or the medians of several.
type timing struct {
	cpu     float64 // seconds, user and system, of all threads
	elapsed float64 // seconds by the clock
	out     string
}

// once runs a command, which must succeed.
func once(command ...string) (timing, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stderr = &stderr
	began := time.Now()
	out, err := cmd.Output()
	if err != nil {
		return timing{}, fmt.Errorf("%s: %w\n%s", command[0], err, &stderr)
	}
	cpu := cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	return timing{cpu.Seconds(), time.Since(began).Seconds(), string(out)}, nil
}

// inTurn times the commands in turn, again and again, so that a change in the machine's
// speed falls on all alike. It returns the medians of each.
func inTurn(commands ...[]string) ([]timing, error) {
	cpu, elapsed := make([][]float64, len(commands)), make([][]float64, len(commands))
	spent := make([]float64, len(commands))
	medians := make([]timing, len(commands))
	for range maxRuns {
		for i, command := range commands {
			if spent[i] > patience.Seconds() {
				continue
			}
			t, err := once(command...)
			if err != nil {
				return nil, err
			}
			spent[i] += t.elapsed
			cpu[i], elapsed[i] = append(cpu[i], t.cpu), append(elapsed[i], t.elapsed)
			medians[i] = timing{median(cpu[i]), median(elapsed[i]), t.out}
		}
	}
	return medians, nil
}

// median sorts x, which must not be empty.
func median(x []float64) float64 {
	slices.Sort(x)
	return (x[(len(x)-1)/2] + x[len(x)/2]) / 2
}

// megabytes returns the median of a command's peak memory. That comes from time(1): the
// kernel's figure for a direct child would start from this process's own, which it
// inherits at the fork.
func (b bench) megabytes(command []string) (float64, error) {
	peaks := make([]float64, 5)
	for i := range peaks {
		if _, err := once(append([]string{"/usr/bin/time", "-f", "%M", "-o", b.path("peak")}, command...)...); err != nil {
			return 0, err
		}
		text, unread := os.ReadFile(b.path("peak"))
		kibibytes, unparsed := strconv.ParseFloat(strings.TrimSpace(string(text)), 64)
		if err := errors.Join(unread, unparsed); err != nil {
			return 0, err
		}
		peaks[i] = kibibytes * 1024 / 1e6
	}
	return median(peaks), nil
}
