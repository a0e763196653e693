// Package capture reads the times and sizes of packets from pcap and pcapng files.
package capture

import (
	"bufio"
	"errors"
	"net/netip"
)

// Detect reports whether head is the start of a capture.
func Detect(head []byte) bool { return false }

// Filter picks packets.
type Filter struct {
	Interface string
	From, To  []netip.Prefix
}

// Reader reads a capture.
type Reader struct{}

// Open reads a capture's header.
func Open(r *bufio.Reader, f Filter) (*Reader, error) { return nil, errors.ErrUnsupported }

// Next returns the next packet.
func (*Reader) Next() (unixNanos int64, wireBytes int, err error) { return 0, 0, errors.ErrUnsupported }

// Describe gives the format and counts.
func (*Reader) Describe() string { return "" }

// Warnings lists doubts.
func (*Reader) Warnings() []string { return nil }
