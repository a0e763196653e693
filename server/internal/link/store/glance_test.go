package store

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/server/internal/storagepb"
)

func TestLeavingOutDetailsKeepsTheRest(t *testing.T) {
	const result = `skipped_periods: 2 report {
		load: 0.5 independent {coupled: true %s traffic_wait_seconds {mean {upper: 1}}} correlated {%[1]s}
		estimate {loss_ratio: 0.1 %s} notes {text: %q}
	}`
	long := strings.Repeat("x", 200) // so that a size takes two bytes
	var whole, want, got storagepb.Result
	for m, text := range map[*storagepb.Result]string{
		&whole: fmt.Sprintf(result, "end {loss_ratio {upper: 1}} gmin {} losses {}", "gcur {}", long),
		&want:  fmt.Sprintf(result, "", "", long),
	} {
		if err := prototext.Unmarshal([]byte(text), m); err != nil {
			t.Fatal(err)
		}
	}
	encoded, _ := proto.Marshal(&whole)
	if err := proto.Unmarshal(details.appendRest(nil, encoded), &got); err != nil || !proto.Equal(&got, &want) {
		t.Errorf("got {%v}, %v", &got, err)
	}
}
