"""`changes` on real forest and on simulated series, and what it and `composite` cost.

python benchmarks/series.py [forest] [simulated] [cost]
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from measuring import SHARED, table

import xglmm

SEASONS = {
    "smooth": np.sin,
    "deciduous": lambda angle: np.tanh(4 * np.sin(angle)),
    "crop": lambda angle: 2 * np.exp(4 * (np.sin(angle) - 1)) - 1,
}


def forest():
    points = xr.load_dataset(SHARED / "series" / "forest_loss.nc")

    def called_changed(seed):
        result = points["cube"].glmm.unmix(xglmm.land_library(), method="auto", seed=seed)
        return result.glmm.changes()["changed"].to_pandas().groupby(points["label"].values).mean()

    found = pd.DataFrame(map(called_changed, range(20)))
    rows = [
        (name, *(f"{share:.1%}" for share in found.agg(name))) for name in ("median", "min", "max")
    ]
    table(["called changed", *found.columns], rows)


def made_up(count, years, season, step, pixels=4000):
    """A quarter of the dates are missing and 8% hazy. Returns each step's position too."""
    random, shape = np.random.default_rng(1), (count, pixels)
    at = np.arange(count)[:, None]
    first = random.integers(count // 4, 3 * count // 4, pixels)
    waves = season(2 * np.pi * (at * years / count + random.random(pixels)))
    green = 0.6 + random.uniform(0, 0.2, pixels) * waves - step * (at >= first)
    shares = np.stack([green, 0.4 * (1 - green), 0.6 * (1 - green)], axis=-1)
    noise = random.normal(0, 0.04, shares.shape)
    shares += noise - noise.mean(axis=-1, keepdims=True)
    haze = (random.random(shape) < 0.08) * random.uniform(0.15, 0.5, shape)
    shares += haze[..., None] * ([0.1, 0.3, 0.6] - shares)
    shares[random.random(shape) < 0.25] = np.nan
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(at.ravel() * years * 365.25 / count, "D")
    variables = {"abundances": (("time", "pixel", "endmember"), shares)}
    return xr.Dataset(variables, {"time": dates}), first


def simulated():
    rows = []
    for count, years in (12, 1), (24, 1), (29, 1.3), (24, 2), (69, 3), (100, 5):
        false, found = [], []
        for season in SEASONS.values():
            false.append(
                float(made_up(count, years, season, 0)[0].glmm.changes()["changed"].mean())
            )
            series, first = made_up(count, years, season, 0.3)
            events = series.glmm.changes().compute()
            is_between = (series["time"] < events["date"]) != (np.arange(count)[:, None] < first)
            apart = (is_between & series["abundances"][..., 0].notnull()).sum("time")
            found.append(float((events["changed"] & (apart <= 1)).mean()))
        rows.append((count, years, f"{max(false):.1%}", f"{min(found):.0%}"))
    table(["dates", "years", "no change, called changed", "a step of 0.3, found and dated"], rows)


def cost(side=2048):
    rows = []
    for count in 25, 100:
        with tempfile.TemporaryDirectory() as folder:
            shape, chunks = (count, side, side, 4), (1, 1024, 1024, 4)
            shares = da.random.default_rng(0).random(shape, np.float32, chunks=chunks)
            dates = pd.date_range("2020-01-01", periods=count, freq="10D")
            variables = {"abundances": (("time", "y", "x", "endmember"), shares / 2)}
            xr.Dataset(variables, {"time": dates}).to_zarr(f"{folder}/in.zarr", consolidated=False)
            jobs = ("read", "composite", "changes")
            runs = [
                subprocess.check_output([sys.executable, __file__, "job", job, folder])
                for job in jobs
            ]
        (read, _), *others = (map(float, run.split()) for run in runs)
        cells = [
            f"{seconds:.0f} s, {seconds / read:.1f}×, {peak:.1f} GiB" for seconds, peak in others
        ]
        rows.append((count, f"{read:.1f} s", *cells))
    table(["dates", "reading", "`composite`", "`changes`"], rows)


def job(name, folder):
    """In a process of its own, so that the peak is its own."""
    series = xr.open_zarr(f"{folder}/in.zarr", consolidated=False)
    small = series.isel(y=[0], x=[0]).compute()
    small.glmm.changes().compute(), small.glmm.composite("MS").compute()  # compiles the kernels
    start = time.perf_counter()
    if name == "read":
        series["abundances"].data.max().compute()
    elif name == "composite":
        series.glmm.composite("MS", store=f"{folder}/monthly.zarr")
    else:
        series.glmm.changes(store=f"{folder}/changes.zarr")
    print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xglmm.UnmixingWarning)
    if sys.argv[1:2] == ["job"]:
        job(*sys.argv[2:])
    else:
        for section in sys.argv[1:] or ["forest", "simulated", "cost"]:
            globals()[section]()
