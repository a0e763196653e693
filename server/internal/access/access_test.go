package access

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var reader, writer = strings.Repeat("r", 32), strings.Repeat("w", 43) + "="

func TestCheck(t *testing.T) {
	plain := "# for the café\nread " + reader + " # dashboards\n\n\tWrite  " + writer
	windows := strings.ReplaceAll(plain, "\n", "\r\n")
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{plain, "\ufeff" + windows, utf16} {
		tokens, err := Parse("tokens", strings.NewReader(file))
		if err != nil {
			t.Fatal(err)
		}
		for _, test := range []struct {
			header []string
			need   Role
			want   error
		}{
			{[]string{"Bearer " + reader}, Read, nil},
			{[]string{"Bearer " + reader}, Write, ErrReadOnly},
			{[]string{"bearer  " + writer}, Read, nil},
			{[]string{"Bearer " + writer}, Write, nil},
			{[]string{"Bearer " + reader[1:]}, Read, ErrUnknownToken},
			{[]string{"Bearer " + reader + "r"}, Read, ErrUnknownToken},
			{[]string{"Bearer "}, Read, ErrUnknownToken},
			{[]string{"Basic " + reader}, Read, ErrNoToken},
			{[]string{reader}, Read, ErrNoToken},
			{[]string{"Bearer " + reader, "Bearer " + writer}, Read, ErrNoToken},
			{nil, Read, ErrNoToken},
		} {
			if err := tokens.Check(test.header, test.need); !errors.Is(err, test.want) {
				t.Errorf("%q for role %d: got %v, want %v", test.header, test.need, err, test.want)
			}
		}
	}
}

func TestParseNamesTheLineAndHidesTheToken(t *testing.T) {
	for file, want := range map[string]string{
		"# none\n":                             "tokens has no tokens",
		"\n" + reader:                          "tokens line 2: this is not a role and a token",
		reader + " read":                       "tokens line 1: this is not a role and a token",
		"read " + reader + " " + writer:        "tokens line 1: this is not a role and a token",
		"read " + reader[1:]:                   "tokens line 1: the token has 31 characters",
		"read " + strings.Repeat(reader, 17):   "tokens line 1: the token has 544 characters",
		"read " + strings.Repeat(reader, 9999): "tokens line 1: the line is too long",
		`read "` + reader + `"`:                "tokens line 1: a token may hold only",
		"read " + reader + "\nwrite " + reader: "tokens line 2: the token is also on line 1",
		"# old\rread " + reader:                "tokens line 1: lines end in a bare carriage return",
		"r\x00e\x00a\x00d\x00":                 "tokens line 1: this is not UTF-8",
	} {
		_, err := Parse("tokens", strings.NewReader(file))
		if got := fmt.Sprint(err); !strings.HasPrefix(got, want) || strings.Contains(got, "rrrr") || strings.Contains(got, "wwww") {
			t.Errorf("%.80q: got %v, want %s", file, err, want)
		}
	}
}

func TestUnlistedMethodsNeedWrite(t *testing.T) {
	for _, method := range []string{"", "/qbound.v1.LinkService/GetLinkAndReset", "/qbound.v1.AnalysisService2/Solve"} {
		if needs(method) != Write {
			t.Errorf("%q needs only a read token", method)
		}
	}
}

// Only a connection that gRPC itself accepts passes through Screen.
func TestAuthorizeNeedsNoScreen(t *testing.T) {
	gate := NewGate(&Tokens{}, slog.New(slog.DiscardHandler))
	if _, err := gate.Authorize(t.Context()); status.Code(err) != codes.Unauthenticated {
		t.Errorf("got %v", err)
	}
}
