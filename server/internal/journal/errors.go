package journal

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
)

// The errors that callers act on.
var (
	// ErrNotFound means that there is no such record.
	ErrNotFound = errors.New("no such record")
	// ErrConflict means that another write came first. Read it, and decide again.
	ErrConflict = errors.New("another write came first")
	// ErrFull means that a write was refused for lack of space.
	ErrFull = errors.New("the store is full")
	// ErrUnavailable means that the store did not answer. A write may have
	// happened all the same.
	ErrUnavailable = errors.New("the store is unavailable")
)

// IgnoreNotFound returns err, or nil if it only says that there is no such record.
func IgnoreNotFound(err error) error {
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

// Codes of JetStream's that its client library has no name for.
const (
	codeInsufficientResources jetstream.ErrorCode = 10023
	codeAccountLimit          jetstream.ErrorCode = 10002
)

// classify turns JetStream's error into one of this package's, or into ctx's.
func classify(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		switch api.ErrorCode {
		case jetstream.JSErrCodeMessageNotFound:
			return ErrNotFound
		case jetstream.JSErrCodeStreamWrongLastSequence, jetstream.JSErrCodeStreamWrongLastSequenceConstant:
			return ErrConflict
		case codeInsufficientResources, codeAccountLimit:
			return fmt.Errorf("%w: %s", ErrFull, api.Description)
		}
	}
	// The cause is not wrapped, or JetStream's own timeout would pass for the
	// caller's deadline.
	return fmt.Errorf("%w: %s", ErrUnavailable, err.Error())
}
