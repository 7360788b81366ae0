"""Small results that no solver made, and the ways to store them."""

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401
import xarray as xr

from xglmm.scheduler import Scheduler
from xglmm.storage.destination import Destination
from xglmm.storage.draft import Draft, write_group
from xglmm.storage.reading import RESULT

SERIAL = Scheduler(1, 2**30)
CHUNKS = {"abundances": (1, 4, 8, 2), "quality": (1, 4, 8)}


def dated(*days):
    """Two windows a date, of which the first has no data. A day always has the same values."""
    values = np.stack([np.random.default_rng(int(day)).random((6, 5, 2), "f4") for day in days])
    values[:, :4] = np.nan
    quality = np.where(np.isnan(values[..., 0]), 1, 4 * (values[..., 0] > 0.5)).astype("u1")
    flags = {"flag_masks": np.array([1, 4], "u1"), "flag_meanings": "no_data novel"}
    variables = {
        "abundances": (("time", "y", "x", "endmember"), values),
        "quality": (("time", "y", "x"), quality, flags),
    }
    coords = {
        "time": pd.Timestamp("2024") + pd.to_timedelta(list(days), "D"),
        "y": 5e6 - 30 * np.arange(6),
        "x": 4e5 + 30 * np.arange(5),
        "endmember": ["soil", "草"],
        "wavelength": ("band", [450.0, 550, 650]),
        "scene": ("time", [f"day {day}" for day in days]),
    }
    return xr.Dataset(variables, coords, {"model_id": "abc"}).rio.write_crs(32633)


def windows(result):
    return {
        f"{date}/{row}": {"time": slice(date, date + 1), "y": slice(row, row + 4)}
        for date in range(result.sizes["time"])
        for row in (0, 4)
    }


def put(writer, result, key, region):
    part = result.isel(region)
    names = () if part["abundances"].isnull().all() else CHUNKS
    writer.put(key, region, ((name, part[name].values) for name in names), {"seen": key})


def claimed(place, overwrite=False, zarr_format=3, append=False, scheduler=SERIAL):
    return Destination.claimed(place, RESULT, scheduler, overwrite, zarr_format, append)


def at_once(place, result, **options):
    with claimed(place, **options) as store:
        return write_group(store, result)


def in_windows(place, result, append_dim=None, zarr_format=3, iterations=2, overwrite=False):
    with claimed(place, overwrite, zarr_format, bool(append_dim)) as store:
        draft = Draft(store, result, CHUNKS, "run 1", append_dim)
        for key, region in windows(result).items():
            if key not in draft.done:
                put(draft.writer, result, key, region)
        objective = ("time", "iteration"), np.ones((result.sizes["time"], iterations))
        small = xr.Dataset({"objective": objective}, {"iteration": np.arange(iterations) + 1})
        return draft.commit((small if iterations else xr.Dataset()).assign_attrs(converged=1))
