package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/spf13/pflag"
	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/client"
)

// small describes a link like onLink's, with periods of ten slots.
const small = " --slot 1s --capacity 2bit/s --buffer 4bit --period 10s "

// unknown is the line of a slot whose traffic is not known.
const unknown = `""` + "\n"

// withLinks starts a server that keeps links, and makes it every link command's.
func withLinks(t *testing.T) (addr string) {
	t.Helper()
	addr, _ = startServer(t, "--data", t.TempDir())
	t.Setenv("QBOUND_SERVER", addr)
	return addr
}

func dial(t *testing.T, addr string, opts ...client.Option) *client.Client {
	t.Helper()
	c, err := client.New(addr, opts...)
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func getLink(t *testing.T, name string) *client.Link {
	t.Helper()
	return decode[client.Link](t, succeed(t, "", "link get --output json --", name).stdout)[0]
}

// fails is qbound for a command that must end with that code, and say some things.
func fails(t *testing.T, code int, stdin, line string, wants ...string) {
	t.Helper()
	r := qbound(t, stdin, line)
	if r.code != code {
		t.Errorf("qbound %s: got exit %d, want %d: %s", line, r.code, code, r.stderr)
	}
	contains(t, r.stderr, wants...)
}

func TestLinkCommands(t *testing.T) {
	withLinks(t)
	succeed(t, "", "link create a --label site=paris --label note=x,y=z --max-loss 1% --stale-after 1h"+small)
	succeed(t, "", "link create b"+small)
	fails(t, exitFailure, "", "link create a"+small, "AlreadyExists")
	succeed(t, strings.Repeat("3\n", 10)+unknown+"3\n", "send - --link a --values bits")
	succeed(t, "", "watch --link a --count 1")

	// It loses 6 of 30 bits, once the buffer has filled.
	table := strings.Split(succeed(t, "", "link list --label site=paris").stdout, "\n")
	if len(table) != 3 {
		t.Fatalf("got %q, want a header and one link", table)
	}
	contains(t, table[0], "name", "labels", "verdict", "load", "loss", "data age", "stale", "backlog", "counts")
	contains(t, table[1], `note="x,y=z",site=paris`, "violated", "150%", "20%", " no ", "1 gap")
	contains(t, succeed(t, "", "link get a").stdout, "capacity 2 bit/s", "12 slots: 1 closed period, and 2 of", "1 h")
	contains(t, succeed(t, "", "link get b").stdout, "Stale after: 1 min")
	rows := records(t, succeed(t, "", "link list --output csv").stdout)
	if len(rows) != 2 || rows[0]["loss_ratio"] != "0.2" || rows[0]["gaps"] != "1" || rows[1]["load"] != "" {
		t.Errorf("got %v", rows)
	}

	succeed(t, "", "link delete a")
	for _, line := range []string{"link get a", "link delete a", "link update a --buffer 1bit", "watch --link a"} {
		fails(t, exitFailure, "", line, `"a"`, "NotFound")
	}
}

func TestUpdateChangesOnlyWhatItNames(t *testing.T) {
	withLinks(t)
	const queue = " --slot 1s --period 10s --capacity 8bit/s "
	succeed(t, "", "link create a --buffer 4bit --max-loss 1% --bins 5 --label x=1 --label y=2"+queue)
	for i, test := range []struct{ update, same string }{
		{"--buffer 2s --label z=3 --remove-label x", "--buffer 16bit --max-loss 1% --bins 5"},
		{"--max-delay 1s --method coupling", "--buffer 16bit --max-loss 1% --bins 5 --max-delay 1s --method coupling"},
		{"--delay-quantile 0.9 --bins 0 --headroom", "--buffer 16bit --max-loss 1% --max-delay 1s --method coupling --delay-quantile 0.9 --headroom"},
		{"--no-objective" + queue, "--buffer 16bit --method coupling --quantiles 0.5,0.99,0.999,0.9"},
	} {
		twin := fmt.Sprint("twin", i)
		succeed(t, "", "link update a "+test.update)
		succeed(t, "", "link create "+twin+queue+test.same)
		got, want := getLink(t, "a"), getLink(t, twin)
		if !proto.Equal(got.GetSettings(), want.GetSettings()) || fmt.Sprint(got.GetLabels()) != "map[y:2 z:3]" {
			t.Errorf("after %s: got %v, want the settings %v", test.update, got, want.GetSettings())
		}
	}
	contains(t, succeed(t, "", "link update a --buffer 16bit").stderr, "nothing changed")
	fails(t, exitUsage, "", "link update a --slot 2s", "--slot: cannot change")
	fails(t, exitUsage, "", "link update a --headroom", "--headroom: ")
	fails(t, exitUsage, "", "link update a --quantiles 7", "--quantiles: ")
	fails(t, exitUsage, "", "link update a --label k=\x1b", "--label: ")
}

// A flag that is missing from the table would be ignored for a link that exists.
func TestEveryReportFlagHasItsSetting(t *testing.T) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	new(reportFlags).register(flags)
	var got, want []string
	flags.VisitAll(func(f *pflag.Flag) { want = append(want, f.Name) })
	for _, setting := range settingsOfFlags {
		got = append(got, setting.flag)
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("the table has %v, and the flags are %v", got, want)
	}
}

