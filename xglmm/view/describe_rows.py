"""The rows that the descriptions of cubes, libraries and results share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xglmm import _wording as wording
from xglmm._messages import listed
from xglmm.cube.grid import Grid

Rows = Iterator[tuple[str, str]]


def grid_rows(maps: xr.DataArray, layers: str) -> Rows:
    ground = Grid.of(maps)
    stack = {dim: size for dim, size in maps.sizes.items() if dim not in ("y", "x", layers)}
    yield "scene", wording.extent(ground.rows, ground.columns, stack)
    yield "grid", str(ground)
    if ground.crs:
        x, y = ground.corners
        yield "bounds", f"x {span(x, digits=10)}, y {span(y, digits=10)}"


def band_rows(data: xr.DataArray | xr.Dataset, not_good: str) -> Rows:
    text = f"{data.sizes['band']:,}"
    if "good_band" in data.coords and (bad := np.count_nonzero(~data["good_band"].values)):
        text += f", of which {bad:,} {not_good}"
    yield "bands", text
    if "wavelength" in data.coords:
        wavelengths = data["wavelength"].values
        order = "" if (np.diff(wavelengths) > 0).all() else ", not in rising order"
        yield "wavelengths", f"{span(wavelengths)} nm{order}"
    else:
        yield "wavelengths", "none"
    if "fwhm" in data.coords:
        yield "FWHM", f"{span(data['fwhm'].values, digits=3)} nm"
    if "band" in data.coords and data["band"].dtype.kind in "OUT":
        yield "band labels", listed(data["band"].values)


def endmember_names(data: xr.DataArray | xr.Dataset) -> str:
    return f"{data.sizes['endmember']:,}: {listed(data['endmember'].values)}"


def span(values: Any, digits: int = 6) -> str:
    known = np.asarray(values, float)[np.isfinite(values)]
    ends = (known.min(), known.max()) if known.size else ()
    texts = (f"{float(f'{end:.{digits}g}'):.15g}" for end in ends)
    return " to ".join(dict.fromkeys(texts)) or "unknown"
