package journal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/qbound/qbound/internal/natstest"
)

var discard = slog.New(slog.DiscardHandler)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T) *Journal {
	j, err := Open(t.Context(), Config{Dir: t.TempDir(), Log: discard})
	must(t, err)
	t.Cleanup(func() { must(t, j.Close()) })
	return j
}

// add appends a record for each number, which is both its summary and its body.
func add(t *testing.T, l *Log, key string, numbers ...uint64) {
	t.Helper()
	for _, n := range numbers {
		var after uint64
		last, err := l.Last(t.Context(), key)
		must(t, IgnoreNotFound(err))
		if last != nil {
			after = last.Sequence
		}
		_, err = l.Append(t.Context(), key, after, wrapperspb.UInt64(n), wrapperspb.UInt64(n))
		must(t, err)
	}
}

func numberOf(t *testing.T, r *Record) uint64 {
	t.Helper()
	var summary, body wrapperspb.UInt64Value
	must(t, r.Decode(&summary, &body))
	if summary.GetValue() != body.GetValue() {
		t.Fatalf("the summary is %v, and the body %v", &summary, &body)
	}
	return body.GetValue()
}

// contents prints the numbers of a key's records.
func contents(t *testing.T, l *Log, key string) string {
	t.Helper()
	var numbers []uint64
	r, err := l.From(t.Context(), key, 0)
	for err == nil {
		numbers = append(numbers, numberOf(t, r))
		r, err = l.From(t.Context(), key, r.Sequence+1)
	}
	must(t, IgnoreNotFound(err))
	return fmt.Sprint(numbers)
}

// The keys a and e share a partition, and b has another. Stores depend on that.
func TestPartition(t *testing.T) {
	l := &Log{parts: make([]partition, 4)}
	for key, want := range map[string]int{"a": 0, "b": 1, "c": 2, "d": 3, "e": 0} {
		if got := l.Partition(key); got != want {
			t.Errorf("%s is in partition %d, want %d", key, got, want)
		}
	}
}

func TestAppendIsConditionalOnTheKeysLastRecord(t *testing.T) {
	j := open(t)
	for l, kept := range map[*Log]string{j.Segments: "[0 5]", j.Checkpoints: "[5]"} {
		for i, step := range []struct {
			key             string
			after, sequence uint64
			err             error
		}{
			{"a", 0, 1, nil},
			{"a", 0, 0, ErrConflict},
			{"e", 1, 0, ErrConflict},
			{"e", 0, 2, nil},
			{"a", 2, 0, ErrConflict},
			{"a", 1, 3, nil},
		} {
			n := wrapperspb.UInt64(uint64(i))
			sequence, err := l.Append(t.Context(), step.key, step.after, n, n)
			if sequence != step.sequence || !errors.Is(err, step.err) {
				t.Errorf("got %d, %v; want %+v", sequence, err, step)
			}
		}
		if got := contents(t, l, "a"); got != kept {
			t.Errorf("the log has %s, want %s", got, kept)
		}
	}
}

func TestSearchFindsTheFirstThatIsFarEnough(t *testing.T) {
	l := open(t).Segments
	for n := range uint64(9) {
		add(t, l, "a", 10*n)
		add(t, l, "e", slices.Repeat([]uint64{999}, int(n%3))...)
	}
	must(t, l.Purge(t.Context(), "a", 2)) // 0 and 10
	for least := uint64(0); least <= 85; least += 5 {
		r, err := l.Search(t.Context(), "a", func(r *Record) (bool, error) { return numberOf(t, r) >= least, nil })
		want := max(20, (least+9)/10*10)
		if want > 80 && !errors.Is(err, ErrNotFound) || want <= 80 && (err != nil || numberOf(t, r) != want) {
			t.Errorf("from %d: got %+v, %v", least, r, err)
		}
	}
}

