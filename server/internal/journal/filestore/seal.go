package filestore

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/qbound/qbound/server/internal/journal/durable"
)

func accountIn(dir string) string {
	return filepath.Join(dir, "jetstream", server.DEFAULT_GLOBAL_ACCOUNT)
}

// sealIn returns a path that JetStream clears each time that it starts. It would keep
// snapshots there, but nothing asks an embedded server for one.
func sealIn(dir string) string { return filepath.Join(accountIn(dir), "__snapshots__") }

// Seal leaves a file in the store in dir, which the next JetStream to start there removes.
// So even a program that knows nothing of seals shows that it has used the store.
func Seal(dir string) error {
	return durable.WriteFile(sealIn(dir), []byte("This shows that no older qbound has used the store. Copy it with the rest.\n"))
}

// SealIsBroken reports whether the store in dir has its streams, but no seal.
func SealIsBroken(dir string) bool {
	_, err := os.Stat(sealIn(dir))
	streams, _ := os.ReadDir(filepath.Join(accountIn(dir), "streams")) // a scan will meet any error
	return errors.Is(err, fs.ErrNotExist) && len(streams) > 0
}
