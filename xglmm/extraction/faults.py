"""Tell a sensor's faults from rare materials.

Both lie far from the other pixels. A fault does so in a few bands, by being flat or clipped, or by
its brightness alone; a material differs across the spectrum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xglmm.spectra.outliers import Strips, central
from xglmm.spectra.pixels import Flags, Floats, Indices, Pixels, brightness, usable
from xglmm.spectra.subspace import ROUNDING, Subspace, fit

# The limits in this module are judgements, of faults that are kept against materials that are lost.
_LEAST_PIXELS = 20  # fewer cannot say what is ordinary
_MOST_ISOLATED = 3  # so many extreme pixels may all be faults
# A spike's residual, over the band's noise and over the largest residual of the other bands.
_SPIKE_OVER_NOISE, _SPIKE_OVER_MISFIT = 8, 10
_NEIGHBOURS = 9  # the nearest in angle, with which a pixel's brightness is compared
_CENTRAL_SHARE = 0.93  # of the pixels, kept in each round of trimming


class _Columns(NamedTuple):
    """The least and greatest value of each (column, band) of a slice, and each column's pixels."""

    low: Floats
    high: Floats
    pixels: Indices


def stuck_elements(strips: Strips) -> dict[int, Flags]:
    """For each slice, the detector's (column, band) that never change while the others do."""
    found = {}
    slices = strips.scheduler.reduce("columns", strips.cubes, _columns_of_strip, _merged_columns)
    for index, (low, high, pixels) in slices.items():
        constant, varies = (low == high) & (pixels >= 8)[:, None], low < high
        column_varies = varies.sum(axis=1) > constant.sum(axis=1)
        band_varies = varies.sum(axis=0) > constant.sum(axis=0)
        found[index] = constant & column_varies[:, None] & band_varies
    return found


def _columns_of_strip(strip: Floats, corner: tuple[int, ...]) -> dict[int, _Columns]:
    kept = np.array([usable(row.T) for row in strip.transpose(1, 0, 2)])
    low, high = (f.reduce(strip, axis=1, where=kept, initial=np.nan).T for f in (np.fmin, np.fmax))
    return {corner[0]: _Columns(low, high, kept.sum(axis=0))}


def _merged_columns(parts: Sequence[dict[int, _Columns]]) -> dict[int, _Columns]:
    merged: dict[int, _Columns] = {}
    for index, one in (item for part in parts for item in part.items()):
        if other := merged.get(index):
            low, high = np.fmin(one.low, other.low), np.fmax(one.high, other.high)
            one = _Columns(low, high, one.pixels + other.pixels)
        merged[index] = one
    return merged


def without_stuck(pixels: Pixels, stuck: dict[int, Flags]) -> Pixels:
    """Turn what stuck detector elements gave into gaps."""
    values = pixels.values.copy()
    slices, _, columns = pixels.positions.T
    for index in np.unique(slices):
        here = slices == index
        values[here] = np.where(stuck[index][columns[here]], np.nan, values[here])
    return pixels.with_values(values)[np.any(values > 0, axis=1)]


