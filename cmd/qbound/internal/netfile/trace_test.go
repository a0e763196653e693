package netfile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestTracesPastTheLimitBecomeHistograms(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{
		"n.yaml": "sources: {a: {trace: a.txt}, b: {trace: b.txt}}", "a.txt": "5\n0\n5\n5\n", "b.txt": "1\n2\n1\n2\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for limit, want := range map[uint64][]float64{8: nil, 7: {0.25, 0.75}, 3: {0.25, 0.75}} {
		n, err := Read(filepath.Join(dir, "n.yaml"), nil)
		if err != nil {
			t.Fatal(err)
		}
		notes, err := n.loadTraces(t.Context(), limit)
		if err != nil {
			t.Fatal(err)
		}
		a, inOrder := n.Request.GetSources()[0], want == nil
		if !slices.Equal(a.GetArrivals().GetProbabilities(), want) || a.GetTrace() != inOrder || strings.Contains(notes, "no replay") == inOrder {
			t.Errorf("limit %d: got %v and %q", limit, &n.Request, notes)
		}
	}
}
