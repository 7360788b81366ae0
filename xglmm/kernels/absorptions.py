"""Absorptions: a spectrum with its continuum removed, the deepest of them, and what they match."""

import numpy as np

from xglmm.kernels._jit import as_rows, compiled, inlined
from xglmm.kernels.lanes import WIDTH, everywhere, load, store, where

# The continuum is at least this share of the spectrum's peak, or noise would absorb everything.
_LEAST_CONTINUUM = 0.01
# The share of a pixel's absorptions that even the right spectrum leaves, through rounding.
_LEAST_MISFIT = 1e-5


def depths(spectra: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """1 − r / continuum, for (spectrum, band) values in any order (Clark and Roush, 1984).

    The continuum is the upper convex hull. A gap gets the depth on the line between its neighbours.
    A spectrum that lacks half of its bands, or has nothing above zero, is all NaN.
    """
    order = np.argsort(wavelengths, kind="stable")
    found = np.empty(spectra.shape)
    _remove_continuum(as_rows(spectra, float), as_rows(wavelengths[None], float)[0], order, found)
    return found


@compiled
def _remove_continuum(
    spectra: np.ndarray, wavelengths: np.ndarray, order: np.ndarray, found: np.ndarray
) -> None:
    bands = len(order)
    x, y, hull = np.empty(bands), np.empty(bands), np.empty(bands, np.intp)
    for n in range(len(spectra)):
        known, peak = 0, 0.0
        for band in order:
            if np.isfinite(spectra[n, band]):
                x[known], y[known] = wavelengths[band], max(spectra[n, band], 0)
                peak = max(peak, y[known])
                known += 1
        if 2 * known < bands or peak == 0:
            for band in order:
                found[n, band] = np.nan
            continue
        corners, side = _upper_hull(x, y, known, hull), 0
        for i in range(known):
            side += side < corners - 2 and i > hull[side + 1]
            continuum = _on_line(x, y, hull[side], hull[min(side + 1, corners - 1)], x[i])
            found[n, i] = max(continuum - y[i], 0) / max(continuum, _LEAST_CONTINUUM * peak)
        for i in range(known):
            y[i] = found[n, i]
        i = 0
        for band in order:
            if np.isfinite(spectra[n, band]):
                found[n, band] = y[i]
                i += 1
            else:
                found[n, band] = _on_line(x, y, max(i - 1, 0), min(i, known - 1), wavelengths[band])


@inlined
def _upper_hull(x: np.ndarray, y: np.ndarray, points: int, hull: np.ndarray) -> int:
    """Andrew's monotone chain. It puts the corners in `hull`, and returns their number."""
    corners = 0
    for c in range(points):
        while corners > 1:
            a, b = hull[corners - 2], hull[corners - 1]
            if (y[b] - y[a]) * (x[c] - x[a]) > (y[c] - y[a]) * (x[b] - x[a]):
                break
            corners -= 1
        hull[corners] = c
        corners += 1
    return corners


@inlined
def _on_line(x: np.ndarray, y: np.ndarray, a: int, b: int, at: float) -> float:
    if x[a] == x[b]:
        return max(y[a], y[b])
    return y[a] + (y[b] - y[a]) * (at - x[a]) / (x[b] - x[a])


def deepest(found: np.ndarray, wavelengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The greatest of each spectrum's `depths`, and where a parabola through it has its vertex.

    The `wavelengths` rise. Where nothing absorbs, the position is NaN.
    """
    band = found.argmax(axis=1).clip(1, len(wavelengths) - 2)[:, None] + [-1, 0, 1]
    (x0, x1, x2), (y0, y1, y2) = wavelengths[band].T, np.take_along_axis(found, band, 1).T
    left, right = (x1 - x0) * (y1 - y2), (x2 - x1) * (y1 - y0)
    shift = ((x2 - x1) * right - (x1 - x0) * left) / np.maximum(2 * (left + right), 1e-30)
    return y1, np.where(y1 > 0, x1 + shift, np.nan)


@compiled
def best_matches(
    products: np.ndarray,
    powers: np.ndarray,
    lengths: np.ndarray,
    ends: np.ndarray,
    best: np.ndarray,
) -> None:
    """For each pixel, the best spectrum of the likeliest mineral and the share that it explains.

    With a for a pixel's absorptions and b for a spectrum's, `products` are bᵀa, (M, N), `powers`
    are aᵀa, (1, N), and `lengths` are bᵀb. A mineral's spectra are side by side, up to its entry in
    `ends`. A pixel may hold from none to all of a spectrum. The likelihood of that is the misfit to
    the power −4, as for eight independent values of unknown variance, and a mineral's is the sum
    over its spectra. `best` is (2, N).
    """
    for first in range(0, powers.shape[1], WIDTH):
        per_power = 1 / max(load(powers, 0, first), 1e-30)
        most = winner = winners_share = everywhere(0)
        spectrum = 0
        for end in ends:
            likelihood = own = everywhere(0)
            own_share = everywhere(-1)
            while spectrum < end:
                product, length = load(products, spectrum, first), lengths[spectrum]
                amount = min(max(product * (1 / length), 0), 1)
                share = min(amount * (2 * product - amount * length) * per_power, 1)
                odds = 1 / (1 + _LEAST_MISFIT - share)
                likelihood += (odds * odds) * (odds * odds) - 1
                own = where(share > own_share, spectrum, own)
                own_share = max(share, own_share)
                spectrum += 1
            is_ahead = likelihood > most
            winner = where(is_ahead, own, winner)
            winners_share = where(is_ahead, own_share, winners_share)
            most = max(likelihood, most)
        store(best, 0, first, winner)
        store(best, 1, first, winners_share)
