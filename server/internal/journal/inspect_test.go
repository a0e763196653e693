package journal

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/qbound/qbound/server/internal/journal/receipts"
)

// using opens the store in dir for the length of f.
func using(t *testing.T, dir string, f func(*Journal)) {
	t.Helper()
	j, err := Open(t.Context(), Config{Dir: dir, Log: discard})
	must(t, err)
	defer func() { must(t, j.Close()) }()
	f(j)
}

// lostKeys returns the keys that the store in dir has lost records of.
func lostKeys(t *testing.T, dir string) (keys []string) {
	t.Helper()
	must(t, Inspect(Config{Dir: dir}, func(in *Inspection) error {
		for _, kind := range [...]Kind{Definitions, Segments, Checkpoints, Results} {
			keys = slices.AppendSeq(keys, maps.Keys(in.Losses(kind)))
		}
		return nil
	}))
	return keys
}

// trimBehindTheReceipts removes the segments of the store in dir, as a version that keeps no
// receipts would.
func trimBehindTheReceipts(t *testing.T, dir string) {
	older := &Journal{embedded: new(embedded)}
	must(t, older.embedded.start(dir, discard))
	must(t, older.connect("", embeddedTimeout, nats.InProcessServer(older.embedded.server)))
	must(t, older.openLogs(t.Context(), 4, 1))
	for _, p := range older.Segments.parts {
		must(t, p.stream.Purge(t.Context()))
	}
	older.conn.Close()
	older.embedded.server.Shutdown()
	older.embedded.server.WaitForShutdown()
}

func TestWhatAnOlderVersionRemovesIsNotLost(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("../../testdata/format-1-receipts")))
	trimBehindTheReceipts(t, dir)
	if lost := lostKeys(t, dir); len(lost) > 0 {
		t.Errorf("%q have lost records", lost)
	}

	// An older version refuses an upgraded store, so its receipts count whatever has run there.
	using(t, dir, func(j *Journal) { add(t, j.Segments, "a", 1) })
	trimBehindTheReceipts(t, dir)
	if lost := lostKeys(t, dir); !slices.Equal(lost, []string{"a"}) {
		t.Errorf("%q have lost records", lost)
	}
}

// removeKey writes two records of the key "deleted", and purges it. The first has the sequence 2.
// So many records of nearly 1 MB come between the two, and again after them.
func removeKey(t *testing.T, dir string, fillers int) {
	using(t, dir, func(j *Journal) {
		var filler uint64
		fill := func(key string) {
			var err error
			filler, err = j.Definitions.Append(t.Context(), key, filler, nil, wrapperspb.Bytes(make([]byte, 900_000)))
			must(t, err)
		}
		add(t, j.Definitions, "kept", 1)
		add(t, j.Definitions, "deleted", 1)
		for i := range min(fillers, 4) { // which stay, so that the first file is not compacted
			filler = 0
			fill(fmt.Sprint("big", i))
		}
		for range fillers {
			fill("big3")
		}
		add(t, j.Definitions, "deleted", 2)
		must(t, j.Definitions.Purge(t.Context(), "deleted", 0))
		for range fillers {
			fill("big3")
		}
	})
}

func TestAWholeRecordThatTheIndexHidesComesBack(t *testing.T) {
	dir := t.TempDir()
	removeKey(t, dir, 10)
	// As far as the receipts now know, the key's first record was its last.
	book, err := receipts.Load(filepath.Join(dir, "receipts"))
	must(t, err)
	prefix := subjectPrefix(Definitions, 0)
	book.Stage(&receipts.Receipt{Subject: floorSubject(prefix, "deleted")})
	book.Stage(&receipts.Receipt{Subject: prefix + "deleted", Sequence: 2})
	must(t, errors.Join(book.Open(), book.Close()))

	using(t, dir, func(j *Journal) {
		if j.Failed().Err() == nil {
			t.Error("the journal goes on without the record")
		}
	})
	using(t, dir, func(j *Journal) {
		if got := contents(t, j.Definitions, "deleted"); got != "[1]" || j.Failed().Err() != nil {
			t.Errorf("got %s, %v", got, context.Cause(j.Failed()))
		}
	})
}

