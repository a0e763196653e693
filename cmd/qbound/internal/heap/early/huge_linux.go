package early

import (
	"runtime"
	"syscall"
)

// hugeBytes is how much of the heap asks for huge pages. It is tuned: a larger heap
// belongs to a run so long that its faults do not matter.
const hugeBytes = 160 << 20

// useHugePages grows the heap by garbage, asks for huge pages there, and collects it.
// The advice outlives the garbage, which is never touched and so takes no memory. That
// holds only before the first collection: Go clears what may have been used before.
func useHugePages() {
	_ = syscall.Madvise(make([]byte, hugeBytes), syscall.MADV_HUGEPAGE) // a kernel may have none
	runtime.GC()
}
