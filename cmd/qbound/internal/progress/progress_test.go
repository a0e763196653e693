package progress

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var screen strings.Builder
		width := 80
		l := start(&screen, "reading", func() int { return width })
		expect := func(wait time.Duration, want string) {
			t.Helper()
			time.Sleep(wait)
			synctest.Wait()
			l.mu.Lock()
			defer l.mu.Unlock()
			if screen.String() != want {
				t.Errorf("got %q, want %q", screen.String(), want)
			}
			screen.Reset()
		}

		expect(delay-time.Millisecond, "")
		expect(time.Millisecond, erase+"reading (0.5 s)")

		_, _ = io.WriteString(l.Above(&screen), "a row\n")
		expect(0, erase+"a row\n")

		width = 11
		l.Setf("period %d", 3)
		expect(interval, erase+"period 3")

		l.Stop()
		expect(time.Second, erase)
	})
}

func TestNothingShowsOffTerminal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var file strings.Builder
		l := Start(&file, "reading")
		l.Setf("period %d", 3)
		time.Sleep(time.Second)
		_, _ = io.WriteString(l.Above(&file), "a row\n")
		l.Stop()
		if file.String() != "a row\n" {
			t.Errorf("got %q, want only the row", file.String())
		}
	})
}
