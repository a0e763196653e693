package receipts

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T) *Book {
	b, err := Load(filepath.Join(t.TempDir(), "receipts"))
	if !errors.Is(err, fs.ErrNotExist) {
		t.Fatal(err)
	}
	must(t, b.Open())
	t.Cleanup(func() { must(t, b.Close()) })
	return b
}

// Wherever the file is cut or has a bit flipped, it must not bring back what was removed.
func TestDamageIsToldFromAnUnsyncedEnd(t *testing.T) {
	b := open(t)
	must(t, b.Add(&Receipt{Subject: "removed", Sequence: 1}))
	must(t, b.Remove(&Receipt{Subject: "removed"}))
	synced := int(b.size)
	must(t, b.Add(&Receipt{Subject: "a", Sequence: 3}))
	must(t, b.Add(&Receipt{Subject: "a", Sequence: 2}))
	file, err := os.ReadFile(b.path)
	must(t, err)

	path := filepath.Join(t.TempDir(), "receipts")
	for at := range file {
		flipped := slices.Clone(file)
		flipped[at] ^= 1 << (at % 8)
		for _, damaged := range [][]byte{file[:at], flipped} {
			must(t, os.WriteFile(path, damaged, 0o600))
			got, err := Load(path)
			if errors.Is(err, ErrDamaged) != (at < synced) || len(got.receipts) > 0 {
				t.Errorf("at %d of %d synced: got %v, %v", at, synced, got.receipts, err)
			}
		}
	}
	must(t, os.WriteFile(path, append(file, make([]byte, 64)...), 0o600))
	if got, err := Load(path); len(got.receipts) != 1 || got.Get("a").GetSequence() != 3 || got.Sealed() {
		t.Errorf("got %v, %v", got.receipts, err)
	}
}

func TestTheFileStaysSmall(t *testing.T) {
	const writes, bytes = 5000, 1000
	b := open(t)
	must(t, b.Add(&Receipt{Subject: "quiet", Sequence: 1}))
	for i := range uint64(writes) {
		must(t, b.Add(&Receipt{Subject: "busy", Sequence: i + 1, Body: make([]byte, bytes)}))
	}
	must(t, b.Close())
	got, err := Load(b.path)
	must(t, err)
	if got.size > writes*bytes/4 || got.Get("busy").GetSequence() != writes || got.Get("quiet") == nil {
		t.Errorf("the file has %d bytes, and %d receipts", got.size, len(got.receipts))
	}
	if err := b.Add(&Receipt{Subject: "late", Sequence: 1}); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("got %v", err)
	}
}
