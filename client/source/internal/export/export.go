// Package export reads one time series from the output of a monitoring tool.
package export

import (
	"bufio"
	"errors"
	"time"
)

// Detect reports whether head is the start of an export.
func Detect(head []byte) bool { return false }

// Point is one value of a series.
type Point struct {
	UnixNanos int64
	Value     string
	Where     string
}

// Info is what a file says about its series.
type Info struct {
	Format, Series string
	Values         string
	Step           time.Duration
}

// Reader reads a series.
type Reader struct{}

// Open finds a series.
func Open(r *bufio.Reader, series string) (*Reader, error) { return nil, errors.ErrUnsupported }

// Next returns the next point.
func (*Reader) Next() (Point, error) { return Point{}, errors.ErrUnsupported }

// Info describes the series.
func (*Reader) Info() Info { return Info{} }
