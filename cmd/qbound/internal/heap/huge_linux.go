package heap

import "golang.org/x/sys/unix"

// adviseHugePages grows the heap by so many bytes of garbage, and asks for huge
// pages there. The advice outlives the garbage.
func adviseHugePages(bytes int) {
	_ = unix.Madvise(make([]byte, bytes), unix.MADV_HUGEPAGE) // a kernel may have none
}
