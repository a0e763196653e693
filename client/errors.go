package client

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// FieldError is the refusal of one field of a request.
type FieldError struct {
	// Field is the field's path in the request, such as "settings.solver.unit".
	Field string
	// Part is Field, or the path of the part of it that is at fault, such as
	// "queues[2]" within "queues".
	Part string
	// Description says what is wrong, and the mend.
	Description string

	status *status.Status
}

func (e *FieldError) Error() string { return e.Field + ": " + e.Description }

// GRPCStatus returns the refusal as a status, for [status.Code].
func (e *FieldError) GRPCStatus() *status.Status { return e.status }

// RefusalError is the refusal of one batch that was given to a [Writer]. None of
// the batch was stored, and sending it again would not help.
type RefusalError struct {
	// Link is the name of the batch's link.
	Link string
	// Code is InvalidArgument, NotFound, AlreadyExists for slots that are stored
	// with other values, or Aborted if another writer has taken the link over.
	Code codes.Code
	// Message says what is wrong, and the mend.
	Message string
}

func (e *RefusalError) Error() string { return fmt.Sprintf("link %q: %s", e.Link, e.Message) }

// GRPCStatus returns the refusal as a status, for [status.Code].
func (e *RefusalError) GRPCStatus() *status.Status { return status.New(e.Code, e.Message) }

// callError is any other status, worded for people.
type callError struct {
	addr   string
	status *status.Status
}

func (e *callError) Error() string {
	// A server that answers that its store is unavailable adds a detail.
	if e.status.Code() == codes.Unavailable && len(e.status.Details()) == 0 {
		return fmt.Sprintf("no answer from %s; check the address, that qbound serve is running there, and whether it takes TLS (%s)",
			e.addr, e.status.Message())
	}
	return fmt.Sprintf("%s: %s (%s)", e.addr, e.status.Message(), e.status.Code())
}

func (e *callError) GRPCStatus() *status.Status { return e.status }

// explain turns the error of a call made with ctx into one of those that the
// package's documentation promises.
func (c *Client) explain(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	// The server may notice the deadline before the context's timer fires.
	if deadline, ok := ctx.Deadline(); ok && !time.Now().Before(deadline) {
		return context.DeadlineExceeded
	}
	st := status.Convert(err)
	for _, detail := range st.Details() {
		if bad, ok := detail.(*errdetails.BadRequest); ok && len(bad.GetFieldViolations()) > 0 {
			all := bad.GetFieldViolations()
			v, part := all[0], all[len(all)-1]
			return &FieldError{Field: v.GetField(), Part: part.GetField(), Description: v.GetDescription(), status: st}
		}
	}
	return &callError{addr: c.addr, status: st}
}
