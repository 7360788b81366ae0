"""Speed and memory on two threads, in yardsticks Y: the bare DCT of 800 planes of 512 × 512.

python benchmarks/speed.py [SECTION ...]

The sections are methods, gaps, growth, memory and compiling. `methods` needs scikit-learn.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import dask
import numpy as np
import rivals
import xarray as xr
from measuring import THREADS, bare_transform, iteration_times, scene, seconds, stored_scene, table

import xglmm

ITERATIVE = {
    "`glmm`": {},
    "`glmm`, `band_groups=8`": {"band_groups": 8},
    "`elmm`": {"method": "elmm"},
    "`plmm`": {"method": "plmm"},
}


def best(function, *arguments, **keywords):
    """Of three runs, the first of which may load kernels."""
    return min(seconds(function, *arguments, **keywords) for _ in range(3))


def as_classes(library, members=100):
    """So many members round each spectrum."""
    values = np.repeat(library.values, members, axis=1)
    drift = np.random.default_rng(0).normal(0, 0.1 / np.sqrt(len(values)), values.shape)
    names = np.repeat(library["endmember"].values, members)
    coords = {"wavelength": library["wavelength"], "endmember": names}
    return xr.DataArray(values * np.exp(drift.cumsum(axis=0)), coords, ("band", "endmember"))


def unmixed(cube, library, method):
    xglmm.unmix(cube, library, method=method)[["abundances", "rmse", "quality"]].compute()


def predicted(model, cube):
    model.predict(cube)[["abundances", "abundance_std", "rmse", "quality"]].compute()


def methods(folder):
    cube, library = scene()
    cube, classes = cube.compute(), as_classes(library)
    wide, few = stored_scene(folder, 2048, 2048, 10)
    to_zarr = {"store": Path(folder, "out.zarr"), "overwrite": True}
    cover, of_few = (
        xglmm.fit(*pair, method="cover") for pair in ((cube, classes), (wide, as_classes(few)))
    )
    bare, times = bare_transform(), {}
    for method in ("bayes", "fcls"):
        times[f"`{method}`, 512×512×200 in memory"] = best(unmixed, cube, library, method)
        times[f"`{method}`, 2048×2048×10, Zarr to Zarr"] = best(
            xglmm.unmix, wide, few, method=method, **to_zarr
        )
    times["`cover`'s `predict`, 2048×2048×10, Zarr to Zarr"] = best(of_few.predict, wide, **to_zarr)
    times["`cover`'s `predict`, 512×512×200 in memory"] = ours = best(predicted, cover, cube)
    times["`cover`'s `fit`, 400 members, 200 bands"] = best(
        xglmm.fit, cube, classes, method="cover"
    )
    iteration_times(cube[:64, :64], library, 2)
    for name, options in ITERATIVE.items():
        mean = iteration_times(cube, library, 20, **options).mean()
        times[f"{name}, an iteration at 512×512×200"] = mean
    rows = {"The yardstick": bare, **times}.items()
    table(["", "seconds", "Y"], [(name, f"{t:.2f}", f"{t / bare:.2f}") for name, t in rows])
    _against_rivals(cube, classes, ours)


def _against_rivals(cube, classes, ours):
    """Their cost is the same for each pixel, so they are timed on some, and scaled up."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.kernel_ridge import KernelRidge

    pixels, members = cube.values.reshape(-1, cube.sizes["band"]), classes.values.T
    numbers = np.unique(classes["endmember"].values, return_inverse=True)[1]
    some = pixels[:1000].astype(float)
    # SciPy's solver takes one thread, so it is credited with a perfect second.
    each = {"Monte Carlo unmixing": seconds(rivals.monte_carlo, some, members, numbers) / 1000 / 2}
    for regressor in (
        KernelRidge(kernel="rbf"),
        RandomForestRegressor(max_features="sqrt", n_jobs=2),
    ):
        regressor.fit(*rivals.mixtures(members, numbers))
        name = f"scikit-learn's `{type(regressor).__name__}`"
        each[name] = best(regressor.predict, pixels[:20_000]) / 20_000
    ours /= len(pixels)
    rows = [(n, f"{1e6 * t:.1f}", f"{t / ours:.1f}") for n, t in {"`cover`": ours, **each}.items()]
    table(["at 200 bands", "µs a pixel", "÷ `cover`"], rows)


