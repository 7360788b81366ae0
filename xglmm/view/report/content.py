"""What the page says and shows, and its verdict on whether the result can be trusted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xglmm import _wording as wording
from xglmm._messages import listed
from xglmm._version import __version__
from xglmm.analysis.evaluation import scores_of
from xglmm.analysis.totals import Totals
from xglmm.result.trust import percent
from xglmm.view.plot import canvas, palette
from xglmm.view.plot.inputs import is_mapped
from xglmm.view.plot.palette import Colors
from xglmm.view.report import pictures
from xglmm.view.report.pictures import Picture
from xglmm.view.summary import MUCH_DOUBT, Slices, better_method, evenly, overview

# Judgements: beyond these the page would be slow to make and to read.
_MOST_MAPS = canvas.MOST_DISTINCT
_MOST_ROWS = 1000
# Characters shown of a setting, which may have a value for each slice or each band.
_LONGEST_SETTING = 1000
# The title and the format of each score.
_SCORES = {
    "pixels": ("Compared", ",.0f"),
    "rmse": ("RMSE", ".3f"),
    "rmse_of_mean": ("RMSE of guessing the mean", ".3f"),
    "mae": ("MAE", ".3f"),
    "bias": ("Bias", "+.3f"),
    "r2": ("R²", ".2f"),
    "coverage": ("In the 90% interval", ".0%"),
}

# A judgement: the share of doubtful pixels from which the verdict asks for care.
_SOME_DOUBT = 0.05
_NO_FLAGS = "It has no quality flags. Unmix again, and keep them, to have it checked."
_NO_REFERENCE = (
    "It was not compared with reference data. The checks see only whether the library explains "
    "the spectra, and not whether the fractions are right."
)
_SEEN_BEFORE = "The model learnt from reference data. If it was the same, these scores flatter it."


class Material(NamedTuple):
    name: str
    share: str
    area: str
    colour: str
    percent: float


class Table(NamedTuple):
    title: str
    heading: list[str]
    rows: list[list[str]]


@dataclass
class Section:
    title: str
    pictures: list[Picture]
    note: str = ""
    tables: list[Table] = field(default_factory=list)


def of(result: xr.Dataset, title: str, colors: Colors, pairs: xr.Dataset | None) -> dict[str, Any]:
    """The template's variables."""
    colours, totals = palette.colours_of(result, colors), Totals.of(result)
    drawn, mapped = totals.largest(_MOST_MAPS), is_mapped(result)
    sections, scores = _sections(result, totals, drawn, colours), None
    if pairs is not None:
        scores = scores_of(pairs)
        picture = pictures.of_evaluation(result, pairs, colours)
        sections.insert(0, Section("Against the reference", [picture], tables=[_scores(scores)]))
    notes = [hint] if (hint := better_method(result)) else []
    if len(drawn) < result.sizes["endmember"]:
        notes.append(f"The pictures show the {len(drawn)} materials with the largest shares.")
    if result.sizes["endmember"] > _MOST_ROWS:
        notes.append(f"The table lists the {_MOST_ROWS:,} largest. result.glmm.areas() has all.")
    return {
        "title": wording.printable(title),
        "verdict": verdict(totals, result.attrs, scores, "pixel" if mapped else "sample"),
        "overview": [(k, wording.printable(v)) for k, v in overview(totals, result)],
        "materials": _materials(totals, colours),
        "area_title": ("Mean area" if totals.stack else "Area") if mapped else "",
        "notes": notes,
        "sections": sections,
        "settings": [(name, _cut(text)) for name, text in wording.settings(result.attrs)],
        "version": __version__,
    }


def _sections(
    result: xr.Dataset, totals: Totals, drawn: np.ndarray, colours: np.ndarray
) -> list[Section]:
    slices = Slices.of(totals)
    if not is_mapped(result) or not slices.pixels.any():
        some = result.isel(endmember=drawn)
        return [Section("Spectra", list(pictures.of_endmembers(some, colours[drawn])))]
    best = int(np.argmax(slices.pixels - slices.doubtful + (slices.pixels > 0)))
    detail = list(pictures.of_image(result.isel(slices.indices[best]), drawn, colours))
    if len(slices.labels) == 1:
        return [Section("Maps and spectra", detail, slices.labels[0])]
    whole = list(pictures.of_stack(result, totals, colours))
    note = (
        "This slice has the most pixels to trust. For another, report on it alone: "
        f"result.isel({next(iter(totals.stack))}=0).glmm.report(path)."
    )
    return [
        Section("The stack", whole, tables=[_shares_by_slice(totals, slices, drawn)]),
        Section(f"In detail: {slices.labels[best]}", detail, wording.printable(note)),
    ]


def _materials(totals: Totals, colours: np.ndarray) -> list[Material]:
    texts, percents = totals.materials(), 100 * np.nan_to_num(totals.shares)
    return [
        Material(*texts[at], canvas.matplotlib.colors.to_hex(colours[at]), round(percents[at], 1))
        for at in totals.largest(_MOST_ROWS)
    ]


def _shares_by_slice(totals: Totals, slices: Slices, drawn: np.ndarray) -> Table:
    listed = evenly(len(slices.labels), _MOST_ROWS)
    whole = totals.ground.rows * totals.ground.columns
    is_checked, rows = "doubtful" in totals.sums, []
    for at in listed:
        if not (pixels := slices.pixels[at]):
            rows.append([slices.labels[at], "no data"])
            continue
        doubtful = percent(slices.doubtful[at] / pixels) if slices.doubtful[at] else "none"
        shares = [f"{share:.1%}" for share in slices.shares[at, drawn]]
        rows.append([slices.labels[at], percent(pixels / whole), *[doubtful] * is_checked, *shares])
    names = map(wording.printable, totals.sums["endmember"].values[drawn])
    title = "Shares by slice"
    if len(listed) < len(slices.labels):
        title += f", for {len(listed):,} of them. result.glmm.areas() has all"
    return Table(title, ["Slice", "With data", *["Doubtful"] * is_checked, *names], rows)


def _scores(scores: pd.DataFrame) -> Table:
    scores = scores[list(_SCORES)].dropna(axis=1, how="all").iloc[:_MOST_ROWS]
    titles, forms = zip(*(_SCORES[column] for column in scores), strict=True)

    def cell(score: float, form: str) -> str:
        return "–" if np.isnan(score) else format(score, form)

    rows = [[wording.printable(name), *map(cell, row, forms)] for name, row in scores.iterrows()]
    return Table("Scores", ["Class", *titles], rows)


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_SETTING else text[:_LONGEST_SETTING] + " …"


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
    if (text := totals.flagged(noun)) is None:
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
    # Where the reference is constant, guessing the mean is exact and is no fair test.
    is_beaten = (scores["rmse"] >= scores["rmse_of_mean"]) & (scores["rmse_of_mean"] > 1e-6)
    yield Level.DOUBT if error >= of_mean > 1e-6 else Level.SOUND, text
    if is_beaten.any():
        names = wording.printable(listed(scores.index[is_beaten]))
        yield Level.CARE, f"It does no better than that guess for {names}."
