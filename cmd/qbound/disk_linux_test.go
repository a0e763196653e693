package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

const diskBytes = 256 << 20

// A disk is an ext4 file system in a loop device. Its image has what has reached the
// device, and nothing that is only in the file system's cache.
//
// Only the goroutine that made it, and the programs that this starts, see it mounted.
type disk struct {
	t          *testing.T
	image, dir string
	mounted    bool
}

func newDisk(t *testing.T) *disk {
	clitest.NeedPrograms(t, "mkfs.ext4", "mount")
	// The thread is never unlocked. So however the test ends, its mounts end with it, and
	// their loop devices with them.
	runtime.LockOSThread()
	needRoot(t, unix.Unshare(unix.CLONE_NEWNS))
	clitest.Must(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))

	d := &disk{t: t, image: clitest.FileHolding(t, ""), dir: t.TempDir()}
	t.Cleanup(d.unmount)
	clitest.Must(t, os.Truncate(d.image, diskBytes))
	clitest.OutputOf(t, "mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0", d.image)
	d.mount()
	return d
}

// mount turns off what ext4 does for a program that forgets to sync: the commit every
// five seconds, and the flush of a file that replaces another.
func (d *disk) mount() {
	clitest.OutputOf(d.t, "mount", "-t", "ext4", "-o", "loop,commit=600,noauto_da_alloc", d.image, d.dir)
	d.mounted = true
}

func (d *disk) unmount() {
	if d.mounted {
		clitest.Must(d.t, unix.Unmount(d.dir, 0))
		d.mounted = false
	}
}

// commit has ext4 write its journal, as its timer may at any moment. Files then have their
// new names on the device, but not the contents that were never synced.
func (d *disk) commit() {
	f, err := os.CreateTemp(d.dir, "commit")
	clitest.Must(d.t, err)
	clitest.Must(d.t, errors.Join(f.Sync(), f.Close()))
}

// losePower copies the image, calls off to end whatever has files open, and then mounts
// the copy in the image's place. Nothing may be writing.
func (d *disk) losePower(off func()) {
	copied := d.image + ".copy"
	// The kernel may write by itself, and a copy made meanwhile is of no one moment.
	clitest.Must(d.t, eventually(func() error {
		before, busy := d.writes()
		clitest.Must(d.t, copySparse(copied, d.image))
		if after, stillBusy := d.writes(); busy || stillBusy || after != before {
			return errors.New("the disk is never still")
		}
		return nil
	}))
	off()
	d.unmount()
	clitest.Must(d.t, os.Rename(copied, d.image))
	d.mount()
}

// writes returns how many writes the device has finished, and whether it has any request
// under way. The kernel's Documentation/block/stat.rst gives the fields.
func (d *disk) writes() (count string, busy bool) {
	var dir unix.Stat_t
	clitest.Must(d.t, unix.Stat(d.dir, &dir))
	stat, err := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/stat", unix.Major(dir.Dev), unix.Minor(dir.Dev)))
	clitest.Must(d.t, err)
	fields := strings.Fields(string(stat))
	return fields[4], fields[8] != "0"
}

// copySparse copies an image, and passes over its holes.
func copySparse(to, from string) (err error) {
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer in.Close() //nolint:errcheck // It was only read.
	out, err := os.Create(to)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, out.Close()) }()
	for end := int64(0); ; {
		start, err := in.Seek(end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) { // there is no more
			return out.Truncate(diskBytes)
		}
		if err == nil {
			end, err = in.Seek(start, unix.SEEK_HOLE)
		}
		if err == nil {
			_, err = io.Copy(io.NewOffsetWriter(out, start), io.NewSectionReader(in, start, end-start))
		}
		if err != nil {
			return err
		}
	}
}

func TestALossOfPowerKeepsOnlyWhatWasSynced(t *testing.T) {
	d := newDisk(t)
	for _, name := range []string{"synced", "cached"} {
		f, err := os.Create(filepath.Join(d.dir, name))
		clitest.Must(t, err)
		_, err = f.WriteString(name)
		if name == "synced" {
			err = errors.Join(err, f.Sync())
		}
		clitest.Must(t, errors.Join(err, f.Close()))
	}
	d.commit()
	d.losePower(func() {})
	for name, want := range map[string]string{"synced": "synced", "cached": ""} {
		if got, err := os.ReadFile(filepath.Join(d.dir, name)); err != nil || string(got) != want {
			t.Errorf("the file %s has %q and %v, want %q", name, got, err, want)
		}
	}
}
