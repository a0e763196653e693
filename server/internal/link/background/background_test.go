package background

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/qbound/qbound/server/internal/journal"
)

func TestGoMayOverlapStop(t *testing.T) {
	for range 2000 {
		g := NewGroup(slog.New(slog.DiscardHandler))
		var ran sync.WaitGroup
		ran.Add(20)
		go func() {
			for range 20 {
				g.Go(func(context.Context) { ran.Done() })
				runtime.Gosched()
			}
		}()
		runtime.Gosched()
		g.Stop()
		ran.Wait()
	}

	g := NewGroup(slog.New(slog.DiscardHandler))
	g.Stop()
	late := make(chan error)
	g.Go(func(ctx context.Context) { late <- ctx.Err() })
	g.Stop() // which would never return, if it waited for that
	if <-late == nil {
		t.Error("a task that began after Stop was not told to end")
	}
}

func TestEveryLogsFailuresAndCarriesOn(t *testing.T) {
	for name, test := range map[string]struct {
		run    func() error
		logged bool
	}{
		"success":  {func() error { return nil }, false},
		"conflict": {func() error { return fmt.Errorf("writing: %w", journal.ErrConflict) }, false},
		"failure":  {func() error { return journal.ErrFull }, true},
		"panic":    {func() error { panic("a fault") }, true},
	} {
		var log strings.Builder
		g := NewGroup(slog.New(slog.NewTextHandler(&log, nil)))
		runs, again := 0, make(chan struct{})
		g.Every(0, name, func(ctx context.Context) error {
			runs++
			if runs <= 3 {
				return test.run()
			}
			if runs == 4 {
				close(again)
			}
			<-ctx.Done()
			return ctx.Err() // which is not worth a line
		})
		<-again
		g.Stop()
		if lines := strings.Count(log.String(), "task="+name); lines > 1 || (lines == 1) != test.logged {
			t.Errorf("%s: the log is %q", name, &log)
		}
	}
}
