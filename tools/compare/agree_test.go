package main

import "testing"

func TestAgree(t *testing.T) {
	const ours = `{"independent": {"end": {"mean_queue_bits": {"lower": 10, "upper": 11}, "full_probability": {"lower": 0.1, "upper": 0.2}}}}`
	for theirs, want := range map[string]bool{
		"9 11 0.1 0.3": true, "10.5 11 0.1 0.3": false, "9 11 0.1 0.19": false, "9 11 0.1 0.3\n9 11 0.1 0.3": false, "9 11": false,
	} {
		if err := agree(ours, theirs, 100); (err == nil) != want {
			t.Errorf("%q: got %v", theirs, err)
		}
	}
}
