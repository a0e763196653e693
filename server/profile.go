package server

import (
	"errors"
	"io"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/queue"
	"github.com/qbound/qbound/solver/traffic"
)

type profileService struct {
	qboundv1.UnimplementedProfileServiceServer
	analysis analysisService // whose turns it shares
}

// A profilePart is a ProfileRequest as a tracePart. Its slot is read apart.
type profilePart struct{ *qboundv1.ProfileRequest }

func (profilePart) GetSettings() *qboundv1.Settings { return nil }

func (p profileService) Profile(stream qboundv1.ProfileService_ProfileServer) error {
	recv := func() (profilePart, error) {
		req, err := stream.Recv()
		return profilePart{req}, err
	}
	first, err := recv()
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if slot := first.GetSlot(); !slot.IsValid() || slot.AsDuration() <= 0 {
		return wire.Invalid("slot", "required, and above zero; give the time that one sample covers")
	}
	settings, err := wire.ReadSettings(&qboundv1.Settings{Slot: first.GetSlot()})
	if err != nil {
		return err
	}
	trace, err := traffic.NewTrace(settings.Settings)
	if err != nil {
		return err
	}
	if err := readTrace(first, recv, newTraceReader(settings, countSlots(stream.Context(), queue.MaxSlots, trace.Add))); err != nil {
		return err
	}
	resp, err := inTurn(stream.Context(), p.analysis, func() (*qboundv1.ProfileResponse, error) {
		profile, rates, err := trace.Profile(stream.Context())
		if err != nil {
			return nil, wire.InSettings(err)
		}
		return settings.ProfileResponse(profile, rates)
	})
	if err != nil {
		return err
	}
	return stream.SendAndClose(resp)
}
