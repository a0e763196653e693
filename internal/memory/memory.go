// Package memory lets a solver ask before it allocates, so that a server can limit
// what all its solves hold. The solver estimates, since only it knows the sizes. The
// server decides, since only it knows the other solves.
package memory

import "context"

// An Account counts the memory of one piece of work.
type Account interface {
	// Reserve counts so many bytes until release, or says why they cannot be had.
	Reserve(bytes int64) (release func(), err error)
}

type accountKey struct{}

// WithAccount returns a context whose work is counted in a.
func WithAccount(ctx context.Context, a Account) context.Context {
	return context.WithValue(ctx, accountKey{}, a)
}

// Reserve counts so many bytes in ctx's account, until release. With no account, it
// always succeeds.
func Reserve(ctx context.Context, bytes int64) (release func(), err error) {
	if a, ok := ctx.Value(accountKey{}).(Account); ok {
		return a.Reserve(bytes)
	}
	return func() {}, nil
}
