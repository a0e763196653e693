package client

import (
	"context"
	"errors"
	"io"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// RestoreResponse counts the links of a backup.
type RestoreResponse = qboundv1.RestoreResponse

// Backup writes every link of a running server to w, with its retained samples
// and reports. After an error, what was written is no backup, unless the error has the
// code DATA_LOSS: then it has all that the server's damaged store has left, and can be
// restored.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	callCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.links.Backup(callCtx, &qboundv1.BackupRequest{})
	for err == nil {
		var resp *qboundv1.BackupResponse
		resp, err = stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if _, err := w.Write(resp.GetChunk()); err != nil {
			return err
		}
	}
	return c.explain(ctx, err)
}

// Restore adds the links of a backup to a running server. Each appears whole or
// not at all, and those already there are skipped, so it may be repeated.
func (c *Client) Restore(ctx context.Context, r io.Reader) (*RestoreResponse, error) {
	callCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.links.Restore(callCtx)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	for more := true; more; {
		chunk := make([]byte, 30<<10)
		n, err := r.Read(chunk)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		// After a failed send, CloseAndRecv has the cause.
		more = stream.Send(&qboundv1.RestoreRequest{Chunk: chunk[:n]}) == nil && err == nil
	}
	resp, err := stream.CloseAndRecv()
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	return resp, nil
}