@dataclass(frozen=True, eq=False)
class FaultFilter:
    """What is ordinary in a scene: a subspace, each band's misfit to it, and two peak values."""

    subspace: Subspace
    noise: Floats
    high_peak: float
    highest_peak: float

    @classmethod
    def learn(cls, sample: Floats) -> Self | None:
        """Learn from the most central pixels of a sample, so that no fault explains itself."""
        if len(sample) < _LEAST_PIXELS:
            return None
        peaks = np.sort(np.fmax.reduce(np.abs(sample), axis=1))
        high_peak = float(peaks[len(peaks) * 9 // 10])
        plain = sample[~_flat_or_clipped(sample, high_peak)]
        core = plain if len(plain) >= _LEAST_PIXELS else sample
        for _ in range(3):
            subspace = fit(core, rounds=3)
            core = core[central(subspace.fill(core), subspace, _CENTRAL_SHARE)]
        subspace = fit(core)
        filled = subspace.fill(core)
        noise = brightness((filled - subspace.project(filled)).T)
        floor = max(float(np.median(noise)), 10 * ROUNDING * high_peak)
        return cls(subspace, np.maximum(noise, floor), high_peak, float(peaks[-1 - _MOST_ISOLATED]))

    def clean(self, pixels: Pixels) -> Pixels:
        """Turn spikes into gaps, and drop the saturated pixels."""
        values = np.where(self._out_of_range(pixels.values), np.nan, pixels.values)
        misfit = self._misfit(values)
        odd = misfit.max(axis=1) > _SPIKE_OVER_NOISE
        saturated = _flat_or_clipped(pixels.values, self.high_peak)
        # A flat spectrum is a material if the other pixels are mixed from it.
        saturated &= odd | (brightness(misfit) > 2)
        odd &= ~saturated
        values[odd] = np.where(self._spikes(values[odd], misfit[odd]), np.nan, values[odd])
        return pixels.with_values(values)[~saturated & (values > 0).any(axis=1)]

    def _misfit(self, values: Floats) -> Floats:
        filled = self.subspace.fill(values)
        return np.abs(filled - self.subspace.project(filled)) / self.noise

    def _out_of_range(self, values: Floats) -> Flags:
        """Values far above both the rest of the scene and the rest of their pixel."""
        size = np.abs(values)
        beyond = size / 2 > self.highest_peak
        rows = beyond.any(axis=1)
        ranked = np.sort(np.nan_to_num(size[rows]), axis=1)
        rest = ranked[:, max(0, values.shape[1] - 1 - _few(values))]
        beyond[rows] &= size[rows] / 3 > rest[:, None]
        return beyond

    def _spikes(self, values: Floats, misfit: Floats) -> Flags:
        """The few bands that stand out when the pixel is fitted without them."""
        bands, few = values.shape[1], _few(values)
        if bands < 2 * (self.subspace.rank + few):
            return np.zeros(values.shape, bool)
        for _ in range(2):
            worst = misfit >= np.sort(misfit, axis=1)[:, [-few]]
            expected = self.subspace.project(self.subspace.fill(np.where(worst, np.nan, values)))
            misfit = np.nan_to_num(np.abs(values - expected)) / self.noise
        rest = np.sort(misfit, axis=1)[:, [-few - 1]]
        return misfit > np.maximum(_SPIKE_OVER_NOISE, _SPIKE_OVER_MISFIT * rest)


def extremely_bright(values: Floats) -> Flags:
    """The few pixels, if any, that are ten times as bright as all the rest."""
    level = brightness(values)
    if len(level) < _LEAST_PIXELS:
        return np.zeros(len(level), bool)
    top = np.sort(level)[-1 - max(_MOST_ISOLATED, len(level) // 1000) :]
    below_gap = top[:-1][top[1:] > 10 * top[:-1]]
    return level > below_gap.min(initial=np.inf)


def amplified(spectra: Floats, suspects: Indices) -> Indices:
    """The suspects with the shape of other (pixel, band) spectra, but many times their size."""
    if len(spectra) < _LEAST_PIXELS:
        return suspects[:0]
    sizes = np.sqrt(np.einsum("nl,nl->n", spectra, spectra))
    found = []
    for suspect, products in zip(suspects, spectra[suspects] @ spectra.T, strict=True):
        cosines = products / (sizes * sizes[suspect])
        cosines[suspect] = -np.inf
        alike = np.argpartition(cosines, -_NEIGHBOURS)[-_NEIGHBOURS:]
        shapes = spectra[alike] / sizes[alike, None]
        # 1 − cos is half a squared angle: within 0.1 rad, or twice their own scatter.
        scatter = 1 - np.median(shapes @ shapes.T)
        alike = alike[1 - cosines[alike] < max(0.005, 4 * scatter)]
        if len(alike) and sizes[suspect] > 12 * np.quantile(sizes[alike], 0.25):
            found.append(suspect)
    return np.array(found, np.intp)


def _few(values: Floats) -> int:
    """The most bands of a pixel that can be called spikes."""
    return max(1, values.shape[1] // 16)


def _flat_or_clipped(values: Floats, high_peak: float) -> Flags:
    peak = np.fmax.reduce(values, axis=1)
    at_peak = (values == peak[:, None]).sum(axis=1)
    flat = peak == np.fmin.reduce(values, axis=1)
    return (at_peak > max(2, _few(values))) & (flat | (peak >= high_peak))