func TestExpiredRecordsAreTrimmed(t *testing.T) {
	for _, test := range []struct {
		name  string
		from  uint64  // the sequence of the first record of a that is young enough
		share float64 // of the bytes that may stay
		want  string
	}{
		{"nothing", 1, 1, "[1 2 3 4][5 6]"},
		{"by age", 3, 1, "[3 4][5 6]"},
		{"by size", 1, 0.55, "[3 4][6]"},
		{"size before age", 2, 0.55, "[3 4][6]"},
		{"age before size", 4, 0.55, "[4][6]"},
		{"everything", 1, 0, "[][]"},
	} {
		t.Run(test.name, func(t *testing.T) {
			l := open(t).Segments
			add(t, l, "a", 1, 2, 3, 4)
			add(t, l, "b", 5, 6)
			young, err := l.From(t.Context(), "a", test.from)
			must(t, err)
			var total float64
			for _, p := range l.parts {
				info, err := p.stream.Info(t.Context())
				must(t, err)
				total += float64(info.State.Bytes)
			}
			keep, err := l.Expired(t.Context(), young.Time, int64(test.share*total))
			must(t, err)
			must(t, l.Trim(t.Context(), keep))
			if got := contents(t, l, "a") + contents(t, l, "b"); got != test.want {
				t.Errorf("got %s, want %s", got, test.want)
			}
		})
	}
}

