package input

import (
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// Peeking sees what Next returns later, and earlier lines stay valid meanwhile.
func TestPeekAgreesWithNext(t *testing.T) {
	long := strings.Repeat("x", MaxLineBytes)
	want := []string{"a", long, "", long, "b", long, "c"}
	text := "a\r\n" + long + "\r\r" + long + "\nb\n" + long + "\r\nc"
	for _, r := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text))} {
		l := NewLines(r)
		var peeked [][]byte
		for c := l.Cursor(); ; {
			line, err := l.Peek(&c)
			if err != nil {
				break
			}
			peeked = append(peeked, line)
		}
		if !slices.EqualFunc(peeked, want, func(got []byte, want string) bool { return string(got) == want }) {
			t.Errorf("peeked at %.9q, want %.9q", peeked, want)
		}
		for i := range want {
			if got, err := l.Next(); string(got) != want[i] || err != nil || l.Line() != int64(i+1) {
				t.Errorf("line %d is %.9q with the error %v, want line %d, %.9q", l.Line(), got, err, i+1, want[i])
			}
		}
		if _, err := l.Next(); !errors.Is(err, io.EOF) {
			t.Errorf("got %v after the last line", err)
		}
	}
}

func TestDiscard(t *testing.T) {
	l := NewLines(strings.NewReader("a\r\nb\nc\nd\n"))
	if _, err := l.Next(); err != nil {
		t.Fatal(err)
	}
	if got := l.Buffered(); string(got) != "b\nc\nd\n" {
		t.Fatalf("%q is buffered", got)
	}
	l.Discard(len("b\nc\n"), 2)
	if got, err := l.Next(); string(got) != "d" || err != nil || l.Line() != 4 {
		t.Errorf("line %d is %q with the error %v, want line 4, d", l.Line(), got, err)
	}
}

func TestLineLength(t *testing.T) {
	const alphabet = "\n\r\x00\t\x0b\x0c\x0e\x8a\x8d\xff1,"
	rng := rand.New(rand.NewPCG(1, 1))
	for range 10_000 {
		text := make([]byte, rng.IntN(30))
		for i := range text {
			text[i] = alphabet[rng.IntN(len(alphabet))]
		}
		want := slices.IndexFunc(append(slices.Clip(text), '\n'), func(c byte) bool { return c == '\n' || c == '\r' })
		if got := lineLength(text); got != want {
			t.Fatalf("%q: got %d, want %d", text, got, want)
		}
	}
}
