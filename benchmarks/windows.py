"""Fitting once, and predicting in windows. It needs 15 GB of temporary disk.

python benchmarks/windows.py [--tiny] [SECTION ...]

The sections are accuracy, corner, tile, emit, dates, workers and scheduler.
With --tiny the scenes are small, which only shows that the script runs.
"""

import multiprocessing
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import rasterio
import xarray as xr
from affine import Affine
from measuring import (
    SHARED,
    THREADS,
    bytes_moved,
    cluster,
    peak_memory,
    repeated_scene,
    scene,
    seconds,
    table,
)
from projection import project
from seams import accuracy

import xglmm
from xglmm.storage.scratch import Scratch

SHRINK = 16 if "--tiny" in sys.argv else 1


def corner(folder):
    """100 × 100 pixels of a cube of 50,000 × 50,000, from opening the store."""
    rows = []
    for method, bands, side in (("bayes", 10, 500), ("glmm", 200 // SHRINK, 250)):
        path, library = repeated_scene(folder, (50_000, 50_000, bands), side)
        model = xglmm.fit(scene(64, 64, bands)[0], library, method=method)
        start = time.perf_counter()
        part = model.predict(xglmm.open_cube(path))["abundances"][:100, :100]
        graph, solve = time.perf_counter() - start, seconds(part.compute)
        rows.append((method, bands, *(f"{t:.1f}" for t in (graph, solve, graph + solve))))
    table(["method", "bands", "open and graph, s", "compute, s", "in all, s"], rows)


def tile(folder):
    """A whole Sentinel-2 tile of ten COGs, with the library of land. It repeats a real scene."""
    side = 10_980 // SHRINK
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(_write_tile, Path(folder, "tile"), side).result()
    with peak_memory() as peak:
        start = time.perf_counter()
        cube = xglmm.open_cube(Path(folder, "tile"), sensor="sentinel-2", scale=1e-4, offset=0)
        cube.glmm.unmix(xglmm.land_library(), method="auto", store=Path(folder, "out.zarr"))
    row = "10 COGs", cube.shape, f"{time.perf_counter() - start:.0f}", f"{peak[0] / 2**30:.2f}"
    table(["", "cube", "seconds", "peak, GiB"], [row])


def _write_tile(folder, side):
    folder.mkdir()
    real = xglmm.open_cube(SHARED / "sentinel2" / "scene.tif", sensor="sentinel-2").compute()
    for band in real.transpose("band", ...):
        step = 1 if band["band"] in ("B02", "B03", "B04", "B08") else 2
        counts = (1e4 * band.fillna(0).values[::step, ::step]).clip(1).astype(np.uint16)
        size = side // step
        path = folder / f"T21MXT_20240601T140051_{band['band'].item()}_{10 * step}m.tif"
        place = "EPSG:32721", Affine(10 * step, 0, 6e5, 0, -10 * step, 98e5)
        with rasterio.open(path, "w", "COG", size, size, 1, *place, "uint16", nodata=0) as file:
            file.write(np.pad(counts, [(0, size - n) for n in counts.shape], "symmetric"), 1)


def emit(folder):
    """A scene of EMIT's size by GLMM. Its memory does not depend on the number of iterations."""
    shape = (1280 // SHRINK, 1242 // SHRINK, 285)
    path, library = repeated_scene(folder, shape, 256 // SHRINK)
    cube, store = xglmm.open_cube(path), Path(folder, "out.zarr")
    with peak_memory() as peak, mock.patch.object(Scratch, "find", wraps=Scratch.find) as scratch:
        start = time.perf_counter()
        model = xglmm.fit(cube, library, max_iter=3, tol=0)
        fit = time.perf_counter() - start
        result = model.predict(cube, store=store)
        predict = time.perf_counter() - start - fit
    row = {
        "cube": " × ".join(map(str, cube.shape)),
        "method": model.method,
        "iterations": result.sizes["iteration"],
        "window, halo": f"{result.attrs['window']}, {result.attrs['halo']}",
        "fit, s": f"{fit:.0f}",
        "predict, s": f"{predict:.0f}",
        "peak, GiB": f"{peak[0] / 2**30:.2f}",
        "scratch": "some" if scratch.called else "none",
    }
    table(list(row), [row.values()])


def dates(folder):
    """32 dates of 128 × 128 by bayes, against the same pixels as one scene."""
    side = 128 // min(SHRINK, 4)
    whole, library = scene(32 * side, side, 30)
    whole = whole.compute()
    values, coords = whole.values.reshape(32, side, side, -1), {"wavelength": whole["wavelength"]}
    stack = xr.DataArray(values, coords, ("time", *whole.dims))

    def by_unmix(cube):
        xglmm.unmix(cube, library, method="bayes")["abundances"].compute()

    def by_a_model(cube):
        xglmm.fit(cube, library, method="bayes").predict(cube)["abundances"].compute()

    def rows(scheduler):
        by_unmix(stack[:2])  # loads the kernels
        for name, run in (("unmix", by_unmix), ("fit and predict", by_a_model)):
            one, many = seconds(run, whole), seconds(run, stack)
            yield scheduler, name, f"{one:.1f}", f"{many:.1f}", f"{many / one:.2f}"

    found = list(rows("2 threads"))
    with cluster(2, "4GiB"):
        found += rows("2 workers")
    table(["on", "by", "one scene, s", "32 dates, s", "ratio"], found)


def workers(folder):
    """One worker against two, on 36 windows of GLMM, from Zarr to Zarr."""
    side = 128 // min(SHRINK, 8)
    path, library = repeated_scene(folder, (6 * side, 6 * side, 60), side)
    cube = xglmm.open_cube(path)
    model, rows = xglmm.fit(cube, library, max_iter=5, tol=0), []
    for count in (1, 2):
        with cluster(count, "4GiB") as client:
            small = cube[:16, :16].compute()
            client.run(lambda small=small: model.predict(small).compute(scheduler="sync").sizes)
            taken = seconds(model.predict, cube, window=side, store=Path(folder, f"{count}.zarr"))
            rows.append((count, taken, bytes_moved(client)))
    table(
        ["workers", "seconds", "speed-up", "kB between workers", "kB of one window's pixels"],
        [
            (
                count,
                f"{t:.1f}",
                f"{rows[0][1] / t:.2f}",
                moved // 1000,
                cube[:side, :side].nbytes // 1000,
            )
            for count, t, moved in rows
        ],
    )


SECTIONS = {
    "accuracy": lambda _: accuracy(),
    **{section.__name__: section for section in (corner, tile, emit, dates, workers)},
    "scheduler": lambda folder: project(folder, SHRINK),
}


def run(name):
    print(f"## {name}\n", flush=True)
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=THREADS):
        warnings.simplefilter("ignore", xglmm.UnmixingWarning)
        SECTIONS[name](folder)


if __name__ == "__main__":
    for chosen in [name for name in sys.argv[1:] if name != "--tiny"] or SECTIONS:
        # In a process of its own, so that each peak of memory is the section's.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(run, chosen).result()
