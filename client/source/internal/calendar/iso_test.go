package calendar

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// The fast path reads each of its spellings, and agrees with the general one even on a damaged stamp.
func TestISOAgreesWithParse(t *testing.T) {
	const marks = "0123456789-+:.,TZ z/"
	rng := rand.New(rand.NewPCG(1, 1))
	for _, layout := range []string{time.RFC3339, time.RFC3339Nano, time.DateTime, "2006-01-02 15:04:05,000-0700"} {
		for range 20_000 {
			zone := time.FixedZone("", (rng.IntN(5)-2)*5400)
			text := time.Unix(rng.Int64N(4e9), rng.Int64N(1e9)).In(zone).AppendFormat(nil, layout)
			changes := rng.IntN(3)
			for range changes {
				i := rng.IntN(len(text))
				text = slices.Replace(text, i, i+rng.IntN(2), []byte{marks[rng.IntN(len(marks))]}[:rng.IntN(2)]...)
			}
			fast, general := parser{rest: text}, parser{rest: text}
			switch {
			case !fast.parseISO():
				if changes == 0 {
					t.Fatalf("%q is not read", text)
				}
			case !general.parse() || fast.Stamp != general.Stamp:
				t.Fatalf("%q: got %+v, and the general path %+v", text, fast.Stamp, general.Stamp)
			}
		}
	}
}
