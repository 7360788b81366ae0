"""The few spectra of a large library that some pixels are mixed from.

A spectrum is selected if it lowers the χ² of the ordinary pixels by more than chance would, or if
it explains an odd pixel that the others cannot. χ² is taken against the scatter that noise and
variability leave, which is learnt along with the selection.

If all pixels then miss in the same way, the library lacks the ground, and those spectra only stand
in for it. The choice is then left to `background`.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xglmm._messages import misuse, warn
from xglmm.extraction.background import on_ground
from xglmm.extraction.subsets import Subsets, mixtures
from xglmm.spectra.endmembers import reflectance_unit
from xglmm.spectra.outliers import Strips, central
from xglmm.spectra.pixels import NO_USABLE_PIXEL, Floats, Indices, Pixels, dimmed, sizes_of, usable
from xglmm.spectra.subspace import ROUNDING, Subspace, fit
from xglmm.spectra.variability import Scatter

# These were chosen on `synthetic.dc1` scenes of USGS spectra.
_SEARCHED = 1600  # pixels that the common spectra are selected for; all are checked for rare ones
_PENALTY = 1.0  # in χ² a pixel; an absent spectrum gains 0.5, as its amount is non-negative
_INFLATION = 3.0  # of the variability, since neighbours are not independent draws of it
_ROUNDS = 4
# How closely fractions sum to 1 at a fixed brightness, and what a free one costs, in χ².
_SUM_TOLERANCE, _FREE_BRIGHTNESS = 0.03, 2.5
_ORDINARY_SHARE = 0.97
_ODD = 2.0  # a pixel's χ² over the median, from which it is unexplained
# A rare material must lower some pixel's χ² by so much, and make up so much of that pixel.
_LEAST_RARE_GAIN, _LEAST_RARE_FRACTION = 60.0, 0.15
# Judgements, of completeness against time.
_MOST_SELECTED, _ODD_PIXELS_TRIED, _LEARNT_FROM, _AXES = 40, 96, 8000, 32
# Judgements of when to warn: the share of a typical pixel left unexplained, and the fewest bands.
_POOR_FIT, BANDS_TO_NAME = 0.2, 20
# The χ² of the mean residual from which a library misses the ground. It was under 0.7 where the
# library held all of a scene, and over 5 on Cuprite and on minerals mixed with soils.
_SHARED_MISFIT = 2.0
# In degrees for each octave of wavelength. Spectra that some pixels come so near are the ground
# itself. Libraries from real scenes had up to 1.6, and minerals that stood in for a soil from 2.1.
_PURE = 1.8
# A judgement: fewer pixels cannot show what varies among them.
_PIXELS_FOR_GROUND = 20


class Selection(NamedTuple):
    """Columns of the library, and the mean fraction of a pixel that each makes; largest first."""

    positions: Indices
    shares: Floats
    # The (band, member) spectra of the ground, in the library's units, if it lacks that.
    background: Floats | None = None


def select(
    pixels: Floats,
    spectra: Floats,
    wavelengths: Floats | None = None,
    *,
    weights: Floats | None = None,
    seed: int = 0,
    background: bool | None = None,
) -> Selection:
    """Select among (band, endmember) `spectra`, for (pixel, band) `pixels` with NaN for gaps.

    `weights` say how many of the scene's pixels each stands for; by default they are alike.
    `background` says whether the library lacks the ground; by default that is worked out.
    """
    kept = usable(pixels)
    if not kept.any():
        raise ValueError(NO_USABLE_PIXEL)
    is_enough = len(spectra) >= BANDS_TO_NAME and kept.sum() >= _PIXELS_FOR_GROUND
    if background and (wavelengths is None or not is_enough):
        raise misuse(
            f"For absorptions to show, $background takes wavelengths, {BANDS_TO_NAME} bands and "
            f"{_PIXELS_FOR_GROUND} pixels. Leave it out.",
            background=...,
        )
    weights = np.ones(kept.sum()) if weights is None else weights[kept]
    ranks = np.random.default_rng(seed).exponential(size=len(weights)) / weights
    drawn = np.argsort(ranks)[:_SEARCHED]
    pixels = pixels[kept]
    subspace = fit(pixels[drawn], rounds=4)
    pixels = subspace.fill(pixels)
    most = min(_MOST_SELECTED, len(spectra))

    # Faults and rare materials would outweigh the rest.
    common = dimmed(pixels[drawn])
    common = common[central(common, subspace, _ORDINARY_SHARE)]
    chosen, scatter = _common(common, spectra, wavelengths, most)
    whitener, sound = scatter.whitener(_INFLATION), scatter.errors == 0
    lacks_ground = False
    if background is None and wavelengths is not None and len(spectra) >= BANDS_TO_NAME:
        lacks_ground = _lacks_ground(common, spectra[:, chosen], scatter, wavelengths)
    if background or (lacks_ground and len(pixels) >= _PIXELS_FOR_GROUND):
        # The pixels that stand only for themselves are the scene's rare ones.
        searched = np.union1d(drawn, np.flatnonzero(weights < weights.max()))
        ordinary = pixels[drawn][central(pixels[drawn], subspace, _ORDINARY_SHARE)]
        inputs = pixels[searched], ordinary, subspace.project(ordinary)
        return _on_ground(inputs, weights[searched], spectra, wavelengths, told=bool(background))
    chosen, amounts = _with_rare(chosen, pixels @ whitener.T, whitener @ spectra, drawn, most)
    shares = _fractions(amounts) @ weights
    if not shares.any():
        raise ValueError(
            "No spectrum of the library is like any pixel of the cube. Check that both hold "
            "reflectance."
        )
    denoised = subspace.project(pixels[drawn])[:, sound]
    _warn_of_doubts(denoised, spectra[sound][:, chosen], most, lacks_ground)
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    return Selection(np.array(chosen)[order], shares[order] / shares.sum())


def _lacks_ground(pixels: Floats, chosen: Floats, scatter: Scatter, wavelengths: Floats) -> bool:
    whitener, sound = scatter.whitener(_INFLATION), scatter.errors == 0
    amounts = mixtures(pixels @ whitener.T, whitener @ chosen).amounts.mean(axis=1)
    shared = whitener @ (pixels.mean(axis=0) - chosen @ amounts)
    if shared @ shared < _SHARED_MISFIT + 2 * len(shared) / len(pixels) or not amounts.any():
        return False
    pixels, spectra = (each / sizes_of(each) for each in (pixels[:, sound], chosen[sound].T))
    cosines = (pixels @ spectra.T).max(axis=0) / sound.sum()
    angle = np.degrees(np.arccos(cosines.clip(max=1))) @ _fractions(amounts)
    return bool(angle > _PURE * np.log2(wavelengths.max() / wavelengths.min()))


def _on_ground(
    pixels: tuple[Floats, Floats, Floats],
    weights: Floats,
    spectra: Floats,
    wavelengths: Any,
    told: bool,
) -> Selection:
    """`pixels` are the three tables that `on_ground` takes, and `weights` are for the first."""
    unit = reflectance_unit(pixels[1]) / reflectance_unit(spectra.T)
    found = on_ground(*pixels, unit * spectra, wavelengths)
    if not told:
        warn(
            "The library lacks some of the scene's materials, so spectra are selected by their "
            f"absorptions alone{'' if len(found.chosen) else ', and none was'}. All else, with "
            "whatever every pixel holds alike, is the endmember 'background'. To fit the library's "
            "spectra alone, use $background.",
            background=False,
        )
    shares = np.average(found.amounts, axis=1, weights=weights).clip(min=ROUNDING)
    shares /= max(1, shares.sum())
    order = np.argsort(-shares, kind="stable")
    return Selection(found.chosen[order], shares[order], found.background / unit)


def rare_pixels(strips: Strips, sample: Floats, spectra: Floats) -> Floats:
    """The few pixels least like a (pixel, band) sample, in the ways that `spectra` differ."""
    sample = sample[:: 1 + len(sample) // _LEARNT_FROM]
    if not (sample := sample[usable(sample)]).size:
        return sample
    subspace = fit(sample, rounds=3)
    shapes = spectra / np.maximum(np.linalg.norm(spectra, axis=0), np.finfo(float).tiny)
    basis = np.linalg.svd(shapes, full_matrices=False).U[:, :_AXES]
    powers, turn = np.linalg.eigh(basis.T @ subspace.correlation @ basis)
    axes = basis @ turn / np.sqrt(powers.clip(0) + (10 * ROUNDING) ** 2 * powers.max()) @ turn.T
    return strips.furthest(partial(_oddness, subspace, axes.astype(np.float32))).values


def _oddness(subspace: Subspace, axes: Floats, pixels: Pixels) -> tuple[Pixels, Floats]:
    """On the library's whitened `axes`. A pixel competes only where it stands out most."""
    along = pixels.values @ axes
    if (has_gaps := np.isnan(along[:, 0])).any():
        along[has_gaps] = subspace.fill(pixels.values[has_gaps]) @ axes
    scores = np.full((len(along), 2 * along.shape[1]), -np.inf)
    sides = np.argmax(np.hstack([along, -along]), axis=1)
    scores[np.arange(len(along)), sides] = np.einsum("na,na->n", along, along, dtype=float)
    return pixels, scores


