"""The endmembers of a run: a library made to fit, the part that the scene holds, or its own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import listed, warn
from xglmm.cube.scene import Scene
from xglmm.engine.blas import single_threaded_blas
from xglmm.engine.plan import Demand, make_plan
from xglmm.engine.problem import in_strips
from xglmm.engine.workspace import Workspace
from xglmm.extraction import Count, edges, extract
from xglmm.extraction.background import has_absorptions
from xglmm.extraction.selection import BANDS_TO_NAME, rare_pixels, select
from xglmm.library.adaptation import adapted
from xglmm.library.alignment import align
from xglmm.library.bands import with_likely_widths
from xglmm.library.candidates import candidates
from xglmm.library.classes import is_land_library, members, without_members
from xglmm.library.measured import library_of, pixel_name
from xglmm.scheduler import Scheduler
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.outliers import Strips
from xglmm.spectra.pixels import NO_USABLE_PIXEL, Sample, has_data

# Extraction holds float64 copies of a strip, which take about as much as this many endmembers do.
_EXTRACTION_WEIGHT = 3
# The class that holds all that a library lacks, and the name of its members. That tells it from a
# class of the user's own, even after a library is saved as a table.
_BACKGROUND, _GROUND = "background", "ground of the scene"


@dataclass(frozen=True)
class AlignedLibrary:
    """The spectra are (band, endmember) on the cube's bands, with NaN where they have no value."""

    library: xr.DataArray
    # The spectra of each class, with its name in `member_of`.
    members: xr.DataArray
    # Of the cube's bands, in nm. If it has none, they are those of the library's that they match.
    wavelengths: np.ndarray | None

    @classmethod
    def aligned(cls, library: xr.DataArray, scene: Scene) -> "AlignedLibrary":
        # Its soils have narrow absorptions, which a broad band's centre would see at full depth.
        cube = with_likely_widths(scene.cube) if is_land_library(library) else scene.cube
        placed = _wavelengths(cube)
        if placed is None and (own := _wavelengths(library)) is not None:
            placed = align(library[:, :1].copy(data=own[:, None]), cube).values[:, 0]
        return cls(align(library, cube), align(members(library), cube), placed)

    @classmethod
    def of(cls, library: xr.DataArray) -> "AlignedLibrary":
        """Of a library that is on the cube's bands already."""
        return cls(without_members(library), members(library), _wavelengths(library))

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.library["endmember"].values]

    @property
    def count(self) -> int:
        return self.library.sizes["endmember"]

    def scaled(self, factor: float) -> "AlignedLibrary":
        library, classes = (a.copy(data=a.values * factor) for a in (self.library, self.members))
        return replace(self, library=library, members=classes)

    def adapted_to(self, sample: Sample, bands: np.ndarray) -> tuple["AlignedLibrary", list[str]]:
        """With its biased spectra moved towards the scene, and their names. Each has one member."""
        pixels = sample.image[bands].reshape(len(bands), -1)
        found = adapted(self.library.values[bands], pixels[:, ~np.isnan(pixels).any(axis=0)])
        library, classes = self.library.copy(), self.members.copy()
        for k, values in found.items():
            library.values[bands, k] = classes.values[bands, k] = values
        if names := [self.names[k] for k in found]:
            warn(
                f"The scene's pure pixels all miss the library's {listed(names)} in the same way, "
                "as when a library is from another instrument, so those spectra are moved towards "
                "the pixels. They are in `endmembers`. To keep the library as it is, use $method.",
                method="bayes",
            )
        return replace(self, library=library, members=classes), names

    def clipped(self) -> "AlignedLibrary":
        return replace(self, library=self.library.clip(min=0))

    def spectra(self, bands: np.ndarray) -> Spectra:
        classes, values = self.members["member_of"].values, self.members.values[bands]
        return Spectra(
            self.library.values[bands],
            None if self.wavelengths is None else self.wavelengths[bands],
            tuple(values[:, classes == name] for name in self.names),
        )


def extracted(
    scene: Scene, sample: Sample, count: Count, method: str, scheduler: Scheduler
) -> xr.DataArray:
    """The scene's purest spectra, as a library on all its bands."""
    bands = np.flatnonzero(scene.usable)
    strips = _strips(scene, bands, scheduler, sample.seed)
    wavelengths = _wavelengths(scene.cube.isel(band=bands))
    sample = sample.on_bands(bands)
    if edges.saw_different_ground(sample.image, scene.cube.attrs.get("sensor")):
        sample, rows = replace(sample, image=edges.without_edges(sample.image)), {1: edges.REACH}
        cubes = [
            c.map_overlap(edges.without_edges, rows, "none", meta=c._meta) for c in strips.cubes
        ]
        strips = strips._replace(cubes=cubes)
    with single_threaded_blas():
        found = extract(sample, strips, count, method, wavelengths)
    spectra, names, classes = found.spectra, None, None
    if found.archetypes:
        spectra = np.vstack([archetype.spectra for archetype in found.archetypes]).T
        sizes = [len(archetype.spectra) for archetype in found.archetypes]
        classes = np.repeat([f"endmember_{k + 1}" for k in range(len(sizes))], sizes).tolist()
        places = np.vstack([archetype.positions for archetype in found.archetypes])
        names = [
            pixel_name(name, row, column, scene.describe(scene.indices[at]))
            for name, (at, row, column) in zip(classes, places, strict=True)
        ]
    values = np.full((len(scene.usable), spectra.shape[1]), np.nan)
    values[bands] = spectra
    _, row, column = found.pixels.T
    source = count if isinstance(count, str) else "given"
    return (
        library_of(values, scene.cube, names, classes)
        .assign_coords(source_row=("endmember", row), source_column=("endmember", column))
        .assign_attrs(endmember_source=method, count_source=source)
    )


