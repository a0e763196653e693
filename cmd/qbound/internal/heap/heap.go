// Package heap suits the Go heap to a process that computes for a moment and exits.
// Left alone, such a process spends much of its time on page faults, which package
// early prevents, and on collecting a heap of a few megabytes again and again.
package heap

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/qbound/qbound/cmd/qbound/internal/heap/early"
)

const (
	// minGarbage is the least garbage between two collections. It is tuned.
	minGarbage = 32 << 20
	// minHeap is the runtime's: at a GOGC of 100, it collects no smaller heap.
	minHeap = 4 << 20
)

// Tune spaces the collections of a short run, and leaves any other alone. Call it once.
func Tune() {
	if early.ShortRun() {
		pace(minGarbage)
	}
}

// pace lets so many bytes of garbage gather before the next collection, or as many as
// are live, and calls itself again after it.
func pace(garbage uint64) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(int(max(100, 100*garbage/max(live[0].Value.Uint64(), minHeap))))
	// An object with no pointer could share its block with a live one, and outlast the collection.
	runtime.AddCleanup(new(*int), pace, garbage)
}