def _warn_of_doubts(denoised: Floats, chosen: Floats, most: int, lacks_ground: bool) -> None:
    bands, count = chosen.shape
    powers = np.maximum((denoised**2).sum(axis=1), np.finfo(float).tiny)
    unexplained = np.median(np.sqrt(mixtures(denoised, chosen).misfits.clip(0) / powers))
    if unexplained > _POOR_FIT or lacks_ground:
        warn(
            f"The best spectra of the library leave {unexplained:.0%} of a typical pixel "
            "unexplained, so it lacks some of the scene's materials, and those selected may only "
            "stand in for them. Add spectra, or extract endmembers from the cube."
        )
    if bands < BANDS_TO_NAME:
        warn(
            f"On only {bands} bands, other spectra of a large library would fit as well as those "
            "selected. Do not trust their names; choose with $names= what you know to be there.",
            names=...,
        )
    elif count == most:
        warn(f"The selection stopped at its limit of {most} spectra. Select in smaller areas.")


def _common(
    pixels: Floats, spectra: Floats, wavelengths: Floats | None, most: int
) -> tuple[list[int], Scatter]:
    """The spectra that many pixels need, and the scatter around them."""
    # Among few pixels, the best of many absent spectra gains more by chance.
    penalty = _PENALTY + 3 * np.log(spectra.shape[1]) / len(pixels)
    chosen: list[int] = []
    scatter = Scatter.guess(pixels, wavelengths)
    whitener = scatter.whitener()
    # At first, no pixel counts for more than one that is ordinarily far from the typical spectrum.
    misfits = mixtures(pixels @ whitener.T, whitener @ np.median(pixels, axis=0)[:, None]).misfits
    cap = max(float(np.quantile(misfits, 0.75)), len(spectra))
    damping = np.sqrt(cap / np.maximum(misfits, cap))
    for _ in range(_ROUNDS):
        subsets = Subsets(damping[:, None] * pixels @ whitener.T, whitener @ spectra)
        found = subsets.search(chosen, penalty, most)
        has_converged, chosen = set(found.chosen) == set(chosen), found.chosen
        if has_converged:
            break
        # What no spectrum explains, such as a cloud, must not bring in many that partly fit it.
        misfits = found.misfits / damping**2
        cap = 1.5 * _ODD * max(float(np.median(misfits)), len(spectra))
        damping = cap / np.maximum(misfits, cap)
        scatter = Scatter.guess(pixels[damping == 1], wavelengths).around(spectra[:, chosen])
        whitener = scatter.whitener(_INFLATION)
    white = pixels[damping == 1] @ whitener.T, whitener @ spectra
    return _at_fixed_brightness(chosen, *white, penalty, most), scatter


