"""What the benchmarks share: the scene, the yardstick, and probes for time and memory."""

import argparse
import itertools
import os
import tempfile
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import scipy.fft
import xarray as xr
import zarr
from distributed import Client, LocalCluster

import xglmm
from xglmm.methods import METHODS
from xglmm.methods.method import solver_of

THREADS = 2
EMIT = (1280, 1242, 285)
SHARED = Path(os.environ.get("XGLMM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def scene(rows=512, columns=512, bands=200):
    """A lazy DC1 cube at 30 dB, and its four endmembers."""
    library = xglmm.synthetic.analytic_spectra(4, bands)
    return xglmm.synthetic.dc1(library, shape=(rows, columns))["cube"], library


def stored_scene(folder, *shape):
    """The same, read from Zarr."""
    cube, library = scene(*shape)
    path = Path(folder, "cube-" + "-".join(map(str, cube.shape)) + ".zarr")
    if not path.exists():
        xr.Dataset({"cube": cube.drop_vars("band", errors="ignore")}).to_zarr(
            path, consolidated=False
        )
    return xglmm.open_cube(path), library


def repeated_scene(folder, shape, side, packed=False):
    """A Zarr cube (..., y, x, band) of any size, whose chunks are all links to one DC1 scene.

    A `packed` one is in uint16, as Sentinel-2 is.
    """
    *stack, rows, columns, bands = shape
    tile, library = scene(side, side, bands)
    values, attrs = tile.values, {"wavelength": tile["wavelength"].values.tolist()}
    if packed:
        values = (1e4 * values + 1000).clip(1).astype(np.uint16)
        attrs |= {"scale_factor": 1e-4, "add_offset": -0.1}
    path = Path(tempfile.mkdtemp(dir=folder), "cube.zarr")
    array = zarr.create_group(path).create_array(
        "cube",
        shape=shape,
        chunks=(*(1 for _ in stack), side, side, bands),
        dtype=values.dtype,
        attributes=attrs,
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=("time", "y", "x", "band")[-len(shape) :],
    )
    array.blocks[(0,) * len(shape)] = values[(None,) * len(stack)][..., :rows, :columns, :]
    first, *others = (
        path / "cube" / array.metadata.encode_chunk_key(at) for at in np.ndindex(array.cdata_shape)
    )
    for other in others:
        other.hardlink_to(first)
    return path, library


def warm_up(methods=METHODS):
    """Compile, or load what is compiled, in every thread or worker."""
    cube, library = scene(64, 64, 200)
    for method in methods:
        xglmm.unmix(cube.compute(), library, method=method, max_iter=2, tol=0)


def seconds(function, *arguments, **keywords):
    start = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - start


def bare_transform(planes=800, side=512):
    """The seconds that two threads take for a DCT of each plane, there and back: best of three."""
    stack = np.random.default_rng(0).random((planes, side, side), np.float32)

    def there_and_back(part):
        for plane in part:
            scipy.fft.idctn(scipy.fft.dctn(plane))

    with ThreadPoolExecutor(THREADS) as pool:
        parts = np.array_split(stack, THREADS)
        return min(seconds(lambda: list(pool.map(there_and_back, parts))) for _ in range(3))


def iteration_times(cube, library, iterations, probe=None, **options):
    """The seconds of each whole iteration of a run. `probe` is called after each."""
    model, times = solver_of(options.get("method", "glmm")), []
    step = model.step

    def timed(*arguments):
        start = time.perf_counter()
        outcome = step(*arguments)
        times.append(time.perf_counter() - start)
        if probe:
            probe()
        return outcome

    with mock.patch.object(model, "step", timed):
        xglmm.unmix(cube, library, max_iter=iterations, tol=0, progress=False, **options)
    return np.array(times)


@contextmanager
def peak_memory():
    """Yields a list that comes to hold the peak resident bytes of this process and its children."""
    peak, done = [0], threading.Event()

    def watch():
        me = psutil.Process()
        while not done.wait(0.02):
            with suppress(psutil.NoSuchProcess):
                family = [me, *me.children(recursive=True)]
                peak[0] = max(peak[0], sum(process.memory_info().rss for process in family))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


@contextmanager
def cluster(workers, memory_limit):
    """One-thread worker processes on loopback."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    sizes = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": memory_limit}
    with LocalCluster(**sizes, **local) as running, Client(running) as client:
        yield client


def bytes_moved(client):
    """What its workers have sent each other so far."""

    def received(dask_worker):
        return sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log)

    return sum(client.run(received).values())


def table(header, rows):
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def run_sections(description, parts, *options):
    """Call those of the `parts` that the command names, or all. Each gets the parsed arguments."""
    sections = {part.__name__.replace("_", "-"): part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; by default all")
    parser.add_argument("--tiny", action="store_true")
    for option in options:
        parser.add_argument(option)
    given = parser.parse_args()
    warnings.simplefilter("ignore", xglmm.UnmixingWarning)
    for section in given.sections or sections:
        print(f"## {section}\n")
        sections[section](given)
