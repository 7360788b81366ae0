"""What the page says and shows, and its verdict on whether the result can be trusted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xglmm import _wording as wording
from xglmm._messages import listed, recording_warnings
from xglmm._version import __version__
from xglmm.analysis.areas import Zone, changes_as_cover, table_of_areas
from xglmm.analysis.evaluation import scores_of
from xglmm.analysis.series import changes, has_series
from xglmm.analysis.totals import Totals
from xglmm.result.derived import is_mapped
from xglmm.result.trust import percent
from xglmm.spectra.pixels import evenly
from xglmm.view.plot import canvas, palette
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.series import change_maps
from xglmm.view.report import pictures
from xglmm.view.report.pictures import Picture
from xglmm.view.summary import MUCH_DOUBT, OWN_AREAS, Slices, better_method, overview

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
_AREAS = {
    "share": ("Share", ".1%"),
    "share_low": ("95% interval, from", ".1%"),
    "share_high": ("to", ".1%"),
    "area_m2": ("Hectares", ",.2f"),
    "area_pixels": ("Pixels", ",.1f"),
    "mapped_share": ("The map's own share", ".1%"),
    "plots": ("Plots", ",.0f"),
    "seen": ("Seen", ".0%"),
}
_M2_IN_A_HECTARE = 10_000
_RANDOM_PLOTS = "This holds if the plots are a random sample of the ground, or have weights."

# A judgement: a map's own share is biased if it is outside the interval, and off by this much of
# the corrected one.
_BIASED = 0.1
# A judgement: the share of doubtful pixels from which the verdict asks for care.
_SOME_DOUBT = 0.05
_NO_FLAGS = (
    "It has no quality flags to check: they were left out, or lost in a mean or a difference."
)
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


def of(
    result: xr.Dataset,
    title: str,
    colors: Colors,
    pairs: xr.Dataset | None,
    zones: list[Zone] | None,
) -> dict[str, Any]:
    """The template's variables."""
    colours, totals = palette.colours_of(result, colors), Totals.of(result)
    drawn, mapped = totals.largest(_MOST_MAPS), is_mapped(result)
    sections, scores = _sections(result, totals, drawn, colours), None
    if pairs is not None:
        scores = scores_of(pairs)
        picture = pictures.of_evaluation(result, pairs, colours)
        sections.insert(0, Section("Against the reference", [picture], tables=[_scores(scores)]))
    notes, areas = [hint] if (hint := better_method(result)) else [], None
    if mapped and (pairs is not None or zones):
        with recording_warnings(withheld=True) as said:
            areas = table_of_areas(result, zones, pairs)
        heading = "Areas" if pairs is None else "Areas, corrected by the reference"
        note = " ".join([_RANDOM_PLOTS] * (pairs is not None) + said)
        sections.insert(0, Section(heading, [], wording.printable(note), [_areas(areas)]))
    if mapped and list(totals.stack) == ["time"] and has_series(result):
        sections.insert(len(sections) - 1, _changes(result, zones, colours))
    if mapped and pairs is None:
        notes.insert(0, f"{OWN_AREAS} give them as the report's reference.")
    elif mapped:
        notes.insert(0, "These areas are the map's own. The next table has them corrected.")
    if len(drawn) < result.sizes["endmember"]:
        notes.append(f"The pictures show the {len(drawn)} materials with the largest shares.")
    if result.sizes["endmember"] > _MOST_ROWS:
        notes.append(f"The table lists the {_MOST_ROWS:,} largest. result.glmm.areas() has all.")
    return {
        "title": wording.printable(title),
        "verdict": verdict(totals, result.attrs, scores, areas, "pixel" if mapped else "sample"),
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


def _changes(result: xr.Dataset, zones: list[Zone] | None, colours: np.ndarray) -> Section:
    events = changes(result)
    events = events.compute() if events.nbytes <= pictures.LARGEST_LOAD else events
    caption = "Up to 5% of unchanged ground may be called changed."
    picture = Picture.of("Changes", caption, change_maps(events, list(colours), None))
    table = _areas(table_of_areas(changes_as_cover(events), zones, None))
    title = "The ground that changed, and each class's net change"
    return Section("What changed", [picture], tables=[table._replace(title=title)])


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


def _areas(areas: pd.DataFrame) -> Table:
    """From `table_of_areas`."""
    shown = areas.iloc[:_MOST_ROWS].reset_index()
    cells = {
        str(name).capitalize(): shown[name].astype(str).map(wording.printable)
        for name in areas.index.names
    }
    if "area_m2" in shown:
        shown["area_m2"] /= _M2_IN_A_HECTARE
    for column, (title, form) in _AREAS.items():
        if column in shown:
            cells[title] = [_cell(value, form) for value in shown[column]]
    title = "Shares and areas"
    if len(shown) < len(areas):
        title += f", the first {len(shown):,}. result.glmm.areas() has all"
    heading = ["Class" if name == "Endmember" else wording.printable(name) for name in cells]
    return Table(title, heading, pd.DataFrame(cells).to_numpy().tolist())


def _cell(value: float, form: str) -> str:
    return "–" if np.isnan(value) else format(value, form)


def _scores(scores: pd.DataFrame) -> Table:
    scores = scores[list(_SCORES)].dropna(axis=1, how="all").iloc[:_MOST_ROWS]
    titles, forms = zip(*(_SCORES[column] for column in scores), strict=True)
    rows = [[wording.printable(name), *map(_cell, row, forms)] for name, row in scores.iterrows()]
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
    totals: Totals,
    attrs: Mapping[Any, Any],
    scores: pd.DataFrame | None,
    areas: pd.DataFrame | None,
    noun: str,
) -> Verdict:
    """`scores` has a row for each class. `noun` is "pixel" or "sample"."""
    findings = [*_of_flags(totals, noun), *_of_scores(scores), *_of_areas(areas)]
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


def _of_areas(areas: pd.DataFrame | None) -> Iterator[Finding]:
    if areas is None or "mapped_share" not in areas:
        return
    own, share = areas["mapped_share"], areas["share"]
    is_outside = (own < areas["share_low"]) | (own > areas["share_high"])
    biased = areas[is_outside & (abs(own - share) > _BIASED * share)]
    if len(biased):
        worst = abs(biased["mapped_share"] - biased["share"]).to_numpy().argmax()
        names, row = biased.index.get_level_values("endmember"), biased.iloc[worst]
        text = (
            f"The map's own areas are biased for {listed(names.unique())}: it gives {names[worst]} "
            f"{row['mapped_share']:.1%} where the plots say {row['share']:.1%}. Report the "
            "corrected ones."
        )
        yield Level.CARE, wording.printable(text)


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