def _at_fixed_brightness(
    chosen: list[int], pixels: Floats, spectra: Floats, penalty: float, most: int
) -> list[int]:
    """Search again with fractions that sum to 1, and keep the outcome if the scene bears it out.

    A dark or featureless material shows mainly by dimming the others, which free brightness hides.
    """
    free = mixtures(pixels, spectra[:, chosen])
    if not (total := np.median(free.amounts.sum(axis=0))):
        return chosen
    # The library may be in percent, or times 10000.
    unit = 100.0 ** np.round(np.log10(total) / 2)
    pixels = np.pad(pixels, ((0, 0), (0, 1)), constant_values=1 / _SUM_TOLERANCE)
    spectra = np.pad(unit * spectra, ((0, 1), (0, 0)), constant_values=1 / _SUM_TOLERANCE)
    subsets = Subsets(pixels, spectra)
    fixed = subsets.search(chosen, penalty, min(most, len(chosen) + 2))
    extra = len(fixed.chosen) - len(chosen)
    is_borne_out = fixed.cost + penalty * extra < free.cost + _FREE_BRIGHTNESS
    return fixed.chosen if is_borne_out else chosen


def _with_rare(
    common: list[int], pixels: Floats, spectra: Floats, drawn: Indices, most: int
) -> tuple[list[int], Floats]:
    """Add each spectrum that turns an odd pixel into an ordinary one. All come whitened.

    Returns the spectra, and their (spectrum, pixel) amounts. A rare one has none but where it is
    needed, or the noise of all the other pixels would make most of its share.
    """
    plain = mixtures(pixels, spectra[:, common])
    usual = float(np.median(plain.misfits[drawn]))
    limit, least_gain = _ODD * max(usual, len(spectra) / 2), max(usual / 2, _LEAST_RARE_GAIN)
    odd = np.flatnonzero(plain.misfits > usual + least_gain)
    chosen = common
    for pixel in odd[_unlike_each_other(pixels[odd], spectra[:, common])]:
        alone = Subsets(pixels[[pixel]], spectra)
        before = alone.fit(chosen)
        after = alone.with_one_more(before)
        helps = before.cost - after.cost > max(after.cost / 2, least_gain) and after.cost < limit
        if helps and _fractions(after.amounts)[-1, 0] > _LEAST_RARE_FRACTION:
            chosen = after.chosen[:most]
    if chosen == common:
        return common, plain.amounts

    # One that came early may be needless by now, having only stood in for a later one.
    subsets = Subsets(pixels[odd], spectra[:, chosen])
    found = subsets.fit(list(range(len(chosen))))
    for rare in range(len(common), len(chosen)):
        smaller = subsets.without(rare, found)
        if (smaller.misfits - found.misfits)[found.misfits < limit].max(initial=0) < least_gain:
            found = smaller
    amounts = np.pad(plain.amounts, ((0, len(found.chosen) - len(common)), (0, 0)))
    needed = found.misfits < np.minimum(limit, plain.misfits[odd] - least_gain)
    amounts[:, odd[needed]] = found.amounts[:, needed]
    return [chosen[kept] for kept in found.chosen], amounts


def _unlike_each_other(odd: Floats, spectra: Floats) -> list[int]:
    """Pixels that stray far from the span of `spectra`, each in a way that none before it did."""
    residuals = odd - odd @ np.linalg.pinv(spectra).T @ spectra.T
    powers = np.einsum("nl,nl->n", residuals, residuals)
    left = powers.copy()
    found: list[int] = []
    while len(found) < _ODD_PIXELS_TRIED and left.any():
        found.append(first := int(left.argmax()))
        cosines = (
            residuals @ residuals[first] / np.sqrt(powers * powers[first] + np.finfo(float).tiny)
        )
        # Those like it come later, in case it is itself a mixture or a fault.
        left *= np.clip(1 - cosines**2, ROUNDING, 1)
        left[first] = 0
    return found


def _fractions(amounts: Floats) -> Floats:
    return amounts / np.maximum(amounts.sum(axis=0), np.finfo(float).tiny)