def selected(
    scene: Scene,
    sample: Sample,
    library: xr.DataArray,
    scheduler: Scheduler,
    background: bool | None = None,
) -> xr.DataArray:
    """The part of a canonical library that the scene holds, in its own units, with `share`.

    With a background, which has no other bands, it is on the cube's.
    """
    pixels = sample.image[:, has_data(sample.image)].T
    if not len(pixels):
        raise ValueError(NO_USABLE_PIXEL)
    # A fill such as EMIT's −0.01 is no measurement.
    with_data = (pixels > 0).any(axis=0) & (np.isnan(pixels).mean(axis=0) < 0.5)
    spectra = candidates(library, scene.cube, scene.usable & (with_data | ~with_data.any()))
    bands = spectra["position"].values
    pixels, weights = pixels[:, bands], np.full(len(pixels), 1 / sample.share)
    if sample.share < 1:
        outliers = rare_pixels(
            _strips(scene, bands, scheduler, sample.seed), pixels, spectra.values
        )
        pixels, weights = np.vstack([pixels, outliers]), np.append(weights, np.ones(len(outliers)))
    with single_threaded_blas():
        how: dict[str, Any] = {"weights": weights, "seed": sample.seed, "background": background}
        found = select(pixels, spectra.values, _wavelengths(spectra), **how)

    held = spectra.isel(endmember=found.positions)
    shares = pd.Series(found.shares, held["member_of"].values).groupby(level=0).sum()
    chosen = library.isel(endmember=library.get_index("endmember").get_indexer(shares.index))
    if found.background is None:
        _warn_of_featureless(held)
    else:
        chosen = _with_background(chosen, found.background, bands, scene.cube)
        shares[_BACKGROUND] = shares.get(_BACKGROUND, 0) + 1 - shares.sum()
    shares = shares.sort_values(ascending=False, kind="stable")
    chosen = chosen.isel(endmember=chosen.get_index("endmember").get_indexer(shares.index))
    return chosen.assign_coords(share=("endmember", shares.to_numpy()))


def has_background(spectra: xr.DataArray) -> bool:
    """Whether a selection added any of these members."""
    return any(str(name).startswith(_GROUND) for name in spectra["endmember"].values)


def _with_background(
    chosen: xr.DataArray, background: np.ndarray, bands: np.ndarray, cube: xr.DataArray
) -> xr.DataArray:
    values = np.full((cube.sizes["band"], background.shape[1]), np.nan)
    values[bands] = background
    names, classes = ([name] * background.shape[1] for name in (_GROUND, _BACKGROUND))
    if chosen.size:
        own = align(members(chosen), cube)
        values = np.hstack([own.values, values])
        names, classes = [*own["endmember"].values, *names], [*own["member_of"].values, *classes]
    return library_of(values, cube, names, classes)


def _warn_of_featureless(held: xr.DataArray) -> None:
    if (wavelengths := _wavelengths(held)) is None or len(wavelengths) < BANDS_TO_NAME:
        return
    is_flat = ~has_absorptions(held.values, wavelengths)
    if names := sorted(set(held["member_of"].values[is_flat])):
        warn(
            f"In these bands, no deep absorption marks {listed(names)}. That was selected by its "
            "broad shape, which other materials share, so do not trust the name."
        )


def _strips(scene: Scene, bands: np.ndarray, scheduler: Scheduler, seed: int) -> Strips:
    """Strips that fit in memory."""
    rows, columns = scene.cube.shape[-3:-1]
    demand = Demand(len(bands), rows, columns, _EXTRACTION_WEIGHT)
    work = Workspace(make_plan(demand, scheduler.threads, scheduler.memory_per_thread), scheduler)
    return Strips([in_strips(scene.planes(i, bands), work) for i in scene.indices], scheduler, seed)


def _wavelengths(spectra: xr.DataArray) -> np.ndarray | None:
    known = "wavelength" in spectra.coords and np.isfinite(spectra["wavelength"].values).all()
    return spectra["wavelength"].values if known else None
