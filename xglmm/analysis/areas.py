"""The table of shares and areas, for a whole result or for its zones, and corrected by plots."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._arguments import number
from xglmm._messages import listed, misuse, misuse_of, renaming, suggest, warn
from xglmm.analysis import regression
from xglmm.analysis.evaluation import paired
from xglmm.analysis.totals import PLANE, ground_maps, ground_seen
from xglmm.cube.footprints import Footprint, pixels_of, shares_within
from xglmm.cube.grid import Grid
from xglmm.io.truth.plots import Classes
from xglmm.io.vectors import open_features
from xglmm.result.derived import any_result, as_image, is_mapped
from xglmm.result.trust import percent
from xglmm.storage.location import StorageOptions


@dataclass(frozen=True)
class Zone:
    name: Any
    # The rows and columns around it, and which of the pixels there it holds.
    box: tuple[slice, slice]
    holds: np.ndarray
    # The share of it that lies within the scene.
    within: float

    @classmethod
    def of(cls, name: Any, pixels: Footprint, within: float) -> "Zone":
        rows, columns = pixels
        top, left = (int(at.min()) if at.size else 0 for at in (rows, columns))
        holds = np.zeros((rows.max(initial=0) + 1 - top, columns.max(initial=0) + 1 - left), bool)
        holds[rows - top, columns - left] = True
        return cls(name, np.s_[top : top + len(holds), left : left + holds.shape[1]], holds, within)

    def sums(self, maps: xr.Dataset) -> xr.Dataset:
        around = maps.isel(y=self.box[0], x=self.box[1])
        return around.where(xr.Variable(PLANE, self.holds)).sum(PLANE)

    def contains(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        at = np.array([rows - self.box[0].start, columns - self.box[1].start]).T
        found: Any = ((at >= 0) & (at < self.holds.shape)).all(axis=1)
        found[found] = self.holds[*at[found].T]
        return found


@dataclass(frozen=True)
class Given:
    """The zones and the reference as the user gave them, and how to read them."""

    zones: Any = None
    by: str | None = None
    reference: Any = None
    classes: Classes = None
    layer: str | None = None
    reference_layer: str | None = None
    storage_options: StorageOptions = None

    def __post_init__(self) -> None:
        needs = {"by": "zones", "classes": "reference", "reference_layer": "reference"}
        needs["layer"] = "zones" if self.reference is None else "reference"
        for name, file in needs.items():
            if getattr(self, name) is not None and getattr(self, file) is None:
                text = f"${name}= says how to read the {file}. Give {file} too, or leave it out."
                raise misuse_of(name, text)

    def read_zones(self, result: xr.Dataset) -> list[Zone] | None:
        if self.zones is None:
            return None
        if not is_mapped(result):
            raise ValueError("Zones need an image, and this result has no y and x. Leave them out.")
        features = open_features(self.zones, self.storage_options, layer=self.layer)
        by, geometry, maps = self.by, features.active_geometry_name, result["abundances"]
        if by is not None:
            if by not in features.columns:
                columns = features.columns.drop(geometry)
                raise ValueError(f"The zones have no column {by!r}. {suggest(by, columns)}")
            features = features[[by, geometry]].dissolve(by, sort=False, dropna=False)
        pixels, within = pixels_of(features, maps, whole=False), shares_within(features, maps)
        return list(map(Zone.of, features.index, pixels, within))

    def read_pairs(self, result: xr.Dataset) -> xr.Dataset | None:
        if self.reference is None:
            return None
        layer = self.reference_layer or (self.layer if self.zones is None else None)
        with renaming(layer="reference_layer"):
            return paired(result, self.reference, self.classes, layer, self.storage_options)


def areas(result: xr.Dataset, given: Given, confidence: float) -> pd.DataFrame:
    if not 0 < number("confidence", confidence) < 1:
        text = f"$confidence is a share between 0 and 1, such as 0.95, not {confidence}."
        raise misuse(text, confidence=...)
    if "changed" in result and given.reference is not None:
        text = (
            "Plots correct the cover of a date, and not a change. Give $reference= for the series."
        )
        raise misuse(text, reference=...)
    result = any_result(changes_as_cover(result) if "changed" in result else result)
    return table_of_areas(result, given.read_zones(result), given.read_pairs(result), confidence)


def changes_as_cover(events: xr.Dataset) -> xr.Dataset:
    """The changed ground as one class, beside the net change of each."""
    changed = (
        events["changed"].where(events["p_value"].notnull()).expand_dims(endmember=["changed"])
    )
    shares = xr.concat(
        [changed, events["change"]], "endmember", coords="minimal", compat="override"
    )
    return shares.transpose(..., "endmember").to_dataset(name="abundances")


def table_of_areas(
    result: xr.Dataset, zones: list[Zone] | None, pairs: xr.Dataset | None, confidence: float = 0.95
) -> pd.DataFrame:
    image = as_image(result)
    pixel = Grid.of(image["abundances"]).pixel_areas()
    maps = ground_maps(image, pixel)
    stack = [dim for dim in image["abundances"].dims if dim not in (*PLANE, "endmember")]
    parts = [maps.sum(PLANE)] if zones is None else [zone.sums(maps) for zone in zones]
    sums = xr.concat(parts, "zone").transpose("zone", *stack, "endmember").compute()
    sums = ground_seen(sums)
    if (hidden := sums["hidden"].sum()) > 0:
        warn(
            f"{percent(float(hidden / (hidden + sums['seen'].sum())))} of the ground is flagged as "
            "cloud or shadow, and counts as not seen. To count it, drop `quality` first.",
            kind="quality",
        )

    share = sums["area"] / sums["seen"].where(sums["seen"] > 0)
    added = {}
    if pairs is not None:
        added = _corrected(result, share, zones, pairs, sums["hidden"] > 0, confidence)
        share = added.pop("share")
    unit = "area_pixels" if pixel is None else "area_m2"
    table = xr.Dataset({"share": share, unit: share * sums["seen"], "seen": share, **added})
    within = xr.Variable("zone", [zone.within for zone in zones] if zones else [1])
    seen = (within * (sums["seen"] / sums["ground"])).fillna(0)
    table = table.where(seen > 0).assign(seen=seen)
    if zones is None:
        return table.isel(zone=0).to_dataframe(share.dims[1:])
    names = pd.Index([zone.name for zone in zones], name="zone", tupleize_cols=False)
    return table.assign_coords(zone=names).to_dataframe(share.dims)


def _corrected(
    result: xr.Dataset,
    mapped: xr.DataArray,
    zones: list[Zone] | None,
    pairs: xr.Dataset,
    is_overcast: xr.DataArray,
    confidence: float,
) -> dict[str, xr.DataArray]:
    """The columns that plots add or change. `mapped` is (zone, ..., endmember)."""
    names = [str(name) for name in mapped["endmember"].values]
    known = [names.index(name) for name in pairs["endmember"].values]
    if lacking := [name for name in names if name not in pairs["endmember"].values]:
        warn(f"The reference has nothing for {listed(lacking)}, whose share stays the map's own.")
    shares = mapped.values.reshape(len(mapped), -1, len(names))
    at_slice, in_zone = _places(result, zones, pairs["position"].values)
    plots = regression.SurveyPlots(
        *(pairs[name].values for name in ("estimate", "truth", "weight"))
    )

    # A stored model of an earlier release does not say how far its plots flatter it.
    optimism = result.attrs.get(
        "reference_optimism", None if "reference_plots" in result.attrs else 1
    )
    found = np.full((len(regression.Corrected._fields), *shares.shape), np.nan)
    found[0], found[-1] = shares, 0
    for index, overcast in enumerate(is_overcast.values.reshape(shares.shape[:2]).T):
        used = (at_slice == index) & ~np.isnan(plots.mapped).any(axis=1)
        used &= ~(pairs["overcast"].values & in_zone[overcast].any(axis=0))
        some = regression.SurveyPlots(*(each[used] for each in plots))
        found[:, :, index, known] = regression.corrected(
            shares[:, index, known], some, in_zone[:, used], confidence, optimism
        )
    is_seen = ~np.isnan(shares[..., 0])
    if few := np.count_nonzero(is_seen & np.isnan(found[1]).all(axis=-1)):
        warn(
            f"There is no interval where a zone or a date has under {regression.FEWEST_PLOTS} "
            f"plots: for {few} of {is_seen.sum()}. See the column `plots`."
        )
    share, low, high, counts = (mapped.copy(data=each.reshape(mapped.shape)) for each in found)
    return {
        "share": share,
        "share_low": low,
        "share_high": high,
        "mapped_share": mapped,
        "plots": counts,
    }


def _places(
    result: xr.Dataset, zones: list[Zone] | None, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each plot's slice, and (zone, plot) whether it is in each zone."""
    everywhere = np.ones((1, len(positions)), bool)
    if not is_mapped(result):
        return np.zeros_like(positions), everywhere
    at_slice, in_plane = np.divmod(positions, result.sizes["y"] * result.sizes["x"])
    if zones is None:
        return at_slice, everywhere
    rows, columns = np.divmod(in_plane, result.sizes["x"])
    return at_slice, np.array([zone.contains(rows, columns) for zone in zones])
