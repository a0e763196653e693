// Compare times qbound beside its last release, and beside the published algorithm on
// FFTW and on SciPy. It prints ratios of CPU time from this one run, and checks that
// the peers' answers agree.
//
//	apt-get install gcc libfftw3-dev python3-scipy time
//	go run ./tools/compare [release] [peers] [scaling] [convolution]
//
// With no argument it runs all four parts, which takes some minutes.
package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
)

var (
	python      = flag.String("python", "/usr/bin/python3", "a Python that has SciPy; empty leaves that peer out")
	releaseFlag = flag.String("release", "", "the released `program` (default: build the commit in .ci/release)")
)

// A bench is a scratch folder, with the programs built in it.
type bench struct{ dir string }

func (b bench) path(name string) string { return filepath.Join(b.dir, name) }

// qbound returns a command line of the working tree's program.
func (b bench) qbound(args ...string) []string { return append([]string{b.path("qbound")}, args...) }

var parts = map[string]func(bench) error{
	"release": bench.release, "peers": bench.peers, "scaling": bench.scaling, "convolution": bench.convolution,
}

func main() {
	flag.Parse()
	if err := compare(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func compare(names []string) error {
	if len(names) == 0 {
		names = []string{"release", "peers", "scaling", "convolution"}
	}
	for _, name := range names {
		if parts[name] == nil {
			return fmt.Errorf("%q is not a part; name release, peers, scaling or convolution", name)
		}
	}
	dir, err := os.MkdirTemp("", "qbound-compare")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // It is only scratch.
	b := bench{dir}
	if err := build(".", b.path("qbound")); err != nil {
		return fmt.Errorf("run this from the top of the repository: %w", err)
	}
	for _, name := range names {
		if err := parts[name](b); err != nil {
			return err
		}
		fmt.Println()
	}
	return nil
}

// build builds qbound from a tree of its source.
func build(source, program string) error {
	_, err := once("go", "build", "-C", source, "-buildvcs=false", "-o", program, "./cmd/qbound")
	return err
}
