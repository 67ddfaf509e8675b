"""L'Ecuyer's MRG32k3a, with skip-ahead: streams that are known not to overlap.

    y1_n = (1403580 y1_{n-2} - 810728 y1_{n-3}) mod m1,    y2_n = (527612 y2_{n-1} - 1370589 y2_{n-3}) mod m2
    u_n = z / (m1 + 1),    z = (y1_n - y2_n) mod m1, with m1 in place of 0

Each recurrence is a 3 x 3 matrix A on its last three values, so n draws ahead is A^n. The same powers give a run
of draws at once, as the last rows of A, A^2, ... times the state.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from xvagraph._arrays import Floats

Words = NDArray[np.uint64]

_MODULI = (2**32 - 209, 2**32 - 22853)
_LAST_ROWS = ((-810728, 1403580, 0), (-1370589, 0, 527612))
_START = 12345
_RUN_BITS = 13


def stream_position(seed: int, stream: int, batch: int) -> int:
    """Seed n starts at stream n of L'Ecuyer's RngStreams, and gives each 64-bit `stream` and batch 2^39 draws."""
    return (seed << 127) + (stream << 63) + (batch << 39)


def state_at(position: int) -> list[Words]:
    """Both recurrences' last three values, oldest first, after so many draws."""
    states = []
    for part, modulus in enumerate(_MODULI):
        state = np.full((3, 1), _START, np.uint64)
        for bit in range(position.bit_length()):
            if position >> bit & 1:
                state = _product(_jump(part, bit), state, modulus)
        states.append(state)
    return states


def uniforms(position: int, count: int) -> Floats:
    """The `count` draws that follow the first `position`."""
    states, found = state_at(position), np.empty(count)
    for start in range(0, count, 1 << _RUN_BITS):
        size = min(count - start, 1 << _RUN_BITS)
        first, second = (_product(_run(k)[:size], states[k], m)[:, 0] for k, m in enumerate(_MODULI))
        difference = first.astype(float) - second
        found[start : start + size] = np.where(difference > 0, difference, difference + _MODULI[0])
        states = [_product(_jump(k, _RUN_BITS), states[k], m) for k, m in enumerate(_MODULI)]
    return found * (1 / (_MODULI[0] + 1))


def _product(left: Words, right: Words, modulus: int) -> Words:
    """Each term is reduced before the sum, since only one product of two values fits 64 bits."""
    terms = [left[:, k, None] * right[k] % np.uint64(modulus) for k in range(3)]
    found: Words = (terms[0] + terms[1] + terms[2]) % np.uint64(modulus)
    return found


@cache
def _jump(part: int, bit: int) -> Words:
    """A^(2^bit)."""
    if bit:
        return _product(_jump(part, bit - 1), _jump(part, bit - 1), _MODULI[part])
    return np.array([(0, 1, 0), (0, 0, 1), [each % _MODULI[part] for each in _LAST_ROWS[part]]], np.uint64)


@cache
def _run(part: int) -> Words:
    rows = _jump(part, 0)[2:]
    for bit in range(_RUN_BITS):
        rows = np.concatenate([rows, _product(rows, _jump(part, bit), _MODULI[part])])
    return rows
