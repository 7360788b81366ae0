"""The values of a reference become fractions: from percent, and without fill values."""

import numpy as np

from xglmm._messages import listed, warn

# A judgement: fractions from another solver, or rounded ones, may overshoot by this much.
_SLACK = 0.1
# A judgement: no solver's fraction overshoots this far, so a greater value is in percent.
_HIGHEST = 1.5
# A judgement: up to this share of the values may be strays, which say nothing of the rest.
_STRAYS = 0.05
# MODIS's products have seven codes for what they lack. More values are another scale.
_MOST_FILLS = 7
# A judgement: all classes together that come to between these are scores, as out of ten.
_SCORES = (2, 20)
# A judgement: a plot that holds less than this, among plots that sum to 1, was not surveyed.
_EMPTY = 0.02
# A judgement: so many plots show the unit, and bound the memory that a large raster takes.
_SAMPLED_PLOTS = 100_000


def as_fractions(
    values: np.ndarray, titled: np.ndarray, signed: np.ndarray | bool = False
) -> np.ndarray:
    """(P, R), with NaN for what cannot be a fraction.

    The classes that are `titled` as percent most likely are. `signed` cells had a "%", and are
    fractions already.
    """
    is_fill = (values > 100 * (1 + _SLACK)) | (values < -100 * _SLACK)
    is_fill |= (values < 0) & (values == np.floor(values))
    rows = np.flatnonzero((~is_fill & (values > 0)).any(axis=1))
    rows = rows[:: 1 + len(rows) // _SAMPLED_PLOTS]
    judged = np.where(is_fill[rows], np.nan, values[rows])
    unit = _unit(judged, titled, np.broadcast_to(signed, values.shape)[rows])
    fractions = values / np.where(signed, 1, unit).astype(values.dtype)
    is_fill |= (fractions > 1 + _SLACK) | (fractions < -_SLACK)
    fractions[is_fill] = np.nan
    if len(fills := np.unique(values[is_fill])):
        is_rare = is_fill.sum() <= _STRAYS * np.sum(~np.isnan(values))
        others = np.unique(fractions[fractions > 0])
        if not is_rare and (len(fills) > _MOST_FILLS or np.sum(fills > 0) > len(others)):
            raise _off_the_scale(values)
        shown = listed((f"{fill:g}" for fill in fills), _MOST_FILLS)
        warn(f"Left out {is_fill.sum():,} of the reference's values as no fractions: {shown}.")
    if np.any((unit == 100) & ~titled & (fractions > 0) & ~np.asarray(signed)):
        warn("The reference's values are too large for fractions: taken as percent.", kind="units")
    return _within_one(fractions)


def _unit(values: np.ndarray, titled: np.ndarray, signed: np.ndarray) -> np.ndarray:
    """1 or 100, for each class."""
    bare = np.where(signed, np.nan, values)
    is_high = bare > _HIGHEST
    count = np.sum(~np.isnan(values), axis=1)
    # The surest sign is that plots sum to one: as fractions, as percent, or with columns of each.
    several = count > 1
    units = [np.ones(len(titled)), np.full(len(titled), 100), np.where(is_high.any(axis=0), 100, 1)]
    if several.any():
        sums = [np.nansum((values / np.where(signed, 1, u))[several], axis=1) for u in units]
        misfits = [np.quantile(abs(one - 1), 0.75) for one in sums]
        if min(misfits) <= _SLACK / 2:
            return units[np.argmin(misfits)]
    # One high value that stands alone among fractions, such as 99, is a fill value.
    is_positive = bare > 0
    is_percent = is_high.sum() > _STRAYS * is_positive.sum() and (
        len(np.unique(bare[is_high])) > 1 or not np.any(bare[is_positive & ~is_high] % 1)
    )
    totals = np.nansum(bare[several & (count == len(titled))], axis=1)
    if totals.size and not titled.any() and _SCORES[0] < np.median(totals) < _SCORES[1]:
        raise _off_the_scale(values)
    if not is_high.any() and (is_positive & titled).any():
        said = (
            "The reference is taken as percent, as its titles say, though all could be fractions."
        )
        warn(said, kind="units")
    return np.where(titled | is_percent, 100, 1)


def _within_one(fractions: np.ndarray) -> np.ndarray:
    totals = np.nansum(fractions, axis=1)
    is_whole = ~np.isnan(fractions).any(axis=1)
    is_empty = is_whole & (totals < _EMPTY)
    are_full = totals[is_whole & ~is_empty] >= 1 - _SLACK
    if is_empty.any() and fractions.shape[1] > 1 and 2 * are_full.sum() > len(are_full):
        warn(
            f"At {is_empty.sum():,} of the reference's plots the classes sum to about 0, where "
            "others fill the plot. These are left out."
        )
        fractions[is_empty] = np.nan
    if (is_over := totals > 1 + _SLACK).any():
        warn(
            f"At {is_over.sum():,} of the reference's plots the classes sum to over 100%, and to "
            f"as much as {totals.max():.0%}. These are scaled down to 100%."
        )
        fractions[is_over] /= totals[is_over, None]
    return fractions


def _off_the_scale(values: np.ndarray) -> ValueError:
    return ValueError(
        f"The reference has values from {np.nanmin(values):g} to {np.nanmax(values):g}, which look "
        "like neither fractions nor percent. Give them from 0 to 1, or in percent with % in their "
        "titles, and NaN where they are unknown."
    )
