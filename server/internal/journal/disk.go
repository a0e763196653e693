package journal

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxReserve is the most disk space that is kept free.
	maxReserve = 256 << 20
	// maxBallast is the most that is held back in a file. It is two of JetStream's
	// largest blocks, since removing records may write a block again.
	maxBallast = 16 << 20
	// ballastSteps is in how many steps the ballast is given up. Whatever filled the
	// disk may take what one step frees.
	ballastSteps = 8
	// A disk with ampleRoom free beyond the reserve is not asked again for ampleFor, in which
	// hardly any could write so much. Asking before each write takes a fiftieth of a fleet's CPU.
	ampleRoom = 4 << 30
	ampleFor  = 100 * time.Millisecond
)

// A disk guards the room that an embedded store needs. Writes stop while some is still
// free, but another program can take that. Removing records takes room too, and so does
// starting again after a failed write. So some is held in a file, the ballast, to be given
// up for those.
type disk struct {
	dir string
	mu  sync.Mutex // guards the ballast

	wasAmple atomic.Pointer[time.Time] // when it last had ampleRoom
}

// limits returns the free bytes, the reserve, and the ballast's full size.
func (d *disk) limits() (free, reserve, ballast uint64, err error) {
	free, size, err := diskSpace(d.dir)
	return free, min(size/4, maxReserve), min(size/16, maxBallast), err
}

// check refuses a write while the disk is nearly full.
func (d *disk) check(usesReserve bool) error {
	if at := d.wasAmple.Load(); at != nil && time.Since(*at) < ampleFor {
		return nil
	}
	free, reserve, _, err := d.limits()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	if free >= reserve+ampleRoom {
		d.wasAmple.Store(new(time.Now()))
	}
	if usesReserve {
		reserve /= 2
	}
	if free < reserve {
		return fmt.Errorf("%w: the disk has %d MiB free, and the limit is %d MiB; free some, or retain less", ErrFull, free>>20, reserve>>20)
	}
	return nil
}

func (d *disk) ballastPath() string { return filepath.Join(d.dir, "ballast") }

// makeRoom gives up a step of the ballast, if the disk has less than half a step free.
func (d *disk) makeRoom() {
	d.mu.Lock()
	defer d.mu.Unlock()
	free, _, ballast, err := d.limits()
	step := ballast / ballastSteps
	if err != nil || free >= step/2 {
		return
	}
	if info, err := os.Stat(d.ballastPath()); err == nil {
		_ = os.Truncate(d.ballastPath(), max(0, info.Size()-int64(step))) // if not, the write that needs the room says so
	}
}

// refill brings the ballast to its full size, if that leaves the reserve free.
func (d *disk) refill() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	free, reserve, ballast, err := d.limits()
	if err != nil || free < reserve+ballast {
		return err
	}
	f, err := os.OpenFile(d.ballastPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil {
		// Zeros would take no room on a file system that compresses.
		_, err = io.Copy(f, io.LimitReader(rand.Reader, int64(ballast)-info.Size()))
	}
	return errors.Join(err, f.Close())
}
