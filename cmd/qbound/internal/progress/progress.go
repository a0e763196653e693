// Package progress keeps one line of status on a terminal during long work.
package progress

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"
)

const (
	delay    = 500 * time.Millisecond // quicker work shows nothing
	interval = 100 * time.Millisecond
	erase    = "\r\x1b[K"
)

// Line is a line of status, followed by the time taken. A nil Line shows
// nothing. Its methods are safe for concurrent use.
type Line struct {
	w     io.Writer
	width func() int
	start time.Time

	mu      sync.Mutex
	timer   *time.Timer
	status  string
	shown   bool
	stopped bool
}

// IsTerminal reports whether stream is a file that is a terminal.
func IsTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// Start returns a Line that appears on w after half a second, or nil if w is
// not a terminal that can erase it. The status is ASCII.
func Start(w io.Writer, status string) *Line {
	if !IsTerminal(w) || os.Getenv("TERM") == "dumb" {
		return nil
	}
	return start(w, status, func() int {
		if width, _, err := term.GetSize(int(w.(*os.File).Fd())); err == nil && width > 0 {
			return width
		}
		return 80
	})
}

func start(w io.Writer, status string, width func() int) *Line {
	l := &Line{w: w, width: width, start: time.Now(), status: status}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.timer = time.AfterFunc(delay, l.draw)
	return l
}

func (l *Line) draw() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return
	}
	text := fmt.Sprintf("%s (%.1f s)", l.status, time.Since(l.start).Seconds())
	// A line that wrapped could not be erased. Leave room for an echoed ^C.
	text = text[:min(len(text), max(l.width()-3, 0))]
	_, _ = io.WriteString(l.w, erase+text) // the work matters more than its status
	l.shown = true
	l.timer.Reset(interval)
}

func (l *Line) hide() {
	if l.shown {
		_, _ = io.WriteString(l.w, erase)
		l.shown = false
	}
}

// Setf changes the status.
func (l *Line) Setf(format string, args ...any) {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.status = fmt.Sprintf(format, args...)
}

// Stop erases the line for good.
func (l *Line) Stop() {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stopped = true
	l.timer.Stop()
	l.hide()
}

// Above returns a writer to w that first erases the line, so that the two can
// share a terminal. Each write must end in a newline.
func (l *Line) Above(w io.Writer) io.Writer {
	if l == nil {
		return w
	}
	return above{l, w}
}

type above struct {
	line *Line
	w    io.Writer
}

func (a above) Write(p []byte) (int, error) {
	a.line.mu.Lock()
	defer a.line.mu.Unlock()
	a.line.hide()
	return a.w.Write(p)
}
