"""One quick pass for the pixels least like a sample, in the ways that a library's spectra differ.

Each pixel is projected on the library's first principal axes, and whitened by the sample's spread
along them. It then competes only with pixels that stand out along the same axis, to the same side,
so that a cloud cannot crowd out a faint outcrop.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import dask.array as da
import numpy as np

from xglmm.extraction.passes import map_and_merge
from xglmm.spectra.pixels import Floats, Indices, Place, usable
from xglmm.spectra.subspace import ROUNDING, Subspace, fit

_LEARNT_FROM = 8000
_AXES = 32
_KEPT_PER_SIDE = 4
_BATCH_PIXELS = 4096


@dataclass(frozen=True, eq=False)
class _Detector:
    subspace: Subspace
    # (axis, band): from a pixel to its whitened coordinates.
    axes: Floats


class _Found(NamedTuple):
    spectra: Floats
    sides: Indices
    distances: Floats


def find_outliers(cubes: Sequence[da.Array], sample: Floats, spectra: Floats) -> Floats:
    """A few (pixel, band) spectra of the (band, y, x) `cubes`, which are in strips.

    `sample` is (pixel, band), and `spectra` are the library's (band, endmember).
    """
    sample = sample[:: 1 + len(sample) // _LEARNT_FROM]
    if not (sample := sample[usable(sample)]).size:
        return sample
    subspace = fit(sample, rounds=3)
    shapes = spectra / np.maximum(np.linalg.norm(spectra, axis=0), np.finfo(float).tiny)
    basis = np.linalg.svd(shapes, full_matrices=False).U[:, :_AXES]
    powers, turn = np.linalg.eigh(basis.T @ subspace.correlation @ basis)
    axes = basis @ turn / np.sqrt(powers.clip(0) + (10 * ROUNDING) ** 2 * powers.max()) @ turn.T
    detector = _Detector(subspace, axes.T.astype(np.float32))
    return map_and_merge("screen", cubes, _screen_strip, _furthest, detector).spectra


def _screen_strip(strip: Floats, _: Place, detector: _Detector) -> _Found:
    pixels = strip.reshape(len(strip), -1)
    coordinates = detector.axes @ pixels
    incomplete = np.flatnonzero(~np.isfinite(coordinates[0]))
    coordinates[:, incomplete] = 0
    if len(incomplete):  # most of these have no data at all, and need not be copied
        incomplete = incomplete[np.isfinite(np.fmax.reduce(pixels)[incomplete])]
    for start in range(0, len(incomplete), _BATCH_PIXELS):
        some = incomplete[start : start + _BATCH_PIXELS]
        some = some[usable(pixels[:, some].T)]
        coordinates[:, some] = detector.axes @ detector.subspace.fill(pixels[:, some].T).T
    sides = np.argmax(np.vstack([coordinates, -coordinates]), axis=0)
    distances = np.einsum("an,an->n", coordinates, coordinates, dtype=float)
    return _furthest_of(_Found(pixels.T, sides, distances))


def _furthest(parts: Sequence[_Found]) -> _Found:
    return _furthest_of(_Found(*map(np.concatenate, zip(*parts, strict=True))))


def _furthest_of(found: _Found) -> _Found:
    order = np.lexsort((-found.distances, found.sides))
    sides = found.sides[order]
    ranks = np.arange(len(order)) - np.searchsorted(sides, sides)
    kept = order[(ranks < _KEPT_PER_SIDE) & (found.distances[order] > 0)]
    return _Found(found.spectra[kept], found.sides[kept], found.distances[kept])
