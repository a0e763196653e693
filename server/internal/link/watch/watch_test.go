package watch

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/link/solve"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/link/store/storetest"
	"github.com/qbound/qbound/server/internal/share"
)

var errEnough = errors.New("the test has had its events")

// events watches until it has as many events as want has words, and returns them as
// words: a report's period, "state", "provisional", "removed", or "." for one that has
// none. It calls on with each word.
func events(t *testing.T, s *store.Store, request, want string, on func(word string)) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	service := New(s, solve.New(s, share.NewPool(1, share.Limits{}), nil, storetest.Log), storetest.Log)
	var words []string
	err := service.Watch(ctx, storetest.Parse(t, &qboundv1.WatchRequest{}, request), func(m *qboundv1.WatchResponse) error {
		word := "."
		switch {
		case m.GetReport() != nil:
			word = fmt.Sprint(m.GetReport().GetPeriod())
			if m.GetCursor().GetPeriod() != m.GetReport().GetPeriod()+1 {
				t.Errorf("period %s has the cursor {%v}", word, m.GetCursor())
			}
		case m.GetState() != nil:
			word = "state"
		case m.GetProvisional() != nil:
			word = "provisional"
		case m.GetRemoved():
			word = "removed"
		}
		words = append(words, word)
		if len(words) == len(strings.Fields(want)) {
			return errEnough
		}
		on(word)
		return nil
	})
	if errors.Is(err, errEnough) {
		return strings.Join(words, " "), nil
	}
	return strings.Join(append(words, "error"), " "), err
}

func TestWhereAWatchStarts(t *testing.T) {
	s := storetest.Open(t)
	for i, test := range []struct {
		stored        []uint32
		request, want string
		err           error
	}{
		{[]uint32{0, 1, 2}, "", "state . 0 1 2 3", nil},
		{[]uint32{0, 1, 2}, "from_period: 1", "state . 1 2 3", nil},
		{[]uint32{0, 1, 2}, "start: START_LATEST", "state . 2 3", nil},
		{[]uint32{0, 1, 2}, "start: START_NEXT", "state . 3", nil},
		{[]uint32{1, 2}, "start: START_OLDEST", "state . 1 2 3", nil},
		{[]uint32{0, 1, 2}, "start: START_LATEST cursors {link_id: '$ID' period: 1}", "state . 1 2 3", nil},
		{[]uint32{0, 1, 2}, "cursors {link_id: 'ANOTHER' period: 1}", "error", store.ErrNotFound},
		{[]uint32{1, 2}, "", "state . error", store.ErrTrimmed},
		{[]uint32{0, 2}, "", "state . 0 error", store.ErrDamaged},
	} {
		def := storetest.Define(t, s, fmt.Sprint(i), "")
		storetest.Report(t, s, def, test.stored...)
		request := fmt.Sprintf("link: '%d' %s", i, strings.ReplaceAll(test.request, "$ID", def.ID()))
		got, err := events(t, s, request, test.want, func(word string) {
			if word == "." {
				storetest.Report(t, s, def, 3)
			}
		})
		if got != test.want || !errors.Is(err, test.err) {
			t.Errorf("got %q, %v; want %+v", got, err, test)
		}
	}
}

func TestChangesToALink(t *testing.T) {
	const site = "labels {key: 'site' value: 'x'}"
	var s *store.Store
	var a *store.Definition
	redefine := func(text string) { storetest.Define(t, s, "a", fmt.Sprintf("id: %q %s", a.ID(), text)) }
	for _, test := range []struct {
		name, request, want string
		after               map[string]func() // what is done after the first event of a kind
		err                 error
	}{
		{"updated", "link: 'a'", "state . 0 state", map[string]func(){"0": func() { redefine("") }}, nil},
		{"deleted", "link: 'a'", "state . 0 removed error", map[string]func(){"0": func() { storetest.Delete(t, s, "a") }}, store.ErrNotFound},
		{"labels lost and regained", site, "state . 0 removed state 1", map[string]func(){
			"0": func() { redefine("") },
			"removed": func() {
				storetest.Report(t, s, a, 1)
				redefine(site)
			},
		}, nil},
		{"a newcomer is sent from its oldest", site + " start: START_NEXT", "state . state 5 6", map[string]func(){".": func() {
			storetest.Define(t, s, "unlabelled", "")
			storetest.Report(t, s, storetest.Define(t, s, "b", site), 5, 6)
		}}, nil},
		{"an open period", "link: 'a' provisional_interval {nanos: 100000000}", "state . 0 provisional", map[string]func(){"0": func() {
			storetest.Checkpoint(t, s, a, 1, 0, 0)
			storetest.Append(t, s, a, 1, 1, 1, 1, 1)
		}}, nil},
	} {
		s = storetest.Open(t)
		a = storetest.Define(t, s, "a", site)
		storetest.Report(t, s, a, 0)
		got, err := events(t, s, test.request, test.want, func(word string) {
			if do := test.after[word]; do != nil {
				delete(test.after, word)
				do()
			}
		})
		if got != test.want || !errors.Is(err, test.err) {
			t.Errorf("%s: got %q, %v; want %q, %v", test.name, got, err, test.want, test.err)
		}
	}
}

func TestALongHistoryIsSentInTurns(t *testing.T) {
	s := storetest.Open(t)
	periods := make([]uint32, reportsPerTurn+1)
	for i := range periods {
		periods[i] = uint32(i)
	}
	for _, name := range []string{"a", "b"} {
		storetest.Report(t, s, storetest.Define(t, s, name, ""), periods...)
	}
	turn := strings.Trim(fmt.Sprint(periods[:reportsPerTurn]), "[]")
	for request, want := range map[string]string{
		"": fmt.Sprint("state state . ", turn, " ", turn, " ", reportsPerTurn, " ", reportsPerTurn),
		// No verdict changes, so only the cursor is sent, once a turn.
		"link: 'a' verdict_changes_only: true": "state . .",
	} {
		got, err := events(t, s, request, want, func(string) {})
		if got != want {
			t.Errorf("{%s}: got %q, %v; want %q", request, got, err, want)
		}
	}
}

func TestBadRequests(t *testing.T) {
	s := storetest.Open(t)
	for request, want := range map[string]string{
		"link: 'a' labels {key: 'k'}":        "labels",
		"labels {value: 'v'}":                "labels",
		`link: '\n'`:                         "link",
		"start: 9":                           "start",
		"start: START_NEXT from_period: 1":   "from_period",
		"heartbeat_interval {nanos: 1}":      "heartbeat_interval",
		"provisional_interval {seconds: -1}": "provisional_interval",
	} {
		if _, err := events(t, s, request, ".", func(string) {}); storetest.BadField(t, err) != want {
			t.Errorf("{%s}: got %v, want an error about %s", request, err, want)
		}
	}
}
