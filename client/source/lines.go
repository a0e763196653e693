package source

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
)

// maxLineBytes is the length of the longest line read, without its ending.
const maxLineBytes = 64 << 10

// lines splits text at LF, CRLF or CR. Unlike a bufio.Scanner, it says when it
// is about to wait, and can parse plain numbers straight from its buffer.
type lines struct {
	r          io.Reader
	beforeRead func() error
	err        error // why r has no more

	buf     []byte
	unread  []byte // the part of buf not yet returned
	afterCR bool   // the last line ended in CR, so an LF here belongs to it
	number  int64  // of the last line returned, from 1
}

func newLines(r io.Reader, beforeRead func() error) *lines {
	return &lines{r: r, beforeRead: beforeRead, buf: make([]byte, 2*maxLineBytes)}
}

// errorf reports a fault on the last line returned.
func (l *lines) errorf(format string, args ...any) error {
	return &lineError{l.number, fmt.Errorf(format, args...)}
}

// next returns a line, valid until the next call, or io.EOF after the last.
func (l *lines) next() ([]byte, error) {
	for end := 0; ; {
		if l.afterCR && len(l.unread) > 0 {
			l.unread, l.afterCR = bytes.TrimPrefix(l.unread, []byte{'\n'}), false
		}
		text := l.unread
		for end < len(text) && text[end] != '\n' && text[end] != '\r' {
			end++
		}
		switch {
		case end > maxLineBytes:
			l.number++
			return nil, l.errorf("it is longer than %d KiB; put each sample on a line of its own", maxLineBytes>>10)
		case end < len(text):
			l.number++
			l.unread, l.afterCR = text[end+1:], text[end] == '\r'
			return text[:end], nil
		case end > 0 && errors.Is(l.err, io.EOF):
			l.number++
			l.unread = nil
			return text, nil
		case l.err != nil:
			// A line cut off by a failed read is dropped: 12 may have been 1234.
			return nil, l.err
		}
		l.fill()
	}
}

func (l *lines) fill() {
	if l.err = l.beforeRead(); l.err != nil {
		return
	}
	kept := copy(l.buf, l.unread)
	var n int
	n, l.err = readSome(l.r, l.buf[kept:])
	l.unread = l.buf[:kept+n]
}

// wholeNumbers is the fast path for a bare column. It consumes buffered lines
// that are only 1 to 15 digits, until dst is full or a line is anything else.
// It stores their volumes, and returns how many and the largest number read.
func (l *lines) wholeNumbers(dst []float64, s *scale) (n int, largest uint64) {
	const lookahead = 17 // 15 digits and CRLF
	text := l.unread
	if l.afterCR && len(text) > 0 {
		text, l.afterCR = bytes.TrimPrefix(text, []byte{'\n'}), false
	}
	for n < len(dst) && len(text) >= lookahead {
		v, end := leadingDigits(binary.LittleEndian.Uint64(text))
		if end == 8 {
			for ; end < 15 && isDigit(text[end]); end++ {
				v = v*10 + uint64(text[end]-'0')
			}
		}
		if end == 0 || v > s.wholeLimit {
			break
		}
		if text[end] != '\n' {
			if text[end] != '\r' || text[end+1] != '\n' {
				break
			}
			end++
		}
		dst[n] = s.wholeBits(v)
		largest = max(largest, v)
		text = text[end+1:]
		n++
	}
	l.unread = text
	l.number += int64(n)
	return n, largest
}

// leadingDigits returns the value and count of the digits that start eight
// bytes of text, the first of which is word's lowest. It has no branch, since
// the lengths of a trace's numbers cannot be predicted.
func leadingDigits(word uint64) (value uint64, count int) {
	const each = 0x0101010101010101
	word ^= '0' * each // digits become 0 … 9
	// Adding 0x76 sets a byte's top bit from 10 up. Only a non-digit carries,
	// and only into the bytes after it.
	count = bits.TrailingZeros64((word+0x76*each|word)&(0x80*each)) / 8
	word <<= uint(64 - 8*count) // pad with leading zeros
	word = (word*10 + word>>8) & 0x00ff00ff00ff00ff
	word = (word*100 + word>>16) & 0x0000ffff0000ffff
	return (word*10000 + word>>32) & 0xffffffff, count
}
