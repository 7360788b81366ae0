"""Two processes write one store at once; and what the checks on stores cost.

python benchmarks/races.py races [--count 100]
python benchmarks/races.py cost [--side 512]
"""

import argparse
import logging
import multiprocessing
import os
import random
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from contextlib import ExitStack, contextmanager
from itertools import product
from unittest import mock

import numpy as np
import s3fs
import xarray as xr
from measuring import seconds, stored_scene, table, warm_up
from moto.server import ThreadedMotoServer

import xglmm
from xglmm.storage import chunks, claim
from xglmm.storage.destination import Destination
from xglmm.storage.draft import Draft
from xglmm.storage.identity import Identity
from xglmm.storage.location import Location
from xglmm.storage.reading import StoredGroup
from xglmm.storage.writer import Writer

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

EARLIER, WRITERS = 0, (1, 2)
MAPS = ["abundances", "rmse"]
COUNTS = ["Races", "One refused as busy", "One refused as too late", "Both wrote, in turn"]
FAULTS = ["Other errors", "Partial", "Lost", "Files left"]


def unmix(seed, layout, **options):
    """Each seed has a scene of its own, so a mixture of two runs equals neither."""
    scene = xglmm.synthetic.dc0(xglmm.synthetic.analytic_spectra(3, 12), shape=(32, 32), seed=seed)
    inputs = scene["cube"].compute(), scene["endmembers"]
    plan = {"layout": "windows", "window": 16} if layout == "windows" else {}
    return xglmm.unmix(*inputs, method="fcls", progress=False, **plan, **options)


def writer(seed, pipe):
    """A process that takes part in many races, since it would take seconds to start for each."""
    warnings.simplefilter("ignore")
    while order := pipe.recv():
        delay, layout, options = order
        time.sleep(delay)
        try:
            unmix(seed, layout, variables=MAPS, **options)
            pipe.send("wrote")
        except Exception as error:
            known = {"busy": "is being written by another run", "late": "holds a result already"}
            pipe.send(next((key for key in known if known[key] in str(error)), repr(error)))


@contextmanager
def writers():
    context, pipes = multiprocessing.get_context("spawn"), []
    with ExitStack() as stack:
        for seed in WRITERS:
            ours, theirs = context.Pipe()
            process = context.Process(target=writer, args=(seed, theirs), daemon=True)
            process.start()
            stack.callback(process.join)
            stack.callback(ours.send, None)
            pipes.append(ours)
        yield pipes


@contextmanager
def bucket():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    options = {"key": "dummy-key", "secret": "dummy-secret", "endpoint_url": endpoint}
    s3fs.S3FileSystem(**options).mkdir("races")
    try:
        yield options
    finally:
        server.stop()


def held(opener, url, options, answers):
    """The seed whose result a reader gets, "partial" if it is nobody's, or the reader's error."""
    try:
        found = opener(url, storage_options=options)[MAPS].compute(scheduler="sync")
    except (OSError, ValueError) as error:
        return error
    for seed, answer in answers.items():
        if all(np.allclose(found[name], answer[name], atol=1e-5) for name in MAPS):
            return seed
    return "partial"


def race(pipes, url, options, overwrite, duration, answers, chance):
    """What happened, as names from COUNTS and FAULTS."""
    store = {"store": url, "storage_options": options, "overwrite": overwrite}
    if overwrite:
        unmix(EARLIER, "auto", variables=MAPS, **store)
    # From a dead heat to a start just after the other's end, with most of them close.
    delays = chance.sample([0, 1.5 * duration * chance.random() ** 2], 2)
    for pipe, delay in zip(pipes, delays, strict=True):
        pipe.send((delay, chance.choice(["auto", "windows"]), store))
    time.sleep(chance.uniform(0, 1.5 * duration))
    during = held(xglmm.open_result, url, options, answers)
    outcomes = dict(zip(WRITERS, (pipe.recv() for pipe in pipes), strict=True))
    after = [held(opener, url, options, answers) for opener in (xglmm.open_result, xr.open_zarr)]

    said = list(outcomes.values())
    winners = [seed for seed in WRITERS if outcomes[seed] == "wrote"]
    # A reader that a commit overtakes is told to open the store again. That is no loss.
    was_away = overwrite and isinstance(during, Exception) and "Open it again" not in str(during)
    happened = [
        True,
        "busy" in said,
        "late" in said,
        len(winners) == 2,
        bool(set(said) - {"wrote", "busy", "late"}),
        "partial" in (during, *after),
        was_away or any(one not in winners for one in after) or len(winners) > 1 + overwrite,
        Location.of(url.rpartition("/")[0], options).children() != ["out.zarr"],
    ]
    names = [name for name, flag in zip(COUNTS + FAULTS, happened, strict=True) if flag]
    if set(names) & set(FAULTS):
        print(url, names, outcomes, repr(during), after, flush=True)
    return names


