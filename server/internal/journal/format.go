package journal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/qbound/qbound/internal/retry"
	"github.com/qbound/qbound/server/internal/journal/filestore"
)

const (
	// format is the version of the streams and records that this code writes. It also reads
	// firstFormat, whose records stay as they are when a store is upgraded.
	format      = "2"
	firstFormat = "1"

	// formatKey is where the metadata of the definitions' stream has the store's format.
	formatKey = "qbound.format"
)

var errOlderNodes = errors.New("a node of an older version is using the store, which this one must upgrade from format " + firstFormat + " to " + format)

// checkFormat fails on a format that this code cannot read. The error goes after the name of
// what has that format.
func checkFormat(version string) error {
	if version != format && version != firstFormat {
		return fmt.Errorf("has format %q, and this version reads only formats %s and %s; upgrade qbound", version, firstFormat, format)
	}
	return nil
}

// formatOf returns the format to mark a subject's records with.
//
// An older node that was paused or cut off during the upgrade goes on when it comes back, and
// refuses each record of the new format. It must still read the definitions, which have not
// changed: it would take the records of a link that it did not know for strays, and remove them.
func formatOf(subject string) string {
	if strings.HasPrefix(subject, "qbound."+string(Definitions)+".") {
		return firstFormat
	}
	return format
}

// upgradeFolder marks an embedded store of an earlier format as being of this one, so that older
// versions refuse it. JetStream must not be running.
func upgradeFolder(dir string, log *slog.Logger) error {
	stream := filestore.StreamIn(dir, streamName(Definitions, 0))
	metadata, err := stream.Metadata()
	if errors.Is(err, filestore.ErrDescription) { // the stream is about to be made, in this format
		return nil
	}
	if err != nil {
		return err
	}
	// Even in this format, there may be an upgrade to finish.
	if err := stream.SetMetadata(formatKey, format); err != nil {
		return err
	}
	if metadata[formatKey] != format {
		logUpgrade(log)
	}
	return nil
}

// upgradeCluster does the same for an external store. No record may be written before.
func (j *Journal) upgradeCluster(ctx context.Context) error {
	stream, err := j.js.Stream(ctx, streamName(Definitions, 0))
	if err != nil {
		return err
	}
	c := stream.CachedInfo().Config
	if c.Metadata[formatKey] != firstFormat {
		return nil
	}
	if err := j.awaitSilence(ctx); err != nil {
		return err
	}
	c.Metadata[formatKey] = format
	if _, err := j.js.UpdateStream(ctx, c); err != nil {
		return fmt.Errorf("upgrading the store to format %s: %w", format, err)
	}
	logUpgrade(j.log)
	return nil
}

func logUpgrade(log *slog.Logger) {
	log.Info("the store is upgraded, and older versions of qbound will refuse it", "format", format)
}

// awaitSilence fails with errOlderNodes if any node is running. Each writes to the leases' stream
// at every RenewInterval, so one that has not for leaseFree is taken to have stopped.
func (j *Journal) awaitSilence(ctx context.Context) error {
	leases := j.leases.parts[0].stream
	first, err := leases.Info(ctx)
	if err != nil {
		return err
	}
	for began := time.Now(); time.Since(began) < leaseFree; {
		if err := retry.Sleep(ctx, RenewInterval); err != nil {
			return err
		}
		latest, err := leases.Info(ctx)
		if err != nil {
			return err
		}
		if latest.State.LastSeq != first.State.LastSeq {
			return errOlderNodes
		}
	}
	return nil
}
