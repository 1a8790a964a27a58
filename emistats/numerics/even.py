"""Numbers that fill the unit interval evenly. They stand in for random ones, without their noise or a seed."""

import numpy as np

from emistats.support.arrays import FloatArray

GOLDEN = (np.sqrt(5) - 1) / 2


def even_sequence(count: int) -> FloatArray:
    return (0.5 + GOLDEN * np.arange(count)) % 1
