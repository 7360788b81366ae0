"""How GLMM's exact plans scale with workers, pixels and iterations.

python benchmarks/cluster.py
"""

import tempfile
import time

import dask
import numpy as np
from measuring import (
    THREADS,
    bytes_moved,
    cluster,
    iteration_times,
    scene,
    stored_scene,
    table,
    warm_up,
)

# One checkpoint interval. Its median leaves out the first iterations, which load the cube.
ITERATIONS = 10


def on_workers(client, cube, library, **options):
    """The seconds of an iteration, and the bytes that the workers send each other in it."""
    totals = []

    def probe():
        totals.append(bytes_moved(client))

    times = iteration_times(cube, library, ITERATIONS, probe, **options)
    return np.median(times), np.diff(totals).mean()


def workers_against_threads(folder):
    cube, library = stored_scene(folder, 512, 512, 200)
    runs = {"2 threads": (np.median(iteration_times(cube, library, ITERATIONS)), 0)}
    with cluster(2, "6GiB") as client:
        runs["2 workers"] = on_workers(client, cube, library)
        runs["2 workers, tiled"] = on_workers(client, cube, library, layout="tiled")
    with cluster(1, "12GiB") as client:
        runs["1 worker"] = on_workers(client, cube, library)
    elements = cube.size * library.sizes["endmember"]
    rows = [
        (name, f"{t:.2f}", f"{t / runs['2 threads'][0]:.2f}", f"{moved / (4 * elements):.2f}")
        for name, (t, moved) in runs.items()
    ]
    table(["", "seconds an iteration", "÷ 2 threads", "bytes moved ÷ Ψ"], rows)


def ten_times_the_pixels():
    times = {}
    for side in (256, 810):
        cube, library = scene(side, side)
        times[side] = np.median(iteration_times(cube.compute(), library, ITERATIONS))
    rows = [(f"{side}²", f"{t:.2f}", f"{t / times[256]:.1f}") for side, t in times.items()]
    table(["pixels", "seconds an iteration", "ratio"], rows)


def tasks_on_the_scheduler(client, cube, library, **options):
    counts = []

    def probe():
        time.sleep(0.1)  # for the client's releases to arrive
        counts.append(len(client.cluster.scheduler.tasks))

    iteration_times(cube, library, 50, probe, **options)
    return counts[9], counts[49], max(counts)


def graph_size(folder):
    inputs = stored_scene(folder, 128, 128, 200)
    with cluster(2, "4GiB") as client:
        rows = [
            ("no checkpoint", *tasks_on_the_scheduler(client, *inputs)),
            ("checkpoint", *tasks_on_the_scheduler(client, *inputs, checkpoint=f"{folder}/state")),
        ]
    table(["tasks on the scheduler", "iteration 10", "iteration 50", "most"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, dask.config.set(num_workers=THREADS):
        warm_up(["glmm"])
        workers_against_threads(temporary)
        ten_times_the_pixels()
        graph_size(temporary)