def races(count, seed):
    """`count` races in all, shared among the four settings. A third process reads during each."""
    chance, rows = random.Random(seed), []
    answers = {one: unmix(one, "auto") for one in (EARLIER, *WRITERS)}
    with tempfile.TemporaryDirectory() as folder, bucket() as keys_of_bucket, writers() as pipes:
        places = {"Disk": (folder, None), "moto": ("s3://races", keys_of_bucket)}
        for (name, (root, options)), overwrite in product(places.items(), (False, True)):
            # The first run of each process compiles. The last says how long a run takes.
            for trial, pipe in enumerate([*pipes, pipes[0]]):
                store = {"store": f"{root}/{overwrite}-trial-{trial}", "storage_options": options}
                pipe.send((0, "windows", store))
                duration = seconds(pipe.recv)
            tally = Counter()
            for number in range(-(-count // 4)):
                url = f"{root}/{overwrite}-{number}/out.zarr"
                tally.update(race(pipes, url, options, overwrite, duration, answers, chance))
                Location.of(url, options).remove()  # moto lists more slowly as a bucket fills
            rows.append([name, overwrite, *(tally[column] for column in COUNTS + FAULTS)])
            print(*rows[-1], file=sys.stderr)
    table(["Storage", "overwrite", *COUNTS, *FAULTS], rows)
    return not any(any(row[-len(FAULTS) :]) for row in rows)


# All that a run does only to keep its store safe, but for the checksum inside Zstandard.
CHECKS = [
    (claim.Claim, "_take"),
    (claim.Claim, "check"),
    (claim.Claim, "try_workers"),
    (Identity, "of"),
    (Identity, "check"),
    (Writer, "_is_current"),
    (Location, "write_json"),  # plans, receipts and the journal
    (Draft, "_read_receipts"),
    (Draft, "_check_coverage"),
    (Destination, "_arrays"),
    (Destination, "_check_chunks"),
    (Destination, "_tidy"),
    (StoredGroup, "__init__"),
    (chunks.zlib, "crc32"),
]


@contextmanager
def timing_checks():
    """Yields a list of the seconds of each call of a check, on whichever thread."""
    spent, thread = [], threading.local()

    def timed(function):
        def call(*arguments, **keywords):
            if getattr(thread, "is_inside", False):
                return function(*arguments, **keywords)
            thread.is_inside, start = True, time.perf_counter()
            try:
                return function(*arguments, **keywords)
            finally:
                thread.is_inside = False
                spent.append(time.perf_counter() - start)

        return call

    with ExitStack() as stack:
        for owner, name in CHECKS:
            stack.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        yield spent


def cost(side, bands, repeats=5):
    """The checks' time is summed over the threads and set against the run's, which overstates it.

    Two runs, with and without them, would differ by less than their noise.
    """
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        cube, library = stored_scene(folder, side, side, bands)
        warm_up(["fcls"])
        for layout in ("auto", "windows"):
            options = {"method": "fcls", "layout": layout, "overwrite": True, "progress": False}
            runs = []
            for _ in range(repeats):
                with timing_checks() as spent:
                    whole = seconds(xglmm.unmix, cube, library, store=f"{folder}/out", **options)
                runs.append((sum(spent) / whole, whole, sum(spent)))
            share, whole, checks = sorted(runs)[repeats // 2]
            rows.append([layout, f"{whole:.2f}", f"{checks:.3f}", f"{share:.1%}"])
    print(f"fcls from Zarr to Zarr, {side} × {side} × {bands}; the median of {repeats} runs\n")
    table(["layout", "Run, s", "Checks, s", "Share"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=["races", "cost"])
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--side", type=int, default=512)
    parser.add_argument("--bands", type=int, default=200)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    if asked.section == "cost":
        cost(asked.side, asked.bands)
    elif not races(asked.count, asked.seed):
        raise SystemExit("A race went wrong.")
