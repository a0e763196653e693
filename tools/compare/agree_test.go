package main

import "testing"

func TestAgree(t *testing.T) {
	ours, err := readReports(`{"independent": {"end": {"mean_queue_bits": {"lower": 10, "upper": 11}, "full_probability": {"lower": 0.1, "upper": 0.2}}}}`)
	if err != nil {
		t.Fatal(err)
	}
	for lines, want := range map[string]struct{ inside, meets bool }{
		"9 11 0.1 0.3":               {true, true},
		"10.5 11 0.1 0.3":            {false, true},
		"9 11 0.1 0.19":              {false, true},
		"11.5 12 0.1 0.3":            {},
		"9 11 0 0.09":                {},
		"9 11 0.1 0.3\n9 11 0.1 0.3": {},
	} {
		theirs, err := readLines(lines)
		if err != nil {
			t.Fatal(err)
		}
		inside, meets := agree(ours, theirs, bracket.inside, 100), agree(ours, theirs, bracket.meets, 100)
		if (inside == nil) != want.inside || (meets == nil) != want.meets {
			t.Errorf("%q: got %v, and %v", lines, inside, meets)
		}
	}
}

func TestMissingBrackets(t *testing.T) {
	if _, err := readReports(`{"independent": {}}`); err == nil {
		t.Error("a report with no brackets was read")
	}
	if _, err := readLines("9 11"); err == nil {
		t.Error("half a line was read")
	}
}
