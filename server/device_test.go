package server_test

import (
	"bytes"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server"
)

// routerPort is a port of 100 Mbit/s that is polled each second, with periods of ten
// polls. Its buffer drains in 10 ms, so its volumes alone prove nothing.
const routerPort = `settings {
	slot {seconds: 1} period {seconds: 10} capacity_bits_per_second: 1e8 buffer_bits: 1e6
	carried_load: true objective {max_loss_ratio: 0.001}}`

func (l *live) createPort(name string) *qboundv1.Link {
	l.t.Helper()
	resp, err := l.CreateLink(l.ctx, &qboundv1.CreateLinkRequest{Link: with(l.t, &qboundv1.Link{Name: name}, routerPort)})
	l.must(err)
	return resp.GetLink()
}

// portPolls returns two batches for each poll of a port that sends 900 packets of
// 1,000 octets a second: its octets, and then its packets. Its drop counter
//   - stands still in period 0,
//   - gains 1,000 in period 1,
//   - is reset in period 2,
//   - stands at zero in period 3,
//   - and is not read in period 4.
func portPolls(from, to int) (batches []*qboundv1.Samples) {
	for i := from; i < to; i++ {
		at := int64(1_700_000_000 + i)
		packets := []*qboundv1.Reading{{Time: at, Kind: qboundv1.ReadingKind_READING_KIND_SENT_PACKETS, Octets: 900 * uint64(i)}}
		drops := &qboundv1.Reading{Time: at, Kind: qboundv1.ReadingKind_READING_KIND_DROPPED_PACKETS}
		switch {
		case i < 13:
			drops.Octets = 70
		case i < 25:
			drops.Octets = 1070
		}
		if i <= 40 {
			packets = append(packets, drops)
		}
		batches = append(batches,
			&qboundv1.Samples{Readings: []*qboundv1.Reading{{Time: at, Octets: 900_000 * uint64(i)}}, Flush: true},
			&qboundv1.Samples{Readings: packets, Flush: true})
	}
	return batches
}

// checkPortReports checks the five periods of portPolls.
func checkPortReports(t *testing.T, reports []*qboundv1.PeriodReport) {
	t.Helper()
	const met, violated, undecided = qboundv1.Verdict_VERDICT_MET, qboundv1.Verdict_VERDICT_VIOLATED, qboundv1.Verdict_VERDICT_UNDECIDED
	for i, want := range []struct {
		verdict qboundv1.Verdict
		counted uint32
		loss    float64
	}{{met, 10, 0}, {violated, 10, 0.1}, {undecided, 9, 0}, {met, 10, 0}, {undecided, 0, 0}} {
		r := reports[i]
		loss := r.GetDevice().GetLossRatio()
		if r.GetVerdict() != want.verdict || r.GetDevice().GetCountedSlots() != want.counted || r.GetMissingSlots() > 0 ||
			(loss != nil) != (want.counted > 0) || math.Abs(loss.GetValue()-want.loss) > 1e-12 {
			t.Errorf("period %d: got %v with {%v} and %d missing slots, want %+v", i, r.GetVerdict(), r.GetDevice(), r.GetMissingSlots(), want)
		}
	}
}

func TestTheDevicesDropsDecideAcrossARestart(t *testing.T) {
	store := newStore(t)
	l := startLive(t, store)
	link := l.createPort("a")
	polls := portPolls(0, 51)
	const cut = 2*15 + 1 // after the drops of period 1, and between the two batches of a poll
	ingestReadings(t, l, "a", polls[:cut])
	if r := l.watch("a", "").reports(0, 1)[0]; r.GetEvidence() != qboundv1.Evidence_EVIDENCE_DEVICE || r.GetDevice().GetLossRatio() == nil {
		t.Errorf("before the restart, got %v", r)
	}
	l.stop()
	l = startLive(t, store)
	ingestReadings(t, l, "a", polls[cut-4:])
	reports := l.watch("a", "").reports(0, 5)
	checkPortReports(t, reports)

	requests := []*qboundv1.AnalyzeRequest{{Settings: link.GetSettings()}}
	for _, batch := range polls {
		requests = append(requests, &qboundv1.AnalyzeRequest{Samples: batch})
	}
	want, _ := finishCounted(t, startAnalyze(t, l.conn, requests...))
	if !slices.EqualFunc(reports, want, func(a, b *qboundv1.PeriodReport) bool { return proto.Equal(a, b) }) {
		t.Errorf("the link reported %v, and Analyze %v", reports, want)
	}

	resp, err := l.SizeLink(l.ctx, &qboundv1.SizeLinkRequest{Name: "a", Find: qboundv1.Resource_RESOURCE_CAPACITY})
	if size := resp.GetSize(); size.GetDevice().GetDroppedPackets() != 1000 || size.GetDevice().GetCountedSlots() != 39 || size.GetFloor() < 1e8 {
		t.Errorf("SizeLink gives %v, %v", resp, err)
	}
}

