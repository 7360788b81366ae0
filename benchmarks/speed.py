"""Speed and memory on two threads, in yardsticks Y: the bare DCT of 800 planes of 512 × 512.

python benchmarks/speed.py [SECTION ...]

The sections are headline, methods, gaps, growth and memory. The first two need the extra `peers`.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import dask
import numpy as np
import peers
import rivals
import xarray as xr
from measuring import THREADS, bare_transform, iteration_times, scene, seconds, stored_scene, table
from threadpoolctl import threadpool_limits

import xglmm

ITERATIVE = {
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


def paired(measure, yardstick, rounds=5):
    """The median seconds of `measure`, and its median ratio to the runs of `yardstick` around it.

    A shared machine's speed drifts, so only times that were taken side by side are compared.
    """
    times, units = [], [yardstick()]
    for _ in range(rounds):
        times.append(measure())
        units.append(yardstick())
    around = np.add(units[:-1], units[1:]) / 2
    return np.median(times), np.median(times / around)


def timer(function, *arguments, **keywords):
    return partial(seconds, function, *arguments, **keywords)


def headline(folder):
    rows = [*_large_cubes(folder), *_first_calls(folder), *_against_peers()]
    table(["", "time", "ratio"], ((n, f"{t:.2f} s", f"{r:.2f}{u}") for n, t, r, u in rows))


def _large_cubes(folder):
    wide, few = stored_scene(folder, 2048, 2048, 10)
    to_zarr = {"store": Path(folder, "out.zarr"), "overwrite": True}
    cover = xglmm.fit(wide, as_classes(few), method="cover")
    cube, library = scene()
    cube, empty = cube.compute(), np.random.default_rng(0).random((512, 512, 1)) < 0.1
    gapped = cube.copy(data=np.where(empty, np.nan, cube))

    def iteration(cube):
        return lambda: iteration_times(cube, library, 20).mean()

    yield "Y", bare_transform(), 1, " Y"
    for name, measure in {
        "`cover`'s `predict`, 2048×2048×10, Zarr to Zarr": timer(cover.predict, wide, **to_zarr),
        "`bayes`, the same": timer(xglmm.unmix, wide, few, method="bayes", **to_zarr),
        "`fcls`, the same": timer(xglmm.unmix, wide, few, method="fcls", **to_zarr),
    }.items():
        yield name, *paired(measure, bare_transform), " Y"
    yield "GLMM's iteration at 512×512×200", *paired(iteration(cube), bare_transform, 3), " Y"
    name = "The same, a tenth of the pixels empty"
    yield name, *paired(iteration(gapped), iteration(cube), 1), "× that"


def _first_calls(folder):
    def taken(*arguments, cache):
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        command = [sys.executable, *arguments]
        return seconds(subprocess.run, command, env=environment, check=True, capture_output=True)

    demo = partial(taken, "-m", "xglmm", "demo", f"{folder}/demo.zarr", "--overwrite")
    imports = partial(taken, "-c", "import xarray, dask.array", cache=folder)
    first = paired(lambda: demo(cache=tempfile.mkdtemp(dir=folder)), imports, 3)
    yield "`xglmm demo`, with an empty cache", *first, "× the imports"
    demo(cache=folder)
    second = paired(partial(demo, cache=folder), imports)
    yield "`xglmm demo`, the second time", *second, "× the imports"


def _against_peers():
    """A million pixels of Landsat's six bands, on one thread. The slow ones are timed on fewer."""
    land = xglmm.land_library().glmm.resample([482, 561, 655, 865, 1609, 2201])
    means = land.sel(endmember=["green", "dry", "bare"])
    means = xr.DataArray(means.values, {"wavelength": means["wavelength"]}, means.dims)
    cube = xglmm.synthetic.dc1(means, shape=(1024, 1024))["cube"].compute()
    cover, image = xglmm.fit(cube, land, method="cover"), cube.transpose("band", ...).values.copy()
    pixels = cube.values.reshape(-1, 6)
    ours = {
        "`cover`'s `predict`": timer(lambda: cover.predict(cube)["abundances"].compute()),
        "`fcls`": timer(unmixed, cube, means, "fcls"),
    }
    theirs = {
        "`fractionalcover3`, 1024×1024×6, one thread": timer(peers.fractionalcover3, image),
        # It is given two rows of these.
        "`fractional-cover`, the same": lambda: (
            64 * seconds(peers.fractional_cover, pixels[:8192, 1:])
        ),
        "`pysptools`, the same": lambda: (
            1024 * seconds(peers.pysptools, pixels[:1024], means.values)
        ),
    }
    with dask.config.set(scheduler="sync"), threadpool_limits(1):
        for name, measure in theirs.items():
            own = "`fcls`" if "pysptools" in name else "`cover`'s `predict`"
            yield name, *paired(measure, ours[own]), f"× {own}"


def methods(_):
    cube, library = scene()
    cube, classes = cube.compute(), as_classes(library)
    cover, bare = xglmm.fit(cube, classes, method="cover"), bare_transform()
    times = {f"`{m}`": best(unmixed, cube, library, m) for m in ("fcls", "bayes", "glmm")}
    times["`cover`'s `fit`, 400 members"] = best(xglmm.fit, cube, classes, method="cover")
    times["`cover`'s `predict`"] = ours = best(predicted, cover, cube)
    for name, options in ITERATIVE.items():
        times[f"{name}, an iteration"] = iteration_times(cube, library, 20, **options).mean()
    rows = [(name, f"{t:.2f}", f"{t / bare:.2f}") for name, t in times.items()]
    table(["512×512×200 in memory", "seconds", "Y"], rows)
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


def _in_a_fresh_process(code):
    start = "import time, warnings, xglmm; warnings.simplefilter('ignore');"
    command = [sys.executable, "-c", start + code]
    return float(subprocess.check_output(command))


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


if __name__ == "__main__":
    warnings.simplefilter("ignore", xglmm.UnmixingWarning)
    with dask.config.set(num_workers=THREADS), tempfile.TemporaryDirectory() as scratch:
        for section in sys.argv[1:] or ["headline", "methods", "gaps", "growth", "memory"]:
            globals()[section](scratch)