func TestFollowGivesEachKeysLastRecordAndThenNewOnes(t *testing.T) {
	l := open(t).Segments
	add(t, l, "a", 1, 2)
	add(t, l, "b", 3)
	records := make(chan *Record, 10)
	must(t, l.Follow(t.Context(), true, func(r *Record) { records <- r }))
	add(t, l, "a", 4)
	for _, want := range []string{"a2", "b3", "a4"} {
		r := <-records
		if got := fmt.Sprint(r.Key, numberOf(t, r)); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}

func TestDecodeRefuses(t *testing.T) {
	for name, spoil := range map[string]func(*nats.Msg){
		"a later format": func(m *nats.Msg) { m.Header.Set(formatHeader, "3") },
		"a bad summary":  func(m *nats.Msg) { m.Header.Set(summaryHeader, "!") },
		"a bad body":     func(m *nats.Msg) { m.Data = m.Data[:1] },
	} {
		n := wrapperspb.UInt64(1)
		body, err := proto.Marshal(n)
		must(t, err)
		m, err := encode("qbound.segments.0.a", n, body)
		must(t, err)
		spoil(m)
		if newRecord(m.Subject, 1, time.Time{}, m.Header, m.Data).Decode(n, n) == nil {
			t.Errorf("%s is decoded", name)
		}
	}
}

func TestClassify(t *testing.T) {
	for cause, want := range map[error]error{
		&jetstream.APIError{ErrorCode: jetstream.JSErrCodeMessageNotFound}:                 ErrNotFound,
		&jetstream.APIError{ErrorCode: jetstream.JSErrCodeStreamWrongLastSequenceConstant}: ErrConflict,
		&jetstream.APIError{ErrorCode: codeAccountLimit}:                                   ErrFull,
		nats.ErrNoResponders:     ErrUnavailable,
		context.DeadlineExceeded: ErrUnavailable,
	} {
		if got := classify(t.Context(), cause); !errors.Is(got, want) || errors.Is(got, context.DeadlineExceeded) {
			t.Errorf("%v: got %v, want %v", cause, got, want)
		}
	}
}

func TestTheQueueHoldsAKeyOnce(t *testing.T) {
	t.Run("embedded", func(t *testing.T) { holdsAKeyOnce(t, open(t).Jobs) })
	t.Run("external", func(t *testing.T) { holdsAKeyOnce(t, join(t, natstest.Start(t, "", "")).Jobs) })
}

func holdsAKeyOnce(t *testing.T, q Queue) {
	for _, step := range []struct{ submit, want string }{{"a a b", "a"}, {"b a", "b"}, {"c", "a"}, {"", "c"}} {
		for key := range strings.FieldsSeq(step.submit) {
			q.Submit(key)
		}
		var ran string
		key, err := q.Work(t.Context(), func(key string) { ran = key })
		if key != step.want || ran != step.want || err != nil {
			t.Fatalf("ran %q, and got %q, %v; want %+v", ran, key, err, step)
		}
	}
}

func TestAFolderHasOneServer(t *testing.T) {
	second, err := Open(t.Context(), Config{Dir: open(t).embedded.disk.dir, Log: discard})
	if err == nil {
		t.Error("a second journal opened", second.Close())
	}
}

func TestOneNodeHoldsTheLease(t *testing.T) {
	j := join(t, natstest.Start(t, "", ""))
	nodes := map[string]*Lease{"a": j.NewLease(), "b": j.NewLease()}
	now := time.Now()
	for _, l := range nodes {
		l.now = func() time.Time { return now }
	}
	for i, step := range []struct {
		elapsed time.Duration
		renewer string
		leaders string
		err     error
	}{
		{0, "a", "a", nil},
		{0, "b", "a", nil},
		{time.Minute, "a", "a", nil},
		{0, "b", "a", nil},        // it has waited, but sees a new record
		{leaseHeld, "b", "", nil}, // no longer held, and not yet free
		{leaseFree - leaseHeld, "b", "b", nil},
		{0, "a", "b", ErrConflict},
		{0, "a", "b", nil},
	} {
		now = now.Add(step.elapsed)
		err := nodes[step.renewer].Renew(t.Context())
		leaders := ""
		for name, l := range nodes {
			if l.Held() {
				leaders += name
			}
		}
		if leaders != step.leaders || !errors.Is(err, step.err) || !nodes[step.renewer].CanWrite() {
			t.Fatalf("step %d: the leaders are %q, with %v; want %+v", i, leaders, err, step)
		}
	}
	if j.NewLease().CanWrite() {
		t.Error("a node that has tried no write says that it can")
	}
}

// Its record may yet be stored, and no follower would hear of it.
func TestAnEmbeddedWriteThatTimesOutFailsTheJournal(t *testing.T) {
	j := open(t)
	gone, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	if _, err := j.Segments.Append(gone, "a", 0, nil, nil); !errors.Is(err, context.DeadlineExceeded) || j.Failed().Err() != nil {
		t.Fatalf("past the caller's deadline, got %v, and the journal's failure is %v", err, context.Cause(j.Failed()))
	}
	var err error
	j.js, err = jetstream.New(j.conn, jetstream.WithDefaultTimeout(time.Nanosecond))
	must(t, err)
	if _, err := j.Segments.Append(t.Context(), "a", 0, nil, nil); !errors.Is(err, ErrUnavailable) || j.Failed().Err() == nil {
		t.Errorf("got %v, and the journal's failure is %v", err, context.Cause(j.Failed()))
	}
}

func TestFollowAfterARestartGivesWhatTheStoreHas(t *testing.T) {
	dir := t.TempDir()
	using(t, dir, func(j *Journal) {
		add(t, j.Results, "trimmed", 1)
		keep := make([]uint64, len(j.Results.parts))
		keep[j.Results.Partition("trimmed")] = 2
		must(t, j.Results.Trim(t.Context(), keep))
		for _, key := range []string{"kept", "purged", "purged2", "written"} {
			add(t, j.Results, key, 1, 2)
		}
		must(t, j.Results.Purge(t.Context(), "purged", 0))
	})
	using(t, dir, func(j *Journal) {
		must(t, j.Results.Purge(t.Context(), "purged2", 0))
		add(t, j.Results, "written", 3)
		for range 2 { // only the first has the records that the inspection kept
			var got []string
			must(t, j.Results.Follow(t.Context(), true, func(r *Record) { got = append(got, fmt.Sprint(r.Key, numberOf(t, r))) }))
			if slices.Sort(got); fmt.Sprint(got) != "[kept2 written3]" {
				t.Errorf("got %v", got)
			}
		}
	})
}

func TestReplayGivesTheRecordsInRange(t *testing.T) {
	l := open(t).Segments
	var last uint64
	for range 40 { // which fill several files
		var err error
		last, err = l.Append(t.Context(), "a", last, nil, wrapperspb.Bytes(make([]byte, 1<<19)))
		must(t, err)
		add(t, l, "e", 1)
	}
	for _, first := range []uint64{1, 29, 31, 33, 61, 77} {
		next := first
		must(t, l.Replay(t.Context(), map[string]Range{"a": {first, 77}}, func(key string, sequence, after uint64, body []byte) {
			if key != "a" || sequence != next || after != max(sequence, 2)-2 || len(body) < 1<<19 {
				t.Fatalf("got record %d of %s, after %d, with %d bytes; want record %d", sequence, key, after, len(body), next)
			}
			next += 2
		}))
		if next != 79 {
			t.Errorf("from %d: it stopped before record %d", first, next)
		}
	}
}
