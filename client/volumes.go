package client

import "iter"

// maxBatchSlots keeps a message within 32 KiB. For a larger one, gRPC takes and
// clears a buffer of 1 MiB at each end.
const maxBatchSlots = 4000

// Bits returns a source of consecutive slots, from the bits that arrived in
// each. The slice is not copied.
func Bits(bits []float64) iter.Seq2[*Samples, error] {
	return func(yield func(*Samples, error) bool) {
		yield(&Samples{Bits: bits}, nil)
	}
}

// send sends first and then the source's batches, each wrapped in a request,
// until either the source or the call ends. It returns the source's error; the
// call's comes to whoever receives.
func send[R any](sendOne func(R) error, first R, source iter.Seq2[*Samples, error], wrap func(*Samples) R) error {
	sent := func(req R) bool { return sendOne(req) == nil }
	if !sent(first) {
		return nil
	}
	for batch, err := range source {
		if err != nil {
			return err
		}
		for piece := range split(batch) {
			if !sent(wrap(piece)) {
				return nil
			}
		}
	}
	return nil
}

// split cuts a batch into pieces of at most maxBatchSlots. An empty batch is
// one piece, since it may mark a gap.
func split(batch *Samples) iter.Seq[*Samples] {
	return func(yield func(*Samples) bool) {
		firstSlot, bits := batch.GetFirstSlot(), batch.GetBits()
		for {
			n := min(len(bits), maxBatchSlots)
			if !yield(&Samples{FirstSlot: firstSlot, Bits: bits[:n]}) || n == len(bits) {
				return
			}
			firstSlot, bits = 0, bits[n:] // zero means "the next slot"
		}
	}
}
