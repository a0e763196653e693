package main

import (
	"fmt"
	"os"
	"strings"
)

// release compares the working tree with the release, on the commands that people type.
func (b bench) release() error {
	released, err := b.releasedProgram()
	if err != nil {
		return err
	}
	type row struct {
		command  string
		workload workload
		args     func(workload, string) []string
	}
	var rows []row
	for _, w := range workloads {
		rows = append(rows, row{"analyze", w, workload.analyze})
	}
	for _, w := range workloads {
		rows = append(rows, row{"analyze, fixed grid", w, workload.analyzeOnGrid})
	}
	rows = append(rows, row{"size", tenHours, workload.size})

	fmt.Println("command              workload   release: CPU s   tree: CPU s  elapsed s    MB  times as fast")
	for _, r := range rows {
		if err := r.workload.write(b.path("trace")); err != nil {
			return err
		}
		args := r.args(r.workload, b.path("trace"))
		times, err := inTurn(append([]string{released}, args...), b.qbound(args...))
		if err != nil {
			return err
		}
		megabytes, err := b.megabytes(b.qbound(args...))
		if err != nil {
			return err
		}
		before, now := times[0], times[1]
		fmt.Printf("%-20s %-10s %14.3f %13.3f %10.3f %5.0f %14.2f\n",
			r.command, r.workload.name, before.cpu, now.cpu, now.elapsed, megabytes, before.cpu/now.cpu)
	}
	return nil
}

// releasedProgram returns the path of the release's program, which it builds unless
// the user has named one.
func (b bench) releasedProgram() (string, error) {
	if *releaseFlag != "" {
		return *releaseFlag, nil
	}
	commit, err := os.ReadFile(".ci/release")
	if err != nil {
		return "", err
	}
	archive, source, program := b.path("release.tar"), b.path("release"), b.path("qbound-release")
	if _, err := once("git", "archive", "--prefix=release/", "--output", archive, strings.TrimSpace(string(commit))); err != nil {
		return "", fmt.Errorf("it needs a clone that has the commit in .ci/release, or else -release: %w", err)
	}
	if _, err := once("tar", "-xf", archive, "-C", b.dir); err != nil {
		return "", err
	}
	return program, build(source, program)
}
