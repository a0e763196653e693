package serve

import (
	"os"
	"runtime"
	"runtime/debug"
	"sync"
)

// minGarbage is about the least garbage between two collections. It is tuned. Each collection
// empties JetStream's caches of files, and a small heap would have dozens a second.
const minGarbage = 128 << 20

// ballast counts as live, and so puts collections off. It is never touched, and takes no memory.
var ballast = sync.OnceValue(func() []byte { return make([]byte, 2*minGarbage) })

// tuneCollector suits the garbage collector to a process that stores, unless the user has tuned
// it, and returns what undoes that. Call it before server.New, which reads the store.
func tuneCollector() (undo func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	if os.Getenv("GOMEMLIMIT") == "" { // the ballast would count against that
		ballast()
	}
	// Most of the heap is encoded records, which a collection need not scan.
	percent := debug.SetGCPercent(50)
	return func() { debug.SetGCPercent(percent) }
}

// addThreads gives the store threads of its own, unless the user has set their number, and
// returns what undoes that. Without them each of its goroutines, back from a sync, waits its
// turn behind the solvers, and the store falls behind its input. Call it after server.New has
// counted the cores.
func addThreads() (undo func()) {
	if os.Getenv("GOMAXPROCS") != "" {
		return func() {}
	}
	cores := runtime.GOMAXPROCS(0)
	runtime.GOMAXPROCS(cores + 6)
	return func() { runtime.GOMAXPROCS(cores) }
}
