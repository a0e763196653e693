package journal

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

// dial connects to an external NATS. No error or line of the log shows a URL, which
// may hold a password or a token.
func (j *Journal) dial(c Cluster, complaints *complaints) error {
	if !wellFormed(c.URLs) {
		return errors.New("a URL is malformed; write nats://HOST:PORT, and percent-encode any , / ? # or % in a password or token")
	}
	opts := []nats.Option{
		nats.Name("qbound"), nats.MaxReconnects(-1), nats.ReconnectWait(200 * time.Millisecond), nats.IgnoreAuthErrorAbort(),
		nats.Timeout(time.Second), nats.PingInterval(time.Second), nats.MaxPingsOutstanding(2),
		nats.ReconnectBufSize(-1), // a write fails at once, rather than wait to be sent late
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				j.log.Warn("lost the connection to NATS", "error", err)
			}
		}),
		nats.ReconnectHandler(func(conn *nats.Conn) { j.log.Info("connected to NATS again", "server", conn.ConnectedAddr()) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { complaints.hear(err) }),
	}
	if c.CredentialsFile != "" {
		opts = append(opts, nats.UserCredentials(c.CredentialsFile))
	}
	if c.TLS != nil {
		opts = append(opts, nats.Secure(c.TLS))
	}

	err := j.connect(c.URLs, requestTimeout, opts...)
	// A server with handshake_first says nothing until the client begins TLS. Of several
	// servers, the client tells only how the last one failed.
	if os.IsTimeout(err) || err != nil && strings.Contains(c.URLs, ",") {
		second := j.connect(c.URLs, requestTimeout, append(opts, nats.TLSHandshakeFirst())...)
		if _, notTLS := errors.AsType[tls.RecordHeaderError](second); !notTLS && !errors.Is(second, nats.ErrNoServers) {
			err = second
		}
	}
	if err != nil {
		return explainRefusal(err, c)
	}
	if j.conn.MaxPayload() < maxRecordBytes {
		return fmt.Errorf("it takes messages of only %s; set its max_payload to 1MB or more", wording.Count(j.conn.MaxPayload(), "byte"))
	}
	return nil
}

// wellFormed reports whether a list of URLs has its secrets where they belong. An
// unescaped character would have part of one taken for a host, and shown in an error.
func wellFormed(urls string) bool {
	first, _, _ := strings.Cut(urls, ",")
	count := 0
	for text := range strings.SplitSeq(urls, ",") {
		text = strings.TrimSpace(text)
		if text == "" {
			continue
		}
		count++
		hasSecret := strings.Contains(text, "@")
		if !strings.Contains(text, "://") {
			if hasSecret && count > 1 && !strings.Contains(first, "@") {
				return false // the rest of a secret that has a comma
			}
			text = "nats://" + text
		}
		u, err := url.Parse(text)
		if err != nil || u.Hostname() == "" || hasSecret && strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
			return false
		}
	}
	return count > 0
}

// explainRefusal adds the mend to a failure to connect, if one is known.
func explainRefusal(err error, c Cluster) error {
	m := advice.Errorf("%w", err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, unreadable := errors.AsType[*fs.PathError](err)
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case unreadable:
		return m.About("nats-creds")
	case untrusted:
		return m.Mendf("{pass} its certificate's authority with {nats-ca}, and use a host name that the certificate has")
	case errors.Is(err, nats.ErrSecureConnWanted):
		return m.Mendf("turn on tls in NATS").Mendf("leave out {nats-ca} and {nats-cert}")
	case slices.ContainsFunc([]error{nats.ErrAuthorization, nats.ErrAuthExpired, nats.ErrAuthRevoked}, func(kind error) bool { return errors.Is(err, kind) }):
		return m.Mendf("check the user and password, or the token, in {nats}").Mendf("{pass} a valid file with {nats-creds}")
	case errors.Is(err, nats.ErrTLS) || op != nil && op.Op == "remote error":
		return m.Mendf("if NATS verifies its clients, {pass} a certificate that it trusts with {nats-cert} and {nats-key}")
	case errors.Is(err, nats.ErrNoServers) || op != nil:
		return m.Mendf("check that NATS is running at {nats}")
	case c.CredentialsFile != "":
		return m.Mendf("check that {nats-creds} is a .creds file, with a JWT and a seed")
	}
	return err
}

// complaintInterval is how long a complaint that is repeated stays out of the log.
const complaintInterval = time.Minute

// complaints takes the errors that NATS sends apart from any answer.
type complaints struct {
	log *slog.Logger

	mu     sync.Mutex
	logged time.Time
	cancel context.CancelCauseFunc // of the call to unlessDenied that is running, if any
}

func (c *complaints) hear(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.cancel != nil && errors.Is(err, nats.ErrPermissionViolation):
		c.cancel(err)
	case time.Since(c.logged) > complaintInterval:
		c.logged = time.Now()
		c.log.Warn("NATS", "error", err)
	}
}

// unlessDenied runs f, but ends it as soon as NATS denies a permission. A request that
// is denied gets no answer, so f alone would wait, and then blame the time. Calls must
// not overlap.
func (c *complaints) unlessDenied(ctx context.Context, f func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	c.setCancel(cancel)
	defer c.setCancel(nil)
	err := f(ctx)
	if cause := context.Cause(ctx); errors.Is(cause, nats.ErrPermissionViolation) {
		return fmt.Errorf("%w; add it to the permissions of qbound's user in NATS", cause)
	}
	return err
}

func (c *complaints) setCancel(cancel context.CancelCauseFunc) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cancel = cancel
}
