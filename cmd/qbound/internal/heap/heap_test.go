package heap

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

// awaitPercent collects until GOGC is as wanted.
func awaitPercent(t *testing.T, want uint64) {
	t.Helper()
	percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		runtime.GC()
		metrics.Read(percent)
		if percent[0].Value.Uint64() == want {
			return
		}
	}
	t.Fatalf("GOGC is %d, want %d", percent[0].Value.Uint64(), want)
}

func TestPaceFollowsTheLiveHeap(t *testing.T) {
	const small = 100 * minGarbage / minHeap
	pace(minGarbage)
	awaitPercent(t, small)
	live := make([]byte, 2*minGarbage)
	awaitPercent(t, 100)
	runtime.KeepAlive(live)
	awaitPercent(t, small)
}