// A key's replaced record may outlast, in an earlier file, every trace of its removal.
func TestARemovedKeyStaysRemoved(t *testing.T) {
	for name, test := range map[string]struct {
		fillers int
		missing string // a file
	}{
		"one file, no index":         {0, "jetstream/$G/streams/QBOUND_DEFINITIONS_0/msgs/index.db"},
		"several files":              {10, ""},
		"several files, no index":    {10, "jetstream/$G/streams/QBOUND_DEFINITIONS_0/msgs/index.db"},
		"several files, no receipts": {10, "receipts"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			removeKey(t, dir, test.fillers)
			if test.missing != "" {
				must(t, os.Remove(filepath.Join(dir, test.missing)))
			}
			for range 2 {
				using(t, dir, func(j *Journal) {
					if got := contents(t, j.Definitions, "kept") + contents(t, j.Definitions, "deleted"); got != "[1][]" {
						t.Errorf("got %s", got)
					}
				})
				if lost := lostKeys(t, dir); len(lost) > 0 {
					t.Errorf("%q have lost records", lost)
				}
			}
			using(t, dir, func(j *Journal) { add(t, j.Definitions, "deleted", 3) })
			using(t, dir, func(j *Journal) {
				if got := contents(t, j.Definitions, "deleted"); got != "[3]" {
					t.Errorf("made again, the key has %s", got)
				}
			})
		})
	}
}

func TestCheckFailsOnlyAStoreThatHasStopped(t *testing.T) {
	for name, stop := range map[string]func(*Journal) error{
		"JetStream": func(j *Journal) error { return j.embedded.server.ShutdownJetStream() },
		"a stream": func(j *Journal) error {
			files := j.ledger.streams[j.Results.parts[0].prefix].files
			return errors.Join(j.js.DeleteStream(t.Context(), files.Name), os.MkdirAll(files.Dir, 0o700))
		},
	} {
		dir := t.TempDir()
		using(t, dir, func(j *Journal) {
			for _, stray := range []string{"jetstream/notes.txt", "jetstream/$G/streams/notes.txt"} {
				must(t, os.WriteFile(filepath.Join(dir, stray), nil, 0o600))
			}
			must(t, j.Check())
			must(t, context.Cause(j.Failed()))
			must(t, stop(j))
			must(t, j.Check())
			if j.Failed().Err() == nil {
				t.Errorf("%s has stopped, and the journal has not failed", name)
			}
		})
	}
}

func TestAPurgeOutlastsItsCaller(t *testing.T) {
	j := open(t)
	add(t, j.Segments, "a", 1, 2)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	must(t, j.Segments.Purge(ctx, "a", 0))
	if got := contents(t, j.Segments, "a"); got != "[]" {
		t.Errorf("got %s", got)
	}
}

// BenchmarkReceipts times a synced write of 8 kB, and the part of it that is its receipt.
func BenchmarkReceipts(b *testing.B) {
	j, err := Open(b.Context(), Config{Dir: b.TempDir(), Log: discard})
	if err != nil {
		b.Fatal(err)
	}
	defer j.Close() //nolint:errcheck // The store is thrown away.
	summary, body := wrapperspb.Bytes(make([]byte, 64)), wrapperspb.Bytes(make([]byte, 8000))
	p := j.Segments.part("a")
	encoded, _ := proto.Marshal(body) // it fails only on text
	m, err := encode(p.prefix+"a", summary, encoded)
	var last uint64
	b.Run("write", func(b *testing.B) {
		for b.Loop() && err == nil {
			last, err = j.Segments.Append(b.Context(), "a", last, summary, body)
		}
	})
	b.Run("receipt", func(b *testing.B) {
		for b.Loop() && err == nil {
			last++
			err = j.ledger.wrote(p.prefix, &Record{Key: "a", Sequence: last, header: m.Header, body: m.Data})
		}
	})
	if err != nil {
		b.Fatal(err)
	}
}
