package main

import (
	"testing"
)

func TestServerAnswersAsTheProcessDoes(t *testing.T) {
	addr, stop := startServer(t)
	file, _ := trace(1000)
	lines := []string{onLink + "--period 300s --distributions --output json", onWalk, onWalk + "--slots 3", onWalk + "--service -1"}
	for _, line := range lines {
		if local, remote := qbound(t, file, line), qbound(t, file, line+" --server "+addr); local != remote {
			t.Errorf("qbound %s\nin process: %+v\nthrough a server: %+v", line, local, remote)
		}
	}

	if r := stop(); r.code != exitSuccess {
		t.Errorf("serve ended with %+v, want exit 0", r)
	}
	r := qbound(t, file, onLink+"--server "+addr)
	if r.code != exitFailure {
		t.Errorf("with the server gone, got exit %d, want 1", r.code)
	}
	contains(t, r.stderr, "no answer from "+addr)
}

func TestServeRefusesAddressInUse(t *testing.T) {
	addr, _ := startServer(t)
	r := qbound(t, "", "serve --listen "+addr)
	if r.code != exitFailure {
		t.Errorf("got exit %d, want 1", r.code)
	}
	contains(t, r.stderr, addr, "--listen")
}

func TestServeLetsCallsEnd(t *testing.T) {
	addr, stop := startServer(t, "--grace", "1m")
	stdin, wait := startAnalysis(t.Context(), t, "--server "+addr)
	go stop()
	// The server is draining once it turns new calls away.
	for code := exitSuccess; code == exitSuccess; {
		code = qbound(t, "", onWalk+"--server "+addr).code
	}
	_ = stdin.Close()
	r := wait()
	if r.code != exitSuccess {
		t.Errorf("analyze ended with %+v, want exit 0", r)
	}
	contains(t, r.stdout, `"short":true`)
}

func TestServeCancelsCallsAfterGrace(t *testing.T) {
	addr, stop := startServer(t, "--grace", "10ms")
	_, wait := startAnalysis(t.Context(), t, "--server "+addr)
	if r := stop(); r.code != exitSuccess {
		t.Errorf("serve ended with %+v, want exit 0", r)
	}
	if r := wait(); r.code != exitFailure {
		t.Errorf("analyze ended with %+v, want exit 1", r)
	}
}
