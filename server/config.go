package server

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"time"

	"github.com/qbound/qbound/server/internal/access"
)

// Config sets up a Server. The zero value serves analyses, unencrypted, to
// whoever can reach it.
type Config struct {
	// Logger gets a line for each call. Nil discards them.
	Logger *slog.Logger
	// TLS secures the listeners given to Serve and ServeWeb, with version 1.2 or
	// later. Nil means no encryption.
	TLS *tls.Config
	// Tokens lists who may call. Nil asks for no token.
	Tokens *Tokens
	// Hosts lists the names that ServeWeb answers to, beside localhost, IP
	// addresses and the names in TLS.Certificates.
	Hosts []string
	// Limits bounds what callers may use.
	Limits Limits
	// Store keeps the links.
	Store Store
}

// withDefaults returns c with a logger, the default limits, and no TLS before 1.2.
func (c Config) withDefaults() (_ Config, err error) {
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.TLS != nil {
		c.TLS = c.TLS.Clone()
		c.TLS.MinVersion = max(c.TLS.MinVersion, tls.VersionTLS12)
	}
	c.Limits, err = c.Limits.withDefaults()
	return c, err
}

// Tokens is a set of bearer tokens, each with the read or the write role.
type Tokens access.Tokens

// ReadTokens reads a file whose lines are "read TOKEN" or "write TOKEN". A #
// starts a comment. No error shows a token.
func ReadTokens(path string) (*Tokens, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // It was only read.
	set, err := access.Parse(path, f)
	if err != nil {
		return nil, err
	}
	return (*Tokens)(&set), nil
}

// Limits holds for the whole server. A call that would pass one gets
// RESOURCE_EXHAUSTED at once. A zero field means that of [DefaultLimits].
type Limits struct {
	// Links is the most links stored.
	Links int
	// MessageBytes is the size of the largest message taken.
	MessageBytes int
	// Streams is the most streaming calls open at once.
	Streams int
	// Analyses is the most calls to AnalysisService open at once.
	Analyses int
	// Rate is the most calls begun in a second. A second's worth may come at once.
	Rate int
	// Solves is the most solves that analyses run at once; more wait their turn,
	// and those that have computed least go first. Links solve their periods on
	// workers of their own.
	Solves int
	// AnalysisTime is how long an analysis may compute, not counting its waits for a
	// turn or for its caller. Analyze has that long for each period. By default there
	// is no limit.
	AnalysisTime time.Duration
	// AnalysisMemory is the most bytes that all analyses hold together, by estimates
	// made before they allocate. By default there is no limit.
	AnalysisMemory int64
}

// DefaultLimits returns the limits of a zero Config.
func DefaultLimits() Limits {
	return Limits{
		Links:        50_000,
		MessageBytes: 4 << 20,
		Streams:      20_000,
		Analyses:     32,
		Rate:         10_000,
		Solves:       runtime.GOMAXPROCS(0),
	}
}

// withDefaults returns l with the default for each field that is zero.
func (l Limits) withDefaults() (Limits, error) {
	if min(l.Links, l.MessageBytes, l.Streams, l.Analyses, l.Rate, l.Solves) < 0 || l.AnalysisTime < 0 || l.AnalysisMemory < 0 {
		return Limits{}, fmt.Errorf("a limit is negative in %+v; leave it zero for the default", l)
	}
	d := DefaultLimits()
	return Limits{
		Links:        cmp.Or(l.Links, d.Links),
		MessageBytes: cmp.Or(l.MessageBytes, d.MessageBytes),
		Streams:      cmp.Or(l.Streams, d.Streams),
		Analyses:     cmp.Or(l.Analyses, d.Analyses),
		Rate:         cmp.Or(l.Rate, d.Rate),
		Solves:       cmp.Or(l.Solves, d.Solves),

		AnalysisTime:   l.AnalysisTime,
		AnalysisMemory: l.AnalysisMemory,
	}, nil
}
