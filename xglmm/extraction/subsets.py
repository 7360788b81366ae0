"""Best-subset selection: non-negative mixtures of a library, with a penalty for each spectrum.

Pixels and spectra come whitened, so a misfit is a χ². The search adds, drops and swaps one spectrum
at a time. Projections shortlist the moves, and each move on the shortlist is then fitted exactly.
"""

from dataclasses import dataclass

import numpy as np

from xglmm.kernels.quadratic import minimise, pack
from xglmm.spectra.pixels import Floats

_SHORTLIST, _MOST_SWEEPS = 3, 6  # judgements, of thoroughness against time
_RIDGE = 1e-12  # keeps G definite beside duplicate spectra


@dataclass(frozen=True, eq=False)
class Fit:
    chosen: list[int]
    # (chosen, pixel), and the misfit of each pixel.
    amounts: Floats
    misfits: Floats

    @property
    def cost(self) -> float:
        return float(self.misfits.mean())


class Subsets:
    def __init__(self, pixels: Floats, spectra: Floats) -> None:
        """Of (pixel, band) `pixels` and (band, endmember) `spectra`."""
        self._spectra = spectra
        self._products = spectra.T @ pixels.T
        self._powers = np.einsum("nl,nl->n", pixels, pixels)
        self._lengths = np.einsum("lm,lm->m", spectra, spectra)

    def fit(self, chosen: list[int], near: Fit | None = None) -> Fit:
        """Each pixel's best mixture of the `chosen`, started from a fit that is `near` it."""
        start = np.zeros((len(chosen), len(self._powers)))
        if not chosen:
            return Fit(chosen, start, self._powers)
        for row, member in enumerate(chosen):
            if near and member in near.chosen:
                start[row] = near.amounts[near.chosen.index(member)]
        gram, linear = self._spectra[:, chosen].T @ self._spectra[:, chosen], self._products[chosen]
        ridge = _RIDGE * gram.max()
        amounts = minimise(pack(gram), linear, start, ridge=ridge, sum_to_one=False)
        return Fit(chosen, amounts, self._powers - np.einsum("kn,kn->n", amounts, linear))

    def search(self, start: list[int], penalty: float, most: int) -> Fit:
        """A subset of at `most` so many, each of which lowers the mean misfit by `penalty`."""
        fit = self.fit(start)
        for _ in range(_MOST_SWEEPS):
            before = set(fit.chosen)
            while len(fit.chosen) < most:
                larger = self.with_one_more(fit)
                if fit.chosen and larger.cost > fit.cost - penalty:
                    break
                fit = larger
            for member in list(fit.chosen):
                smaller = self.without(member, fit)
                if smaller.chosen and smaller.cost < fit.cost + penalty:
                    fit = smaller
                elif (swapped := self.with_one_more(smaller, member)).cost < fit.cost * (1 - 1e-9):
                    fit = swapped
            if set(fit.chosen) == before:
                break
        return fit

    def without(self, member: int, fit: Fit) -> Fit:
        return self.fit([other for other in fit.chosen if other != member], fit)

    def with_one_more(self, fit: Fit, barred: int | None = None) -> Fit:
        """The best fit with one more spectrum; `fit` itself if none is left."""
        taken = fit.chosen if barred is None else [*fit.chosen, barred]
        trials = [self.fit([*fit.chosen, member], fit) for member in self._shortlist(fit, taken)]
        return min(trials, key=lambda trial: trial.cost, default=fit)

    def _shortlist(self, fit: Fit, taken: list[int]) -> list[int]:
        """Those that would help most if the chosen could go negative, and if they could not."""
        overlaps = self._spectra.T @ self._spectra[:, fit.chosen]
        to_span = overlaps @ np.linalg.pinv(overlaps[fit.chosen], hermitian=True)
        novel = self._lengths - np.einsum("mk,mk->m", to_span, overlaps)
        novel = np.maximum(novel, _RIDGE * self._lengths.max())
        found: set[int] = set()
        for explained in to_span @ self._products[fit.chosen], overlaps @ fit.amounts:
            left = np.subtract(self._products, explained, out=explained)
            np.maximum(left, 0, out=left)
            gains = np.einsum("mn,mn->m", left, left) / novel
            gains[taken] = -1
            found.update(np.argsort(-gains, kind="stable")[:_SHORTLIST].tolist())
        return sorted(found.difference(taken))


def mixtures(pixels: Floats, spectra: Floats) -> Fit:
    """The best non-negative fit of (pixel, band) `pixels` by all the (band, endmember) spectra."""
    return Subsets(pixels, spectra).fit(list(range(spectra.shape[1])))
