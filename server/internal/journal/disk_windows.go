package journal

import "golang.org/x/sys/windows"

// diskSpace returns the free bytes and the size of the disk that holds dir.
func diskSpace(dir string) (free, size uint64, err error) {
	path, err := windows.UTF16PtrFromString(dir)
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(path, &free, &size, nil)
	}
	return free, size, err
}
