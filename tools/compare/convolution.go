package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var benchmarkLine = regexp.MustCompile(`BenchmarkConvolve/(\w+)/2\^(\d+)\S*\s+\d+\s+([\d.]+) ns/op`)

// convolution compares one convolution on one thread, each at its best.
func (b bench) convolution() error {
	fftw, err := b.fftw()
	if err != nil {
		return err
	}
	ours, err := once("go", "test", "-run=^$", "-bench=^BenchmarkConvolve$", "-benchtime=30ms", "-count=5", "./solver/internal/fft")
	if err != nil {
		return err
	}
	var sets []string
	best := map[string]float64{}
	for _, m := range benchmarkLine.FindAllStringSubmatch(ours.out, -1) {
		if !slices.Contains(sets, m[1]) {
			sets = append(sets, m[1])
		}
		nanos, _ := strconv.ParseFloat(m[3], 64)
		if old, ok := best[m[1]+m[2]]; !ok || nanos < old {
			best[m[1]+m[2]] = nanos
		}
	}
	fmt.Printf("size  FFTW µs  times FFTW: %s\n", strings.Join(sets, ", "))
	for power := 10; power <= 20; power++ {
		size := strconv.Itoa(1 << power)
		theirs, err := once(fftw, b.path(size+".wisdom"), "convolve", size)
		nanos, unparsed := strconv.ParseFloat(strings.TrimSpace(theirs.out), 64)
		if err := errors.Join(err, unparsed); err != nil {
			return err
		}
		row := fmt.Sprintf("2^%d %8.1f ", power, nanos/1000)
		for _, set := range sets {
			row += fmt.Sprintf(" %6.2f", nanos/cmp.Or(best[set+strconv.Itoa(power)], math.NaN()))
		}
		fmt.Println(row)
	}
	return nil
}