def gaps(_):
    """At 256 × 256 × 200. Each figure is over that of the whole cube."""
    cube, library = scene(256, 256)
    cube, random = cube.compute(), np.random.default_rng(0)
    y, x, band = np.indices(cube.shape, sparse=True)
    kinds = {
        "a cloud over 20%": (y - 128) ** 2 + (x - 128) ** 2 < 65**2,
        "10% of the pixels": random.random((256, 256, 1)) < 0.1,
        "1% of the values": random.random(cube.shape) < 0.01,
        "a striped band": (x % 8 == 0) & (band == 50),
    }
    cubes = [cube, *(cube.copy(data=np.where(gap, np.nan, cube)) for gap in kinds.values())]
    cover = xglmm.fit(cube, as_classes(library), method="cover")
    runs = {
        "`fcls`": lambda c: best(unmixed, c, library, "fcls"),
        "`bayes`": lambda c: best(unmixed, c, library, "bayes"),
        "`cover`'s `predict`": lambda c: best(predicted, cover, c),
        "`glmm`, an iteration": lambda c: np.median(iteration_times(c, library, 8)),
        "`elmm`, an iteration": lambda c: np.median(iteration_times(c, library, 8, method="elmm")),
    }
    times = ((name, np.array(list(map(run, cubes)))) for name, run in runs.items())
    table(["missing", *kinds], ((n, *(f"{r:.1f}" for r in t[1:] / t[0])) for n, t in times))


def growth(_):
    """Each figure is over that at 256 × 256 × 100 with three endmembers."""
    cases = {
        "": (256, 100, 3),
        "10 endmembers": (256, 100, 10),
        "30 endmembers": (256, 100, 30),
        "4× the bands": (256, 400, 3),
        "4× the pixels": (512, 100, 3),
    }
    rows = {}
    for side, bands, count in cases.values():
        drift = np.random.default_rng(0).normal(0, 0.8 / np.sqrt(bands), (bands, count))
        coords = {"wavelength": ("band", np.linspace(400, 2500, bands))}
        library = xr.DataArray(0.3 * np.exp(drift.cumsum(axis=0)), coords, ("band", "endmember"))
        library["endmember"] = [f"material {k}" for k in range(count)]
        cube = xglmm.synthetic.dc1(library, shape=(side, side))["cube"].compute()
        cover = xglmm.fit(cube, as_classes(library, 10), method="cover")
        times = {
            "`fcls`": best(unmixed, cube, library, "fcls"),
            "`bayes`": min(seconds(unmixed, cube, library, "bayes") for _ in range(2)),
            "`cover`'s `predict`": best(predicted, cover, cube),
            "`glmm`, an iteration": np.median(iteration_times(cube, library, 4)),
        }
        for name, taken in times.items():
            rows.setdefault(name, []).append(taken)
    table(list(cases), ((n, *(f"{t / row[0]:.1f}" for t in row[1:])) for n, row in rows.items()))


def _in_a_fresh_process(code, **environment):
    start = "import time, warnings, xglmm; warnings.simplefilter('ignore');"
    command = [sys.executable, "-c", start + code]
    return float(subprocess.check_output(command, env=os.environ | environment))


def memory(folder):
    """The peak of a process that reads 512 × 512 × 200 from Zarr and unmixes it."""
    path = stored_scene(folder)[0].encoding["source"]
    code = (
        f"xglmm.unmix(xglmm.open_cube({path!r}), xglmm.synthetic.analytic_spectra(4, 200),"
        "method={!r}, max_iter=3);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    peaks = {m: _in_a_fresh_process(code.format(m)) / 2**20 for m in ("fcls", "bayes", "glmm")}
    table(["peak, GiB", *peaks], [["", *(f"{peak:.2f}" for peak in peaks.values())]])


def compiling(folder):
    """The first call, with an empty cache."""
    code = (
        "scene = xglmm.synthetic.dc1(shape=(20, 20)).compute(); start = time.perf_counter();"
        "xglmm.unmix(scene['cube'], scene['endmembers'], method={!r}, max_iter=2);"
        "print(time.perf_counter() - start)"
    )
    times = {
        method: _in_a_fresh_process(code.format(method), NUMBA_CACHE_DIR=f"{folder}/{method}")
        for method in ("fcls", "bayes", "glmm")
    }
    table(["first call, s", *times], [["", *(f"{t:.1f}" for t in times.values())]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", xglmm.UnmixingWarning)
    with dask.config.set(num_workers=THREADS), tempfile.TemporaryDirectory() as scratch:
        for section in sys.argv[1:] or ["methods", "gaps", "growth", "memory", "compiling"]:
            globals()[section](scratch)
