"""The published coupling algorithm on SciPy, for comparison.

usage: scipy_peer.py FILE SERVICE BUFFER UNIT PERIOD

It prints what fftw.c does.
"""

import sys

import numpy as np
from numpy.typing import NDArray
from scipy import fft  # type: ignore

Tail = NDArray[np.float64]


def run(moves: NDArray[np.int64], start: Tail) -> Tail:
    """Return gcur at the end of a period whose moves are in whole cells."""
    n = len(start)
    moves = np.clip(moves, -n, n)
    size = fft.next_fast_len(n + int(np.abs(moves).max()), real=True)
    inside = moves[np.abs(moves) < n] % size
    kernel = fft.rfft(np.bincount(inside, minlength=size) / len(moves))
    at_most = np.searchsorted(np.sort(moves), np.arange(n), side="right")
    over = 1 - at_most / len(moves)

    tails = np.stack([np.zeros(n), start, np.ones(n)])
    for _ in moves:
        tails = fft.irfft(fft.rfft(tails, size) * kernel, size)[:, :n] + over
        if (tails[2] - tails[0]).max() <= 1e-9:
            break
    gcur: Tail = tails[1]
    return gcur


def main() -> None:
    """Print a line for each period."""
    service, buffer, unit, period = map(int, sys.argv[2:])
    moves = np.fromfile(sys.argv[1], dtype=np.int64, sep="\n") - service
    lower = upper = np.zeros(buffer // unit)
    for first in range(0, len(moves), period):
        part = moves[first:][:period]
        lower, upper = run(part // unit, lower), run(-(-part // unit), upper)
        print(lower.sum() * unit, upper.sum() * unit, lower[-1], upper[-1])


main()
