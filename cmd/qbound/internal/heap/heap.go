// Package heap prepares the Go heap of a process that computes for a moment and
// exits. Left alone, such a process spends a third of its time on page faults,
// and on collections that each scan the whole binary's globals.
package heap

import (
	"os"
	"runtime"
	"runtime/debug"
	"time"
)

const (
	// brief is a run so short that it is better off with no collection at all.
	brief = 30 * time.Millisecond
	// floor is about the least garbage between two collections.
	floor = 12 << 20
	// roomy is how much of the heap asks for huge pages.
	roomy = 160 << 20
)

// ballast counts as live, and so puts collections off. It is never touched, and
// takes no memory.
var ballast []byte //nolint:unused // only the collector reads it

// Prepare does it, unless the user has tuned the collector. Call it once, early.
func Prepare() {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	percent := debug.SetGCPercent(-1)
	time.AfterFunc(brief, func() {
		ballast = make([]byte, floor)
		adviseHugePages(roomy)
		runtime.GC() // frees the advised range, for the allocator to use
		debug.SetGCPercent(percent)
	})
}
