package source

import (
	"errors"
	"fmt"
)

// ErrOptions matches, with [errors.Is], an error in the options and not in the
// file: one is missing, does not apply, or contradicts what the file says.
var ErrOptions = errors.New("the options do not suit the file")

type optionsError string

func (e optionsError) Error() string { return string(e) }

func (optionsError) Is(target error) bool { return target == ErrOptions }

func optionsErrorf(format string, args ...any) error {
	return optionsError(fmt.Sprintf(format, args...))
}

// lineError is a fault on one line of the input.
type lineError struct {
	line int64
	err  error
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.err) }

func (e *lineError) Unwrap() error { return e.err }

// named puts the file's name before err.
func named(name string, err error) error {
	if _, ok := errors.AsType[*lineError](err); ok {
		return fmt.Errorf("%s %w", printable(name), err)
	}
	return fmt.Errorf("%s: %w", printable(name), err)
}
