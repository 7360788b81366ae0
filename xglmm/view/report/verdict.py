"""Whether a result can be trusted, as far as anything that it records can tell."""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xglmm import _wording as wording
from xglmm._messages import listed
from xglmm.analysis.totals import Totals
from xglmm.view.slices import MUCH_DOUBT, Slices
from xglmm.view.summary import flagged

# The share of doubtful pixels from which a total is worth checking.
_SOME_DOUBT = 0.05
_NO_FLAGS = "It has no quality flags. Unmix again, and keep them, to have it checked."
_NO_REFERENCE = (
    "It was not compared with reference data. The checks see only whether the library explains "
    "the spectra, and not whether the fractions are right."
)
_SEEN_BEFORE = "The model learnt from reference data. If it was the same, these scores flatter it."


class Level(IntEnum):
    SOUND = 0
    CARE = 1
    UNCHECKED = 2
    DOUBT = 3


_HEADLINES = {
    Level.SOUND: "No check found a reason to doubt this result",
    Level.CARE: "Use this result with care",
    Level.UNCHECKED: "This result has not been checked",
    Level.DOUBT: "Do not trust this result as it stands",
}
Finding = tuple[Level, str]


class Verdict(NamedTuple):
    level: str
    headline: str
    # The gravest first.
    reasons: list[str]


def verdict(
    totals: Totals, attrs: Mapping[Any, Any], scores: pd.DataFrame | None, noun: str
) -> Verdict:
    """`scores` has a row for each class. `noun` is "pixel" or "sample"."""
    findings = [*_of_flags(totals, noun), *_of_scores(scores)]
    if scores is not None and attrs.get("reference_plots"):
        findings.append((Level.SOUND, _SEEN_BEFORE))
    for warning in wording.recorded_warnings(attrs):
        findings.append((Level.DOUBT if warning.kind == "flat_maps" else Level.CARE, warning))
    findings.sort(key=lambda finding: -finding[0])
    level = findings[0][0]
    return Verdict(level.name.lower(), _HEADLINES[level], [text for _, text in findings])


def _of_flags(totals: Totals, noun: str) -> Iterator[Finding]:
    slices = Slices.of(totals)
    if not slices.pixels.any():
        yield Level.DOUBT, f"No {noun} has data."
        return
    if (text := flagged(totals, noun)) is None:
        yield Level.UNCHECKED, _NO_FLAGS
        return
    share = slices.doubtful.sum() / slices.pixels.sum()
    level = (
        Level.DOUBT if share >= MUCH_DOUBT else Level.CARE if share >= _SOME_DOUBT else Level.SOUND
    )
    yield level, f"{text[0].upper()}{text[1:]}."
    if len(slices.labels) > 1 and slices.is_doubtful.any():
        which = listed(np.array(slices.labels)[slices.is_doubtful], most=6)
        yield Level.CARE, f"A quarter or more of the pixels are doubtful in {which}."


def _of_scores(scores: pd.DataFrame | None) -> Iterator[Finding]:
    if scores is None:
        yield Level.SOUND, _NO_REFERENCE
        return
    scores = scores[scores["pixels"] > 0]
    error, of_mean = (
        np.sqrt(np.average(scores[name] ** 2, weights=scores["pixels"]))
        for name in ("rmse", "rmse_of_mean")
    )
    text = f"Against the reference its RMSE is {error:.3f}. Guessing the mean gives {of_mean:.3f}."
    # A reference that is the same everywhere cannot be beaten.
    is_beaten = (scores["rmse"] >= scores["rmse_of_mean"]) & (scores["rmse_of_mean"] > 1e-6)
    yield Level.DOUBT if error >= of_mean > 1e-6 else Level.SOUND, text
    if is_beaten.any():
        names = wording.printable(listed(scores.index[is_beaten]))
        yield Level.CARE, f"It does no better than that guess for {names}."
