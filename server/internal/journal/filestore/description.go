package filestore

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/qbound/qbound/server/internal/journal/durable"
)

// A stream's description is two files: its settings in JSON, and their checksum.
const (
	settingsFile = server.JetStreamMetaFile
	sumFile      = server.JetStreamMetaFileSum
	// nextSumFile is this package's own. It has the new checksum while the two are being replaced.
	nextSumFile = sumFile + ".next"
)

// ErrDescription means that a stream's description is missing or damaged. JetStream
// passes over such a stream.
var ErrDescription = errors.New("the stream's description is missing or damaged")

// A description is a stream's settings, with its metadata decoded.
type description struct {
	fields   map[string]json.RawMessage
	metadata map[string]string
	// changing is true if a call of SetMetadata was cut short.
	changing bool
}

func (s Stream) checksum(settings []byte) []byte {
	h := newHash(s.Name)
	h.Write(settings)
	return hex.AppendEncode(nil, h.Sum(nil))
}

func (s Stream) readDescription() (d description, err error) {
	read := func(name string) []byte {
		data, failed := os.ReadFile(filepath.Join(s.Dir, name))
		err = errors.Join(err, ignoreAbsent(failed))
		return data
	}
	settings, sum, nextSum := read(settingsFile), read(sumFile), read(nextSumFile)
	if err != nil {
		return d, err
	}
	want := string(s.checksum(settings))
	if want != string(sum) && want != string(nextSum) {
		return d, ErrDescription
	}
	var config struct{ Metadata map[string]string }
	if json.Unmarshal(settings, &config) != nil || json.Unmarshal(settings, &d.fields) != nil {
		return d, ErrDescription
	}
	d.metadata, d.changing = config.Metadata, len(nextSum) > 0
	return d, nil
}

// Metadata returns the metadata in the stream's description.
func (s Stream) Metadata() (map[string]string, error) {
	d, err := s.readDescription()
	return d.metadata, err
}

// SetMetadata changes the value of a key that the stream's metadata has. If it is cut short,
// Metadata gives the old value or the new, and it must be called again before JetStream starts.
//
// JetStream could make the change, but a crash between its two writes would look like damage.
func (s Stream) SetMetadata(key, value string) error {
	d, err := s.readDescription()
	if err != nil || d.metadata[key] == value && !d.changing {
		return err
	}
	d.metadata[key] = value
	if d.fields["metadata"], err = json.Marshal(d.metadata); err != nil {
		return err
	}
	settings, err := json.Marshal(d.fields)
	if err != nil {
		return err
	}
	sum := s.checksum(settings)
	for _, file := range []struct {
		name string
		data []byte
	}{{nextSumFile, sum}, {settingsFile, settings}, {sumFile, sum}} {
		if err := durable.WriteFile(filepath.Join(s.Dir, file.name), file.data); err != nil {
			return err
		}
	}
	return durable.Remove(filepath.Join(s.Dir, nextSumFile))
}

// RemoveDescription lets the stream be created again, which keeps its messages.
func (s Stream) RemoveDescription() (err error) {
	for _, name := range []string{settingsFile, sumFile, nextSumFile} {
		err = errors.Join(err, ignoreAbsent(os.Remove(filepath.Join(s.Dir, name))))
	}
	return err
}
