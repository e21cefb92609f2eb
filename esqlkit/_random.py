"""A small generator for the kernels: SplitMix64 (Steele, Lea and Flood, 2014), seeded by NumPy."""

import numpy as np

from esqlkit._jit import inline
from esqlkit._types import Array, Whole

_CELL = 8  # the state sits mid-array, so that the streams of two threads never share a cache line
_STRIDE = np.uint64(0x9E3779B97F4A7C15)


def stream(seed: np.random.SeedSequence) -> Array:
    """A new stream, independent of all others taken from ``seed``."""
    state = np.zeros(2 * _CELL, np.uint64)
    state[_CELL] = seed.spawn(1)[0].generate_state(1, np.uint64)[0]
    return state


@inline
def tell(rng: Array) -> np.uint64:
    """Where the stream stands. Each number taken moves it by the same amount, modulo 2**64."""
    return rng[_CELL]


@inline
def seek(rng: Array, position: np.uint64) -> None:
    """Move the stream to a position, as given by ``tell``."""
    rng[_CELL] = position


@inline
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def bits(rng: Array) -> np.uint64:
    """64 random bits."""
    rng[_CELL] += _STRIDE
    return _mix(rng[_CELL])


@inline
def fill_bits(rng: Array, out: Array) -> None:
    """Put 31 random bits in each entry of ``out``. No entry waits for the one before, so this runs in vectors."""
    z = rng[_CELL]
    for i in range(len(out)):
        z += _STRIDE
        out[i] = _mix(z) >> np.uint64(33)
    rng[_CELL] = z


@inline
def uniform(rng: Array) -> float:
    """A number in [0, 1)."""
    return np.int64(bits(rng) >> np.uint64(11)) * 2.0**-53


@inline
def below(rng: Array, n: int) -> Whole:
    """A whole number in [0, n), for n under 2**32."""
    return np.int64(((bits(rng) >> np.uint64(32)) * np.uint64(n)) >> np.uint64(32))


@inline
def fill_below(rng: Array, n: int, out: Array) -> None:
    """What ``below`` would give for each entry of ``out`` in turn, in vectors."""
    z = rng[_CELL]
    for i in range(len(out)):
        z += _STRIDE
        out[i] = ((_mix(z) >> np.uint64(32)) * np.uint64(n)) >> np.uint64(32)
    rng[_CELL] = z
