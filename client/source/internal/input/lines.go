package input

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"

	"github.com/qbound/qbound/client/source/internal/report"
	"github.com/qbound/qbound/internal/advice"
)

const (
	// MaxLineBytes is the length of the longest line read, without its ending.
	MaxLineBytes = 64 << 10
	// AheadBytes is how far past the next line Peek can see.
	AheadBytes = 4 << 20
)

// Lines splits text at LF, CRLF or CR. Unlike a bufio.Scanner, it can look ahead,
// and lets a caller parse many lines straight from its buffer.
type Lines struct {
	r   io.Reader
	err error // why r has no more

	buf    []byte
	unread []byte // the part of buf not yet returned
	at     Cursor // the start of unread
}

// Cursor is a place between two lines.
type Cursor struct {
	offset  int   // in unread
	afterCR bool  // the line before ended in CR, so an LF here belongs to it
	number  int64 // of the line before, from 1
}

// NewLines returns the lines of a text.
func NewLines(r io.Reader) *Lines {
	return &Lines{r: r, buf: make([]byte, 2*MaxLineBytes)}
}

// Line returns the number of the line before c, from 1.
func (c *Cursor) Line() int64 { return c.number }

// Line returns the number of the last line consumed, from 1.
func (l *Lines) Line() int64 { return l.at.number }

// Errorf reports a fault on the last line returned.
func (l *Lines) Errorf(format string, args ...any) *advice.Message {
	return report.AtLine(l.at.number, advice.Errorf(format, args...))
}

// Next returns a line, valid until the next call, or io.EOF after the last.
func (l *Lines) Next() ([]byte, error) {
	line, err := l.scan(&l.at)
	l.unread, l.at.offset = l.unread[l.at.offset:], 0
	return line, err
}

// ErrFarAhead is the error of a [Lines.Peek] past [AheadBytes].
var ErrFarAhead = errors.New("too far ahead")

// Cursor returns the place before the next line, from which to peek.
func (l *Lines) Cursor() Cursor { return l.at }

// Peek returns the line after c, and moves c past it without consuming it. All
// lines stay valid until Next is called.
func (l *Lines) Peek(c *Cursor) ([]byte, error) {
	if c.offset > AheadBytes {
		return nil, ErrFarAhead
	}
	return l.scan(c)
}

func (l *Lines) scan(c *Cursor) ([]byte, error) {
	for n := 0; ; l.fill(c != &l.at) {
		if c.afterCR && c.offset < len(l.unread) {
			c.afterCR = false
			if l.unread[c.offset] == '\n' {
				c.offset++
			}
		}
		text := l.unread[c.offset:]
		n += lineLength(text[n:])
		switch {
		case n > MaxLineBytes:
			return nil, report.AtLine(c.number+1, fmt.Errorf("it is longer than %d KiB; put each sample on a line of its own", MaxLineBytes>>10))
		case n < len(text):
			*c = Cursor{c.offset + n + 1, text[n] == '\r', c.number + 1}
			return text[:n], nil
		case n > 0 && errors.Is(l.err, io.EOF):
			*c = Cursor{c.offset + n, false, c.number + 1}
			return text, nil
		case l.err != nil:
			// A line cut off by a failed read is dropped: 12 may have been 1234.
			return nil, Explain(l.err)
		}
	}
}

// lineLength returns the index of the first LF or CR in text, or else its length.
func lineLength(text []byte) int {
	const each = 0x0101010101010101
	n := 0
	for ; n+8 <= len(text); n += 8 {
		// Taking 1 from each byte sets the top bit of the first that is zero, and of none
		// before it that had it clear.
		word := binary.LittleEndian.Uint64(text[n:])
		lf, cr := word^'\n'*each, word^'\r'*each
		if ends := ((lf-each)&^lf | (cr-each)&^cr) & (0x80 * each); ends != 0 {
			return n + bits.TrailingZeros64(ends)/8
		}
	}
	for n < len(text) && text[n] != '\n' && text[n] != '\r' {
		n++
	}
	return n
}

// fill adds to unread. With keep, it overwrites nothing that has been returned.
func (l *Lines) fill(keep bool) {
	if !keep || cap(l.unread) == len(l.unread) {
		if keep && l.unread != nil {
			l.buf = make([]byte, 2*max(len(l.unread), MaxLineBytes))
		}
		l.unread = l.buf[:copy(l.buf, l.unread)]
	}
	had := len(l.unread)
	var n int
	n, l.err = readSome(l.r, l.unread[had:min(cap(l.unread), had+2*MaxLineBytes)])
	l.unread = l.unread[:had+n]
}

// Buffered returns the text from the next line on that has been read already. It
// is valid until the next call of Next.
func (l *Lines) Buffered() []byte {
	if l.at.afterCR && len(l.unread) > 0 {
		l.unread, l.at.afterCR = bytes.TrimPrefix(l.unread, []byte{'\n'}), false
	}
	return l.unread
}

// Discard consumes the first size bytes of [Lines.Buffered], which must be the given
// number of lines with the whole of their endings.
func (l *Lines) Discard(size, lines int) {
	l.unread = l.unread[size:]
	l.at.number += int64(lines)
}
