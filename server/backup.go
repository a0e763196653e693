package server

import (
	"bufio"
	"cmp"
	"slices"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// chunkBytes keeps gRPC on its small buffers.
const chunkBytes = 30 << 10

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (s *linkService) Backup(_ *qboundv1.BackupRequest, stream qboundv1.LinkService_BackupServer) error {
	n, err := s.node()
	if err != nil {
		return err
	}
	w := bufio.NewWriterSize(writerFunc(func(p []byte) (int, error) {
		return len(p), stream.Send(&qboundv1.BackupResponse{Chunk: slices.Clone(p)})
	}), chunkBytes)
	err = n.Backups.Backup(stream.Context(), w)
	return cmp.Or(w.Flush(), err) // a file that is not whole is still sent
}

func (s *linkService) Restore(stream qboundv1.LinkService_RestoreServer) error {
	n, err := s.node()
	if err != nil {
		return err
	}
	var chunk []byte
	counts, err := n.Backups.Restore(stream.Context(), readerFunc(func(p []byte) (int, error) {
		for len(chunk) == 0 {
			req, err := stream.Recv()
			if err != nil {
				return 0, err
			}
			chunk = req.GetChunk()
		}
		copied := copy(p, chunk)
		chunk = chunk[copied:]
		return copied, nil
	}))
	if err != nil {
		return err
	}
	return stream.SendAndClose(counts)
}
