package task

import (
	"strings"
	"testing"
)

func TestPanicBecomesAnError(t *testing.T) {
	_, err := Go(func() (int, error) { panic("broken") }).Wait()
	if err == nil || !strings.Contains(err.Error(), "broken") {
		t.Errorf("got %v, want the panic's text", err)
	}
}
