package journal

import (
	"fmt"
	"strconv"
	"strings"
)

// A Kind names one of a journal's logs.
type Kind string

// The kinds of log that hold links' records.
const (
	Definitions Kind = "definitions"
	Segments    Kind = "segments"
	Checkpoints Kind = "checkpoints"
	Results     Kind = "results"
)

// keepsAll reports whether a record of this kind stays when its key gets another.
func (k Kind) keepsAll() bool { return k == Segments || k == Results }

func streamName(kind Kind, partition int) string {
	return fmt.Sprintf("QBOUND_%s_%d", strings.ToUpper(string(kind)), partition)
}

// subjectPrefix returns what comes before the key in the subjects of a partition.
func subjectPrefix(kind Kind, partition int) string {
	return fmt.Sprintf("qbound.%s.%d.", kind, partition)
}

func keyOf(subject string) string { return subject[strings.LastIndexByte(subject, '.')+1:] }

// readMetadata checks the format in the metadata of the definitions' stream, and returns
// the store's count of partitions.
func readMetadata(metadata map[string]string) (partitions int, err error) {
	if err := checkFormat(metadata[formatKey]); err != nil {
		return 0, fmt.Errorf("the store %w", err)
	}
	partitions, err = strconv.Atoi(metadata["qbound.partitions"])
	if err != nil || partitions < 1 {
		return 0, fmt.Errorf("the store's count of partitions, %q, is damaged", metadata["qbound.partitions"])
	}
	return partitions, nil
}
