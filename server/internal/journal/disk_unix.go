//go:build unix

package journal

import "golang.org/x/sys/unix"

// diskSpace returns the free bytes and the size of the disk that holds dir.
func diskSpace(dir string) (free, size uint64, err error) {
	var s unix.Statfs_t
	err = unix.Statfs(dir, &s)
	return s.Bavail * uint64(s.Bsize), s.Blocks * uint64(s.Bsize), err
}
