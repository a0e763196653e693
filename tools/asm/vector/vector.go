// Package vector lets a generator describe a kernel once for every vector
// width. It names the instruction sets and hands out their registers.
package vector

import (
	"slices"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A Set is an instruction set to generate kernels for.
type Set struct {
	Name      string // the suffix of its kernels' names
	Lanes     int    // float64 values in a register
	registers int
	spec      reg.Spec
}

// Sets lists every instruction set that has kernels.
var Sets = []Set{
	{Name: "AVX2", Lanes: 4, registers: 16, spec: reg.S256},
	{Name: "AVX512", Lanes: 8, registers: 32, spec: reg.S512},
}

// Bytes returns the size of a register.
func (s Set) Bytes() int { return 8 * s.Lanes }

// A Kernel is a function being generated. It assigns vector registers itself,
// lowest first, because the butterflies need nearly all of AVX2's sixteen.
type Kernel struct {
	Set
	busy []bool
}

// Begin starts the assembly version of the Go function name+"Go".
func (s Set) Begin(name, signature string) *Kernel {
	build.TEXT(name+s.Name, build.NOSPLIT, signature)
	build.Doc(name + s.Name + " is " + name + "Go on " + s.Name + " registers. It checks no length.")
	build.Pragma("noescape")
	return &Kernel{Set: s, busy: make([]bool, s.registers)}
}

// End returns from the kernel.
func (*Kernel) End() {
	build.VZEROUPPER()
	build.RET()
}

// Take reserves a register.
func (k *Kernel) Take() reg.VecPhysical {
	i := slices.Index(k.busy, false)
	if i < 0 {
		panic("out of " + k.Name + " registers")
	}
	k.busy[i] = true
	return reg.Vector.Lookup(reg.Index(i), k.spec).(reg.VecPhysical)
}

// Free gives registers back.
func (k *Kernel) Free(registers ...reg.VecPhysical) {
	for _, r := range registers {
		k.busy[r.PhysicalIndex()] = false
	}
}

// Load returns a new register with the vector at m.
func (k *Kernel) Load(m operand.Mem) reg.VecPhysical {
	r := k.Take()
	build.VMOVUPD(m, r)
	return r
}

// Broadcast returns a new register with the value at m in every lane.
func (k *Kernel) Broadcast(m operand.Mem) reg.VecPhysical {
	r := k.Take()
	build.VBROADCASTSD(m, r)
	return r
}

// Scalar returns a new register with the named parameter in every lane.
func (k *Kernel) Scalar(name string) reg.VecPhysical {
	param, err := build.Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return k.Broadcast(param.Addr)
}

// Slice loads the address of the named parameter's first element.
func Slice(name string) operand.Mem {
	return operand.Mem{Base: build.Load(build.Param(name).Base(), build.GP64())}
}

// Len loads the length of the named parameter.
func Len(name string) reg.Register {
	return build.Load(build.Param(name).Len(), build.GP64())
}

// Advance moves each pointer forward by a number of bytes.
func Advance(bytes int, pointers ...operand.Mem) {
	for _, p := range pointers {
		build.ADDQ(operand.U32(bytes), p.Base)
	}
}

// Loop emits body to run while at least step items are left, and takes step
// from left each time round.
func Loop(label string, left reg.Register, step int, body func()) {
	build.JMP(operand.LabelRef(label + "Test"))
	build.Label(label)
	body()
	build.SUBQ(operand.U32(step), left)
	build.Label(label + "Test")
	build.CMPQ(left, operand.U32(step))
	build.JGE(operand.LabelRef(label))
}
