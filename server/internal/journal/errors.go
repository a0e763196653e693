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
	codeAccountLimit          jetstream.ErrorCode = 10002
	codeNoPeers               jetstream.ErrorCode = 10005
	codeInsufficientResources jetstream.ErrorCode = 10023
	codeConsumerLimit         jetstream.ErrorCode = 10026
	codeStreamLimit           jetstream.ErrorCode = 10027
	codeMemoryLimit           jetstream.ErrorCode = 10028
	codeStorageLimit          jetstream.ErrorCode = 10047
	codeSubjectsOverlap       jetstream.ErrorCode = 10065
	codeNotClustered          jetstream.ErrorCode = 10074
	codeStoreFailed           jetstream.ErrorCode = 10077
	codeMaxBytesRequired      jetstream.ErrorCode = 10113
	codeNoTier                jetstream.ErrorCode = 10120
)

const mendConsumers = "raise max_consumers in NATS, since each node has a consumer on each stream"

// codeOf returns the code of an error of JetStream's, and zero for any other.
func codeOf(err error) jetstream.ErrorCode {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode
	}
	return 0
}

func isConflict(err error) bool {
	code := codeOf(err)
	return code == jetstream.JSErrCodeStreamWrongLastSequence || code == jetstream.JSErrCodeStreamWrongLastSequenceConstant
}

// outOfRoom returns the error for a server's limit, or an account's.
func outOfRoom(code jetstream.ErrorCode) error {
	limit := "a NATS server is at its max_file_store"
	if code == codeAccountLimit {
		limit = "the NATS account is at its max_file"
	}
	return fmt.Errorf("%w: %s; raise that, delete a link, or retain less", ErrFull, limit)
}

// classify turns JetStream's error into one of this package's, or into ctx's.
func classify(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if errors.Is(err, ErrFull) {
		return err
	}
	if isConflict(err) {
		return ErrConflict
	}
	switch codeOf(err) {
	case jetstream.JSErrCodeMessageNotFound:
		return ErrNotFound
	case codeInsufficientResources, codeAccountLimit:
		return outOfRoom(codeOf(err))
	case codeConsumerLimit:
		return fmt.Errorf("%w: NATS allows no more consumers; %s", ErrUnavailable, mendConsumers)
	}
	// The cause is not wrapped, or JetStream's own timeout would pass for the
	// caller's deadline.
	return fmt.Errorf("%w: %s", ErrUnavailable, err.Error())
}
