//go:build !amd64 || purego

package simd

// Sets returns the instruction sets that this process may use. This build has
// no assembly.
func Sets() []Set { return []Set{Go} }

func kernelsFor(Set) kernels { return goKernels }
