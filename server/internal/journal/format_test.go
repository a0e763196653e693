package journal

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/qbound/qbound/internal/natstest"
	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/server/internal/journal/filestore"
)

func TestOpeningUpgradesAFolder(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("../../testdata/format-1")))
	hasFormat := func(want string) {
		t.Helper()
		metadata, err := filestore.StreamIn(dir, streamName(Definitions, 0)).Metadata()
		if metadata[formatKey] != want || metadata["qbound.partitions"] != "4" {
			t.Errorf("got %v, %v; want format %s", metadata, err, want)
		}
	}
	lostKeys(t, dir)
	hasFormat("1")
	using(t, dir, func(j *Journal) {
		hasFormat("2")
		// An older node must refuse all but the definitions.
		for l, want := range map[*Log]string{j.Definitions: "1", j.Segments: "2", j.Checkpoints: "2", j.Results: "2"} {
			add(t, l, "a", 1)
			r, err := l.Last(t.Context(), "a")
			must(t, err)
			if got := r.header.Get(formatHeader); got != want {
				t.Errorf("%s have format %s, want %s", l.kind, got, want)
			}
		}
	})
}

func TestAnUpgradeThatIsCutShortIsFinished(t *testing.T) {
	for _, unwritten := range []string{"meta.sum.next", "meta.inf", "meta.sum"} {
		dir := t.TempDir()
		must(t, os.CopyFS(dir, os.DirFS("../../testdata/format-1-receipts")))
		stream := filestore.StreamIn(dir, streamName(Definitions, 0))
		// A folder in the place of the temporary file stops the upgrade at that write.
		obstacle := filepath.Join(stream.Dir, unwritten+".tmp")
		must(t, os.Mkdir(obstacle, 0o700))
		if j, err := Open(t.Context(), Config{Dir: dir, Log: discard}); err == nil {
			t.Fatalf("the store opens without a new %s, and closes with %v", unwritten, j.Close())
		}
		must(t, os.Remove(obstacle))

		if _, err := stream.Metadata(); err != nil {
			t.Errorf("without a new %s: %v", unwritten, err)
		}
		using(t, dir, func(j *Journal) {
			info := j.Definitions.parts[0].stream.CachedInfo()
			if info.Config.Metadata[formatKey] != "2" || info.State.Msgs == 0 {
				t.Errorf("without a new %s, the stream opens as %+v", unwritten, info)
			}
		})
		if left, _ := filepath.Glob(filepath.Join(stream.Dir, "meta.*")); len(left) != 2 {
			t.Errorf("the description is %q", left)
		}
	}
}

func TestAClusterIsUpgradedOnceItsOlderNodesStop(t *testing.T) {
	t.Parallel()
	s := natstest.Start(t, "", "")
	older := join(t, s)
	s.Edit(streamName(Definitions, 0), func(c *jetstream.StreamConfig) { c.Metadata[formatKey] = "1" })
	formatNow := func() string {
		info, err := older.Definitions.parts[0].stream.Info(t.Context())
		must(t, err)
		return info.Config.Metadata[formatKey]
	}

	running, stop := context.WithCancel(t.Context())
	defer stop()
	go func() {
		for lease := older.NewLease(); retry.Sleep(running, RenewInterval/2) == nil; {
			_ = lease.Renew(running) // The test fails if none succeeds.
		}
	}()
	if err := older.upgradeCluster(t.Context()); !errors.Is(err, errOlderNodes) || formatNow() != "1" {
		t.Fatalf("got %v, and format %s", err, formatNow())
	}

	time.AfterFunc(2*RenewInterval, stop)
	join(t, s)
	if running.Err() == nil || formatNow() != "2" {
		t.Errorf("the store has format %s", formatNow())
	}
}

func TestALaterFormatIsRefusedByName(t *testing.T) {
	s := natstest.Start(t, "", "")
	join(t, s)
	s.Edit(streamName(Definitions, 0), func(c *jetstream.StreamConfig) { c.Metadata[formatKey] = "3" })
	_, err := Open(t.Context(), Config{Cluster: Cluster{URLs: s.URL()}, Log: discard})
	if err == nil || !strings.Contains(err.Error(), `format "3"`) {
		t.Errorf("got %v", err)
	}
}
