package journal

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/qbound/qbound/internal/defaults"
)

// readAccount learns the account's limits as the journal is opened, if it may.
func (e *external) readAccount(ctx context.Context) error {
	err := e.complaints.unlessDenied(ctx, e.refreshAccount)
	if errors.Is(err, nats.ErrPermissionViolation) {
		e.log.Warn("the NATS account's limits cannot be read, so retention cannot keep below them", "error", err)
		return nil
	}
	return err
}

func (e *external) refreshAccount(ctx context.Context) error {
	info, err := e.AccountInfo(ctx)
	if err == nil {
		e.account.Store(info)
	}
	return err
}

// tier returns the part of the account that the streams count against, and how many times
// each of their bytes counts.
func (e *external) tier() (_ jetstream.Tier, copies int64) {
	info := e.account.Load()
	if info == nil {
		return jetstream.Tier{}, 1
	}
	if tier, ok := info.Tiers[fmt.Sprintf("R%d", e.replicas)]; ok {
		return tier, 1
	}
	return info.Tier, int64(e.replicas)
}

// accountBytes returns the most that the account lets one replica hold, or MaxInt64.
func (e *external) accountBytes() int64 {
	if tier, copies := e.tier(); tier.Limits.MaxStore > 0 {
		return tier.Limits.MaxStore / copies
	}
	return math.MaxInt64
}

// usable returns how much of a limit to fill. The rest is for what comes before the next
// trimming: a quarter, which is tuned, but one whole record if that leaves half.
func usable(limit int64) int64 { return limit - max(limit/4, min(maxRecordBytes, limit/2)) }

// Capacity returns the most bytes of samples and reports that the limits of NATS leave
// room for, as far as it tells them.
func (j *Journal) Capacity() int64 {
	e := j.external()
	if e == nil {
		return math.MaxInt64
	}
	most, streams := usable(e.accountBytes()), int64(0)
	for _, c := range e.health.configs() {
		if kind := kindOf(c.Subjects[0]); kind != Segments && kind != Results {
			continue
		}
		if c.MaxBytes <= 0 {
			return most
		}
		streams += usable(c.MaxBytes)
	}
	return min(most, streams)
}

// allowance returns the most bytes that NATS has room for in the log of segments, or of
// results. Each may have half, and what the other leaves.
func (e *external) allowance(ctx context.Context, kind Kind) (int64, error) {
	u, err := e.health.measure(ctx)
	if err != nil {
		return 0, err
	}
	if e.account.Load() != nil {
		_ = e.refreshAccount(ctx) // the limits last read will do
	}
	both, forReports := e.reserve.ceilings(u)
	both = min(both, usable(e.accountBytes()))
	if kind == Segments {
		return both - min(u.results, both/2), nil
	}
	// If reports have used up the reserve, old ones must go for new ones to be written.
	return max(0, min(both-min(u.segments, both/2), forReports-u.segments)), nil
}

// excessOverLimits returns the share of a stream's records that must go, for it to have
// room under its own limits.
func excessOverLimits(info *jetstream.StreamInfo) (share float64) {
	if most := info.Config.MaxBytes; most > 0 {
		share = 1 - float64(usable(most))/float64(info.State.Bytes)
	}
	if most := info.Config.MaxMsgs; most > 0 {
		share = max(share, 1-float64(most-most/4)/float64(info.State.Msgs))
	}
	return share
}

// budgetShares says how many hundredths of the budget go to each kind of stream. They are
// tuned.
var budgetShares = map[Kind]int64{Segments: 56, Results: 28, Checkpoints: 8, Definitions: 3, reserved: 3, jobs: 1, leases: 1}

// maxBytesFor returns the size of a new stream, in an account that requires one.
func (e *external) maxBytesFor(ctx context.Context, kind Kind) (int64, error) {
	if e.budget.Load() == 0 {
		budget, err := e.findBudget(ctx)
		if err != nil {
			return 0, err
		}
		e.budget.Store(budget)
	}
	size := e.budget.Load() / 100 * budgetShares[kind]
	if kind == Segments || kind == Results || kind == Checkpoints {
		size /= int64(e.partitions)
	}
	if tier, _ := e.tier(); tier.Limits.StoreMaxStreamBytes > 0 {
		size = min(size, tier.Limits.StoreMaxStreamBytes)
	}
	return size, nil
}

// findBudget returns how much the streams may set aside in all: what the account has left,
// or without a limit there, about as much as the servers will promise.
func (e *external) findBudget(ctx context.Context) (int64, error) {
	if most := e.accountBytes(); most < math.MaxInt64 {
		return e.unreserved(ctx, most)
	}
	// This is enough for the default retention. A server tells its limit only by refusing.
	const enough, least = 3 * defaults.RetainBytes, 4 << 20
	trial := jetstream.StreamConfig{Name: "QBOUND_TRIAL", Subjects: []string{"qbound.reserve.trial"}, Replicas: e.replicas, MaxBytes: enough}
	if tier, _ := e.tier(); tier.Limits.StoreMaxStreamBytes > 0 {
		trial.MaxBytes = min(enough, tier.Limits.StoreMaxStreamBytes)
	}
	for ; ; trial.MaxBytes /= 2 {
		_, err := e.JetStream.CreateStream(ctx, trial)
		if code := codeOf(err); (code == codeStorageLimit || code == codeNoPeers) && trial.MaxBytes > least {
			continue
		}
		if err != nil && !errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
			return 0, err
		}
		if err := e.DeleteStream(ctx, trial.Name); !errors.Is(err, jetstream.ErrStreamNotFound) {
			return trial.MaxBytes, err
		}
		return trial.MaxBytes, nil
	}
}

// unreserved returns how much of the account's bytes other streams have not set aside.
func (e *external) unreserved(ctx context.Context, most int64) (int64, error) {
	if err := e.refreshAccount(ctx); err != nil {
		return 0, err
	}
	tier, copies := e.tier()
	most -= int64(tier.ReservedStore) / copies
	for _, c := range e.health.configs() {
		most += max(c.MaxBytes, 0)
	}
	if most < maxRecordBytes {
		return 0, errors.New("other streams have set aside the account's max_file; raise it")
	}
	return most, nil
}
