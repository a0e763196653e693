package task

import "context"

// WithCancel is [context.WithCancel], but that the new context's Err calls the parent's.
// A server pauses a solve inside that call, to share its cores.
func WithCancel(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(parent)
	return child{ctx, parent}, cancel
}

type child struct {
	context.Context
	parent context.Context
}

func (c child) Err() error {
	if c.Context.Err() == nil {
		_ = c.parent.Err() // an error there ends c too
	}
	return c.Context.Err()
}
