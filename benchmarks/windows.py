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
import xarray as xr
from measuring import (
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
    """A whole Sentinel-2 tile in uint16, by bayes."""
    shape = (10_980 // SHRINK, 10_980 // SHRINK, 10)
    _zarr_to_zarr(folder, *repeated_scene(folder, shape, 1098 // SHRINK, True), method="bayes")


def emit(folder):
    """A scene of EMIT's size by GLMM. Its memory does not depend on the number of iterations."""
    shape = (1280 // SHRINK, 1242 // SHRINK, 285)
    _zarr_to_zarr(folder, *repeated_scene(folder, shape, 256 // SHRINK), max_iter=3, tol=0)


def _zarr_to_zarr(folder, path, library, **options):
    cube, store = xglmm.open_cube(path), Path(folder, "out.zarr")
    with peak_memory() as peak, mock.patch.object(Scratch, "find", wraps=Scratch.find) as scratch:
        start = time.perf_counter()
        model = xglmm.fit(cube, library, **options)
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
