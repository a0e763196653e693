package main

import (
	"bytes"
	"encoding/xml"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// svgText returns the text that an SVG file shows.
func svgText(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	if bytes.Contains(content, []byte("NaN")) || bytes.Contains(content, []byte("Inf")) {
		t.Error("a coordinate is not finite")
	}
	var picture struct {
		Texts []string `xml:"g>text"`
	}
	must(t, xml.Unmarshal(content, &picture))
	return strings.Join(picture.Texts, "\n")
}

func TestPlotLeavesTheAnswerAlone(t *testing.T) {
	for _, test := range []struct{ line, stdin, want string }{
		{onLink, "1\n3\n9\n0\n", "gmax, begun full"},
		{onLink, "0\n", "observed: 0"},
		{onLink + "--period 1s --envelope --output json", "1\nNaN\n9\n", "slots missing"},
		{onLink + "--max-loss 1e-12 --max-delay 1s", "9\n9\n", "limit"},
		{onLink + "--capacity 0 --buffer 0", "1\n3\n", "Delay"},
		{onLink + "--capacity 0", "1\n3\n", "Delay"},
		{onLink + "--carried-load", "1\n1\n", "carried load"},
		{onTrace + "--buffer 1bit --max-loss 1% --output json", "1\n3\n", "Recommended capacity"},
		{onTrace + "--capacity 1bit/s --max-loss 1% --max-delay 1ms", "9\n9\n", "No buffer"},
		{onWalk + "--slots 1", "", "Not coupled by slot 1"},
		{onWalk + "--slots 200 --every 100", "", "Coupled by slot"},
	} {
		t.Run(test.line, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "a.svg")
			if got, want := qbound(t, test.stdin, test.line, "--plot", path), qbound(t, test.stdin, test.line); got != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
			contains(t, svgText(t, path), test.want)
		})
	}
}

func TestPlotKeepsANameAsText(t *testing.T) {
	t.Chdir(t.TempDir())
	const name = "$x^2$ &amp; 'a'.txt"
	must(t, os.WriteFile(name, []byte("1\n3\n"), 0o666))
	for _, path := range []string{"a.svg", "a.PNG"} {
		succeed(t, "", "analyze --values bits --slot 1s --capacity 2bit/s --buffer 4bit --plot "+path, name)
	}
	contains(t, svgText(t, "a.svg"), name)
	content, err := os.ReadFile("a.PNG")
	must(t, err)
	_, err = png.Decode(bytes.NewReader(content))
	must(t, err)
}

func TestPlotIsRefusedBeforeWork(t *testing.T) {
	for _, line := range []string{onLink + "--plot a.pdf", onLink + "--plot=", onLink + "--plot absent/a.svg", onWalk + "--plot a.svg"} {
		r := qbound(t, "1\n", line)
		if r.code != exitUsage || r.stdout != "" {
			t.Errorf("%s: got exit %d and output %q, want exit 2 and none", line, r.code, r.stdout)
		}
		contains(t, r.stderr, "--plot: ")
	}
}
