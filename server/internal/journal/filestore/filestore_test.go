package filestore

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// withStream runs a JetStream server on dir, for as long as f takes.
func withStream(t *testing.T, dir string, f func(jetstream.JetStream, jetstream.Stream)) {
	s, err := server.NewServer(&server.Options{DontListen: true, NoSigs: true, JetStream: true, StoreDir: dir})
	must(t, err)
	s.Start()
	defer s.WaitForShutdown()
	defer s.Shutdown()
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("JetStream did not start")
	}
	conn, err := nats.Connect("", nats.InProcessServer(s))
	must(t, err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	must(t, err)
	stream, err := js.CreateOrUpdateStream(t.Context(), jetstream.StreamConfig{Name: "S", Subjects: []string{"qbound.*"}, Metadata: map[string]string{"k": "v"}})
	must(t, err)
	f(js, stream)
}

// written returns a stream of four messages, of which the second was removed.
func written(t *testing.T) (dir string, s Stream) {
	dir = t.TempDir()
	withStream(t, dir, func(js jetstream.JetStream, stream jetstream.Stream) {
		for i, key := range strings.Fields("a b c d") {
			m := &nats.Msg{Subject: "qbound." + key, Header: nats.Header{"H": {key}}, Data: []byte(key + "\r\n\r\n")}
			_, err := js.PublishMsg(t.Context(), m)
			must(t, err)
			if i == 2 {
				must(t, stream.DeleteMsg(t.Context(), 2))
			}
		}
	})
	return dir, StreamIn(dir, "S")
}

func text(m Message) string {
	return fmt.Sprintf("%d %s %q %q", m.Sequence, m.Subject, m.Header, m.Body)
}

func TestScanReadsWhatJetStreamWrote(t *testing.T) {
	_, s := written(t)
	var got []string
	faults, err := s.Scan(func(m Message) { got = append(got, text(m)) })
	want := []string{
		`1 qbound.a "NATS/1.0\r\nH: a\r\n\r\n" "a\r\n\r\n"`, `2 qbound.b "NATS/1.0\r\nH: b\r\n\r\n" "b\r\n\r\n"`,
		`3 qbound.c "NATS/1.0\r\nH: c\r\n\r\n" "c\r\n\r\n"`, `2  "" ""`, `4 qbound.d "NATS/1.0\r\nH: d\r\n\r\n" "d\r\n\r\n"`,
	}
	if !slices.Equal(got, want) || len(faults) > 0 || err != nil {
		t.Errorf("got %q, %v, %v", got, faults, err)
	}
	if metadata, err := s.Metadata(); metadata["k"] != "v" {
		t.Errorf("got %v, %v", metadata, err)
	}
}

func TestEveryFlippedBitIsFoundAndCostsOneRecordAtMost(t *testing.T) {
	_, s := written(t)
	file, err := os.ReadFile(s.path(1))
	must(t, err)
	var whole []string
	scanBlock(slices.Clone(file), s.hash(1), func(m Message) { whole = append(whole, text(m)) })
	for bit := range 8 * len(file) {
		data, found := slices.Clone(file), 0
		data[bit/8] ^= 1 << (bit % 8)
		damaged := scanBlock(data, s.hash(1), func(m Message) {
			found++
			if !slices.Contains(whole, text(m)) {
				t.Errorf("bit %d: got %s", bit, text(m))
			}
		})
		putRight := slices.Equal(data, file)
		if len(damaged) != 1 || putRight != (found == len(whole)) || found < len(whole)-1 {
			t.Errorf("bit %d: %d records are left, and the damage is at %v", bit, found, damaged)
		}
	}
}

func TestJetStreamGoesOnFromMendedFiles(t *testing.T) {
	dir, s := written(t)
	file, err := os.ReadFile(s.path(1))
	must(t, err)
	file[5]++
	must(t, os.WriteFile(s.path(1), file[:len(file)-1], 0o600))
	faults, err := s.Scan(func(Message) {})
	if len(faults) != 2 || !faults[0].AtStart || !faults[1].AtEnd {
		t.Fatalf("got %+v, %v", faults, err)
	}
	aside := t.TempDir()
	must(t, s.Mend(faults, aside))
	must(t, s.SkipTo(4))
	must(t, s.RemoveDescription())
	if saved, err := os.ReadDir(aside); len(saved) != 2 {
		t.Errorf("got %v, %v", saved, err)
	}
	withStream(t, dir, func(js jetstream.JetStream, stream jetstream.Stream) {
		if state := stream.CachedInfo().State; state.Msgs != 1 || state.FirstSeq != 3 {
			t.Errorf("got %+v", state)
		}
		if ack, err := js.Publish(t.Context(), "qbound.e", nil); err != nil || ack.Sequence != 5 {
			t.Errorf("got %+v, %v", ack, err)
		}
	})
}
