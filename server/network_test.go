package server_test

import (
	"testing"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

func TestStreamNetwork(t *testing.T) {
	_, conn := serve(t)
	service := qboundv1.NewNetworkServiceClient(conn)
	open := func(messages ...string) qboundv1.NetworkService_StreamNetworkClient {
		stream, err := service.StreamNetwork(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		for _, text := range messages {
			_ = stream.Send(with(t, &qboundv1.StreamNetworkRequest{}, text)) // The answer tells of any failure.
		}
		return stream
	}
	const (
		rest    = "merges {name: 'm' inputs: ['x', 'y']} queues {name: 'q' input: 'm' service: 3 buffer: 2}"
		network = "network {sources {name: 'x' trace: true} sources {name: 'y' trace: true} " + rest + "} "
	)
	want, err := qboundv1.NewAnalysisServiceClient(conn).SolveNetwork(t.Context(), with(t, &qboundv1.SolveNetworkRequest{},
		"sources {name: 'x' trace: true arrivals {values: [9, 0, 1]}} sources {name: 'y' trace: true arrivals {values: [1, 2, 0]}} "+rest))
	if err != nil {
		t.Fatal(err)
	}
	got, err := open(network+"value_counts: [3, 3] values: 9", "", "values: [0, 1, 1]", "values: [2, 0]").CloseAndRecv()
	if err != nil || !proto.Equal(got.GetResult(), want) || want.GetPaths()[0].GetObserved().GetLossRatio() != 0.45 {
		t.Errorf("got %v and %v, want %v", got, err, want)
	}

	for _, c := range []struct {
		field    string
		messages []string
	}{
		{"network", nil},
		{"network", []string{network + "value_counts: [1, 1]", network}},
		{"value_counts", []string{network + "value_counts: 1"}},
		{"value_counts", []string{"network {sources {name: 'x' arrivals {values: 1}}} value_counts: 1"}},
		{"values", []string{network + "value_counts: [1, 1] values: [1, 2, 3]"}},
		{"values", []string{network + "value_counts: [1, 1] values: 1"}},
	} {
		_, err := open(c.messages...).CloseAndRecv()
		refused(t, err, c.field)
	}

	// The refusal comes before any value is sent, with the stream still open.
	for _, counts := range []string{"[16777216, 1]", "[2, 18446744073709551615]"} {
		refused(t, open(network+"value_counts: "+counts).RecvMsg(new(qboundv1.StreamNetworkResponse)), "value_counts")
	}
}
