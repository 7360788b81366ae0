"""Random fields whose value at a point depends only on a key and on that point.

Any part of such a field can be made alone, and is the same to the last bit however it is cut.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Positions = NDArray[np.integer]

# The lattice nodes that a point draws on, counted from the one before it: four deviations each way.
_TAPS = np.arange(-3, 5)


def white_noise(key: Sequence[int], axes: Sequence[Positions]) -> NDArray[np.float32]:
    """Independent standard normal values on the grid that `axes` span."""
    return white_noise_at(key, np.ix_(*axes))


def white_noise_at(key: Sequence[int], points: Sequence[Positions]) -> NDArray[np.float32]:
    """The same, at points whose positions along each axis broadcast together."""
    bits = np.random.SeedSequence(key).generate_state(1, np.uint64).astype(np.uint64)
    for positions in points:
        bits = _splitmix(bits, positions.astype(np.uint64))
    # Box-Muller, on the two halves of each word.
    unit = np.float32(2.0**-32)
    height = ((bits >> 32).astype(np.uint32).astype(np.float32) + 1) * unit
    turn = bits.astype(np.uint32).astype(np.float32) * unit
    return np.sqrt(-2 * np.log(height)) * np.cos(2 * np.pi * turn)


def smooth_noise(
    key: Sequence[int], axes: Sequence[Positions], widths: Sequence[float]
) -> NDArray[np.float32]:
    """White noise through a Gaussian filter of deviations `widths`, scaled to unit variance."""
    nodes, filters = zip(*map(_gaussian_filter, axes, widths), strict=True)
    field = white_noise(key, nodes)
    # The first axis goes last, when the field is largest, as it needs no transposition.
    for axis, weights in reversed(list(enumerate(filters))):
        lines = np.moveaxis(field, axis, 0)
        # Unlike BLAS, a sparse product adds its terms in an order that no shape changes.
        filtered = weights @ lines.reshape(len(lines), -1)
        field = np.moveaxis(filtered.reshape(-1, *lines.shape[1:]), 0, axis)
    return field


def _splitmix(state: NDArray[np.uint64], count: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Output number `count` of the SplitMix64 generator (Steele, Lea and Flood, 2014)."""
    bits = state + (count + 1) * 0x9E3779B97F4A7C15
    for shift, multiplier in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits ^= bits >> shift
        bits *= multiplier
    bits ^= bits >> 31
    return bits


def _gaussian_filter(positions: Positions, width: float) -> tuple[Positions, csr_array]:
    """The lattice nodes near `positions`, and the matrix that filters values on those nodes.

    The filter removes all finer detail, so one node per deviation is as good as one per pixel.
    """
    spacing = max(width, 1.0)
    near = (positions // spacing).astype(np.int64)[:, None] + _TAPS
    weights = np.exp(-0.5 * ((positions[:, None] - near * spacing) / width) ** 2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    nodes, columns = np.unique(near.ravel(), return_inverse=True)
    rows = np.repeat(np.arange(len(positions)), len(_TAPS))
    return nodes, csr_array((weights.ravel(), (rows, columns)), dtype=np.float32)
