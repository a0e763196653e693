package journal

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/internal/retry"
)

const (
	maxReplicas   = 5
	maxPartitions = 64
	// joinTimeout is how long a cluster may take to elect its leaders.
	joinTimeout = 30 * time.Second
	// routeTimeout is how long a server may take to hear of JetStream on another.
	routeTimeout = 2 * time.Second
)

// Cluster says how to reach an external JetStream. See server.Cluster.
type Cluster struct {
	URLs                 string
	CredentialsFile      string
	TLS                  *tls.Config
	Replicas, Partitions int
}

// join opens the journal on an external JetStream. It waits only for what may mend
// itself, such as an election, and says so.
func (j *Journal) join(ctx context.Context, c Cluster) error {
	if c.Replicas < 0 || c.Replicas > maxReplicas || c.Partitions < 0 || c.Partitions > maxPartitions {
		return fmt.Errorf("%d replicas and %d partitions are out of range; the limits are %d and %d", c.Replicas, c.Partitions, maxReplicas, maxPartitions)
	}
	complaints := &complaints{log: j.log}
	if err := j.dial(c, complaints); err != nil {
		return advice.Errorf("connecting to NATS: %w", err)
	}
	e := newExternal(j, complaints)
	j.js = e
	partitions, replicas := cmp.Or(c.Partitions, defaults.Partitions), c.Replicas
	if replicas == 0 && j.conn.ConnectedClusterName() != "" {
		replicas = defaults.Replicas
	}

	start, backoff, warned := time.Now(), retry.ForServer(), false
	for {
		err := j.openExternal(ctx, partitions, max(replicas, 1))
		switch {
		case err == nil:
			return e.listen()
		case codeOf(err) == codeNotClustered && c.Replicas == 0 && replicas > 1:
			replicas = 1 // a lone leaf node gives its own name as its cluster's
			continue
		case time.Since(start) >= patienceFor(err):
			return explain(err, partitions)
		case !warned && (codeOf(err) == codeNoPeers || time.Since(start) > routeTimeout):
			j.log.Warn("waiting for NATS", "for", joinTimeout, "error", explain(err, partitions))
			warned = true
		}
		if stopped := backoff.Wait(ctx); stopped != nil {
			return errors.Join(err, stopped)
		}
	}
}

// openExternal is one try at opening the streams, and at all that goes with them.
func (j *Journal) openExternal(ctx context.Context, partitions, replicas int) error {
	e := j.external()
	e.health.forget()
	// This comes first, since it shows whether any request can be answered.
	err := e.complaints.unlessDenied(ctx, func(ctx context.Context) error {
		_, err := e.Stream(ctx, streamName(Definitions, 0))
		return err
	})
	if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return err
	}
	if err := e.readAccount(ctx); err != nil {
		return err
	}
	err = e.complaints.unlessDenied(ctx, func(ctx context.Context) error {
		if err := j.openLogs(ctx, partitions, replicas); err != nil {
			return err
		}
		return j.rehearse(ctx)
	})
	if err != nil {
		return err
	}
	if err := e.reserve.open(ctx); err != nil {
		return err
	}
	e.health.refuseAtLimits(ctx)
	// This comes last, so that a node which cannot start leaves the store to the older version.
	if err := e.complaints.unlessDenied(ctx, j.upgradeCluster); err != nil {
		return err
	}
	e.checkSync(ctx)
	return nil
}

// rehearse makes each kind of request that opening the streams did not, in a way that
// changes nothing. So a permission that is missing shows now, and not in a later call.
func (j *Journal) rehearse(ctx context.Context) error {
	const unused = "rehearsal"
	e := j.external()
	before := e.conn.LastError()
	for _, l := range []*Log{j.Definitions, j.Segments, j.Checkpoints, j.Results, j.leases} {
		// A request with no reply subject is checked, and not waited for.
		if err := e.conn.PublishMsg(doomed(l.part(unused).prefix + unused)); err != nil {
			return err
		}
	}
	name := streamName(Definitions, 0)
	for _, m := range []*nats.Msg{
		doomed(jobPrefix + unused),
		{Subject: "$JS.API.STREAM.MSG.GET." + name, Data: []byte(`{"seq": 1}`)},
		{Subject: "$JS.API.STREAM.PURGE." + name, Data: fmt.Appendf(nil, `{"filter": %q}`, j.Definitions.part(unused).prefix+unused)},
		{Subject: "$JS.API.CONSUMER.MSG.NEXT." + jobStream + "." + workers},
		{Subject: "$JS.ACK." + jobStream + "." + workers + ".0.0.0.0.0", Data: []byte("+WPI")}, // of no job
	} {
		if err := e.conn.PublishMsg(m); err != nil {
			return err
		}
	}
	if err := e.conn.FlushTimeout(requestTimeout); err != nil {
		return err
	}
	if err := e.conn.LastError(); errors.Is(err, nats.ErrPermissionViolation) && !errors.Is(err, before) {
		<-ctx.Done() // which the denial is about to end
	}
	return nil
}

// patienceFor returns how long a cluster that fails with err may yet become ready.
func patienceFor(err error) time.Duration {
	if errors.Is(err, nats.ErrNoResponders) {
		return routeTimeout
	}
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		isOff := api.ErrorCode == jetstream.JSErrCodeJetStreamNotEnabled || api.ErrorCode == jetstream.JSErrCodeJetStreamNotEnabledForAccount
		if api.Code == 503 && !isOff || api.ErrorCode == codeNoPeers || api.ErrorCode == jetstream.JSErrCodeStreamNameInUse {
			return joinTimeout
		}
	}
	for _, transient := range []error{context.DeadlineExceeded, nats.ErrTimeout, nats.ErrReconnectBufExceeded, nats.ErrDisconnected, ErrUnavailable, errOlderNodes} {
		if errors.Is(err, transient) {
			return joinTimeout
		}
	}
	return 0
}

// explain adds to a failure to open the streams the setting that would mend it.
func explain(err error, partitions int) error {
	m := advice.Errorf("NATS: %w", err)
	switch code := codeOf(err); {
	case errors.Is(err, nats.ErrNoResponders) || code == jetstream.JSErrCodeJetStreamNotEnabled:
		return m.Mendf("turn on jetstream in NATS").Mendf("if JetStream is in another domain, name that in default_js_domain")
	case code == jetstream.JSErrCodeJetStreamNotEnabledForAccount:
		return m.Mendf("turn on jetstream in qbound's account")
	case code == codeNotClustered:
		return m.Mendf("{pass} {replicas=1}")
	case code == codeNoPeers:
		return m.Mendf("start a NATS server, with room under its max_file_store, for each replica").Mendf("lower {replicas}")
	case code == codeNoTier:
		return m.Mendf("set {replicas} to a tier that the account has limits for")
	case code == codeStreamLimit:
		return m.Mendf("raise the account's max_streams, for qbound to have %d", streamCount(partitions)).Mendf("lower {partitions}")
	case code == codeConsumerLimit:
		return m.Mendf(mendConsumers)
	case code == codeStorageLimit || code == codeInsufficientResources:
		return m.Mendf("raise the server's max_file_store, or the account's max_file")
	case code == codeSubjectsOverlap:
		return m.Mendf("give qbound an account in which no other stream takes qbound.>")
	case errors.Is(err, errOlderNodes):
		return m.Mendf("stop every node of the older version")
	case errors.Is(err, context.DeadlineExceeded):
		return m.Mendf("check that most of its servers are up, and below their max_file_store")
	}
	return m
}
