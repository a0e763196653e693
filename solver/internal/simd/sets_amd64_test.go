//go:build !purego

package simd

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// GODEBUG is read once, at start-up, so the test runs itself again under each
// setting and asks which set was chosen.
func TestGODEBUGForcesALowerSet(t *testing.T) {
	const child = "SIMD_TEST_PRINT_NAME"
	if os.Getenv(child) != "" {
		fmt.Printf("<%s>\n", Name())
		return
	}
	belowAVX512 := Best()
	if belowAVX512 == AVX512 {
		belowAVX512 = AVX2
	}
	for setting, want := range map[string]Set{"cpu.avx512f=off": belowAVX512, "cpu.avx2=off": Go, "cpu.fma=off": Go} {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), child+"=1", "GODEBUG="+os.Getenv("GODEBUG")+","+setting, "GORACE=atexit_sleep_ms=0")
		out, err := cmd.CombinedOutput()
		if err != nil || !strings.Contains(string(out), "<"+string(want)+">") {
			t.Errorf("GODEBUG=%s printed %q (error %v), want <%s>", setting, out, err, want)
		}
	}
}
