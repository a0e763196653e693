// Package task runs a function on another goroutine, such that a panic in it
// fails the caller and not the process.
package task

import (
	"fmt"
	"runtime/debug"
)

// A Task is a running function.
type Task[T any] struct {
	done  chan struct{}
	value T
	err   error
}

// Go starts f. If f panics, the panic becomes its error.
func Go[T any](f func() (T, error)) *Task[T] {
	t := &Task[T]{done: make(chan struct{})}
	go func() {
		defer close(t.done)
		defer func() {
			if p := recover(); p != nil {
				t.err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
			}
		}()
		t.value, t.err = f()
	}()
	return t
}

// Wait returns the function's results once it has ended. Any number of
// goroutines may wait.
func (t *Task[T]) Wait() (T, error) {
	<-t.done
	return t.value, t.err
}

// Done returns a task that has ended with value.
func Done[T any](value T) *Task[T] {
	t := &Task[T]{done: make(chan struct{}), value: value}
	close(t.done)
	return t
}
