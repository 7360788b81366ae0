"""MESMA as its description reads: every model, one least-squares fit at a time."""

from itertools import combinations

import numpy as np


def literal_mesma(pixel, spectra, classes, low, high, min_shade, max_shade, max_rmse, gain, size=3):
    """The members, fractions and RMSE of one pixel's model; no members if none fits."""
    pixel, spectra = pixel[~np.isnan(pixel)], spectra[~np.isnan(pixel)]
    winner, smaller = ((), (), np.nan), None
    for count in range(1, min(size, len(pixel) - 1) + 1):
        best = None
        for model in combinations(range(len(classes)), count):
            if len({classes[member] for member in model}) < count:
                continue
            fractions = np.linalg.lstsq(spectra[:, model], pixel)[0]
            rmse = np.sqrt(np.mean((pixel - spectra[:, model] @ fractions) ** 2))
            is_within = low <= fractions.min() and fractions.max() <= high and rmse <= max_rmse
            is_within &= min_shade <= 1 - fractions.sum() <= max_shade
            if is_within and (best is None or rmse < best[2]):
                best = model, fractions, rmse
        is_worthwhile = best and (smaller is None or smaller[2] - best[2] >= gain)
        if is_worthwhile and not best[2] >= winner[2]:
            winner = best
        smaller = best
    return winner
