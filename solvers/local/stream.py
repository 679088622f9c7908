"""Random numbers in kernels, which compile far sooner than NumPy's `Generator` does there."""

import numpy as np

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Bits

#: Knuth's linear congruential generator for MMIX. Only its high bits are used.
_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)
_DROPPED_BITS = np.uint64(11)
_UNIT = 2.0**-53


def new_stream(rng: np.random.Generator) -> Bits:
    """The state of a stream of random numbers, seeded from `rng`."""
    return rng.integers(2**63, size=1, dtype=np.uint64)


@kernel
def uniform(stream: Bits) -> float:
    """The stream's next number in [0, 1)."""
    stream[0] = stream[0] * _MULTIPLIER + _INCREMENT
    return float(np.int64(stream[0] >> _DROPPED_BITS) * _UNIT)
