"""A result summed up: the shares in each slice of a stack, and the whole in a few lines of text."""

import math
import textwrap
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xglmm import _wording as wording
from xglmm._wording import printable
from xglmm.analysis.totals import Totals
from xglmm.result.derived import is_mapped

# The share of doubtful pixels from which a result is not to be trusted: that at which a run warns.
MUCH_DOUBT = 0.25
# A judgement: a slice with less than this share of the fullest one's pixels shows other ground.
_LITTLE_DATA = 0.5

# The figures are those of benchmarks/areas.py.
OWN_AREAS = (
    "The areas are the map's own. On real scenes, such maps gave 2% to 13% of the ground to the "
    "wrong class, and a class up to two thirds too much. Plots correct them, with an interval:"
)
# A judgement: so many rows and columns keep the summary on one screen.
_MOST_MATERIALS, _WIDTH = 20, 80


@dataclass(frozen=True)
class Slices:
    indices: list[dict[Hashable, int]]
    labels: list[str]
    # (slice, endmember), of the ground that was seen.
    shares: np.ndarray
    # Those with data, and those of them that are doubtful.
    pixels: np.ndarray
    doubtful: np.ndarray

    @classmethod
    def of(cls, totals: Totals) -> "Slices":
        sums, stack = totals.sums.transpose(*totals.stack, ...), totals.stack
        indices = [dict(zip(stack, at, strict=True)) for at in np.ndindex(*stack.values())]
        areas = sums["area"].values.reshape(len(indices), -1)
        whole = sums["seen"].values.reshape(-1, 1)
        pixels = sums["pixels"].values.ravel()
        doubtful = sums["doubtful"].values.ravel() if "doubtful" in sums else 0 * pixels
        shares = areas / np.where(whole > 0, whole, np.nan)
        return cls(indices, labels_of(sums, list(stack)), shares, pixels, doubtful)

    @property
    def is_doubtful(self) -> np.ndarray:
        return self.doubtful >= MUCH_DOUBT * self.pixels.clip(min=1)

    @property
    def is_weak(self) -> np.ndarray:
        """Whether a change in its shares may come from clouds or gaps, and not from the ground."""
        return self.is_doubtful | (self.pixels < _LITTLE_DATA * self.pixels.max())


def labels_of(stack: xr.Dataset, dims: list[Hashable]) -> list[str]:
    """Those of the slices along `dims`, with the last one changing fastest."""
    along = [_texts(stack.get_index(dim)) for dim in dims]
    return [
        printable(
            ", ".join(
                f"{dim} {texts[at]}" for dim, texts, at in zip(dims, along, index, strict=True)
            )
        )
        for index in np.ndindex(*map(len, along))
    ]


def _texts(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.DatetimeIndex) and labels.normalize().is_unique:
        labels = labels.normalize()  # the time of day tells nothing more
    return labels.astype(str)


def summarise(result: xr.Dataset) -> str:
    """The method, the fit, and each material's share and area, from one pass over the maps."""
    totals = Totals.of(result)
    heading = ("material", "share", "mean area" if totals.stack else "area")
    materials = totals.materials()
    shown = totals.largest(_MOST_MATERIALS)
    rows = [heading, *(materials[position] for position in shown)]
    names, shares, areas = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        f"{name:<{names}}  {share:>{shares}}" + f"  {area:>{areas}}" * is_mapped(result)
        for name, share, area in rows
    ]
    if rest := len(materials) - len(shown):
        lines.append(f"and {rest} more with smaller shares, which 'xglmm report' lists")
    if advice := [line for line in (_distrust(totals, result), better_method(result)) if line]:
        lines += ["", *advice]
    if is_mapped(result):
        own = textwrap.wrap(f"{OWN_AREAS} see 'xglmm areas --help'.", _WIDTH)
        lines = [*own, "", *lines]
    return "\n".join([wording.table(overview(totals, result)), "", *lines])


def summarise_absorptions(found: xr.Dataset) -> str:
    """The mean depth, and the share of the pixels with data that each match has."""
    rows = [("mean depth", f"{float(found['depth'].mean()):.3f}")]
    if "match" in found:
        codes = (found["match"] + 1).where(found["depth"].notnull(), found.sizes["endmember"] + 1)
        counts = np.bincount(codes.data.ravel(), minlength=found.sizes["endmember"] + 2)
        names = ["no match", *found.coords.get("mineral", found["endmember"]).values]
        pixels = pd.Series(np.asarray(counts)[:-1], names).groupby(level=0).sum()
        shares = pixels[pixels > 0.0005 * pixels.sum()].nlargest(_MOST_MATERIALS) / pixels.sum()
        rows += [(printable(name), f"{share:.1%}") for name, share in shares.items()]
    return wording.table(rows)


def _distrust(totals: Totals, result: xr.Dataset) -> str | None:
    reasons, slices = [], Slices.of(totals)
    if slices.doubtful.sum() >= MUCH_DOUBT * max(slices.pixels.sum(), 1):
        reasons.append("much of it is flagged")
    if any(warning.kind == "flat_maps" for warning in wording.recorded_warnings(result.attrs)):
        reasons.append("the maps are flat")
    if not reasons:
        return None
    return f"Do not trust this result as it stands: {' and '.join(reasons)}."


def better_method(result: xr.Dataset) -> str | None:
    """A pointer for whoever gave a library of classes to the default method."""
    members, classes = result.attrs.get("library_members", 0), result.sizes["endmember"]
    if result.attrs.get("method") != "glmm" or members <= classes:
        return None
    return (
        f"Once it has started, GLMM uses only the mean of each class, and the library has "
        f"{members:,} spectra. Try --method auto, which is more accurate."
    )


def overview(totals: Totals, result: xr.Dataset) -> list[tuple[str, str]]:
    """What was run, on what, and how well it fits."""
    ground, pixels = totals.ground, totals.sums["pixels"]
    count = ground.rows * ground.columns * pixels.size
    noun = "pixel" if is_mapped(result) else "sample"
    empty = count - int(pixels.sum())
    lacking = f", {wording.counted(empty, noun)} without data" if empty else ""
    rows = [("method", wording.outcome(result.attrs, totals.sums.get("iterations")))]
    if is_mapped(result):
        extent = wording.extent(ground.rows, ground.columns, totals.stack)
        rows += [("scene", extent + lacking), ("grid", str(ground))]
    else:
        rows.append(("input", wording.counted(count, noun) + lacking))
    fit = []
    if (rmse := totals.mean("rmse")) is not None:
        fit.append(f"mean RMSE {rmse:.4g}")
    if (sam := totals.mean("sam")) is not None:
        fit.append(f"mean spectral angle {math.degrees(sam):.2f}°")
    if fit:
        rows.append(("fit", ", ".join(fit)))
    if doubts := totals.flagged(noun):
        rows.append(("quality", doubts))
    return rows
