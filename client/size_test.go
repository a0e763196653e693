package client_test

import (
	"context"
	"errors"
	"iter"
	"testing"

	"github.com/qbound/qbound/client"
)

// capacityFor asks what capacity keeps link's loss within a ratio.
func capacityFor(maxLoss float64) *client.SizeRequest {
	s := link(0)
	s.Objective = &client.Objective{MaxLossRatio: maxLoss}
	return &client.SizeRequest{Settings: s, Find: client.ResourceCapacity}
}

func TestSizeSplitsLargeBatches(t *testing.T) {
	const slots = 600_000 // they take 4.8 MB
	c, _, _ := overLoopback(t)
	req := capacityFor(0.25)
	req.Settings.BufferBits, req.Settings.Models = 0, []client.Model{client.ModelIndependent}
	resp, err := c.Size(t.Context(), req, client.Bits(ones(slots)))
	if err != nil {
		t.Fatal(err)
	}
	// With no buffer, a bit a second loses a quarter at 0.75 bit/s.
	if got := resp.GetRecommended(); resp.GetSlots() != slots || got < 0.75 || got > 0.752 {
		t.Errorf("got %v bit/s for %d slots, want 0.75 for %d", got, resp.GetSlots(), slots)
	}
}

func TestSizeWhenSourceFails(t *testing.T) {
	broken := errors.New("the source broke")
	resp, err := inProcess(t).Size(t.Context(), capacityFor(0.1), batches(broken, &client.Samples{Bits: ones(10)}))
	if resp != nil || !errors.Is(err, broken) {
		t.Errorf("got %v and %v, want only the source's error", resp, err)
	}
}

func TestSizeDoesNotWaitForBlockedSource(t *testing.T) {
	t.Run("cancelled", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		source := func(func(*client.Samples, error) bool) {
			cancel()
			<-t.Context().Done()
		}
		if _, err := inProcess(t).Size(ctx, capacityFor(0.1), source); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want context.Canceled", err)
		}
	})
	t.Run("refused", func(t *testing.T) {
		_, err := inProcess(t).Size(t.Context(), capacityFor(2), stalled(t, 1))
		if refusal, ok := errors.AsType[*client.FieldError](err); !ok || refusal.Field != "settings.objective.max_loss_ratio" {
			t.Errorf("got %v, want a FieldError on the loss ratio", err)
		}
	})
}

func TestEnvelopeComesOnlyAfterWholeTraffic(t *testing.T) {
	c := inProcess(t)
	envelopeOf := func(source iter.Seq2[*client.Samples, error]) (e *client.Envelope, err error) {
		_, err = collect(t, c.Analyze(t.Context(), link(4), source, client.WithEnvelope(func(got *client.Envelope) { e = got })))
		return e, err
	}
	if e, err := envelopeOf(client.Bits(ones(8))); err != nil || e.GetPeriods() != 2 {
		t.Errorf("got %v and %v, want an envelope of 2 periods", e, err)
	}
	broken := errors.New("the source broke")
	if e, err := envelopeOf(batches(broken, &client.Samples{Bits: ones(8)})); e != nil || !errors.Is(err, broken) {
		t.Errorf("got %v and %v, want only the source's error", e, err)
	}
}
