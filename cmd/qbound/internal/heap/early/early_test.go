package early

import (
	"go/build"
	"slices"
	"testing"
)

// Any other import could put the package behind those that it must precede.
func TestImports(t *testing.T) {
	p, err := build.ImportDir(".", 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range p.Imports {
		if !slices.Contains([]string{"os", "runtime", "syscall"}, path) {
			t.Errorf("it imports %s", path)
		}
	}
}
