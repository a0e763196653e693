package store_test

import (
	"fmt"
	"testing"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/store/storetest"
)

func TestAWarmStoreReadsOpenPeriodsFromMemory(t *testing.T) {
	dir := t.TempDir()
	open := func() *store.Store {
		j, err := journal.Open(t.Context(), journal.Config{Dir: dir, Log: storetest.Log})
		storetest.Must(t, err)
		s := store.New(j)
		storetest.Must(t, s.Follow(t.Context(), storetest.Log))
		return s
	}
	s := open()
	def := storetest.Define(t, s, "a", "")
	storetest.Append(t, s, def, 0, 1, 2)
	needed := storetest.Append(t, s, def, 3, 4)
	storetest.Append(t, s, def, 5)
	storetest.Checkpoint(t, s, def, 1, needed, 0)
	storetest.Must(t, s.Journal.Close())

	s = open()
	last := storetest.Append(t, s, def, 6) // ingest does not wait
	storetest.Must(t, s.Warm(t.Context()))
	storetest.Must(t, s.Journal.Close())
	w, err := s.Scan(def.ID(), needed, last).Read(t.Context(), 4, 3)
	if err != nil || fmt.Sprint(w.Bits) != "[4 5 6]" {
		t.Errorf("got %v, %v", w.Bits, err)
	}
	if s.Scan(def.ID(), 0, last).SeekCached(0) {
		t.Error("a segment that has been solved is in the cache")
	}
}
