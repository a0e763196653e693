package main

import (
	"slices"
	"strings"
	"testing"
)

func TestWatchChoosesPeriods(t *testing.T) {
	withLinks(t)
	calm, busy := strings.Repeat("1\n", 10), strings.Repeat("9\n", 10)
	succeed(t, calm+calm+busy+busy+calm, "send - --link a --values bits --max-loss 1%"+small)
	for _, test := range []struct{ flags, want string }{
		{"--count 5", "0 1 2 3 4"},
		{"--count 2 --from 3", "3 4"},
		{"--count 1 --from latest", "4"},
		{"--count 3 --changes", "0 2 4"},
	} {
		var got []string
		for _, row := range records(t, succeed(t, "", "watch --link a --output csv "+test.flags).stdout) {
			got = append(got, row["period"])
		}
		if !slices.Equal(got, strings.Fields(test.want)) {
			t.Errorf("%s: got the periods %v, want %s", test.flags, got, test.want)
		}
	}
	fails(t, exitUsage, "", "watch --link a --provisional 1ms", "--provisional: ")
}

func TestWatchTellsOfLinks(t *testing.T) {
	withLinks(t)
	succeed(t, "", "link create a --label k=v --stale-after 1s"+small)
	watch := background(t, "watch --label k=v --provisional 100ms --output json")
	counting := background(t, "watch --link a --provisional 100ms --count 2")
	watch.stderr.await(t, `link "a" is stale`)
	succeed(t, strings.Repeat("1\n", 13), "send - --link a --values bits")
	watch.stderr.await(t, `link "a" is fresh`)
	watch.stdout.await(t, `{"link":"a","provisional":false,"period":0,`)
	watch.stdout.await(t, `{"link":"a","provisional":true,"period":1,`)

	// A provisional report does not count, and Ctrl-C short of the count is a failure.
	counting.stdout.await(t, "provisional")
	counting.interrupt()
	if r := counting.wait(); r.code != exitFailure {
		t.Errorf("got %+v, want exit 1", r)
	}

	succeed(t, "", "link delete a")
	watch.stderr.await(t, `link "a" was removed`)
	watch.interrupt()
	if r := watch.wait(); r.code != exitSuccess {
		t.Errorf("got %+v, want exit 0", r)
	}
}

func TestWatchShowsNewSettingsAndEachNoteOnce(t *testing.T) {
	withLinks(t)
	succeed(t, strings.Repeat("1\n", 10), "send - --link a --values bits --carried-load"+small)
	succeed(t, "", "link update a --capacity 5bit/s")
	succeed(t, strings.Repeat("1\n", 30), "send - --link a --values bits")
	r := succeed(t, "", "watch --link a --count 3")
	contains(t, r.stdout, "capacity 2 bit/s", "capacity 5 bit/s")
	if strings.Count(r.stdout, "Link: ") != 2 || strings.Count(r.stderr, "note: carried load") != 1 {
		t.Errorf("got %+v, want two headings and one note", r)
	}
}
