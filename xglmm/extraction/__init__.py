"""Endmembers from the cube itself, by VCA or as archetypes, in at most two passes over it.

The first pass draws a sample, from which the faults, the subspace and a first simplex are learnt.
The second brings the pixels that reach beyond that simplex, and the simplex is found again.
Archetypes start from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xglmm._messages import warn
from xglmm.extraction.archetypes import Archetype, find_archetypes
from xglmm.extraction.faults import Screen
from xglmm.extraction.materials import count_materials
from xglmm.extraction.passes import Search, survey, without_stuck
from xglmm.extraction.simplex import find_simplex, without_hot
from xglmm.spectra.pixels import NO_USABLE_PIXEL, Floats, union

__all__ = ["METHODS", "Extraction", "extract"]

METHODS = ("vca", "archetypes")
_LEAST_PIXELS_TO_ESTIMATE = 20


@dataclass(frozen=True, eq=False)
class Extraction:
    """Endmembers, in the order in which their pixels lie in the cubes.

    Attributes
    ----------
    spectra
        (band, count), in the cubes' units: each the mean of its pixel and of those that noise
        cannot tell from it, in the signal subspace, with gaps filled, and never negative.
    pixels
        (count, 3): the slice, row and column of each.
    estimated
        Whether the count was.
    archetypes
        With that method, the members of which each spectrum is the mean. `pixels` has the purest.
    """

    spectra: Floats
    pixels: NDArray[np.intp]
    estimated: bool
    archetypes: Sequence[Archetype] = ()


def extract(
    cubes: Sequence[da.Array],
    count: int | None,
    *,
    seed: int = 0,
    method: str = "vca",
    wavelengths: Floats | None = None,
) -> Extraction:
    """Find the endmembers that all of `cubes` share.

    Parameters
    ----------
    cubes
        Each (band, y, x), with NaN where data is missing, in strips of whole rows and all bands.
    count
        How many endmembers; None estimates it.
    seed
        Decides the sample and VCA's directions.
    method
        One of `METHODS`. Without a count, "vca" asks HySime and "archetypes" counts materials.
    wavelengths
        Those of the bands, if known, along which a material is taken to vary smoothly.
    """
    _check_arguments(cubes, count, seed)
    count, seed = None if count is None else int(count), int(seed)
    cubes = [cube.rechunk({0: -1, 2: -1}) for cube in cubes if cube.size]
    if not cubes:
        raise ValueError("The cube is empty, so it has no endmembers. Select some pixels.")

    found = survey(cubes, seed)
    stuck = {index: ranges.stuck() for index, ranges in found.ranges.items()}
    sample = without_stuck(found.sample, stuck)
    screen = Screen.learn(sample.values)
    if screen:
        sample = screen.clean(sample)
    _check_pixels(len(sample), count)

    estimated = count is None
    if estimated and method == "archetypes":
        count = count_materials(without_hot(sample, 1).values, wavelengths)

    pixels, simplex = sample, find_simplex(sample, count, seed)
    if found.usable > len(found.sample):
        leaders = Search.around(simplex, stuck, screen, seed).run(cubes)
        pixels = union([sample, leaders])
        simplex = find_simplex(pixels, count, seed)

    if (distinct := simplex.independent) < (asked := len(simplex.spectra)):
        warn(
            f"The cube holds only {distinct} independent spectra, so some of the {asked} "
            f"endmembers are copies or mixtures of the others. Ask for {distinct}."
        )
    if method == "vca":
        return Extraction(np.maximum(simplex.spectra.T, 0), simplex.positions, estimated)
    archetypes = find_archetypes(pixels, sample.lots.max(), simplex, wavelengths, seed)
    means = np.transpose([archetype.spectra.mean(axis=0) for archetype in archetypes])
    purest = np.array([archetype.positions[0] for archetype in archetypes])
    return Extraction(means, purest, estimated, archetypes)


def _check_arguments(cubes: Sequence[da.Array], count: int | None, seed: int) -> None:
    shapes = [cube.shape for cube in cubes]
    if not shapes or any(len(shape) != 3 or shape[0] != shapes[0][0] for shape in shapes):
        raise ValueError(f"Give one or more (band, y, x) cubes on the same bands, not {shapes}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be a whole number of at least 0, not {seed!r}.")
    if count is None:
        return
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise ValueError(
            f"The count of endmembers must be a whole number of at least 1, not {count!r}. "
            "Leave it out to have it estimated."
        )
    if count > (bands := shapes[0][0]):
        raise ValueError(
            f"Cannot extract {count} endmembers from {bands} usable bands. "
            f"Ask for at most {bands}, or give a library."
        )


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
