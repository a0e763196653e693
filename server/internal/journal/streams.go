package journal

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

func (j *Journal) openLogs(ctx context.Context, partitions, replicas int) (err error) {
	// The definitions' stream is made first, and records the store's format,
	// partitions and replicas. If it exists, those win over the arguments.
	latest := jetstream.StreamConfig{MaxMsgsPerSubject: 1, Replicas: replicas, Metadata: map[string]string{
		"qbound.format": format, "qbound.partitions": strconv.Itoa(partitions),
	}}
	if j.Definitions, err = j.openLog(ctx, "definitions", 1, latest); err != nil {
		return err
	}
	made := j.Definitions.parts[0].stream.CachedInfo().Config
	if version := made.Metadata["qbound.format"]; version != format {
		return fmt.Errorf("the store has format %q, and this version reads only format %s; upgrade qbound", version, format)
	}
	if partitions, err = strconv.Atoi(made.Metadata["qbound.partitions"]); err != nil || partitions < 1 {
		return fmt.Errorf("the store's count of partitions, %q, is damaged", made.Metadata["qbound.partitions"])
	}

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
	if j.embedded == nil {
		if j.leases, err = j.openLog(ctx, "leases", 1, latest); err != nil {
			return err
		}
	}
	j.Jobs, err = j.openQueue(ctx, made.Replicas)
	return err
}

// openStream opens a stream as it is, or makes it as c says.
func (j *Journal) openStream(ctx context.Context, c jetstream.StreamConfig) (jetstream.Stream, error) {
	s, err := j.js.Stream(ctx, c.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		if err := j.embedded.checkAbsent(c.Name); err != nil {
			return nil, err
		}
		s, err = j.js.CreateStream(ctx, c)
	}
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", c.Name, err)
	}
	j.reportLosses(ctx, c.Name)
	return s, nil
}

func (j *Journal) openLog(ctx context.Context, kind string, partitions int, c jetstream.StreamConfig) (*Log, error) {
	l := &Log{journal: j}
	for i := range partitions {
		prefix := fmt.Sprintf("qbound.%s.%d.", kind, i)
		c.Name, c.Subjects = fmt.Sprintf("QBOUND_%s_%d", strings.ToUpper(kind), i), []string{prefix + "*"}
		s, err := j.openStream(ctx, c)
		if err != nil {
			return nil, err
		}
		l.parts = append(l.parts, partition{s, prefix})
	}
	return l, nil
}
