package journal

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats-server/v2/server"
)

// An embedded is a JetStream server in this process, with no listener. Its
// methods do nothing on nil.
type embedded struct {
	lock   *flock.Flock
	disk   *disk
	ledger *ledger
	server *server.Server
}

// lockFolder keeps other processes out of a store's folder, until the lock is closed.
func lockFolder(dir string) (*flock.Flock, error) {
	lock := flock.New(filepath.Join(dir, "lock"))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("the data folder: %w", err)
	}
	if !locked {
		return nil, fmt.Errorf("the data folder %s is in use by another server; stop that one, or choose another folder", dir)
	}
	return lock, nil
}

// Inspect passes review what the files in c.Dir show, and changes none of them.
func Inspect(c Config, review func(*Inspection) error) error {
	lock, err := lockFolder(c.Dir)
	if err != nil {
		return err
	}
	in, err := inspect(c.Dir, c.KeepOfSegment)
	if err == nil {
		err = review(in)
	}
	return errors.Join(err, lock.Close())
}

// embed checks and mends the files in c.Dir, and starts JetStream on them. Even if it
// fails, the caller must stop what it returns.
func embed(c Config) (*embedded, error) {
	if err := os.MkdirAll(c.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("the data folder: %w", err)
	}
	lock, err := lockFolder(c.Dir)
	if err != nil {
		return nil, err
	}
	e := &embedded{lock: lock, disk: &disk{dir: c.Dir}}
	in, err := inspect(c.Dir, c.KeepOfSegment)
	if err != nil {
		return e, fmt.Errorf("reading the store: %w", err)
	}
	if c.Review != nil {
		if err := c.Review(in); err != nil {
			return e, err
		}
	}
	e.disk.makeRoom()
	e.ledger = newLedger(in)
	if err := in.mend(); err != nil {
		return e, fmt.Errorf("preparing the store: %w", err)
	}
	if err := upgradeFolder(c.Dir, c.Log); err != nil {
		return e, fmt.Errorf("upgrading the store to format %s: %w", format, err)
	}
	return e, e.start(c.Dir, c.Log)
}

func (e *embedded) start(dir string, log *slog.Logger) (err error) {
	e.server, err = server.NewServer(&server.Options{
		ServerName: "qbound", DontListen: true, NoSigs: true,
		JetStream: true, StoreDir: dir, SyncAlways: true,
		JetStreamMaxStore: math.MaxInt64 / 2, JetStreamMaxMemory: 1 << 30, // checkSpace is the limit
	})
	if err != nil {
		return err
	}
	e.server.SetLogger(natsLog{log}, false, false)
	e.server.Start()
	if !e.server.JetStreamEnabled() || !e.server.ReadyForConnections(time.Minute) {
		return fmt.Errorf("the store in %s did not start; the log has the cause", dir)
	}
	return nil
}

func (e *embedded) stop() error {
	if e == nil {
		return nil
	}
	if e.server != nil {
		e.server.Shutdown()
		e.server.WaitForShutdown()
	}
	return errors.Join(e.ledger.close(), e.lock.Close())
}

// health fails if JetStream has stopped, or has stopped one of the logs' streams, as it does
// for good after a failed write. Its other complaints are no failure: it makes them of any stray
// file in its folder, and whenever a busy machine holds it up for a millisecond.
func (e *embedded) health() error {
	for _, fault := range e.server.Healthz(&server.HealthzOptions{Account: server.DEFAULT_GLOBAL_ACCOUNT, Details: true}).Errors {
		if fault.Type == server.HealthzErrorJetStream || fault.Type == server.HealthzErrorStream && e.ledger.covers(fault.Stream) {
			return errors.New(fault.Error)
		}
	}
	return nil
}

// checkSpace refuses a write while the disk is nearly full.
func (e *embedded) checkSpace(usesReserve bool) error {
	if e == nil {
		return nil
	}
	return e.disk.check(usesReserve)
}

// makeRoom frees a little space for a removal, if the disk has none.
func (e *embedded) makeRoom() {
	if e != nil {
		e.disk.makeRoom()
	}
}

// natsLog passes on JetStream's warnings and errors.
type natsLog struct{ log *slog.Logger }

func (l natsLog) Warnf(f string, v ...any)  { l.log.Warn("store", "detail", fmt.Sprintf(f, v...)) }
func (l natsLog) Errorf(f string, v ...any) { l.log.Error("store", "detail", fmt.Sprintf(f, v...)) }
func (l natsLog) Fatalf(f string, v ...any) { l.Errorf(f, v...) }
func (natsLog) Noticef(string, ...any)      {}
func (natsLog) Debugf(string, ...any)       {}
func (natsLog) Tracef(string, ...any)       {}
