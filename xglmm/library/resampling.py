"""Spectra as the bands of another sensor would see them."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]

# Headers round wavelengths to whole nanometres.
ROUNDING = 0.501
# A step is a gap if it is over so many nm, and so many times the usual of so many steps beside it.
# A judgement: a removed water band must count, and a few dropped bands or coarse sampling not.
_NARROWEST_GAP = 30.0
_GAP_RATIO = 2.5
_STEPS_AROUND = 8
# A judgement: more bands than multispectral sensors have, and fewer than spectrometers.
_MOST_MULTISPECTRAL_BANDS = 24
_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def resample(
    spectra: Floats,
    wavelengths: Floats,
    targets: Floats,
    widths: Floats | float = 0.0,
    target_widths: Floats | float = 0.0,
) -> Floats:
    """(band, endmember) spectra as bands at `targets` see them, NaN in gaps and beyond the ends.

    Widths are FWHMs, and 0 where unknown. Without `target_widths` this is linear interpolation.
    """
    result = np.full((len(targets), spectra.shape[1]), np.nan)
    widths = np.broadcast_to(widths, wavelengths.shape)
    target_spacing = spacing(targets)
    for measured, columns in _by_coverage(spectra):
        # Samples at one wavelength, from overlapping detectors, are averaged.
        samples = np.column_stack([widths, spectra[:, columns]])[measured]
        grid, samples = _merge_repeats(wavelengths[measured], samples)
        for run in _unbroken_runs(grid, missing=wavelengths[~measured]):
            known, own_widths, values = grid[run], samples[run, 0], samples[run, 1:]
            centres = targets.clip(known[0], known[-1])
            step = np.interp(centres, known, np.gradient(known)) if len(known) > 1 else 0.0
            # The library's own response blurs already, and so does joining samples by lines.
            blur = np.interp(centres, known, own_widths) ** 2 + (step * _FWHM_PER_SIGMA) ** 2 / 6
            still_to_blur = np.sqrt(np.maximum(np.square(target_widths) - blur, 0))
            room = np.minimum(centres - known[0], known[-1] - centres)
            # Nominal and actual centres of wide bands differ by more than rounding.
            slack = np.maximum(ROUNDING, np.minimum(step, target_spacing) / 20)
            covered = abs(targets - centres) <= slack
            covered &= still_to_blur - 2 * room <= _NARROWEST_GAP
            for band in np.flatnonzero(covered):
                window, weights = _response(known, centres[band], still_to_blur[band], room[band])
                result[band, columns] = weights @ values[window]
    return result


def spacing(wavelengths: Floats) -> Floats:
    """The distance from each wavelength to the nearest different one."""
    grid, position = np.unique(wavelengths, return_inverse=True)
    steps = np.diff(grid, prepend=-np.inf, append=np.inf)
    return np.fmin(steps[:-1], steps[1:])[position]


def _by_coverage(spectra: Floats) -> Iterator[tuple[NDArray[np.bool_], list[int]]]:
    """Spectra that have the same gaps, which can be resampled together."""
    groups: dict[bytes, list[int]] = {}
    for column, measured in enumerate(~np.isnan(spectra.T)):
        if measured.any():
            groups.setdefault(measured.tobytes(), []).append(column)
    return ((np.frombuffer(key, dtype=bool), columns) for key, columns in groups.items())


def _merge_repeats(wavelengths: Floats, samples: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(wavelengths)
    grid, starts, counts = np.unique(wavelengths[order], return_index=True, return_counts=True)
    return grid, np.add.reduceat(samples[order], starts) / counts[:, None]


def _unbroken_runs(grid: Floats, missing: Floats) -> list[slice]:
    """Cut an ascending grid at its wide gaps, be they declared (`missing`) or just absent."""
    steps = np.diff(grid)
    is_gap = np.isin(np.arange(1, len(grid)), np.searchsorted(grid, np.setdiff1d(missing, grid)))
    # Wide steps are normal in a multispectral library, so only declared gaps count there.
    if steps.size and (len(grid) > _MOST_MULTISPECTRAL_BANDS or np.median(steps) <= _NARROWEST_GAP):
        windows = sliding_window_view(np.pad(steps, _STEPS_AROUND), _STEPS_AROUND)
        # The second widest step on a side, as the widest may be another gap.
        usual = np.sort(windows, axis=1)[:, -2]
        is_gap |= steps > _GAP_RATIO * np.maximum(usual[: len(steps)], usual[-len(steps) :])
    cuts = (np.flatnonzero(is_gap & (steps > _NARROWEST_GAP)) + 1).tolist()
    return [slice(start, stop) for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]


def _response(grid: Floats, centre: float, fwhm: float, room: float) -> tuple[slice, Floats]:
    """Weights that integrate a Gaussian band exactly over samples joined by lines.

    The band is cut at `room` on both sides of its centre, so that it stays centred near an end.
    """
    sigma = fwhm / _FWHM_PER_SIGMA
    reach = min(room, 6 * sigma)
    first = max(int(np.searchsorted(grid, centre - reach, side="right")) - 1, 0)
    window = slice(first, int(np.searchsorted(grid, centre + reach)) + 1)
    nodes = grid[window] - centre
    if reach < 1e-3:
        return window, np.array([np.interp(0, nodes, unit) for unit in np.eye(len(nodes))])
    z = nodes.clip(-reach, reach) / sigma
    mass = np.diff(ndtr(z))
    moment = -sigma * np.diff(np.exp(-(z**2) / 2)) / np.sqrt(2 * np.pi)
    upper = (moment - nodes[:-1] * mass) / np.diff(nodes)
    return window, (np.append(mass - upper, 0) + np.append(0, upper)) / mass.sum()