func TestALinkIsNotSizedFromItsOldPortsCounts(t *testing.T) {
	l := startLive(t, newStore(t))
	link, polls := l.createPort("a"), portPolls(0, 41)
	ingestReadings(t, l, "a", polls[:2*26])
	link.Settings.CapacityBitsPerSecond = 1e10
	_, err := l.UpdateLink(l.ctx, &qboundv1.UpdateLinkRequest{Link: link, UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"settings.capacity_bits_per_second"}}})
	l.must(err)
	req := &qboundv1.SizeLinkRequest{Name: "a", Find: qboundv1.Resource_RESOURCE_CAPACITY}
	_, err = l.SizeLink(l.ctx, req)
	refused(t, err, "name")

	// Period 1 dropped, but only period 3 is all of the new port.
	ingestReadings(t, l, "a", polls[2*26:])
	resp, err := l.SizeLink(l.ctx, req)
	if size := resp.GetSize(); resp.GetFirstPeriod() != 3 || size.GetBasis() != qboundv1.Basis_BASIS_PROVEN || size.GetFloor() > 1e7 {
		t.Errorf("got %v, %v", resp, err)
	}
}

// burstProfile returns the profile of a link that is busy in a tenth of its milliseconds.
func (l *live) burstProfile() []byte {
	rng, bits := rand.New(rand.NewPCG(1, 2)), make([]float64, 60_000)
	for i := range bits {
		bits[i] = 144_000 * rng.Float64() * float64(rng.IntN(10)/9)
	}
	stream, err := qboundv1.NewProfileServiceClient(l.conn).Profile(l.ctx)
	l.must(err)
	l.must(stream.Send(&qboundv1.ProfileRequest{Slot: durationpb.New(time.Millisecond), Samples: volumes(0, bits...)}))
	resp, err := stream.CloseAndRecv()
	l.must(err)
	return resp.GetProfile()
}

func TestABurstProfileIsKeptInTheDefinitionOnly(t *testing.T) {
	first := startLive(t, server.Store{Dir: t.TempDir()})
	profile, link := first.burstProfile(), with(t, &qboundv1.Link{Name: "a"}, routerPort)
	link.Settings.BurstProfile = profile
	shows := func(what string, got *qboundv1.Link, want []byte) {
		t.Helper()
		if got.GetName() != "a" || !bytes.Equal(got.GetSettings().GetBurstProfile(), want) {
			t.Errorf("%s: link %q has a profile of %d bytes, want %d", what, got.GetName(), len(got.GetSettings().GetBurstProfile()), len(want))
		}
	}
	created, err := first.CreateLink(first.ctx, &qboundv1.CreateLinkRequest{Link: link})
	first.must(err)
	shows("CreateLink", created.GetLink(), profile)
	bits := slices.Repeat([]float64{7e6}, 30)
	first.store("a", 0, bits[:15])
	first.watch("a", "").reports(0, 1)
	file := first.backup()
	if copies := bytes.Count(file, profile); copies != 1 {
		t.Errorf("the link's records have %d copies of the profile", copies)
	}

	l := startLive(t, newStore(t))
	_, err = l.restore(file)
	l.must(err)
	got, err := l.GetLink(l.ctx, &qboundv1.GetLinkRequest{Name: "a"})
	l.must(err)
	shows("GetLink", got.GetLink(), profile)
	page, err := l.ListLinks(l.ctx, &qboundv1.ListLinksRequest{})
	l.must(err)
	shows("ListLinks", page.GetLinks()[0], nil)
	w := l.watch("a", "")
	shows("Watch", w.next(isState).GetState(), nil)
	if r := w.reports(0, 1)[0]; r.GetEstimate().GetSource() != qboundv1.EstimateSource_ESTIMATE_SOURCE_PROFILE {
		t.Errorf("period 0 has the estimate {%v}", r.GetEstimate())
	}

	// Periods 1 and 2 each begin before the change, and are solved after it.
	for i, profile := range [][]byte{nil, profile} {
		link.Settings.BurstProfile = profile
		updated, err := l.UpdateLink(l.ctx, &qboundv1.UpdateLinkRequest{Link: link, UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"settings.burst_profile"}}})
		l.must(err)
		shows("UpdateLink", updated.GetLink(), profile)
		l.store("a", 15+10*i, bits[:10])
		if r := w.reports(1+i, 1)[0]; (r.GetEstimate() != nil) != (profile != nil) {
			t.Errorf("period %d has the estimate {%v}", 1+i, r.GetEstimate())
		}
	}
}

var newCountsFixture = flag.String("new-counts-fixture", "", "write a backup with a device's counts to this file")

// TestABackupWithCountsOpens restores a link that has the device's counts in an open
// period, a poll that is half in, and a checkpoint that bounds the real queue. Never
// change the file: a new format adds another, with -new-counts-fixture.
func TestABackupWithCountsOpens(t *testing.T) {
	polls := portPolls(0, 51)
	const cut = 2*15 + 1
	if *newCountsFixture != "" {
		l := startLive(t, server.Store{Dir: t.TempDir()})
		l.createPort("port")
		ingestReadings(t, l, "port", polls[:cut])
		l.watch("port", "").reports(0, 1)
		time.Sleep(time.Second) // for the checkpoint
		l.must(os.WriteFile(*newCountsFixture, l.backup(), 0o600))
	}
	for _, fixture := range []string{"testdata/counts-1.backup", "testdata/counts-2.backup"} {
		l := startLive(t, server.Store{Dir: t.TempDir()})
		file, err := os.ReadFile(fixture)
		l.must(err)
		_, err = l.restore(file)
		l.must(err)
		ingestReadings(t, l, "port", polls[cut:])
		checkPortReports(t, l.watch("port", "").reports(0, 5))
	}
}