func TestAnyNameIsItsOwnLink(t *testing.T) {
	withLinks(t)
	names := []string{
		"a", "A", "a.b", "a.*", "a.>", "*", ">", ".", "..", "../a", "Gi0/0/1:2", "a b", " a", `"a"`, "%s", "-x",
		"東京-大阪", "связь", "وصلة", "é", "e\u0301", "🛰", "=1+1", "@SUM(A1)", "a\u202eb", strings.Repeat("x", 256),
	}
	for i, name := range names {
		succeed(t, strings.Repeat(fmt.Sprintln(i), 10), "send - --values bits"+small, "--link="+name, "--label=+name="+name)
	}
	for i, name := range names {
		for _, choice := range []string{"--link=" + name, "--label=+name=" + name} {
			got := records(t, succeed(t, "", "watch --count 1 --output csv", choice).stdout)[0]
			if got["arrived_bits"] != fmt.Sprint(10*i) {
				t.Errorf("%q: got %s bits, want %d", choice, got["arrived_bits"], 10*i)
			}
		}
	}

	for _, line := range []string{"link list", fmt.Sprint("watch --count ", len(names))} {
		table := succeed(t, "", line).stdout
		if strings.ContainsFunc(table, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
			t.Errorf("%s prints what a terminal would act on: %q", line, table)
		}
		contains(t, table, "東京-大阪", `a\u202eb`)
		sheet := succeed(t, "", line+" --output csv").stdout
		contains(t, sheet, "'=1+1", "'@SUM(A1)", "'-x")
		for _, row := range records(t, sheet) {
			for _, cell := range row {
				if strings.IndexAny(cell, "=+-@") == 0 {
					t.Errorf("%s: a spreadsheet would evaluate %q", line, cell)
				}
			}
		}
	}

	for i, name := range names {
		succeed(t, "", "link update --label seen=yes --", name)
		if got := getLink(t, name); got.GetName() != name || got.GetLabels()["+name"] != name {
			t.Errorf("asked for %q, and got %v", name, got)
		}
		succeed(t, "", "link delete --", name)
		if left := strings.Count(succeed(t, "", "link list --output json").stdout, "\n"); left != len(names)-i-1 {
			t.Fatalf("deleting %q left %d links, want %d", name, left, len(names)-i-1)
		}
	}
	for _, name := range []string{"a\x1b[2J", "a\xff", strings.Repeat("x", 257)} {
		if r := qbound(t, "", "link create"+small, name); r.code != exitUsage || strings.Contains(r.stderr, "\x1b") {
			t.Errorf("%q: got %+v, want exit 2 and no escape", name, r)
		}
	}
}

func TestConnectionFlags(t *testing.T) {
	_, cert, key := selfSigned(t)
	_, friend, friendKey := selfSigned(t)
	reader, writer := strings.Repeat("r", 32), strings.Repeat("w", 32)
	tokens := fileHolding(t, "read "+reader+"\nwrite "+writer+"\n")
	addr, _ := startServer(t, "--data", t.TempDir(), "--tls-cert", cert, "--tls-key", key, "--tls-client-ca", friend, "--token-file", tokens)
	plain := " --server " + addr
	known := plain + " --tls-cert " + friend + " --tls-key " + friendKey
	secure := known + " --tls-ca " + cert
	send := "send - --link a --values bits" + small

	for _, test := range []struct {
		variable, line string
		code           int
		want           string
	}{
		{writer, send + secure, exitSuccess, ""},
		{reader, send + secure + " --token-file " + fileHolding(t, writer+"\r\n"), exitSuccess, ""},
		{reader, "watch --count 1" + secure, exitSuccess, ""},
		{reader, onWalk + secure, exitSuccess, ""},
		{reader, send + secure, exitFailure, "PermissionDenied"},
		{"", "watch" + secure, exitFailure, "--token-file"},
		{writer + "w", "link list" + secure, exitFailure, "Unauthenticated"},
		{"", "link list" + secure + " --token-file " + tokens, exitFailure, "one token"},
		{"", "link list" + secure + " --token-file " + writer, exitFailure, "the path of a file"},
		{writer, "link list" + known, exitFailure, "certificate"},
		{writer, "link list" + plain + " --tls-ca " + key, exitFailure, "no certificate"},
		{writer, "link list" + plain, exitFailure, "TLS"},
	} {
		t.Setenv(tokenVariable, test.variable)
		r := qbound(t, strings.Repeat("1\n", 10), test.line)
		if all := r.stdout + r.stderr; r.code != test.code || strings.Contains(all, reader) || strings.Contains(all, writer) {
			t.Errorf("qbound %s: got %+v, want exit %d and no token", test.line, r, test.code)
		}
		contains(t, r.stderr, test.want)
	}
}

// Making a client connects to nothing, so the address is never reached.
func TestTokenNeedsTLSBeyondLoopback(t *testing.T) {
	t.Setenv(tokenVariable, "secret")
	f := connectFlags{server: "qbound.invalid:7433"}
	if _, err := f.connect(); err == nil || !strings.Contains(err.Error(), "--cleartext-token") {
		t.Errorf("got %v, want a refusal with its mend", err)
	}
	f.cleartextToken = true
	c, err := f.connect()
	must(t, err)
	must(t, c.Close())
}
