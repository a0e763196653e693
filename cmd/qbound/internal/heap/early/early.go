// Package early gives a short run's heap huge pages, before other packages'
// initialisers fill it. A fault on a small page costs little less than one on a
// huge page, and such faults were half of a short run's time in a virtual machine.
//
// Go initialises a package once its imports are ready, and otherwise by name. This
// one comes early only because it imports nothing but os, runtime and syscall.
package early

import (
	"os"
	"runtime"
)

func init() {
	if ShortRun() {
		// A library links the memory profiler, which then walks a stack for each 512 KiB
		// that is allocated. Nothing would read its profile.
		runtime.MemProfileRate = 0
		useHugePages()
	}
}

// ShortRun reports whether the command computes for a moment and exits, and the user
// has left the collector alone.
func ShortRun() bool {
	if len(os.Args) < 2 || os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return false
	}
	return os.Args[1] == "analyze" || os.Args[1] == "size"
}
