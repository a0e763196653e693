package journal

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"
)

func (j *Journal) openLogs(ctx context.Context, partitions, replicas int) (err error) {
	j.external().setShape(partitions, replicas)
	// The definitions' stream is made first, and records the store's format,
	// partitions and replicas. If it exists, those win over the arguments.
	latest := jetstream.StreamConfig{MaxMsgsPerSubject: 1, Replicas: replicas, Metadata: map[string]string{
		formatKey: format, "qbound.partitions": strconv.Itoa(partitions),
	}}
	if j.Definitions, err = j.openLog(ctx, "definitions", 1, latest); err != nil {
		return err
	}
	made := j.Definitions.parts[0].stream.CachedInfo().Config
	if partitions, err = readMetadata(made.Metadata); err != nil {
		return err
	}
	j.external().setShape(partitions, made.Replicas)

	all := jetstream.StreamConfig{Replicas: made.Replicas}
	latest.Replicas, latest.Metadata = made.Replicas, nil
	if j.Segments, err = j.openLog(ctx, "segments", partitions, all); err != nil {
		return err
	}
	if j.Checkpoints, err = j.openLog(ctx, "checkpoints", partitions, latest); err != nil {
		return err
	}
	if j.Results, err = j.openLog(ctx, "results", partitions, all); err != nil {
		return err
	}
	// What is already acknowledged can still be solved on a disk that is too full
	// to take more.
	j.Checkpoints.usesReserve, j.Results.usesReserve = true, true
	if j.embedded != nil {
		j.Jobs = newLocalQueue()
		return nil
	}
	if j.leases, err = j.openLog(ctx, "leases", 1, latest); err != nil {
		return err
	}
	j.Jobs, err = j.openQueue(ctx, made.Replicas)
	return err
}

// openStream opens a stream as it is, or makes it as c says.
func (j *Journal) openStream(ctx context.Context, c jetstream.StreamConfig) (jetstream.Stream, error) {
	s, err := j.js.Stream(ctx, c.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		s, err = j.js.CreateStream(ctx, c)
	}
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", c.Name, err)
	}
	return s, nil
}

func (j *Journal) openLog(ctx context.Context, kind Kind, partitions int, c jetstream.StreamConfig) (*Log, error) {
	l := &Log{journal: j, kind: kind}
	// Should the stream be given a limit, it must not make room by dropping samples that
	// have no report, or whole links.
	c.Discard = jetstream.DiscardNew
	for i := range partitions {
		prefix := subjectPrefix(kind, i)
		c.Name, c.Subjects = streamName(kind, i), []string{prefix + "*"}
		s, err := j.openStream(ctx, c)
		if err != nil {
			return nil, err
		}
		p := partition{s, c.Name, prefix, new(tip)}
		if e := j.external(); e != nil {
			e.health.watch(p)
		}
		l.parts = append(l.parts, p)
	}
	return l, nil
}
