package main

import "fmt"

// scaling compares qbound with itself, on ten times the samples and the cells.
func (b bench) scaling() error {
	longer, coarse, finer := tenHours, deep, deep
	longer.slots *= 10
	coarse.unit *= 2
	finer.unit = coarse.unit / 10
	fmt.Println("ten times              CPU time  memory")
	for _, c := range []struct {
		what string
		pair [2]workload
		args func(workload, string) []string
	}{
		{"ten-hours' samples", [2]workload{tenHours, longer}, workload.analyze},
		{"32,000 cells of deep", [2]workload{coarse, finer}, workload.analyzeOnGrid},
	} {
		var commands [2][]string
		var megabytes [2]float64
		for i, w := range c.pair {
			trace := b.path(fmt.Sprint("trace", i))
			err := w.write(trace)
			if err != nil {
				return err
			}
			commands[i] = b.qbound(c.args(w, trace)...)
			if megabytes[i], err = b.megabytes(commands[i]); err != nil {
				return err
			}
		}
		times, err := inTurn(commands[:]...)
		if err != nil {
			return err
		}
		fmt.Printf("%-22s %8.1f %7.2f\n", c.what, times[1].cpu/times[0].cpu, megabytes[1]/megabytes[0])
	}
	return nil
}
