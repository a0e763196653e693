package server_test

import (
	"errors"
	"io"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

func (l *live) backup() (file []byte) {
	stream, err := l.Backup(l.ctx, &qboundv1.BackupRequest{})
	for err == nil {
		var resp *qboundv1.BackupResponse
		resp, err = stream.Recv()
		file = append(file, resp.GetChunk()...)
	}
	if !errors.Is(err, io.EOF) {
		l.t.Fatal(err)
	}
	return file
}

func (l *live) restore(file []byte) (*qboundv1.RestoreResponse, error) {
	stream, err := l.Restore(l.ctx)
	l.must(err)
	for chunk := range slices.Chunk(file, 1000) {
		_ = stream.Send(&qboundv1.RestoreRequest{Chunk: chunk}) // CloseAndRecv gets the cause
	}
	return stream.CloseAndRecv()
}

func TestRestoredLinksGoOnAsTheOriginals(t *testing.T) {
	from, to, bits := startLive(t, server.Store{Dir: t.TempDir()}), startLive(t, newStore(t)), wavering(9, 400)
	from.create("a", "settings {buffer_bits: 40}")
	from.create("empty", "")
	from.store("a", 0, bits[:255]) // and back up while that is being solved
	file := from.backup()

	damaged := slices.Clone(file)
	damaged[len(file)/2]++
	for text, bad := range map[string][]byte{"cut short": file[:len(file)/2], "damaged": damaged, "not a backup": []byte("hello")} {
		_, err := to.restore(bad)
		failsWith(t, err, codes.InvalidArgument, text)
	}
	_, err := to.GetLink(to.ctx, &qboundv1.GetLinkRequest{Name: "a"})
	failsWith(t, err, codes.NotFound, "")
	_, err = to.restore(file)
	to.must(err)
	if resp, err := to.restore(file); resp.GetSkipped() != 2 || resp.GetRestored() != 0 {
		t.Errorf("restoring again gives %v, %v", resp, err)
	}

	var reports [2][]*qboundv1.PeriodReport
	for i, l := range []*live{from, to} {
		l.store("a", 255, bits[255:])
		reports[i] = l.watch("a", "").reports(0, 40)
	}
	if !slices.EqualFunc(reports[0], reports[1], func(a, b *qboundv1.PeriodReport) bool { return proto.Equal(a, b) }) {
		t.Error("the reports differ")
	}

	_, err = to.DeleteLink(to.ctx, &qboundv1.DeleteLinkRequest{Name: "a"})
	to.must(err)
	to.create("a", "")
	_, err = to.restore(file)
	failsWith(t, err, codes.AlreadyExists, `"a"`)
}
