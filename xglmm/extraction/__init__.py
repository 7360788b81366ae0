"""Endmembers from the cube itself, by VCA or as archetypes.

The faults, the subspace and a first simplex are learnt from the sample. A search of the scene
brings the pixels that reach beyond it, and the simplex is found again. Archetypes start from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xglmm._arguments import choice, whole_number
from xglmm._messages import warn
from xglmm.extraction.archetypes import Archetype, count_materials, find_archetypes
from xglmm.extraction.faults import FaultFilter, stuck_elements, without_stuck
from xglmm.extraction.vca import Simplex, find_simplex, reach, without_hot
from xglmm.spectra.outliers import Strips
from xglmm.spectra.pixels import NO_USABLE_PIXEL, Flags, Floats, Indices, Pixels, Sample

METHODS = ("vca", "archetypes")
# A count of endmembers, or how to estimate it: as materials, or as directions above the noise.
Count = int | str
COUNTERS = ("materials", "hysime")
_LEAST_PIXELS_TO_ESTIMATE = 20  # a judgement: fewer cannot tell signal from noise
# Judgements, of finding rare materials against time: the pixels held in memory, and the directions
# searched within their simplex, with as many again outside it.
_MOST_PIXELS, _RANDOM_DIRECTIONS = 10_000, 32


@dataclass(frozen=True, eq=False)
class Extraction:
    """Endmembers, in the order in which their pixels lie in the cubes."""

    # (band, count), in the cubes' units: denoised, with gaps filled, and never negative.
    spectra: Floats
    pixels: Indices  # (count, 3): the slice, row and column of each
    # With that method, the members of which each spectrum is the mean. `pixels` has the purest.
    archetypes: Sequence[Archetype] = ()


def checked_count(count: Any, name: str = "count") -> Count:
    if count is None or isinstance(count, str):
        return choice(name, count or COUNTERS[0], COUNTERS)
    return whole_number(name, count)


def extract(
    sample: Sample, strips: Strips, asked: Count, method: str, wavelengths: Floats | None
) -> Extraction:
    """Find the endmembers that are `asked` for, by one of `METHODS`.

    The scene's `sample` and its `strips` are on the same bands. Along their `wavelengths`, a
    material is taken to vary smoothly.
    """
    count = asked if isinstance(asked, int) else None
    if count is not None and count > (bands := len(sample.image)):
        raise ValueError(
            f"Cannot extract {count} endmembers from {bands} usable bands. "
            f"Ask for at most {bands}, or give a library."
        )
    seed, stuck, everyone = sample.seed, stuck_elements(strips), sample.usable_pixels()
    drawn = without_stuck(everyone.by_rank(_MOST_PIXELS), stuck)
    if faults := FaultFilter.learn(drawn.values):
        drawn = faults.clean(drawn)
    _check_pixels(len(drawn), count)
    if asked == "materials":
        count = count_materials(without_hot(drawn, 1).values, wavelengths)
    pixels, simplex = drawn, find_simplex(drawn, count, seed)
    if sample.share < 1 or len(everyone) > _MOST_PIXELS:
        score = partial(_beyond, simplex, _directions(simplex, seed), stuck, faults)
        pixels = Pixels.joined([drawn, strips.furthest(score)]).by_rank()
        simplex = find_simplex(pixels, count, seed)
    if (distinct := simplex.independent) < (asked := len(simplex.spectra)):
        warn(
            f"The cube holds only {distinct} independent spectra, so some of the {asked} "
            f"endmembers are copies or mixtures of the others. Ask for {distinct}."
        )
    if method == "vca":
        return Extraction(np.maximum(simplex.spectra.T, 0), simplex.positions)
    archetypes = find_archetypes(pixels, drawn, simplex, wavelengths, seed)
    means = np.transpose([archetype.spectra.mean(axis=0) for archetype in archetypes])
    purest = np.array([archetype.positions[0] for archetype in archetypes])
    return Extraction(means, purest, archetypes)


def _directions(simplex: Simplex, seed: int) -> Floats:
    """(band, direction): past each vertex, between them, and off their span, for new materials."""
    count, bands = simplex.independent, simplex.spectra.shape[1]
    random = np.random.default_rng(seed)
    basis = simplex.subspace.axes[:, :count]
    past = basis @ np.linalg.pinv(simplex.spectra[:count] * simplex.weights @ basis)
    past /= np.linalg.norm(past, axis=0)
    directions = [past, past @ random.standard_normal((count, _RANDOM_DIRECTIONS))]
    if count < bands:
        # Random walks are smooth, like the spectra that they should find.
        away = random.standard_normal((bands, _RANDOM_DIRECTIONS)).cumsum(axis=0)
        directions.append(away - basis @ (basis.T @ away))
    return (unit := np.hstack(directions)) / np.linalg.norm(unit, axis=0)


def _beyond(
    simplex: Simplex,
    directions: Floats,
    stuck: dict[int, Flags],
    faults: FaultFilter | None,
    pixels: Pixels,
) -> tuple[Pixels, Floats]:
    """How good a vertex each pixel would make."""
    pixels, subspace = without_stuck(pixels, stuck), simplex.subspace
    pixels = faults.clean(pixels) if faults else pixels
    spectra = subspace.fill(pixels.values * simplex.weights)
    level = spectra @ subspace.axes[:, :1]
    lit, noise = level[:, 0] > 0, subspace.spread_beyond(simplex.independent)
    return pixels[lit], reach((spectra @ directions)[lit], level[lit], noise)


def _check_pixels(usable: int, count: int | None) -> None:
    if not usable:
        raise ValueError(NO_USABLE_PIXEL)
    if count is None and usable < _LEAST_PIXELS_TO_ESTIMATE:
        raise ValueError(
            f"Estimating the count of endmembers takes at least {_LEAST_PIXELS_TO_ESTIMATE} usable "
            f"pixels, and the cube has {usable}. Give the count, or a library."
        )
    if count is not None and count > usable:
        raise ValueError(
            f"Cannot extract {count} endmembers from {usable} usable pixels. "
            f"Ask for at most {usable}, or give a library."
        )
