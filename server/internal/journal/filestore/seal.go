package filestore

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/nats-io/nats-server/v2/server"
)

func accountIn(dir string) string {
	return filepath.Join(dir, "jetstream", server.DEFAULT_GLOBAL_ACCOUNT)
}

// sealIn returns a path that JetStream clears each time that it starts. It would keep
// snapshots there, but nothing asks an embedded server for one.
func sealIn(dir string) string { return filepath.Join(accountIn(dir), "__snapshots__") }

// SealIsBroken reports whether the store in dir has its streams, but no seal.
//
// The seal is a file that a server of format 1 left if it kept receipts. The next JetStream to
// start removes it, so even a version that kept none shows that it has used the store. Format 2
// needs no seal, since those versions refuse it.
func SealIsBroken(dir string) bool {
	_, err := os.Stat(sealIn(dir))
	streams, _ := os.ReadDir(filepath.Join(accountIn(dir), "streams")) // a scan will meet any error
	return errors.Is(err, fs.ErrNotExist) && len(streams) > 0
}
