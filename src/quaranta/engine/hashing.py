"""Random bits as a hash of a key and a counter, on NumPy and JAX alike.

This is SplitMix64 (Steele, Lea and Flood, 2014), used as a counter-based generator.
"""

from functools import reduce

import numpy as np

from quaranta.arrays import Array, namespace

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def hashed(key: Array, counter: int | Array) -> Array:
    """Return 64 bits that follow from the key and the counter. They serve as a key in turn."""
    with np.errstate(over="ignore"):
        bits = key + GOLDEN * (namespace(key, counter).asarray(counter).astype(np.uint64) + 1)
        bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def uniform(key: Array, *counters: int | Array) -> Array:
    """Return the number, strictly between 0 and 1, that belongs to the key and these counters."""
    bits = reduce(hashed, counters, key)
    return ((bits >> 12).astype(np.int64) + 0.5) * 2.0**-52
